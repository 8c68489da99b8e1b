import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.terrain import ground

from cbf_safety_filter import (
    ConfigError,
    FilterConfig,
    SafetyFilter,
    SafetyFilterError,
    Shape,
    StateError,
    load_shape,
)
from cbf_safety_filter.body import eros as facts
from cbf_safety_filter.safety.change import changed
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant

CONFIG = FilterConfig(100, (0.05, 0.07, 0.06), 4, facts.GM, facts.SPIN_RATE, 0.002)
HIGH, REST = (0.0, 0.0, 9000.0), (0.0, 0.0, 0.0)


def vectors(limit):
    return st.tuples(*[st.floats(-limit, limit)] * 3)


@pytest.fixture(scope="module")
def safety(eros):
    return SafetyFilter(eros, CONFIG)


def flown(safety, steps, position=(0.0, 0.0, 400.0), nominal=(0.0, 0.0, -0.05)):
    """Press at flat ground, in an exact double integrator."""
    position, velocity, period = np.array(position), np.zeros(3), safety.config.period
    for _ in range(steps):
        command = safety.step(position, velocity, nominal).command
        position = position + velocity * period + command * period**2 / 2
        velocity = velocity + command * period
    return position, velocity


@given(vectors(0.05), st.sampled_from([HIGH, (60e3, 0.0, 0.0)]), st.integers(0, 1000))
def test_a_safe_command_comes_out_bit_for_bit(safety, nominal, position, seed):
    safety.reset()
    result = safety.step(position, REST, nominal, Rotation.random(random_state=seed).as_quat())
    assert result.command.tobytes() == np.array(nominal).tobytes()
    assert (result.mode, result.certified, result.plates, result.fault) == ("pass", True, (), "")


@given(vectors(3e4) | vectors(9e14), vectors(30) | vectors(9e14), vectors(1) | vectors(1e308))
def test_the_bound_is_exact_whatever_comes_in(safety, position, velocity, nominal):
    result = safety.step(position, velocity, nominal)
    assert (np.abs(result.command) <= CONFIG.box).all()
    assert np.isfinite([result.clearance, result.barrier, *result.stop]).all()
    assert result.certified or result.fault


def test_too_much_thrust_is_clipped_and_called_saturated(safety):
    result = safety.step(HIGH, REST, (1.0, 0.01, 1e300))
    assert (result.mode, list(result.command)) == ("saturated", [0.05, 0.01, 0.06])


@pytest.mark.parametrize("name", ["position", "velocity", "nominal"])
@pytest.mark.parametrize(
    "bad",
    [(0, np.nan, 0), (np.inf, 0, 0), (1, 2), (1, 2, 3, 4), np.zeros((3, 1)), 5.0, None, "abc",
     ("1", "2", "3"), (1j, 0, 0), [[1], 2, 3], (10**400, 0, 0)],
    ids=lambda value: repr(value)[:20],
)  # fmt: skip
def test_a_bad_state_raises_an_error_that_names_it(safety, name, bad):
    with pytest.raises(StateError, match=f"^{name} = "):
        safety.step(**{"position": HIGH, "velocity": REST, "nominal": REST, name: bad})


@pytest.mark.parametrize(
    ("name", "bad"),
    [("attitude", q) for q in ((0, 0, 0, 0), (0, 0, 0, 2), (0, 0, 1), (np.nan, 0, 0, 1))]
    + [("state_age", age) for age in (-1, np.nan, np.inf, "1", None)],
)
def test_a_bad_attitude_or_age_raises_an_error_that_names_it(safety, name, bad):
    with pytest.raises(StateError, match=f"^{name} = "):
        safety.step(HIGH, REST, REST, **{name: bad})


def test_a_state_older_than_the_budget_covers_is_not_certified(safety):
    result = safety.step(HIGH, REST, REST, state_age=0.5)
    assert not result.certified
    assert "max_state_age" in result.fault


def test_an_old_state_is_carried_forward_with_the_commands_already_sent(eros):
    config = dataclasses.replace(
        CONFIG, disturbance_bound=0.0, max_state_age=5.0, command_delay=8.0
    )
    safety, plant = SafetyFilter(eros, config), Plant(eros, config, HIGH, (3, 1, -5))
    foreseen, true = [], []
    for nominal in np.random.default_rng(0).uniform(-0.05, 0.05, (12, 3)):
        state = plant.sense()
        result = safety.step(state.position, state.velocity, nominal, state_age=state.age)
        foreseen.append(result.clearance)
        true.append(plant.clearance)
        plant.command(result.command)
        plant.advance(4.0)
    assert foreseen[:-2] == pytest.approx(true[2:], abs=0.05)


def test_the_limiting_plate_is_named():
    safety = SafetyFilter(ground(), FilterConfig(100, 0.05, 4, gm=0, spin_rate=0))
    assert safety.step((5000, -5000, 100.2), REST, (0, 0, -0.05)).plates == (0,)
    assert safety.step((-5000, 5000, 100.2), REST, (0, 0, -0.05)).plates == (1,)


def test_past_the_work_limit_it_brakes_on_the_last_certificate(eros):
    config = dataclasses.replace(CONFIG, max_work=350)
    safety, plant = SafetyFilter(eros, config), Plant(eros, config, HIGH)
    log = fly(plant, make_planner("centre", eros, config), safety, 1600)
    assert log.certified.all()
    assert log.closest.min() >= 100
    assert (log.mode == "braking").sum() > 20
    starved = SafetyFilter(eros, dataclasses.replace(CONFIG, max_work=1)).step(
        (0, 6000, 0), (0, -3, 0), REST
    )
    assert not starved.certified
    assert "max_work" in starved.fault
    assert np.linalg.norm(starved.command) > 0.03 < starved.command[1]


def test_with_no_state_it_brakes_to_rest_on_dead_reckoning():
    safety = SafetyFilter(ground(), FilterConfig(100, 0.05, 4, gm=0, spin_rate=0))
    with pytest.raises(SafetyFilterError, match="call step first"):
        safety.brake()
    _, velocity = flown(safety, 5, nominal=(0.03, 0.0, -0.05))
    for _ in range(8):
        result = safety.brake()
        assert (result.mode, result.certified) == ("braking", False)
        velocity = velocity + 4 * result.command
    assert velocity == pytest.approx(np.zeros(3), abs=1e-9)


def test_settings_change_in_flight_unless_that_costs_the_certificate():
    config = FilterConfig(100, 0.05, 4, gm=0, spin_rate=0)
    safety = SafetyFilter(ground(), config)
    position, velocity = flown(safety, 25)
    with pytest.raises(ConfigError, match=r"disturbance_bound = 0.02.*lose its certificate"):
        safety.reconfigure(dataclasses.replace(config, disturbance_bound=0.02))
    assert safety.config == config
    safety.reconfigure(dataclasses.replace(config, max_acceleration=0.06))
    result = safety.step(position, velocity, (0, 0, 0.06))
    assert (result.mode, result.certified) == ("pass", True)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_flies_on_alone(clone):
    safety = SafetyFilter(ground(), FilterConfig(100, 0.05, 4, command_delay=4, gm=0, spin_rate=0))
    flown(safety, 3)
    twin, other = clone(safety), clone(safety)
    flown(other, 5, nominal=(0.05, 0, 0.05))
    first, second = (f.step((0, 0, 110), (0, 0, -0.5), (0, 0, -0.05)) for f in (safety, twin))
    assert first.clearance == second.clearance == pytest.approx(107.6)
    assert np.array_equal(first.command, second.command)


@pytest.mark.parametrize("name", ["period", "command_delay"])
def test_the_timeline_and_the_frame_cannot_change_in_flight(name):
    safety = SafetyFilter(ground(), FilterConfig(100, 0.05, 4, gm=0, spin_rate=0))
    flown(safety, 1)
    value = 8.0
    other = dataclasses.replace(safety.config, **{name: value})
    with pytest.raises(ConfigError, match=f"^{name} = {value}: it cannot change in flight"):
        safety.reconfigure(other)
    safety.reset()
    safety.reconfigure(other)
    assert safety.config == other


@pytest.mark.parametrize("start", [(0, 0, 6500), (19_000, 9000, 0)])
@pytest.mark.parametrize("factor", [1.001, 0.995])
def test_an_accepted_change_of_mass_never_costs_the_certificate(eros, start, factor):
    errors = {"position_error": 2.0, "velocity_error": 0.02, "thrust_scale_error": 0.01}
    config = dataclasses.replace(CONFIG, command_delay=2.0, **errors)
    safety, refused = SafetyFilter(eros, config), 0
    plant = Plant(eros, dataclasses.replace(config, max_acceleration=1.0), start, aim="random")
    for _ in range(150):
        state = plant.sense()
        result = safety.step(
            state.position, state.velocity, plant.judge.downward(plant.position)[1]
        )
        assert result.certified
        plant.command(result.command)
        assert plant.judge.closest(plant.advance(4.0), 100) >= 100
        try:
            box = safety.config.box * factor
            weighed = dataclasses.replace(config, max_acceleration=box)
            safety.model, safety.data = changed(safety.model, safety.data, eros, weighed, False)
        except ConfigError:
            refused += 1
    # Burning fuel is always accepted. Less thrust is not, once the craft slides at its speed limit.
    assert refused < 130 if factor < 1 else refused == 0


def test_out_of_work_the_clearance_is_never_overstated(eros):
    exact = SafetyFilter(eros, CONFIG).step((0, 0, 5500), REST, REST)
    starved = SafetyFilter(eros, dataclasses.replace(CONFIG, max_work=20))
    result = starved.step((0, 0, 5500), REST, REST)
    assert result.clearance <= exact.clearance
    assert result.barrier <= exact.barrier


def test_a_craft_equally_far_from_every_plate_can_still_move():
    ball = load_shape("sphere:1000")
    bowl = Shape(ball.vertices, ball.plates[1:])
    safety = SafetyFilter(bowl, FilterConfig(100, 0.05, 4, max_work=4000, gm=0, spin_rate=0))
    result = safety.step(REST, REST, (0, 0, 0.05))
    assert (result.mode, result.certified) == ("pass", True)
    assert "max_work" in result.fault


def test_a_dropped_certificate_shows_in_the_fault():
    safety = SafetyFilter(ground(), FilterConfig(100, 0.05, 4, gm=0, spin_rate=0))
    position, velocity = flown(safety, 25)
    assert copy.copy(safety).step(position, velocity, REST).fault == ""
    assert "certificate was dropped" in safety.step(position * 0.7, velocity, REST).fault
