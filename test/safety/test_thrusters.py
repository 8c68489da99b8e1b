"""A layout's thrust set, its fuel and its allocation, against solvers that share no code."""

import dataclasses
import math

import numpy as np
import pytest
import qpsolvers
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation
from support.layouts import (
    canted,
    couples,
    equations,
    least_fuel,
    lopsided,
    reversible,
    with_torques,
    within,
)

from cbf_safety_filter import ConfigError, FilterConfig, StateError, Thrusters
from cbf_safety_filter.safety.model import thrust_set as sets

AXES = Thrusters(np.zeros((6, 3)), np.r_[np.eye(3), -np.eye(3)], [1, 2, 3, 4, 5, 6])
LAYOUTS = {
    "canted": canted(max_torque=0.3),
    "couples": couples(max_torque=2.0),
    "lopsided": lopsided(max_torque=2.0),
    "too many faces": lopsided(),
    "one failed": lopsided(max_torque=1.0).without(3),
    "through the centre": AXES,
    "reversible": reversible(max_torque=1.0),
    "reversible, one failed": reversible(max_torque=0.1).without(4),
}
each_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


def set_of(bound):
    bound = bound.accelerations(1) if isinstance(bound, Thrusters) else bound
    return sets.thrust_set_of(FilterConfig(1, bound, 1, gm=0, spin_rate=0))


@each_layout
def test_every_corner_can_be_fired_with_any_torque_and_allocation_takes_the_least_fuel(layout):
    thrust, rng, (matrix, bounds) = set_of(layout), np.random.default_rng(0), equations(layout)
    corners = np.array(thrust.corners)
    forces = np.r_[corners, corners[:40] * rng.random((len(corners[:40]), 1)) ** 3, [[0, 0, 0]]]
    wrenches = with_torques(layout, forces, rng)
    fired = np.array([layout.allocate(wrench[:3], wrench[3:]) for wrench in wrenches])
    assert within(fired, bounds)
    assert fired @ matrix.T == pytest.approx(wrenches, abs=1e-8)
    fired = np.abs(fired)
    assert fired.sum(axis=1) == pytest.approx(least_fuel(layout, wrenches), rel=1e-5, abs=1e-8)
    rates = np.array([sets.fuel_rate(thrust, tuple(force)) for force in forces])
    most = thrust.idle_fuel + thrust.fuel_factor * np.linalg.norm(forces, axis=1)
    assert (fired.sum(axis=1) <= rates + 1e-9).all() and (rates <= most + 1e-9).all()
    assert np.median(rates[:-1] / fired[:-1].sum(axis=1)) < 1.5


@pytest.mark.parametrize("layout", [canted(), couples(), lopsided(), AXES, reversible()])
def test_the_planner_gets_all_that_the_thrusters_give(layout):
    thrust, (matrix, bounds) = set_of(layout), equations(layout)
    for direction in np.random.default_rng(1).normal(size=(8, 3)):
        no_torque = {"A_eq": matrix[3:], "b_eq": np.zeros(3), "bounds": bounds}
        most = -linprog(-direction @ matrix[:3], **no_torque).fun
        assert 0.999 * most < sets.support(thrust, tuple(direction)) < most


@pytest.mark.parametrize("slip", [1e-7, 1e-6, 1e-5, 1e-4])
def test_fuel_is_bounded_for_a_layout_that_just_misses_its_symmetry(slip):
    even, rng = couples(), np.random.default_rng(3)
    layout = Thrusters(*rng.normal([even.positions, even.directions], slip), 1.0)
    thrust = set_of(layout)
    for force in np.r_[thrust.corners, 0.3 * np.array(thrust.corners)]:
        assert layout.allocate(force).sum() <= sets.fuel_rate(thrust, tuple(force))


def test_a_reversible_thruster_gives_what_two_opposed_ones_do():
    one = reversible(max_torque=-1)
    back = np.flatnonzero(one.min_force)
    places, ways, least = map(np.array, (one.positions, one.directions, one.min_force))
    forces = np.r_[one.max_force, -least[back]]
    two = Thrusters(np.r_[places, places[back]], np.r_[ways, -ways[back]], forces, -1)
    assert one.torque_reserve == two.torque_reserve > 0
    assert set_of(one).inner == pytest.approx(set_of(two).inner)
    assert one.total_force == pytest.approx(8.5 * 12.5)


@pytest.mark.parametrize("torque", [0, -1])
def test_the_most_thrusters_may_all_reverse(torque):
    rng = np.random.default_rng(0)
    layout = Thrusters(*rng.normal(size=(2, 24, 3)), 1.0, torque, min_force=-0.7)
    thrust, layout = set_of(layout), dataclasses.replace(layout, max_torque=layout.torque_reserve)
    forces = np.array(thrust.corners[:30]) * np.linspace(0, 1, 30)[:, None]
    rates = [sets.fuel_rate(thrust, tuple(force)) for force in forces]
    assert (least_fuel(layout, with_torques(layout, forces, rng)) <= np.add(rates, 1e-9)).all()


def test_thrusters_that_point_at_the_centre_but_for_rounding_give_all_their_thrust():
    ways = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / 3**0.5
    ways = Rotation.from_rotvec([0.3, 0.5, 0.1]).apply(ways)
    exact, typed = (Thrusters((-0.7 * ways).round(n), ways.round(n), 1.0) for n in (15, 4))
    assert set_of(typed).inner == pytest.approx(set_of(exact).inner, rel=1e-3)
    assert set_of(exact).inner == pytest.approx((2 / 3) ** 0.5)


def test_eight_canted_thrusters_give_five_times_their_cube_along_one_axis():
    config = FilterConfig(1, canted().accelerations(1), 1, gm=0, spin_rate=0)
    assert config.axis_limits[1][2] == pytest.approx(4 * 4.5 * math.cos(math.radians(30)))
    assert config.box[0] < config.axis_limits[1][2] / 5
    assert least_fuel(canted(), [[*config.box, 0, 0, 0]]) is not None


@pytest.mark.filterwarnings("ignore:divide by zero")  # which a compiled kernel does quietly
@pytest.mark.parametrize("bound", [*LAYOUTS.values(), (1, 2, 3, 4, 5, 6)])
def test_the_nearest_command_is_that_of_a_quadratic_program(bound):
    thrust, rng = set_of(bound), np.random.default_rng(2)
    faces = sets.faces(thrust)
    for case in range(25):
        target = rng.normal(size=3) * thrust.outer * 10 ** rng.uniform(-1, 1)
        normal = faces[case % len(faces), :3] if case % 3 == 0 else rng.normal(size=3)
        normal = normal / np.linalg.norm(normal)
        demand = sets.support(thrust, tuple(normal)) * min(rng.uniform(-1, 1.3), 1 - 1e-6)
        rows = np.r_[faces, [[*-normal, -demand]]]
        free = sets.nearest(thrust, tuple(target))
        held = sets.nearest_meeting(thrust, tuple(target), tuple(normal), demand)
        for got, used in ((free, faces), (held, rows)):
            given = np.eye(3), -target, used[:, :3].copy(), used[:, 3].copy()
            expected = qpsolvers.solve_qp(*given, solver="daqp", primal_tol=1e-11)
            assert got == pytest.approx(expected, abs=1e-6 * thrust.outer)
            assert sets.nearest(thrust, got) == got
        far = sets.extent(thrust, (0.0, 0.0, 0.0), tuple(normal), 0.0)
        assert sets.shares(thrust, far * normal) == pytest.approx(1.0)


@pytest.mark.parametrize("wild", [math.nan, math.inf, -1e308])
def test_the_nearest_command_to_nonsense_can_be_fired(wild):
    command = sets.nearest(set_of(canted()), (wild, 1.0, wild))
    assert least_fuel(canted(), [[*command, 0, 0, 0]]) is not None


def test_a_box_may_differ_between_senses_and_its_fuel_is_summed_over_the_axes():
    config = FilterConfig(1, (1, 2, 4, 3, 5, 6), 1, gm=0, spin_rate=0)
    thrust = sets.thrust_set_of(config)
    assert config.box.tolist() == [1, 3, 5] and thrust.inner == 1
    assert sets.nearest(thrust, (9.0, -9.0, -9.0)) == (1, -3, -6)
    assert thrust.outer == pytest.approx(math.hypot(2, 4, 6))
    assert sets.fuel_rate(thrust, (1.0, -2.0, 0.5)) == 3.5


def test_a_set_holds_another_unless_thrust_was_lost_in_some_direction():
    whole, less = set_of(layout := LAYOUTS["lopsided"]), set_of(layout.without(13))
    assert sets.holds(whole, whole) and sets.holds(whole, less) and not sets.holds(less, whole)
    assert sets.holds(set_of(25), set_of(couples())) and sets.holds(set_of(couples()), set_of(24))
    assert not sets.holds(set_of((9, 9, 9, 1, 9, 9)), set_of(2))


@pytest.mark.parametrize("layout", [lopsided(), reversible()])
def test_the_bounds_for_pulses_hold_every_way_of_firing(layout):
    thrust, (matrix, bounds) = set_of(layout), equations(layout)
    on = (np.arange(2 ** len(layout))[:, None] >> np.arange(len(layout))) & 1
    open_wide, strongest = np.where(on, bounds[:, 1], bounds[:, 0]), np.abs(bounds).max(axis=1)
    for bound, forces in ((thrust.peak, open_wide), (thrust.swing, (2 * on - 1) * strongest)):
        longest = np.linalg.norm(forces @ matrix[:3].T, axis=1).max()
        assert longest <= bound < 1.001 * longest


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (AXES.without(6), "cannot push along -z: add"),
        (AXES.without(3, 6), "cannot push along .z: add"),
        (couples().without(1), r"cannot push along \+x without turning"),
        (couples(1, max_torque=2), "max_torque = 2.0: about .* at most 1.6 N·m"),
        (dataclasses.replace(AXES, max_torque=1), "at most 0 N·m with no force: give 0"),
    ],
)
def test_a_layout_that_lacks_a_direction_is_refused_by_that_direction(layout, words):
    with pytest.raises(ConfigError, match=words):
        layout.accelerations(100)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("positions", [[0, 0]] * 6),
        ("positions", [[0, 0, math.nan]] * 6),
        ("positions", np.zeros((25, 3))),
        ("directions", np.zeros((6, 3))),
        ("directions", np.eye(3)),
        ("max_force", [1, 2]),
        ("max_force", -1),
        ("max_force", "4"),
        ("min_force", 0.5),
        ("min_force", [-1, -1]),
        ("max_torque", None),
        ("failed", [0]),
        ("failed", [1.5]),
    ],
)
def test_a_wrong_value_is_refused_by_name(name, value):
    with pytest.raises(ConfigError, match=f"^{name} = .*give"):
        dataclasses.replace(AXES, **{name: value})


@pytest.mark.parametrize("force", [(0, 0, 3.01), (0, math.nan, 0), (1, 2)])
def test_what_cannot_be_fired_is_not_allocated(force):
    with pytest.raises(StateError, match=r"^force = "):
        AXES.allocate(force)
