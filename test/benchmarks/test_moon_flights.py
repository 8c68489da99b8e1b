"""The flights at Didymos are as safe as they claim, and the filter leaves them alone."""

import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def flights(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("moon_flights")


def test_coasts_through_the_orbit_and_past_it_fire_no_thrust(flights):
    for seed in range(4):
        log = flights.flown(flights.UNSURE, flights.REAL_HERA, flights.coast(seed), seed=seed)
        assert log.certified.all() and not log.command.any() and log.closest.min() > 80
        x, y, z = log.position[len(log) // 2]
        assert seed % 2 or np.hypot(np.hypot(x, y) - 1180, z) < 85


def test_the_cubesat_orbits_untouched_and_cannot_reach_the_moon(flights):
    craft = flights.UNSURE, flights.CUBESAT
    log = flights.flown(*craft, flights.circling(flights.CUBESAT, 2000.0, "polar", 3000.0))
    assert log.certified.all() and not log.command.any()
    log = flights.flown(*craft, flights.at_rest(flights.CUBESAT, 2000.0, 0, 8000.0), "chase")
    assert log.certified.all() and log.closest.min() >= 50 and (log.mode != "pass").any()
