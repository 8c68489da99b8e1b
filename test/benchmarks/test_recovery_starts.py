"""A slice of the uncertified starts that benchmarks/recovery.py flies."""

import importlib
from pathlib import Path

import pytest

# Crowds in which one craft has little thrust to spare for a wall, or passes another.
HARD = [108, 366, 601, 1004, 1492, 2893]


@pytest.mark.parametrize("seeds", [range(8), HARD])
def test_recovery_never_ends_nearer_to_anything_than_braking_alone(monkeypatch, seeds):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    outcomes = [importlib.import_module("recovery").flight(seed) for seed in seeds]
    assert [each for each in outcomes if each.loss > 0 or each.hit] == []


def test_a_fast_crowd_beside_a_wall_loses_little_to_braking_alone(monkeypatch):
    """Recovery promises nothing, and here it ends a centimetre nearer than braking would."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    outcome = importlib.import_module("recovery").flight(764)
    assert outcome.loss < 0.03 and not outcome.hit
