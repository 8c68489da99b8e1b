"""A planar craft stands on its floor: all that lies between that and its reported point counts.

The distances here are in closed form.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import indoors
from support.shape_files import CUBE, CUBE_PLATES

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.sim.standing import standing_judge

EXACT, REST = FilterConfig(0.25, [0.17, 0.17, 0], 0.1), np.zeros(3)
ROOM, CRATE = "box:6,5,2@0,0,1", "box:1,1,0.1@0,0,0.05"  # the floor is at z = 0
WEDGE = CUBE * [1, 1, 0.1] * np.c_[np.ones((8, 2)), CUBE[:, 0] + 0.01] - [0.5, 0.5, 0]
STILL = {"gm": 0.0, "spin_rate": 0.0}


def filter_in(body, room, config=EXACT):
    if room is None:
        config = FilterConfig(0.25, [0.17, 0.17, 0], 0.1, **STILL)
    body = body if body is None or isinstance(body, Shape) else load_shape(body)
    return SafetyFilter(body, config, room and load_shape(room))


def rammed(safety, start, target=(0, 0), seed=0):
    """The true positions of a craft that pushes at ``target`` with all its thrust."""

    def command(safety, _, report):
        way = np.r_[target - report[0][:2], 0]
        return safety.step(*report, way, None, safety.config.max_state_age)

    aim = "random" if seed else "surface"
    knots, results = indoors.stepped(safety, start, command, 199, aim, seed)
    assert all(result.certified for result in results)
    return knots[:, 1:4]


def from_square(places):
    return np.linalg.norm(np.maximum(np.abs(places[:, :2]) - 0.5, 0), axis=1)


@pytest.mark.parametrize(
    ("body", "room"),
    [
        (CRATE, ROOM),
        (None, [ROOM, CRATE]),
        (CRATE, None),
        ("box:1,1,0.02@0,0,0.4", ROOM),
        ((WEDGE, CUBE_PLATES), ROOM),
        (Shape(CUBE * [1, 1, 0.1] - [0.5, 0.5, 0], CUBE_PLATES[:-1]), None),
    ],
    ids=["as shape", "in the room", "no room", "shelf", "ramp", "open mesh"],
)
@pytest.mark.parametrize("start", [(-2, 0.2, 0.9), (0.3, 1.9, 1.5)])
def test_a_craft_keeps_its_standoff_from_what_is_lower_than_its_marker(body, room, start):
    assert 0.25 <= from_square(rammed(filter_in(body, room), start)).min() < 0.27


@pytest.mark.parametrize("seed", range(3))
def test_so_does_a_craft_with_every_error_at_its_bound(seed):
    places = rammed(filter_in(CRATE, ROOM, indoors.AIR_BEARING), (-2, 0.3, 1), seed=seed)
    pillar = filter_in("box:1,1,1.9@0,0,1", ROOM, indoors.AIR_BEARING)
    expected = from_square(rammed(pillar, (-2, 0.3, 1), seed=seed)).min()
    assert 0.3 <= from_square(places).min() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("room", [ROOM, None])
def test_a_craft_keeps_from_a_dome_and_is_not_certified_over_it(room):
    places = rammed(filter_in("ellipsoid:1,1,0.2", room), (-2.3, 0.1, 1.5))
    assert 1.25 <= np.linalg.norm(places[:, :2], axis=1).min() < 1.28
    assert filter_in("ellipsoid:1,1,0.2", room).step((0.1, 0, 1.5), REST, REST).mode == "inside"


def test_a_craft_passes_under_what_is_a_standoff_above_its_marker():
    assert rammed(filter_in("box:1,4,0.1@0,0,0.9", ROOM), (-2, 0, 0.5), (2, 0))[:, 0].max() > 2


def test_a_craft_on_a_table_in_a_room_stays_a_standoff_from_its_edge():
    places = rammed(filter_in("box:3,3,0.8@0,0,0.4", ROOM), (0, 0, 1.2), (9, 0))
    assert 1.23 < places[:, 0].max() <= 1.25


def test_what_lies_under_the_room_s_floor_is_not_drawn_up():
    assert filter_in("sphere:0.3@0,0,-0.5", ROOM).step((0, 0, 0.5), REST, REST).certified


def test_a_floor_that_rounding_has_tilted_is_a_floor():
    box = load_shape(ROOM)
    room = Rotation.from_rotvec([1e-7, 2e-7, 0.4]).apply(box.vertices.copy()), box.plates
    assert filter_in(None, room).step((0, 0, 0.1), REST, REST).certified


def test_a_room_with_no_level_floor_is_refused_until_it_is_given_one():
    with pytest.raises(ConfigError, match="no level floor"):
        filter_in(None, "sphere:3")
    safety = filter_in(None, ["sphere:3", "box:6,6,0.1@0,0,-1"])
    assert safety.step(REST, REST, REST).certified


def test_craft_whose_markers_differ_in_height_are_kept_apart():
    safety, position, velocity = filter_in(None, ROOM), np.array([-2.0, 0, 1.6]), np.zeros(3)
    for _ in range(150):
        command = safety.step(position, velocity, (1, 0, 0), others=[((0, 0, 0.2), REST)]).command
        position, velocity = position + 0.1 * velocity + 0.005 * command, velocity + 0.1 * command
        assert np.linalg.norm(position[:2]) >= 0.5
    assert position[0] > -0.7


def test_the_judge_measures_from_the_line_on_which_a_craft_stands():
    scene = filter_in([CRATE, "box:1,1,0.2@2,0,1.5"], ROOM).shape
    judge = standing_judge(scene, np.array([-2, 0, 1.0]))
    places = [(-1, 0, 1), (0.1, 0, 1), (1.5, 0, 1), (-2.8, 0, 1)]
    assert judge.distance(places) == pytest.approx([0.5, 0, 0.4, 0.2])


def test_the_indoor_campaign_sees_a_craft_that_flies_through_a_low_crate():
    safety = filter_in("box:2,2,0.02@0,0,0.01", ROOM)
    assert (
        min(indoors.fly(safety, 1, seed, filtered=False).body_closest for seed in range(6)) < 1e-9
    )
    flights = [indoors.fly(safety, 2, seed) for seed in range(6)]
    assert not any(flight.violation for flight in flights)
    assert min(flight.body_closest for flight in flights) < 1.05 * 0.25
