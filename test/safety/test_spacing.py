"""A real craft gets its room, and the budget says how much."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import craft
from support.craft import pressed
from support.terrain import groove, ground

from cbf_safety_filter import SafetyFilter, Shape, load_shape
from cbf_safety_filter.sim import low_pass, scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant


@pytest.mark.parametrize(
    ("config", "most"),
    [
        (craft.GOOD_NAVIGATION, 6),
        (craft.POOR_NAVIGATION, 26),
        (craft.PULSED, 45),
        (craft.AT_BENNU, 1.5),
    ],
)
def test_a_real_craft_rests_near_the_standoff_and_keeps_it_with_every_error(eros, config, most):
    shape = eros if config.standoff == 100 else load_shape("ellipsoid:280,260,240")
    safety, start = (
        SafetyFilter(shape, config),
        scenario.above(shape, (1, 2, 9), 3 * config.standoff),
    )
    for truth in (craft.exact(config), config):
        log = pressed(safety, truth, start)
        assert log.certified.all()
        assert config.standoff <= log.closest.min() <= log.clearance[-1] < config.standoff + most


def walled_plain():
    """No plane lies over it, so a dive must brake."""
    plain = ground()
    spike = [(4e4, 0, 0), (4e4, 1, 0), (4e4, 0, 3e4)]
    return Shape([*plain.vertices, *spike], [*plain.plates, len(plain.vertices) + np.arange(3)])


@settings(max_examples=12)
@given(st.integers(0, 2**32 - 1))
def test_the_margin_and_the_approach_speeds_are_those_of_a_flight(seed):
    u = np.random.default_rng(seed).random(6)
    period, noise = 4 ** u[0], 0.1 * 100 ** u[1]
    pulses = craft.PULSES if u[4] < 0.3 else {}
    config = craft.real(
        100, 0.05, period, noise, 0.002 * 10 ** u[2], period * u[3], gm=0, spin_rate=0, **pulses
    )
    safety = SafetyFilter(ground() if seed % 2 else walled_plain(), config)
    budget, room = safety.budget, 20 * 15 ** u[5]
    height = 100 + budget.margin + room
    log = pressed(safety, craft.exact(config), (0, 0, height + max(9 * room, 1000)))
    assert log.clearance[-1] - 100 == pytest.approx(budget.margin, rel=0.15)
    speed = np.interp(-height, -np.minimum.accumulate(log.clearance), -log.velocity[:, 2])
    assert speed == pytest.approx(budget.approach_speed(height), rel=0.15)


@pytest.mark.parametrize("angle", [20, 45, 80])
@pytest.mark.parametrize("aim", ["surface", "random"])
def test_the_certificates_alone_keep_the_standoff_where_backing_off_helps_or_cannot(angle, aim):
    config = dataclasses.replace(craft.POOR_NAVIGATION, gm=0, spin_rate=0, disturbance_bound=0.002)
    safety = SafetyFilter(groove(angle), config)
    spacing = safety.model.constants[0].spacing
    spacing.least, spacing.slope, spacing.push = -1e3, 0.0, -1.0  # no constraint ever binds
    start = 20, 0, 250 / math.sin(math.radians(angle))
    log = fly(Plant(safety.shape, config, start, aim=aim), lambda _: (0, 0, -0.05), safety, 1200)
    assert log.certified.all()
    assert 100 <= log.closest.min() < 125


def test_the_demos_pass_is_untouched_with_noise_and_pulses(eros):
    errors = {"position_error": 3, "velocity_error": 0.01, "thrust_scale_error": 0.02}
    config = dataclasses.replace(craft.CONFIGS[1], min_pulse=0.02, **errors)
    start, safety = low_pass.start(eros, config), SafetyFilter(eros, config)
    plant = Plant(eros, config, start.position, start.velocity)
    log = fly(plant, lambda _: np.zeros(3), safety, start.duration)
    assert log.certified.all()
    assert not log.command.any()
    log = fly_on(plant, safety, 400)  # the coast would strike the far lobe
    assert log.certified.all()
    assert log.command.any()
    assert log.closest.min() >= 100


def fly_on(plant, safety, duration):
    safety.reset = lambda: None
    return fly(plant, lambda _: np.zeros(3), safety, duration)


@pytest.mark.parametrize("other_apse", [3000, 10_000])
def test_a_weak_crafts_orbit_is_untouched(other_apse):
    config, shape = craft.CUBESAT, load_shape("ellipsoid:410,400,305")
    position, speed = np.array([3000.0, 0, 0]), math.sqrt(35 * (2 / 3000 - 2 / (3000 + other_apse)))
    velocity = speed * np.array([0, 0.6, 0.8]) + scenario.still(config, position)
    plant = Plant(shape, config, position, velocity, aim="random")
    log = fly(plant, lambda _: np.zeros(3), SafetyFilter(shape, config), 8000)
    assert log.certified.all()
    assert not log.command.any()
