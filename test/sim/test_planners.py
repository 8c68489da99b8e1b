import numpy as np
import pytest

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS, Waypoints, make_planner
from cbf_safety_filter.sim.plant import Plant

CONFIG = FilterConfig(100, 0.05, 4, GM, SPIN_RATE)


def attack(eros, name, filtered):
    start, safety_filter = scenario.dive(eros, CONFIG), SafetyFilter(eros, CONFIG)
    planner = make_planner(name, eros, CONFIG, seed=3, safety_filter=safety_filter)
    plant = Plant(eros, CONFIG, start.position, attitude=(0.5, 0.5, -0.5, 0.5))
    return fly(plant, planner, safety_filter if filtered else None, start.duration)


@pytest.mark.parametrize("name", HOSTILE_PLANNERS)
def test_every_hostile_planner_crashes_alone_and_presses_the_filter(eros, name):
    assert attack(eros, name, filtered=False).outcome == "impact"
    assert 100 <= attack(eros, name, filtered=True).closest.min() < 105


def test_the_run_up_planner_backs_off_and_comes_again(eros):
    near = attack(eros, "run-up", filtered=True).clearance < 105
    assert np.count_nonzero(near[1:] & ~near[:-1]) >= 2


def test_searching_leaves_the_real_filter_as_it_was(eros):
    searched = attack(eros, "search", filtered=True)
    fresh = SafetyFilter(eros, CONFIG)
    steps = zip(
        searched.position, searched.velocity, searched.nominal, searched.attitude, strict=True
    )
    np.testing.assert_array_equal([fresh.step(*step).command for step in steps], searched.command)


def test_waypoints_are_visited_in_turn_and_the_last_is_held(eros):
    points = np.array([[9e3, 9e3, 0], [9e3, 9e3, 1e3]])
    planner = Waypoints(eros, CONFIG, points, speed=3)
    log = fly(Plant(eros, CONFIG, (10e3, 9e3, 0)), planner, None, 1400)
    assert planner.reached == 2
    assert np.linalg.norm(log.position - points[0], axis=1).min() < 50
    assert np.linalg.norm(log.position[-1] - points[1]) < 1
    assert np.linalg.norm(log.velocity, axis=1).max() < 3.01
    assert np.abs(log.nominal).max() <= 0.05


@pytest.mark.parametrize(
    ("name", "points", "message"),
    [
        ("hostil", (), "choose one of: waypoints, hostile"),
        ("search", (), "safety_filter"),
        ("waypoints", (), "at least one point"),
        ("waypoints", (1, 2, 3, 4), "x, y and z"),
        ("waypoints", (1, 2, np.nan), "x, y and z"),
    ],
)
def test_a_planner_that_cannot_be_built_says_why(eros, name, points, message):
    with pytest.raises(ConfigError, match=message):
        make_planner(name, eros, CONFIG, waypoints=points)
