import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def figures(name, capsys):
    runpy.run_path(ROOT / "examples" / name)
    lines = capsys.readouterr().out.splitlines()
    return [float(re.search(r"-?\d+\.\d+", line)[0]) for line in lines]


def test_the_lift_stops_just_under_the_top_within_its_jerk(capsys):
    a_max, highest, hardest = figures("lift.py", capsys)
    assert a_max == 1.0
    assert 29.9 < highest <= 30
    assert hardest <= 1.5


def test_the_boat_skirts_the_island_and_reaches_the_buoy(capsys):
    closest, missed = figures("boat.py", capsys)
    assert 0 < closest < 5
    assert missed <= 5
