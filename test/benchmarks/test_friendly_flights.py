"""The friendly flights are as safe as they claim, and the filter leaves them alone."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter.sim.flight import fly


@pytest.fixture
def friendly(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("friendly_flights")


def unfiltered(flight):
    return fly(flight.plant(), flight.planner, None, flight.start.duration)


def test_seeded_coasts_stay_two_standoffs_clear(friendly, eros):
    assert min(unfiltered(friendly.coast(eros, seed)).closest.min() for seed in range(6)) >= 200


def test_the_low_pass_is_as_low_and_as_fast_as_its_name(friendly, eros):
    log = unfiltered(*friendly.NAMED["low-200m"][1](eros))
    assert log.closest.min() == pytest.approx(200, rel=0.01)
    assert np.linalg.norm(log.velocity[log.closest.argmin()]) == pytest.approx(10, rel=0.05)


def test_the_terrain_is_followed_with_the_braking_line_clear(friendly, eros):
    for flight in friendly.terrain(eros):
        log, judge = unfiltered(flight), flight.plant().judge
        line = log.velocity * np.linalg.norm(log.velocity, axis=1, keepdims=True) / (2 * 0.04)
        assert (
            min(judge.distance(log.position + k * line).min() for k in np.linspace(0, 1, 9)) > 260
        )
        assert np.median(log.clearance) < 330


@pytest.mark.parametrize(
    "name",
    ["flyby-500km", "pole", "low-200m", "low-3km", "terrain", "climb", "collision", "slide", "ion"],
)
def test_each_kind_meets_its_goal(friendly, eros, name):
    meets_goal = importlib.import_module("friendly").meets_goal
    flights = friendly.NAMED[name][1](eros)[-2:]
    assert meets_goal(name, [flight.fly() for flight in flights])


def test_seeded_coasts_fire_no_thrust(friendly, eros):
    for seed in range(12):
        log = friendly.coast(eros, seed).fly()
        assert log.certified.all()
        assert not log.command.any()


def test_with_modulate_low_coasts_fire_nothing_and_the_terrain_costs_little(friendly, eros):
    outcome = importlib.import_module("friendly").Outcome.of
    coasts = [*friendly.NAMED["low-200m"][1](eros), *(friendly.coast(eros, k) for k in (0, 2, 4))]
    for log in (flight.fly(**friendly.MODULATED) for flight in coasts):
        assert log.certified.all() and not log.burnt.any()
    terrain = outcome([flight.fly(**friendly.MODULATED) for flight in friendly.terrain(eros)])
    assert terrain.protected and terrain.added < 30
