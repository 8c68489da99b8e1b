"""The linear tide, what it leaves out, and the settings of an orbit."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from support.orbits import REST, Ellipse, at_phobos, inspector

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body.gravity_grid import gravity_at, grid_of, slope_near
from cbf_safety_filter.safety.model.bounds.tide import left_out, tide_of
from cbf_safety_filter.safety.model.hill import after, by_position, by_velocity, lapse_of
from cbf_safety_filter.sim.planet import Planet

N, A = 2e-4, 1e7


def config_of(eccentricity, **more):
    orbit = {"orbit_rate": N, "orbit_radius": A, "orbit_eccentricity": eccentricity}
    return FilterConfig(1.0, 0.02, 1.0, gm=0.0, **orbit | more)


def hill(position, velocity):
    (x, _, z), (u, v, _) = position, velocity
    return np.array([3 * N * N * x + 2 * N * v, -2 * N * u, -N * N * z])


@pytest.mark.parametrize("eccentricity", [0.001, 0.015, 0.05])
def test_the_bound_holds_at_every_anomaly_and_is_nearly_met(eccentricity):
    tide, worst = tide_of(*[config_of(eccentricity)] * 2, 0.0, 0.0), [0.0, 0.0]
    for anomaly, facing in itertools.product(np.linspace(0, math.tau, 73), (0, 0.25, 0.5, 0.75, 1)):
        orbit = Ellipse(N, A, eccentricity, anomaly, facing)
        states = np.diag([10.0] * 3 + [1.0] * 3).reshape(6, 2, 3)
        gaps = np.array([orbit.acceleration(0.0, *state) - hill(*state) for state in states])
        worst[0] = max(worst[0], np.linalg.norm(gaps[:3], 2) / left_out(tide, 10.0, 0.0))
        worst[1] = max(worst[1], np.linalg.norm(gaps[3:], 2) / left_out(tide, 0.0, 1.0))
    assert all(0.85 < share <= 1 for share in worst)


@pytest.mark.parametrize("distance", [1e4, 1e6, 5e6])
def test_it_holds_far_out_too(distance):
    tide, orbit = tide_of(*[config_of(0.015)] * 2, 0.0, 0.0), Ellipse(N, A, 0.015, 0.0, 1.0)
    ways = np.vstack([-np.eye(3), np.random.default_rng(0).normal(size=(50, 3))])
    places = distance * ways / np.linalg.norm(ways, axis=1)[:, None]
    gaps = [orbit.acceleration(0.0, place, np.zeros(3)) - hill(place, REST) for place in places]
    assert 0.3 < np.linalg.norm(gaps, axis=1).max() / left_out(tide, distance, 0.0) <= 1


def test_the_plant_feels_the_whole_difference_of_two_pulls():
    orbit, planet = Ellipse(N, A, 0.05, 2.0, 0.0), Planet(config_of(0.05), N, 2.0)
    for time, place in ((0.0, (3e5, -2e5, 1e5)), (9e3, (-4e3, 1e3, 0.0))):
        whole = orbit.acceleration(time, np.array(place), np.zeros(3))
        tide = whole - N * N * np.multiply(place, (1, 1, 0))
        assert planet.pull(np.array(place), time) == pytest.approx(tide, rel=1e-7, abs=1e-14)


def test_hills_solution_solves_his_equations_and_has_these_gradients():
    position, velocity = (30.0, -20.0, 10.0), (0.01, 0.02, -0.03)
    states = [np.array(after(lapse_of(N, time), position, velocity)) for time in (6999, 7000, 7001)]
    rates = (states[2] - states[0]) / 2
    assert rates[0] == pytest.approx(states[1][1]) and rates[1] == pytest.approx(hill(*states[1]))
    lapse, normal = lapse_of(N, 7000.0), (0.48, 0.6, 0.64)
    parts = (
        np.dot(by_position(lapse, normal), position),
        np.dot(by_velocity(lapse, normal), velocity),
    )
    assert sum(parts) == pytest.approx(states[1][0] @ normal)


def test_gravity_and_tide_are_within_the_budget_wherever_braking_serves():
    safety, rng = at_phobos(), np.random.default_rng(1)
    grid, n, reach = grid_of(safety.shape), safety.config.orbit_rate, safety.budget.reach
    places = rng.uniform(-1, 1, (4000, 3)) * rng.choice([15e3, 1e5], (4000, 1))
    places = places[np.hypot(places[:, 0], places[:, 2] / 3) <= reach]
    pulls = [7.1e5 * np.array(gravity_at(grid.ticks, grid.values, tuple(p))) for p in places]
    most = np.linalg.norm(pulls + n * n * places * (3, 0, -1), axis=1).max()
    assert 0.9 < most / safety.budget.terms["gravity and tide"] <= 1


def test_the_grids_slope_nearby_is_a_bound_and_falls_with_distance(eros):
    grid, rng, slopes = grid_of(eros), np.random.default_rng(2), []
    for height in (5e3, 7e3, 12e3, 4e4):
        centre = np.array([1e3, 500.0, height])
        slopes.append(slope_near(grid.ticks, grid.values, tuple(centre), 400.0))
        for a, b in centre + rng.uniform(-230, 230, (100, 2, 3)):
            pulls = [gravity_at(grid.ticks, grid.values, tuple(place)) for place in (a, b)]
            assert math.dist(*pulls) <= slopes[-1] * math.dist(a, b)
    assert slopes[-1] < grid.slope / 20


def test_the_spin_is_the_orbits_and_may_be_left_out():
    assert config_of(0.0).spin_rate == config_of(0.0, spin_rate=1.00001 * N).spin_rate == N


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spin_rate": 0.0}, "spin_rate.*leave spin_rate out"),
        ({"orbit_rate": 0.0}, "orbit_radius.*give orbit_rate too"),
        ({"orbit_rate": 5677.0, "spin_rate": 5677.0}, "orbit_rate.*in rad/s"),
        ({"orbit_radius": 500.0}, "orbit_radius.*in metres"),
        ({"orbit_eccentricity": 0.3}, "orbit_eccentricity.*at most 0.05"),
        ({"max_acceleration": 1e-4}, "max_acceleration.*the largest term is tide"),
    ],
)
def test_a_wrong_orbit_is_refused_by_name(changes, words):
    with pytest.raises(ConfigError, match=words):
        inspector(**changes)


def test_with_no_radius_the_tide_is_linear_at_any_range():
    config = dataclasses.replace(inspector().config, orbit_radius=0.0, delta_v=None)
    result = SafetyFilter(load_shape("sphere:5"), config).step((0, 3e7, 0), REST, REST)
    assert result.certified and result.mode == "pass" and result.drift_time == 5700
