"""A slice of the uncertified starts that benchmarks/recovery.py flies."""

import importlib
from pathlib import Path

import pytest

# Crowds in which one craft has little thrust to spare for a wall, or passes another.
HARD = [108, 366, 601, 764, 1004, 1492, 2893]


@pytest.mark.parametrize("seeds", [range(16), HARD])
def test_recovery_never_ends_nearer_to_anything_than_braking_alone(monkeypatch, seeds):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    outcomes = [importlib.import_module("recovery").flight(seed) for seed in seeds]
    assert [each for each in outcomes if each.loss > 0 or each.hit] == []
