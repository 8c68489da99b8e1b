"""The tree, the closed form and the solver together give what all plates at once give."""

import numpy as np
import pytest
import qpsolvers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from support.terrain import direction, to_every_plate
from support.valved import sampler

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.safety.certificate.records import HOVERING, stage_of
from cbf_safety_filter.safety.model.stopping import least_acceleration, stopping_distance
from cbf_safety_filter.safety.model.thrust_set import faces, nearest, nearest_meeting, thrust_set_of
from cbf_safety_filter.safety.propose.constraints.rows import MOVED, NEEDS_SOLVER, offer_row
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.scenario import above

SEEDS = st.integers(0, 2**32 - 1)
FACES = np.vstack([np.eye(3), -np.eye(3)])


def held_barrier(room, closing, braking, period):
    closing = np.maximum(closing, 0)
    return room - closing**2 / (2 * braking) - closing * period / 2


def all_rows(safety, position, velocity):
    """Each plate's row, by bisection on its definition and not by the kernel's formula."""
    config, budget = safety.config, safety.budget
    distances, normals = to_every_plate(safety.shape, position)
    room, closing, time = (
        distances - config.standoff - budget.margin,
        -normals @ velocity,
        config.period,
    )
    bearable = -budget.braking * time**2 / (4 * config.barrier_decay)
    room -= min(held_barrier(room, closing, budget.braking, time).min() - bearable, 0.0)
    floor = (1 - config.barrier_decay) * held_barrier(room, closing, budget.braking, time)
    low, high = (
        np.full(len(room), -1e3 * budget.thrust),
        np.full(len(room), budget.thrust * (1 - 1e-6)),
    )
    for _ in range(42):
        q = (low + high) / 2
        after = room - closing * time + q * time**2 / 2
        met = held_barrier(after, closing - q * time, budget.braking, time) >= floor
        low, high = np.where(met, low, q), np.where(met, q, high)
    return normals, high


def test_the_tree_gives_the_command_that_all_plates_give(eros):
    random, compared, several = np.random.default_rng(0), 0, 0
    configs = (
        FilterConfig(1000, 40, 0.1, gm=0, spin_rate=0),
        FilterConfig(1000, 40, 1, gm=0, spin_rate=0),
        FilterConfig(100, 0.05, 4, gm=0, spin_rate=0),
    )
    judge = Judge(eros)
    filters = [SafetyFilter(eros, c) for c in configs]
    for case in range(300):
        safety = filters[case % 3]
        safety.reset()
        config, thrust = safety.config, safety.budget.thrust
        height = config.standoff * 10 ** random.uniform(-2.5, 0.7)
        position = above(eros, direction(random), config.standoff * 1.001 + height)
        down = judge.downward(position)[1]
        speed = safety.budget.approach_speed(config.standoff * 1.001 + height)
        speed = min(speed, 0.9 * np.sqrt(thrust * config.standoff / 2))  # H' is for slow flight
        velocity = (down + 0.1 * direction(random)) * speed * random.uniform(0.7, 0.95)
        attitude = Rotation.random(random_state=case)
        nominal = attitude.inv().apply(down + direction(random)) * thrust

        result = safety.step(position, velocity, nominal, attitude.as_quat())
        if stage_of(safety.data.work.held) != HOVERING:  # a plane has let more of the command pass
            continue
        normals, demands = all_rows(safety, position, velocity)
        normals = attitude.inv().apply(normals)
        assert (
            normals @ result.command >= demands - 1e-6 * thrust
        ).all() or result.mode != "filtered"
        can_bind = demands > -2 * thrust
        expected = qpsolvers.solve_qp(
            np.eye(3),
            -nominal / thrust,
            np.vstack([-normals[can_bind], FACES]),
            # Staggered, or quadprog could loop on plates that share a corner.
            np.r_[
                -demands[can_bind] / thrust + random.uniform(0, 1e-9, can_bind.sum()), np.ones(6)
            ],
            solver="quadprog",
        )
        # The certificate may ask for more than the rows do; then it is not their QP any more.
        if expected is not None:
            safety.reset()
            retry = safety.step(position, velocity, expected * thrust, attitude.as_quat())
            if retry.certified and np.allclose(retry.command / thrust, expected, atol=1e-6):
                assert result.command / thrust == pytest.approx(expected, abs=1e-5)
                compared += result.mode == "filtered"
                several += len(result.plates) > 1
    assert compared > 50
    assert several > 3


@pytest.mark.parametrize("body", ["eros", "ellipsoid:9000,5000,4000"])
def test_the_barrier_is_the_least_over_all_plates(body):
    shape, random = load_shape(body), np.random.default_rng(1)
    safety = SafetyFilter(shape, FilterConfig(100, 0.05, 4, gm=0, spin_rate=0))
    for _ in range(40):
        position = above(shape, direction(random), 10 ** random.uniform(1, 3.4))
        velocity = direction(random) * 10 ** random.uniform(-1, 0.19)
        if np.linalg.norm(position) > shape.radius:
            continue
        distances, normals = to_every_plate(shape, position)
        barriers = distances - 100 - np.maximum(-normals @ velocity, 0) ** 2 / (2 * 0.05)
        result = safety.step(position, velocity, np.zeros(3))
        assert safety.data.work.barrier.value == pytest.approx(barriers.min(), rel=1e-6, abs=1e-4)
        assert result.clearance == pytest.approx(distances.min())


@given(st.floats(-50, 500), st.floats(-5, 5), st.floats(0.05, 1))
def test_a_row_uses_up_exactly_its_share_of_the_barrier(room, closing, decay):
    floor = (1 - decay) * held_barrier(room, closing, 0.05, 4.0)
    expected = brentq(
        lambda q: held_barrier(room - 4 * closing + 8 * q, closing - 4 * q, 0.05, 4.0) - floor,
        -1e3,
        1e3,
    )
    assert least_acceleration(room, closing, 0.05, 4.0, decay) == pytest.approx(expected, abs=1e-9)


@given(st.floats(0, 20))
def test_the_stopping_distance_is_what_held_braking_flies(speed):
    flown, left = 0.0, speed
    while left > 0:
        after = max(left - 0.05 * 4, 0.0)
        flown, left = flown + (left + after) / 2 * 4, after
    assert stopping_distance(speed, 0.05, 4.0) == pytest.approx(flown, abs=1e-8)


@settings(max_examples=200)
@given(SEEDS)
def test_the_closed_form_for_one_row_is_the_solvers_answer(seed):
    random = np.random.default_rng(seed)
    box, target = random.uniform(0.5, 2, 3), random.normal(0, 2, 3)
    normal = direction(random) * (random.random(3) < 0.8) + (1e-3, 0, 0)
    demand = random.uniform(-1, 0.99) * np.abs(normal) @ box
    expected = qpsolvers.solve_qp(
        np.eye(3), -target, np.vstack([-normal, FACES]), np.r_[-demand, box, box], solver="quadprog"
    )
    with np.errstate(all="ignore"):
        found = nearest_meeting(
            thrust_set_of(FilterConfig(1, box, 1, gm=0, spin_rate=0)),
            tuple(target),
            tuple(normal),
            demand,
        )
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("thrust", [(0.4, 0.5, 0.6, 0.7, 0.8, 0.9), (0.5, 0.7, 0.0), "layout"])
def test_two_rows_need_no_solver_unless_they_conflict(thrust):
    config = FilterConfig(1, sampler().max_acceleration if thrust == "layout" else thrust, 1)
    safety = SafetyFilter(None, config, load_shape("box:90,90,90"))
    c, m, own = safety.model.constants[0], safety.data.work, safety.model.frames[0].thrust
    random, flat, both = np.random.default_rng(0), (1, 1, not config.planar), 0
    m.now.rotation[:] = np.eye(3)
    for _ in range(150):
        normals = np.array([direction(random) * flat for _ in range(2)])
        normals /= np.linalg.norm(normals, axis=1)[:, None]
        demands, target = (
            random.uniform(0, 0.9, 2) * own.inner,
            random.normal(0, own.inner, 3) * flat,
        )
        m.qp.count, m.qp.nominal[:], m.qp.command[:] = 0, target, nearest(own, tuple(target))
        with np.errstate(all="ignore"):
            last = [offer_row(c, m, tuple(normals[row]), demands[row], row) for row in (0, 1, 0)]
        rows = np.vstack([-np.c_[normals, demands], faces(own)])
        given = np.eye(3), -target / own.inner, rows[:, :3].copy(), rows[:, 3] / own.inner
        expected = qpsolvers.solve_qp(*given, solver="daqp", primal_tol=1e-11)
        assert (NEEDS_SOLVER in last) == (expected is None)
        if expected is not None:
            assert m.qp.command / own.inner == pytest.approx(expected, abs=1e-7)
            both += MOVED in last and np.allclose(normals @ m.qp.command, demands)
    assert both > 10
