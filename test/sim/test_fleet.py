"""The one plant, loop and log, with several craft in a room."""

import dataclasses

import numpy as np
import pytest
from support.indoors import AIR_BEARING

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.rooms.enclosing import enclose
from cbf_safety_filter.sim.flight import Craft, fly_together
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.node_settings import SimulatorSettings
from cbf_safety_filter.sim.plant import Plant

ROOM = enclose(None, load_shape("box:6,6,2"))
EXACT = FilterConfig(0.3, (0.17, 0.17, 0), 0.1, max_state_age=0.1)
LEVEL = 0, 0, 0, 1
TABLE = {"room": "box:4,4,1", "mass": 17, "max_thrust": [3, 3, 0], "others": ["/a/s", "/b/s"]}


def head_on(filtered):
    fleet = [
        Craft(
            Plant(ROOM, EXACT, (x, 0.1 * x, 0.5 * x)),
            lambda state, x=x: np.array([-0.17 * x, 0, 0]),
            SafetyFilter(ROOM, EXACT) if filtered else None,
            phase,
            name,
        )
        for name, x, phase in (("left", -1, 0.07), ("right", 1, 0.0))
    ]
    return fly_together(fleet, 5.0)


def test_two_craft_are_kept_apart_only_by_their_filters():
    assert 0.6 <= head_on(filtered=True).summary().separation < 0.7
    log = head_on(filtered=False)
    assert log.summary().separation == pytest.approx(0.2, rel=1e-4)
    assert (log.time[0], log.others[0].time[0], log.summary().steps) == (0.07, 0.0, 100)


def test_a_saved_log_keeps_every_craft(tmp_path):
    (log := head_on(filtered=False)).save(tmp_path / "two.npz")
    back = FlightLog.load(tmp_path / "two.npz")
    assert [craft.name for craft in back.fleet] == ["left", "right"]
    for column in ("time", "position", "command", "closest", "separation"):
        np.testing.assert_array_equal(back.of_all(column), log.of_all(column))


def test_a_report_of_another_craft_is_where_that_was_so_long_ago():
    own, other = Plant(ROOM, EXACT, (0, 0, 0)), Plant(ROOM, EXACT, (1, 0, 0), (0, 1, 0))
    own.advance(0.5)
    for _ in range(6):
        other.advance(0.095)
    reports = [own.observe([other])[0] for _ in range(20)]
    assert {report.age for report in reports} == {0.0, 0.05, 0.1}
    assert [r.position[1] for r in reports] == pytest.approx([0.5 - r.age for r in reports])


@pytest.mark.parametrize(("other", "way"), [((1, 1, 0.5), (0, 1)), ((-2, 0, 0), (1, 0))])
def test_errors_push_at_another_craft_while_that_is_nearer_than_the_wall(other, way):
    config = dataclasses.replace(EXACT, disturbance_bound=0.01)
    plant = Plant(ROOM, config, (1, 0, 0))
    plant.observe([Plant(ROOM, config, other)])
    plant.advance(1.0)
    assert plant.velocity == pytest.approx([0.01 * way[0], 0.01 * way[1], 0], abs=1e-12)


@pytest.mark.parametrize("aim", ["surface", "random"])
def test_a_planar_craft_stays_level_and_at_its_height_with_every_error(aim):
    config = dataclasses.replace(AIR_BEARING, max_turn_rate=0.2, disturbance_bound=0.01)
    plant = Plant(ROOM, config, (1, 0, -0.99), attitude=LEVEL, aim=aim)
    for k in range(20):
        plant.command((0.1 * (k % 2), 0, 0.1))
        plant.advance(0.1)
    assert plant.position[2] == -0.99 and not plant.attitude[:2].any() and plant.attitude[2]
    assert 1.5 < plant.clearance < 2


def test_thrust_that_has_died_away_to_almost_nothing_is_flown():
    plant = Plant(ROOM, FilterConfig(0.3, 0.17, 0.1), (2, 0, 0.1))
    plant.command((0, 1e-315, 0))
    assert plant.advance(0.1)[-1, 1:4] == pytest.approx([2, 0, 0.1])


def test_valves_with_no_minimum_time_fire_in_pulses():
    plant = Plant(ROOM, dataclasses.replace(EXACT, on_off=True), (2, 0, 0))
    plant.command((0.085, 0, 0))
    speeds = plant.advance(0.1)[:, [0, 4]]
    np.testing.assert_allclose(speeds, [[0, 0], [0.05, 0.0085], [0.1, 0.0085]])


def test_craft_of_different_periods_or_too_late_a_phase_are_refused():
    plants = [Plant(ROOM, dataclasses.replace(EXACT, period=p), (p, 0, 0)) for p in (0.1, 1.0)]
    with pytest.raises(ConfigError, match="one period"):
        fly_together([Craft(plant, np.zeros_like) for plant in plants], 1.0)
    with pytest.raises(ConfigError, match="phase"):
        Craft(plants[0], np.zeros_like, phase=0.1)


def test_the_simulator_finds_a_place_for_each_craft_of_others():
    plants, duration = SimulatorSettings(**TABLE).build()
    assert len(plants) == 2 and duration == 45 and min(p.clearance for p in plants) > 0.3
    assert np.linalg.norm((plants[0].position - plants[1].position)[:2]) > 0.6


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"start_position": [0, 0, 0]}, "each of the 2 craft"),
        ({"start_position": [0, 0, 0, 5, 0, 0]}, "not in the free space"),
        ({"others": ["/a", "/b"]}, "a namespace of its own"),
        ({"room": "", "shape": "sphere:1"}, "each of the 2 craft in others$"),
    ],
)
def test_the_simulator_says_what_is_wrong_with_a_fleet(change, complaint):
    with pytest.raises(ConfigError, match=complaint):
        SimulatorSettings(**TABLE | change).build()
