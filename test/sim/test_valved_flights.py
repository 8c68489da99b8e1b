"""Craft with valves, a late timer, a torque and a radius, in the one flight loop."""

import copy
import dataclasses
import functools
import math

import numpy as np
import pytest
from support import bennu, valved

from cbf_safety_filter import FilterConfig, LandingSite, SafetyFilter, load_shape
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.contact import within
from cbf_safety_filter.sim.flight import Craft, fly, fly_together
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.mission import fly_mission
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.steering import Pilot
from cbf_safety_filter.sim.torques import HostileTorque, no_torque
from cbf_safety_filter.studies.fuel_needs import fuel_needs
from cbf_safety_filter.studies.ground import Ground

X, Y, Z = np.eye(3)
LEVEL, DAY = (0, 0, 0, 1), 86_400


def coasting(state):
    return np.zeros(3)


@functools.cache
def sampler(**changes):
    return SafetyFilter(bennu.shape(), valved.sampler(**changes))


@functools.cache
def on_the_table():
    return SafetyFilter(None, valved.air_bearing(), room=load_shape("box:4,3,1"))


def flown(planner, duration, torque, height=100):
    safety = copy.copy(sampler())
    start = scenario.above(safety.shape, (1, 1, 1), height)
    plant = Plant(safety.shape, safety.config, start, attitude=LEVEL)
    return fly(plant, planner, safety, duration, torque=torque)


def test_a_coast_is_charged_nothing_unless_its_torque_is_unknown():
    log = flown(coasting, 100, no_torque)
    assert log.certified.all() and np.ptp(log.fuel) == 0 and not log.burnt.any()
    assert np.ptp(flown(coasting, 100, None).fuel) > 0.05


def test_the_count_pays_for_a_torque_and_the_log_shows_both(tmp_path):
    flown(coasting, 200, HostileTorque(sampler().config, seed=1)).save(tmp_path / "log.npz")
    log = FlightLog.load(tmp_path / "log.npz")
    assert np.linalg.norm(log.torque, axis=1).max() == pytest.approx(0.5)
    assert not log.command.any() and (log.fuel[:-1] <= 40 - log.burnt[1:]).all()
    assert log.burnt[-1] > 0.05
    assert log.fuel[0] - log.fuel[-1] == pytest.approx(log.burnt[-1], rel=0.1)


def test_a_hover_is_counted_within_a_tenth_of_what_it_burns_and_check_foretells_it():
    safety = sampler()
    pilot = Pilot(safety.shape, safety.config)
    log = flown(lambda state: pilot.steer(state, np.zeros(3)), 1500, no_torque, height=32)
    counted = log.fuel[0] - log.fuel[-1]
    assert log.certified.all() and counted == pytest.approx(log.burnt[-1], rel=0.1)
    needs = fuel_needs(copy.copy(safety), Ground(safety.shape, safety.budget))
    assert needs.endurance == pytest.approx((40 - needs.reserve) / needs.counted * DAY)
    steady = flown(lambda state: pilot.steer(state, state.velocity), 20, no_torque, height=32)
    assert np.ptp(steady.fuel) / 19 * DAY == pytest.approx(needs.counted, rel=0.3)
    blind = flown(lambda state: pilot.steer(state, state.velocity), 20, None, height=32)
    assert np.ptp(blind.fuel) / 19 * DAY == pytest.approx(needs.counted_with_torque, rel=0.1)


def test_the_mission_is_certified_throughout_for_at_most_a_twentieth_more_fuel():
    log, plan = (fly_mission(sampler(), valved.site(), filtered) for filtered in (True, False))
    for each in (log, plan):
        assert list(each.settings["legs"]) == ["Arrival", "Hover", "Descent", "Departure"]
        assert each.contacts and all(contact.touch for contact in each.contacts)
    assert log.certified.all() and log.kept().min() >= 25 and log.contacts[0].speed >= 0.04
    assert log.burnt[-1] <= 1.05 * plan.burnt[-1]
    assert log.fuel[0] - log.fuel[-1] == pytest.approx(log.burnt[-1], rel=0.02)
    assert log.site_state[-1] == "closed" and log.reserve[-1] == 0


@pytest.mark.parametrize("thrust", [0.001, -0.013, 0.04])
def test_with_no_filter_a_craft_times_its_own_pulses_and_loses_no_impulse(thrust):
    config = FilterConfig(1, 0.05, 1, min_pulse=0.1, modulate=True)
    plant = Plant(load_shape("sphere:1"), config, 1000 * Z)
    fly(plant, lambda state: thrust * X, None, 50)
    assert plant.velocity[0] == pytest.approx(50 * thrust, abs=0.1 * 0.05 + 1e-9)
    assert plant.thrusters.spent == pytest.approx(abs(plant.velocity[0]))


@pytest.mark.parametrize(("sense", "shift"), [(-1, -0.1), (1, 0.1)])
def test_jitter_goes_both_ways_though_there_is_no_delay(sense, shift):
    config = FilterConfig(1, 0.05, 1, max_jitter=0.1, max_state_age=0.5)
    plant = Plant(load_shape("sphere:1"), config, 1000 * Z)
    craft = Craft(plant, lambda state: sense * 0.01 * Z)
    fly_together([craft], 1)
    began = 1 - abs(plant.velocity[2]) / 0.01
    assert began - craft.early == pytest.approx(shift)


def air_bearing_flight(places, planners, duration):
    safety, fleet = on_the_table(), []
    for seed, (place, planner) in enumerate(zip(places, planners, strict=True)):
        plant = Plant(safety.shape, safety.config, place, attitude=LEVEL, seed=seed)
        torque = HostileTorque(safety.config, seed)
        fleet.append(Craft(plant, planner, copy.copy(safety), 0.03 * seed, str(seed), torque))
    return fly_together(fleet, duration)


def test_air_bearing_craft_are_certified_a_metre_apart_and_near_a_wall():
    assert air_bearing_flight([-X / 2, X / 2], [coasting] * 2, 2).of_all("certified").all()
    assert air_bearing_flight([1.7 * X], [coasting], 2).certified.all()


def test_two_air_bearing_craft_pass_each_other_at_a_fifth_of_a_metre_a_second():
    planners = [lambda state: 0.17 * X, lambda state: -0.17 * X]
    log = air_bearing_flight([-1.5 * X - Y, 1.5 * X + Y], planners, 10)
    assert log.of_all("certified").all()
    assert all(np.abs(craft.velocity[:, 0]).max() >= 0.2 for craft in log.fleet)


def test_distances_are_judged_from_a_ball_of_the_crafts_radius():
    config = FilterConfig(0.2, 1, 1, craft_radius=0.3)
    block = load_shape("box:10,10,10@10,0,0")
    fleet = [Craft(Plant(block, config, x * X, 0.1 * X * (x < 0)), coasting) for x in (-1, 4)]
    summary = fly_together(fleet, 10).summary()
    assert summary.closest == pytest.approx(0.7, rel=1e-4)
    assert summary.separation == pytest.approx(3.4, rel=1e-4)


def test_a_ball_meets_the_ground_with_its_foot_which_its_turn_speeds_up():
    config = FilterConfig(1, 1, 1, max_turn_rate=0.01, craft_radius=3)
    plant = Plant(load_shape("box:100,100,10"), config, 10 * Z, -0.04 * Z)
    plant.advance(100)
    (contact,) = plant.contacts
    assert contact.time == pytest.approx(50) and contact.position == pytest.approx((0, 0, 5))
    assert contact.speed == pytest.approx(math.hypot(0.04, 0.03))


def test_a_foot_far_below_the_origin_touches_gently_only_if_the_filter_is_told():
    contacts = {}
    for told in (5.0, 0.0):
        safety = copy.copy(sampler(craft_radius=told))
        funnel = safety.open_site(LandingSite(valved.site().position, 15, 0.1))
        start = funnel.position + 40 * np.array(funnel.axis)
        plant = Plant(safety.shape, dataclasses.replace(safety.config, craft_radius=5.0), start)
        planner = make_planner("plunge", safety.shape, safety.config, funnel=funnel)
        log = fly(plant, planner, safety, 600, until=lambda plant=plant: bool(plant.contacts))
        contacts[told] = log.contacts[0]
    assert contacts[5.0].touch and not contacts[0.0].touch and contacts[0.0].speed > 0.1
    rim = funnel.position + (funnel.height - 1) * np.array(funnel.axis)
    assert within(funnel, rim) and not within(funnel, rim, radius=1.5)
