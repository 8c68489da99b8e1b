"""The promise, one step at a time and in terrain where plates conflict."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.craft import CONFIGS
from support.terrain import TILT, contact_binary, crater, direction, groove, ground

from cbf_safety_filter import FilterConfig, SafetyFilter
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above, still


@pytest.fixture(scope="module")
def filters(eros):
    return [SafetyFilter(eros, config) for config in CONFIGS]


@settings(max_examples=150)
@given(st.integers(0, len(CONFIGS) - 1), st.integers(0, 2**32 - 1))
def test_from_any_certified_state_the_next_is_certified(eros, filters, which, seed):
    safety, random = filters[which], np.random.default_rng(seed)
    config = safety.config
    least = config.standoff + safety.budget.margin + 3 * safety.budget.keep_out
    height = least + config.standoff * 10 ** random.uniform(-3, 3.3)
    position, heading = above(eros, direction(random), height), direction(random)
    rest = still(config, position) * (height > eros.radius)  # far out, the frame sweeps past
    attitude = Rotation.random(random_state=seed).as_quat()

    def plant_at(speed):
        aim = "random" if seed % 2 else "surface"
        return Plant(eros, config, position, rest + speed * heading, attitude, aim=aim, seed=seed)

    def step(state, nominal, faster=0.0):
        velocity = state.velocity + faster * heading
        return safety.step(state.position, velocity, nominal, state.attitude, state.age)

    # Go to the very edge of the certified set, where nothing is to spare.
    at_rest, slow, fast = plant_at(0.0).sense(), 0.0, 30 * np.sqrt(safety.budget.thrust * height)
    for _ in range(20):
        safety.reset()
        speed = (slow + fast) / 2
        slow, fast = (speed, fast) if step(at_rest, np.zeros(3), speed).certified else (slow, speed)

    safety.reset()
    plant, since = plant_at(slow), None
    for _ in range(12):
        nominal = direction(random) * safety.budget.thrust * 10 ** random.uniform(-1, 2)
        result = step(plant.sense(), nominal)
        assert (np.abs(result.command) <= config.box).all()
        assert result.certified or since is None
        assert (result.barrier >= 0 and not result.fault) or not result.certified
        if result.certified and since is None:
            since = plant.time + config.command_delay
        plant.command(result.command)
        path = plant.advance(config.period)
        if since is not None and path[0, 0] >= since:
            assert plant.judge.closest(path, config.standoff) >= config.standoff
    assert since is not None


def press(shape, config, start, push, steps, filtered=True):
    safety = SafetyFilter(shape, config) if filtered else None
    return fly(Plant(shape, config, start), lambda state: push, safety, steps * config.period)


@pytest.mark.parametrize("angle", [5, 10, 15, 30, 45])
@pytest.mark.parametrize("terrain", ["groove", "tilted groove", "crater"])
def test_grooves_and_craters_hold_and_can_be_flown_to_the_bottom(terrain, angle):
    turn = TILT if terrain == "tilted groove" else np.eye(3)
    shape = crater(angle) if terrain == "crater" else groove(angle, turn=turn)
    config = FilterConfig(100, 0.05, 4, disturbance_bound=0.002, gm=0, spin_rate=0)
    start, push = turn @ (30.0, 10.0, 4000.0), turn @ (0.004, 0.001, -0.05)
    log = press(shape, config, start, push, 260)
    assert log.certified.all()
    assert 100 <= log.closest.min() < 105
    assert (log.position[-1] @ turn)[2] < 1.2 * 100 / np.sin(np.radians(angle))
    assert press(shape, config, start, push, 260, filtered=False).outcome == "impact"


def test_the_neck_of_a_contact_binary_holds():
    log = press(
        contact_binary(),
        FilterConfig(100, 0.05, 4, gm=0, spin_rate=0),
        (40, 0, 4000),
        (0, 0, -0.05),
        200,
    )
    assert log.certified.all()
    assert 100 <= log.closest.min() < 101


@pytest.mark.parametrize(
    "config",
    [
        CONFIGS[0],
        FilterConfig(100, 0.05, 4, gm=0, spin_rate=0),
        FilterConfig(100, 0.05, 4, disturbance_bound=0.002, gm=0, spin_rate=0),
    ],
)
@pytest.mark.parametrize("terrain", ["ground", "groove"])
def test_a_craft_pressed_against_the_standoff_settles_with_no_chatter(config, terrain):
    thrust = config.box.min()
    shape = ground() if terrain == "ground" else groove(30, depth=20_000)
    log = press(shape, config, (5, 0, 6 * config.standoff), (0, 0, -thrust), 150)
    assert np.abs(np.diff(log.command[-40:], axis=0)).max() < 1e-4 * thrust
    assert np.abs(log.velocity[-40:]).max() < 1e-4 * thrust * config.period
    assert config.standoff <= log.closest.min() <= log.clearance[-1] < 1.02 * config.standoff


def test_a_sideways_command_slides_along_the_surface_untouched():
    log = press(
        ground(),
        FilterConfig(100, 0.05, 4, gm=0, spin_rate=0),
        (0, 0, 101),
        (0.02, -0.01, -0.05),
        100,
    )
    assert log.command[:, :2] == pytest.approx(np.tile((0.02, -0.01), (100, 1)), abs=1e-6)
    assert 100 <= log.closest.min() <= log.clearance[-1] < 100.2


@pytest.mark.parametrize("period", [1.0, 0.1])
def test_noise_in_the_state_does_not_swing_the_thrust_at_the_standoff(period):
    config = FilterConfig(
        100, 0.05, period, position_error=1.0, velocity_error=0.01, gm=0, spin_rate=0
    )
    safety, random = SafetyFilter(ground(), config), np.random.default_rng(0)
    height, speed, thrusts = 102 + safety.budget.margin, 0.0, []
    for wrong_height, wrong_speed in random.uniform(-1, 1, (round(300 / period), 2)) * (1, 0.01):
        state = (0, 0, height + wrong_height), (0, 0, speed + wrong_speed)
        thrusts.append(safety.step(*state, (0, 0, -0.05)).command[2])
        height += (speed + thrusts[-1] * period / 2) * period
        speed += thrusts[-1] * period
    assert np.abs(thrusts).mean() < 0.12 * 0.05
    assert 100 < height < 103 + safety.budget.margin
