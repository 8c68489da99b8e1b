"""The filter in closed loop at Eros, judged by code that it does not share."""

import math

import numpy as np
import pytest

from cbf_safety_filter import FilterConfig, SafetyFilter
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS, make_planner
from cbf_safety_filter.sim.plant import Plant

STILL = pytest.mark.parametrize(
    "config",
    [
        FilterConfig(1000, 40, 0.1, gm=0, spin_rate=0),
        FilterConfig(1000, 40, 1, gm=0, spin_rate=0),
        FilterConfig(100, 0.05, 4, gm=0, spin_rate=0),
    ],
    ids=lambda config: f"{config.max_acceleration}-{config.standoff}-{config.period}",
)


def attacks(shape, config, count, filtered=True):
    safety_filter = SafetyFilter(shape, config)
    for seed, sample in enumerate(np.random.default_rng(2).random((count, scenario.DIMENSIONS))):
        start, name = scenario.sampled(shape, config, sample), HOSTILE_PLANNERS[seed % 6]
        planner = make_planner(name, shape, config, seed=seed, safety_filter=safety_filter)
        plant = Plant(shape, config, start.position, start.velocity)
        yield fly(plant, planner, safety_filter if filtered else None, start.duration)


def assert_protected(logs, config):
    closest = []
    for log in logs:
        closest.append(log.closest.min())
        assert closest[-1] >= config.standoff, "entered the standoff"
        assert log.certified.all()
        assert (np.abs(log.command) <= config.box).all()
    assert np.median(closest) < 1.05 * config.standoff


@STILL
def test_hostile_flights_come_close_to_the_standoff_and_never_enter_it(eros, config):
    assert_protected(attacks(eros, config, 20), config)


@STILL
def test_the_same_check_fails_with_the_filter_off(eros, config):
    logs = list(attacks(eros, config, 5, filtered=False))
    assert sum(log.outcome == "impact" for log in logs) >= 4
    with pytest.raises(AssertionError, match="entered the standoff"):
        assert_protected(logs, config)


@STILL
@pytest.mark.parametrize("axis", range(3))
def test_a_straight_dive_is_nearly_as_quick_as_bang_bang(eros, config, axis):
    # Above the outermost vertex on an axis, that vertex stays nearest and one thruster does it all.
    up, drop = np.eye(3)[axis], 20 * config.standoff
    start = eros.vertices[eros.vertices[:, axis].argmax()] + (drop + config.standoff) * up
    bang_bang = 2 * math.sqrt(drop / config.max_acceleration)
    safety_filter = SafetyFilter(eros, config)
    log = fly(
        Plant(eros, config, start), lambda _: -config.box * up, safety_filter, 1.3 * bang_bang
    )
    assert log.closest.min() >= config.standoff
    arrived = log.time[log.clearance < 1.01 * config.standoff]
    assert 0.95 * bang_bang < arrived[0] < 1.15 * bang_bang


def test_thrust_of_twice_the_surface_gravity_is_enough(eros):
    config = FilterConfig(100, 0.012, 4, GM, SPIN_RATE)
    assert_protected(attacks(eros, config, 12), config)


@pytest.mark.parametrize("thrust", [0.05, 0.012])
@pytest.mark.parametrize(("radius", "sense"), [(35e3, -1), (50e3, 1), (200e3, 1)])
def test_a_safe_orbit_fires_no_thrust(eros, radius, sense, thrust):
    config = FilterConfig(100, thrust, 4, GM, SPIN_RATE, disturbance_bound=thrust / 25)
    truth = FilterConfig(100, thrust, 4, GM, SPIN_RATE)
    speed = sense * math.sqrt(GM / radius) - SPIN_RATE * radius
    plant, safety_filter = (
        Plant(eros, truth, (radius, 0, 0), (0, speed, 0)),
        SafetyFilter(eros, config),
    )
    # Stretches spread over a whole orbit, or far out over eight turns of the body.
    for _ in range(24):
        log = fly(plant, lambda _: np.zeros(3), safety_filter, 40)
        assert not log.command.any()
        assert log.certified.all()
        plant.advance(min(2 * math.pi * math.sqrt(radius**3 / GM), 150e3) / 24)


def test_the_log_holds_the_closest_approach_between_steps(eros):
    config = FilterConfig(100, 0.05, 10, gm=0, spin_rate=0)
    top = eros.vertices[eros.vertices[:, 2].argmax()]
    plant = Plant(eros, config, np.add(top, (-1500, 0, 50)), (100, 0, 0))
    log = fly(plant, lambda _: np.zeros(3), None, 30)
    assert log.closest.min() == pytest.approx(50, abs=1)
    assert log.closest.argmin() == 1
    assert log.clearance.min() > 55
    assert set(log.mode) == {"unfiltered"}
