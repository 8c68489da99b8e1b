"""With passive_time, the thrusters may stop after any step."""

import copy
import dataclasses
import math

import numpy as np
import pytest
from support import bennu, binary, valved
from support.orbits import REST, at_phobos, idle, inspector

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import Hostile
from cbf_safety_filter.sim.plant import Plant


def at_bennu(passive_time=3600.0, **more):
    body = bennu.SETTINGS["gm"], bennu.SETTINGS["spin_rate"]
    config = FilterConfig(
        25.0, 0.0035, 2.0, *body, passive_time=passive_time, **bennu.ERRORS | more
    )
    return SafetyFilter(bennu.shape(), config)


def sampler():
    return SafetyFilter(bennu.shape(), dataclasses.replace(valved.sampler(), passive_time=1800.0))


def after_a_cut(plant, seconds):
    plant = copy.copy(plant)
    plant.command(REST, REST)
    return plant.judge.closest(plant.advance(seconds), plant.config.standoff)


@pytest.mark.parametrize(
    ("make", "position", "duration"),
    [
        (inspector, (0, -400, 0), 600),
        (lambda: inspector(orbit_eccentricity=0.001, max_jitter=0.02), (50, 600, 80), 600),
        (lambda: at_phobos(delta_v=None, passive_time=1500.0), (0, 25_000, 0), 1200),
        (at_bennu, (700, 300, 200), 1500),
        (sampler, (500, 300, 200), 600),
        (lambda: binary.hera(passive_time=1200.0), (0, 200, 900), 900),
    ],
)
def test_an_attack_is_held_where_a_cut_would_still_be_safe(make, position, duration):
    safety = make()
    config, shape = safety.config, safety.shape
    plant = Plant(shape, config, position)
    log = fly(plant, Hostile(shape, config), safety, duration)
    assert log.certified.all() and np.median(log.drift_time) == config.passive_time
    assert log.drift_time[-1] > 0.9 * config.passive_time and (log.mode == "filtered").any()
    assert after_a_cut(plant, log.drift_time[-1]) >= config.standoff


def test_a_coast_straight_at_bennu_is_turned_early_and_without_passive_time_it_is_not():
    heights = []
    for safety in (at_bennu(), at_bennu(0.0)):
        plant = Plant(safety.shape, safety.config, (0, 0, 1500), (0, 0, -0.2))
        log = fly(plant, idle, safety, 6500.0)
        heights.append(log.clearance[log.command.any(axis=1)][0])
    assert heights[0] > 800 and heights[1] < 80
    assert log.has_drift is False and safety.step((0, 0, 900), REST, REST).drift_time == 0


def test_a_drift_that_is_short_says_so_and_is_won_back():
    safety = at_bennu()
    result = safety.step((0, 0, 320), REST, REST)
    assert result.certified and 0 < result.drift_time < 1500 and result.command[2] > 0.003
    assert f"proved for only {result.drift_time:.0f} s of passive_time" in result.fault
    plant = Plant(safety.shape, safety.config, (0, 0, 320))
    log = fly(plant, idle, safety, 400.0)
    assert log.certified.all() and log.drift_time[-1] == 3600


def test_nothing_is_proved_of_a_state_that_is_too_old():
    safety = inspector()
    assert safety.step((0, 400, 0), REST, REST, state_age=2.0).drift_time == 5700
    assert safety.step((0, 400, 0), REST, REST, state_age=9.0).drift_time == 0
    assert safety.brake().drift_time == 0


def test_a_body_that_is_heavier_by_its_gravity_error_is_allowed_for_at_any_distance():
    heavier, gm = 1.3, 4.9
    error = 1.02 * (heavier - 1) * gm / 245**2
    fall = math.pi / 2 * math.sqrt(1e4**3 / (2 * heavier * gm))
    for time, mode in ((fall / 2, "pass"), (fall, "filtered")):
        config = FilterConfig(20.0, 0.01, 2.0, gm, 0.0, gravity_error=error, passive_time=time)
        result = SafetyFilter(load_shape("sphere:250"), config).step((1e4, 0, 0), REST, REST)
        assert (result.mode, result.drift_time) == (mode, time)


def test_pulses_that_follow_one_another_may_all_be_wrong_the_same_way():
    shape, way, age = load_shape("sphere:250"), np.ones(3) / math.sqrt(3), 120
    errors = {"thrust_scale_error": 0.05, "thrust_pointing_error": 0.07, "max_state_age": age}
    config = FilterConfig(1000.0, 0.02, 1.0, 0.0, 0.0, on_off=True, passive_time=5e3, **errors)
    safety = SafetyFilter(shape, config)

    def passes_whole(distance):
        safety.reset()
        for step in range(age + 1):
            nominal = np.full(3, 0.02 / 3.01) * (-1) ** step * (step < age)
            result = safety.step(distance * way, REST, nominal, state_age=float(step))
            if (result.mode, result.drift_time) != ("pass", 5e3):
                return False
        return True

    # Each axis's pulse is weak or strong, and leans, toward the body.
    astray = 0.02 / 3.01 * age * (0.05 * math.sqrt(3) + 0.069 * math.sqrt(6)) * 5e3
    assert passes_whole(3 * astray + 4e3) and not passes_whole(1250 + astray)


def test_an_error_of_the_spin_rate_goes_on_growing_through_a_drift():
    errors = {"spin_rate_error": 2e-5, "max_epoch_age": 600.0}
    configs = (FilterConfig(10.0, 0.1, 1.0, 0.0, 0.0, passive_time=t, **errors) for t in (600, 8e4))
    short, long = (SafetyFilter(load_shape("box:400,10,10"), config) for config in configs)
    assert short.step((0, 150, 0), REST, REST).drift_time == 600
    assert long.step((0, 150, 0), REST, REST).drift_time < 6e4
