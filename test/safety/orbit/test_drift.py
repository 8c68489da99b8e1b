"""A drift's errors hold the truth, and the craft's own orbit keeps it away for as long as said."""

import math

import numpy as np
import pytest
from support.orbits import DAY, REST, Ellipse, at_phobos, inspector

from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.safety.certificate import drift, own_orbit
from cbf_safety_filter.safety.model.hill import by_position, by_velocity, lapse_of
from cbf_safety_filter.safety.model.scene import Scene

EXACT = own_orbit.Errors(REST, REST, 0.0)


def unit(vector):
    return vector / np.linalg.norm(vector)


def orbit_of(config, rng):
    shape = config.orbit_eccentricity, rng.uniform(0, math.tau), rng.integers(2)
    return Ellipse(config.orbit_rate, config.orbit_radius, *shape)


def samples(safety, start, thrusts, end):
    """The time, the reference and the box of errors, after each."""
    c, scratch, rows = safety.model.constants[0], safety.data.work.scratch, []
    d, scene = scratch.drift, Scene(*safety.model.scenes[0])
    drift.begin_drift(c, start, thrusts.hold + thrusts.duration, d)
    while d.time < end:
        d.gap = math.inf
        assert drift._fly(c, scene, d, thrusts, 0.0, end) < math.inf
        rows.append([d.time, *d.position, *d.box])
    return np.array(rows)


@pytest.mark.parametrize("axis", range(3))
def test_the_worst_errors_reach_most_of_the_inspectors_bound_and_no_more(axis):
    safety = inspector()
    config, n, way = safety.config, safety.config.orbit_rate, np.eye(3)[axis]
    start, end = drift.Start((20.0, 300.0, -40.0), (0.01, -0.05, 0.03), 1.0, 0.002, True), 4000.0
    rows = samples(safety, start, drift.Thrusts(REST, 0.0, REST, 0.0), end)

    def worst(time):
        return unit(np.array(by_velocity(lapse_of(n, end - time + 1e-6), way)))

    position = start.position + unit(np.array(by_position(lapse_of(n, end), way)))
    truth = Ellipse(n, config.orbit_radius, 0.0, 0.0, 0.0).fly(
        position, start.velocity + 0.002 * worst(0.0), rows[:, 0], lambda t, _: 1e-7 * worst(t)
    )
    shares = np.abs(truth - rows[:, 1:4]) / rows[:, 4:]
    assert shares.max() <= 1 and shares[-1, axis] > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_burn_from_phobos_stays_within_its_errors(seed):
    safety, rng = at_phobos(), np.random.default_rng(seed)
    up, wrong = unit(rng.normal(size=3)), unit(rng.normal(size=3))
    start = drift.Start(tuple(up * (13300, 11700, 9400)), REST, 10.0, 0.02, True)
    burn = 0.02 * unit(up + wrong / 2)
    rows = samples(safety, start, drift.Thrusts(REST, 0.0, tuple(burn), 1200.0), 2500.0)
    gravity = Polyhedron(safety.shape, 7.1e5, exact=False).acceleration

    def force(time, place):
        return gravity(place) + (burn + 0.02 * 0.026 * wrong) * (time < 1200)

    state = start.position + 10 * wrong, 0.02 * wrong
    truth = orbit_of(safety.config, rng).fly(*state, rows[:, 0], force)
    shares = np.abs(truth - rows[:, 1:4]) / rows[:, 4:]
    assert 0.15 < shares.max() <= 1


def exact_coordinates(orbit, position, velocity):
    """X, Z, their rates and J, from their definitions."""
    r, v = orbit.inertial(0.0, position, velocity)
    p, radius, angle = orbit.a * (1 - orbit.e**2), math.hypot(*r[:2]), math.atan2(r[1], r[0])
    momentum, climb = r[0] * v[1] - r[1] * v[0], r[:2] @ v[:2] / radius
    return {
        "x": p * (1 + orbit.e * math.cos(angle)) - p * p / radius,
        "x_rate": p * p * climb / momentum - p * orbit.e * math.sin(angle),
        "z": p * r[2] / radius,
        "z_rate": p * (v[2] * radius - r[2] * climb) / momentum,
        "axis": p * (1 - orbit.mu * p / momentum**2),
    }


@pytest.mark.parametrize("make", [inspector, at_phobos])
def test_the_orbit_coordinates_lie_in_their_intervals(make):
    safety, rng = make(), np.random.default_rng(3)
    tide, n = safety.model.constants[0].tide, safety.config.orbit_rate
    for _ in range(200):
        position, velocity = rng.normal(size=(2, 3)) * [[1], [n]] * 10 ** rng.uniform(3, 5.7)
        middle, error = own_orbit.coordinates_of(tide, tuple(position), tuple(velocity), EXACT)
        exact = exact_coordinates(orbit_of(safety.config, rng), position, velocity)
        for name, value in exact.items():
            assert abs(value - getattr(middle, name)) <= getattr(error, name) + 1e-6, name


def test_a_craft_keeps_from_phobos_for_as_long_as_its_own_orbit_says():
    safety, rng, whole_days = at_phobos(), np.random.default_rng(4), 0
    c = safety.model.constants[0]
    for _ in range(12):
        position, velocity = 6e4 * unit(rng.normal(size=3)), rng.normal(size=3) * 12
        apart = own_orbit.time_apart(c, tuple(position), tuple(velocity), EXACT, DAY)
        times, whole_days = np.linspace(1, max(apart, 2), 300), whole_days + (apart == DAY)
        path = orbit_of(safety.config, rng).fly(
            position, velocity, times, lambda _, place: -7.1e5 * place / np.linalg.norm(place) ** 3
        )
        assert np.linalg.norm(path, axis=1).min() > 13_200
    assert 3 < whole_days < 12


def test_a_radial_burn_comes_back_after_one_orbit_and_one_along_the_track_does_not():
    c = inspector().model.constants[0]
    radial = own_orbit.time_apart(c, (0.0, 57.0, 0.0), (0.3, 0.0, 0.0), EXACT, DAY)
    assert radial < 5677 and own_orbit.time_apart(c, (0, 60, 0), (0, 0.3, 0), EXACT, DAY) == DAY
