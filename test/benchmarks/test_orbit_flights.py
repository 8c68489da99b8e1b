"""Safe coasts in orbit fire nothing, and passive safety costs an inspector little."""

import importlib
from pathlib import Path

import pytest


@pytest.fixture
def flights(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("orbit_flights")


def test_a_quasi_satellite_orbit_a_hold_and_a_safe_ellipse_fire_no_thrust(flights):
    for name, log in flights.coasts(orbits=0.3):
        assert log.certified.all() and not log.command.any(), name


def test_a_planner_that_aims_through_the_target_arrives_behind_it_passively_safe(flights):
    start = flights.STARTS[1]
    plain = flights.passage(start, flights.unfiltered)
    own = flights.passage(start, flights.filtered(flights.EXACT))
    assert plain.closest < 50 <= own.closest and plain.unsafe_steps > 0 == own.unsafe_steps
    assert own.miss < 1 and own.fuel <= 1.3 * plain.fuel
