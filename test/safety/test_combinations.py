"""The table of features is the filter's, the node's and the manual's."""

import dataclasses
import itertools
from pathlib import Path

import pytest
from support.binary import dimorphos, hera

from cbf_safety_filter import LandingSite, SafetyFilter, SafetyFilterError, load_shape
from cbf_safety_filter.safety.model.combinations import EXCLUDED, Feature

REST = (0.0, 0.0, 0.0)


def switched_on(features):
    base = hera()
    config = dataclasses.replace(base.config, gm=0.0, spin_rate=0.0)
    changes = {
        Feature.TANK: {"delta_v": 50.0},
        Feature.PLANAR: {"max_acceleration": (0.05, 0.05, 0)},
        Feature.MAX_SPEED: {"max_speed": 2.0},
        Feature.ORBIT: {"orbit_rate": 1e-4, "spin_rate": 1e-4},
        Feature.PASSIVE: {"passive_time": 300.0},
    }
    for feature in features:
        config = dataclasses.replace(config, **changes.get(feature, {}))
    room = load_shape("box:5000,5000,5000") if Feature.ROOM in features else None
    moon = dimorphos() if Feature.MOON in features else None
    safety = SafetyFilter(base.shape.body, config, room, moon)
    if Feature.SITE in features:
        safety.open_site(LandingSite((0, 0, 400), 60.0, 0.5))
    others = [((0, 900, 0), REST)] if Feature.OTHERS in features else None
    return safety.step((0, 600, 0), REST, REST, others=others, time=0.0)


@pytest.mark.parametrize("pair", [*itertools.combinations(Feature, 2)], ids=str)
def test_each_pair_flies_or_is_refused_by_name_as_the_table_says(pair):
    if first := [a for a, b in (pair, pair[::-1]) if b in EXCLUDED.get(a, ((),))[0]]:
        with pytest.raises(SafetyFilterError, match=f"{first[0].value} does not go with"):
            switched_on(pair)
    else:
        assert switched_on(pair).certified


def test_the_manual_shows_the_table():
    page = Path(__file__).parents[2] / "docs/reference/combinations.md"
    lines = [line for line in page.read_text(encoding="utf-8").splitlines() if line[:2] == "| "]
    head, *rows = ([cell.strip(" `.").lower() for cell in line.split("|")[1:-1]] for line in lines)
    shown = {
        row[0]: ([name for name, cell in zip(head, row, strict=True) if cell == "no"], row[-1])
        for row in rows
    }
    assert shown == {
        feature.value: ([other.value for other in others], why)
        for feature, (others, why) in EXCLUDED.items()
    }
