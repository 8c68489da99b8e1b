"""Flights beside Phobos and a satellite, judged by the plant."""

import copy
import dataclasses

import numpy as np
import pytest
from support.orbits import DAY, REST, at_phobos, idle, inspector

from cbf_safety_filter import ConfigError, LandingSite, SafetyFilter
from cbf_safety_filter.safety.certificate import flying
from cbf_safety_filter.safety.certificate.records import WAITING, stage_of
from cbf_safety_filter.safety.interface import Fuel, Phase
from cbf_safety_filter.safety.model.dynamics import drift_at
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.landers import Descent
from cbf_safety_filter.sim.planners import Hostile
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.steering import Homing
from cbf_safety_filter.sim.waste import Waste


def flown(safety, position, velocity=REST, duration=2000.0, planner=None, **more):
    plant = Plant(safety.shape, safety.config, position, velocity, **more)
    return fly(plant, planner or Hostile(safety.shape, safety.config), safety, duration), plant


def run_dry(safety, position):
    plant = Plant(safety.shape, safety.config, position)
    waste = Waste(safety.config, Hostile(safety.shape, safety.config), 0)
    return fly(plant, waste, safety, 4e4, until=lambda: Fuel(safety).phase is Phase.COASTING), plant


def closest_in_a_day(plant):
    plant.command(REST)
    return plant.judge.closest(plant.advance(DAY), plant.config.standoff)


@pytest.mark.parametrize(
    ("make", "position", "velocity"),
    [
        (inspector, (0, -200, 0), REST),
        (inspector, (1500, 2000, 250), (-3, -4, -0.5)),
        (at_phobos, (0, 0, 11_000), REST),
        (at_phobos, (45_000, 30_000, 0), (-18, -12, 0)),
    ],
)
def test_an_attack_from_near_or_from_beyond_brakings_reach_is_held(make, position, velocity):
    safety = make(delta_v=None, passive_time=0.0)
    attack = Homing(safety.shape, safety.config, 3 * safety.budget.speed_limit)
    log, _ = flown(safety, position, velocity, planner=attack)
    assert log.certified.all() and log.closest.min() >= safety.config.standoff
    plant = Plant(safety.shape, safety.config, position, velocity)
    assert fly(plant, attack, None, 2500.0).outcome == "impact"


def test_a_departure_that_knows_no_tide_comes_back():
    told = inspector(delta_v=1.0, passive_time=0.0)
    blind = dataclasses.replace(told.config, orbit_rate=0.0, orbit_radius=0.0, spin_rate=0.0)
    closest = []
    for safety in (told, SafetyFilter(told.shape, blind)):
        plant = Plant(told.shape, told.config, (0, 0, 70))
        Fuel(safety).request_departure(True)
        fly(plant, idle, safety, 100.0)
        closest.append(closest_in_a_day(plant))
    assert closest[0] >= 50 > closest[1]


@pytest.mark.parametrize("position", [(0, 5000, 0), (5000, 0, 0), (0, -80_000, 0)])
def test_a_range_of_kilometres_in_earth_orbit_is_certified_and_left_alone(position):
    log, _ = flown(inspector(), position, duration=300.0, planner=idle)
    assert log.certified.all() and not log.command.any() and log.reserve.max() < 3


@pytest.mark.parametrize(
    ("make", "position", "most"),
    [(inspector, (0, 60, 0), 3), (inspector, (0, 0, 56), 3), (at_phobos, (-13_300, 0, 0), 60)],
)
def test_a_craft_that_runs_low_leaves_for_a_day_on_its_reserve(make, position, most):
    safety = make(passive_time=0.0)
    safety.step(position, REST, REST, state_age=2.0)
    reserve = safety.reserve
    assert 0 < reserve < most
    safety = make(passive_time=0.0, delta_v=1.1 * reserve + 1)
    log, plant = run_dry(safety, position)
    assert log.certified.all() and log.closest.min() >= safety.config.standoff
    assert plant.thrusters.spent <= plant.thrusters.tank and Fuel(safety).phase is Phase.COASTING
    assert closest_in_a_day(plant) >= safety.config.standoff


@pytest.mark.parametrize("sense", [1, -1])
def test_a_departure_skims_the_ground_where_that_halves_the_reserve(sense):
    position = sense * np.array([9174.0, -8301.0, -1126.0])
    safety = at_phobos()
    safety.step(position, REST, REST, state_age=2.0)
    assert safety.reserve < 42  # a burn the other way costs 69 m/s
    log, plant = run_dry(at_phobos(delta_v=1.1 * safety.reserve + 1), position)
    assert log.certified.all() and log.closest.min() >= 200 and closest_in_a_day(plant) >= 200


def test_a_craft_that_is_knocked_off_its_drift_is_not_said_to_be_clear():
    safety = inspector(delta_v=0.4, passive_time=0.0)
    seen, push = run_dry(safety, (0, 60, 0))[1].sense(), (0.02, 0.02, 0.02)
    assert "has left" in copy.copy(safety).step(seen.position, seen.velocity, push, None, 2.0).fault
    result = safety.step(seen.position, -seen.position / 200, push, None, 2.0)
    assert "dropped" in result.fault and "has left" not in result.fault


def test_a_landing_site_serves_as_a_docking_port_with_passive_safety_on():
    safety = inspector(position_error=0.02, velocity_error=0.001, period=1.0, max_state_age=0.5)
    funnel = safety.open_site(LandingSite((0, -5, 0), 1.5, 0.1))
    descent = Descent(safety.shape, safety.config, funnel, stay=1e9)
    plant = Plant(safety.shape, safety.config, (0, -200, 0), site=funnel)
    log = fly(plant, descent, safety, 3000.0, until=lambda: bool(plant.contacts))
    assert log.certified.all() and log.kept().min() >= 50 and plant.contacts[0].touch
    assert log.drift_time[0] == 5700 and log.drift_time[-1] == 0


def test_larger_errors_are_taken_on_a_drift_and_another_orbit_starts_afresh():
    safety = inspector(delta_v=None)
    _, plant = flown(safety, (1000, 0, 0), duration=50.0, planner=idle)

    def step():
        seen = plant.sense()
        result = safety.step(seen.position, seen.velocity, REST, None, seen.age)
        plant.command(result.command)
        plant.advance(5.0)
        return result.certified

    safety.reconfigure(dataclasses.replace(safety.config, orbit_eccentricity=0.01))
    assert all(step() for _ in range(5))
    safety.reconfigure(dataclasses.replace(safety.config, orbit_radius=7e6))
    assert not step() and [step() for _ in range(4)][-1]
    with pytest.raises(ConfigError, match="standoff"):
        safety.reconfigure(dataclasses.replace(safety.config, standoff=1100.0))


def test_a_craft_that_has_left_keeps_its_drift_when_it_gains_thrust():
    safety = inspector(delta_v=0.4, passive_time=0.0)
    seen = run_dry(safety, (0, 60, 0))[1].sense()
    safety.reconfigure(dataclasses.replace(safety.config, max_acceleration=0.03))
    result = safety.step(seen.position, seen.velocity, REST, None, seen.age)
    assert result.certified and "dropped" not in result.fault


@pytest.mark.parametrize("wait", [0, 30])
def test_a_departure_from_a_port_holds_however_long_it_waits(wait):
    exact = {"position_error": 0.02, "velocity_error": 5e-4, "max_state_age": 0.0, "period": 1.0}
    safety = inspector(passive_time=0.0, **exact)
    funnel = safety.open_site(LandingSite((0, -5, 0), 1.5, 0.1))
    plant = Plant(safety.shape, safety.config, (0, -60, 0), site=funnel)
    descent = Descent(safety.shape, safety.config, funnel)
    fly(plant, descent, safety, 900.0, until=lambda: plant.clearance < 5)
    m, s, c = safety.data.work, safety.data.flight.site, safety.model.constants[safety.data.holder]
    held, scene, waited = m.departure, Scene(*safety.model.scenes[0]), 0
    while held.burn > -20:  # by its own law, with no proposal to replace it
        seen, m.now.clock = plant.sense(), m.now.clock + 1
        m.now.position[:], m.now.velocity[:] = seen.position, seen.velocity
        m.now.drift[:] = drift_at(c, scene, tuple(seen.position), tuple(seen.velocity))
        assert flying.holds(c, s, scene, m.scratch, m.now, held, True)
        if stage_of(held) == WAITING and (waited := waited + 1) > wait:
            flying.end_wait(held)
        flying.advance(c, s, m.now, held)
        plant.command(np.array(held.command))
        plant.advance(1.0)
    assert waited == wait + 1 and not plant.contacts


def test_a_drift_from_phobos_is_followed_well_round_the_planet():
    result = at_phobos(passive_time=1.2e5).step((0, 1e5, 0), (0, 40, 0), REST)
    assert result.mode == "pass" and result.drift_time == 1.2e5
