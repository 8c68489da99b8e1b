import dataclasses

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import craft
from support.terrain import TILT, crater, direction, groove, ground

from cbf_safety_filter import FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.body import eros as facts
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above

STILL = FilterConfig(100, 0.05, 4, gm=0, spin_rate=0)
REAL = FilterConfig(100, 0.05, 4, facts.GM, facts.SPIN_RATE, 0.002)


def attacked(shape, config, position, velocity=(0, 0, 0), steps=120, planner=None):
    planner = planner or make_planner("hostile", shape, config)
    plant = Plant(shape, config, position, velocity)
    return fly(plant, planner, SafetyFilter(shape, config), steps * config.period)


def assert_recovers(log, standoff=100):
    assert not log.certified[0]
    assert log.mode[0] == "recovery"
    first = log.certified.argmax()
    assert first > 0
    assert log.certified[first:].all()
    assert log.closest[first:].min() >= standoff


@pytest.mark.parametrize("config", [STILL, REAL, FilterConfig(1000, 40, 0.1, gm=0, spin_rate=0)])
def test_from_inside_the_standoff_it_climbs_out_against_a_hostile_planner(eros, config):
    random = np.random.default_rng(0)
    for depth in (0.02, 0.3, 0.7, 0.999):
        start = above(eros, direction(random), depth * config.standoff)
        log = attacked(eros, config, start, steps=150)
        assert_recovers(log, config.standoff)
        assert log.closest.min() > 0.99 * depth * config.standoff


@pytest.mark.parametrize("angle", [5, 15, 45])
@pytest.mark.parametrize("terrain", ["groove", "tilted groove", "crater"])
def test_it_does_not_wedge_between_walls(terrain, angle):
    turn = TILT if terrain == "tilted groove" else np.eye(3)
    shape = crater(angle) if terrain == "crater" else groove(angle, turn=turn)
    start = turn @ (8.0, 0.0, 30 / np.sin(np.radians(angle)))
    assert_recovers(attacked(shape, STILL, start, planner=lambda _: turn @ (0, 0, -0.05)))


def test_too_fast_to_stop_it_brakes_with_all_its_thrust_and_then_recovers():
    speed = np.sqrt(2 * 0.05 * 950)
    log = attacked(ground(), STILL, (0, 0, 1000), (0, 0, -speed))
    assert_recovers(log)
    assert log.closest.min() == pytest.approx(50, abs=0.2)


def test_too_fast_for_the_spin_it_slows_down_and_recovers(eros):
    config = FilterConfig(100, 0.012, 4, facts.GM, facts.SPIN_RATE, max_speed=20)
    assert_recovers(attacked(eros, config, (0, 0, 12_000), (9, 0, 0)))


def test_too_fast_to_step_aside_it_still_swerves_with_all_its_thrust(eros):
    log = attacked(eros, REAL, (100e3, 0, 0), (-195, -33, 0), steps=200)
    assert not log.certified[0]
    assert abs(log.command[0, 2]) == pytest.approx(0.05, rel=1e-5)
    assert log.outcome == "completed"
    assert log.certified[-1]


@pytest.mark.parametrize("height", [1.0, 50.0, 99.9])
def test_a_command_that_leads_away_is_never_blocked(height):
    safety = SafetyFilter(ground(), STILL)
    firm = np.array([0.03, -0.02, 0.04])
    assert np.array_equal(safety.step((0, 0, height), (0, 0, 0), firm).command, firm)
    gentle = safety.step((0, 0, height), (0, 0, 0), (0.03, -0.02, 0.001)).command
    assert gentle[:2] == pytest.approx((0.03, -0.02))
    assert gentle[2] >= 0.001


@pytest.mark.parametrize("position", [(0, 0, 0), (10_000, -3000, 0), (0, 0, 4000)])
def test_a_position_inside_the_body_is_reported_as_such(eros, position):
    safety = SafetyFilter(eros, STILL)
    assert safety.step((0, 0, 9000), np.zeros(3), np.zeros(3)).certified
    result = safety.step(position, np.zeros(3), np.zeros(3))
    assert (result.mode, result.certified) == ("inside", False)
    assert result.clearance < -100
    moved = safety.step(position + 200 * result.command, np.zeros(3), np.zeros(3))
    assert moved.clearance > result.clearance


def test_a_position_on_the_surface_gets_a_finite_push_outward(eros):
    safety = SafetyFilter(eros, STILL)
    for a, b, c in eros.vertices[eros.plates[::700]]:
        for position in (a, (a + b + c) / 3):
            result = safety.step(position, np.zeros(3), np.zeros(3))
            assert not result.certified
            assert result.command @ np.cross(b - a, c - a) > 0


def test_a_command_along_a_slot_that_is_too_narrow_leads_out_of_it():
    wall = np.array([(90, -3000, -3000), (90, 3000, -3000), (90, 3000, 300), (90, -3000, 300)])
    slot = Shape(np.vstack([wall, wall * (-1, 1, 1)]), [(0, 1, 2), (0, 2, 3), (4, 5, 6), (4, 6, 7)])
    assert_recovers(attacked(slot, STILL, (0, 0, 0), planner=lambda _: (0, 0, 0.05), steps=50))


@pytest.mark.parametrize("thrust", [0.0023, 0.003, 0.006])
def test_after_a_loss_of_thrust_it_outpushes_the_disturbance_and_leaves_the_standoff(thrust):
    shape = load_shape("sphere:1000")
    config = craft.real(100, 0.05, 4, 10, 0.02, 2, gm=0, spin_rate=0, disturbance_bound=0.002)
    safety, start = SafetyFilter(shape, config), above(shape, (0, 0, 1), 60)
    safety.step(start, (0, 0, 0), (0, 0, 0))
    safety.reconfigure(weaker := dataclasses.replace(config, max_acceleration=thrust))
    log = fly(Plant(shape, weaker, start), make_planner("hostile", shape, config), safety, 3600)
    assert log.closest.min() > 59 and log.closest[-200:].min() >= 100


def test_parked_craft_that_are_too_near_a_wall_are_not_driven_into_each_other():
    config, room = FilterConfig(0.3, (0.17, 0.17, 0), 0.1), load_shape("box:4,1.3,1")
    places, speeds = np.array([(0, -0.55, 0), (0.02, 0, 0), (0, 0.55, 0)]), np.zeros((3, 3))
    filters = [SafetyFilter(None, config, room) for _ in places]
    for _ in range(300):
        states = list(zip(places, speeds, strict=True))
        results = [
            safety.step(*own, (0, 0, 0), others=[each for each in states if each is not own])
            for safety, own in zip(filters, states, strict=True)
        ]
        commands = np.array([result.command for result in results])
        places, speeds = places + speeds * 0.1 + commands * 0.005, speeds + commands * 0.1
        assert pdist(places).min() > 0.549 and np.abs(places[:, 1]).max() < 0.551


@pytest.mark.parametrize("speed", [0.0, 0.2])
def test_a_craft_that_starts_outside_its_room_is_only_stopped(speed):
    safety = SafetyFilter(None, FilterConfig(0.3, 0.17, 0.1), load_shape("box:4,4,2"))
    place, velocity = np.array([3.0, 0, 0]), np.array([0, speed, 0])
    for _ in range(50):
        result = safety.step(place, velocity, (-0.1, 0, 0))
        place, velocity = place + velocity * 0.1, velocity + result.command * 0.1
    assert result.mode == "inside" and place[0] == 3 and np.linalg.norm(velocity) < 1e-9
