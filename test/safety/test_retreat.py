"""``SafetyFilter.retreat`` and its planner, judged by the plant."""

import copy
import dataclasses
import math

import numpy as np
import pytest
from support.faulty import HALF_A_DAY, ROCK, shape_of

from cbf_safety_filter import FilterConfig, SafetyFilter, SafetyFilterError, StateError
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.safety.model.world import gravity, world_of
from cbf_safety_filter.safety.retreat import paths
from cbf_safety_filter.safety.retreat.planning import Climb, Planner, Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning
from cbf_safety_filter.safety.retreat.slices import finished
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above

CONFIG = FilterConfig(20.0, 0.05, 1.0, ROCK["gm"], ROCK["spin_rate"], command_delay=1.5)


def diving(attitude=None):
    shape = shape_of(ROCK["shape"])
    safety, plant = (
        SafetyFilter(shape, CONFIG),
        Plant(shape, CONFIG, (0, 290, 0), (0, 0, 0), attitude),
    )
    for _ in range(30):
        state = plant.sense()
        down = (0.0, -0.05, 0.0) if attitude is None else (-0.05, 0.0, 0.0)
        plant.command(safety.step(state.position, state.velocity, down, state.attitude).command)
        plant.advance(1.0)
    return safety, plant


@pytest.mark.parametrize("attitude", [None, (0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5))])
def test_a_retreat_from_a_dive_keeps_the_standoff_and_leaves_for_good(attitude):
    (safety, plant), results, closest = diving(attitude), [], math.inf
    for _ in range(150):
        results.append(safety.retreat(plant.sense().attitude))
        plant.command(results[-1].command)
        closest = min(closest, plant.judge.closest(plant.advance(1.0)))
    assert results[-1].clearance == pytest.approx(plant.clearance, rel=0.02)
    assert min(closest, plant.judge.closest(plant.advance(HALF_A_DAY))) > 19.8
    assert plant.clearance > 3000 and "leaves the body" in results[-1].fault
    assert not any(result.certified for result in results)
    assert max(np.abs(result.command).max() for result in results) <= 0.05


def test_a_copy_retreats_on_its_own_and_a_step_ends_the_retreat():
    safety = diving()[0]
    assert "retreating" in [safety.retreat() for _ in range(15)][-1].fault
    twin = copy.copy(safety)
    ahead = [twin.retreat().command.tolist() for _ in range(90)]
    assert [safety.retreat().command.tolist() for _ in range(90)] == ahead
    assert safety.step((0, 0, 900), (0, 0, 0), (0, 0, 0)).certified
    assert "guarding" in safety.retreat().fault


def test_a_retreat_needs_a_state_and_a_sound_attitude():
    with pytest.raises(SafetyFilterError, match="call step first"):
        SafetyFilter(shape_of(ROCK["shape"]), CONFIG).retreat()
    with pytest.raises(StateError, match="attitude"):
        diving()[0].retreat((0, 0, 0, math.nan))


def test_a_first_leg_is_flown_along_its_axis_before_the_burn_turns():
    shape, config = shape_of(ROCK["shape"]), FilterConfig(20.0, 0.05, 1.0, 300.0, 0.0)
    start, axis = above(shape, (0, 0, 1), 3.0), np.array([0.6, 0.0, 0.8])
    state = Reckoning(tuple(start.tolist()), (0.0, 0.05, -0.05), 0.0, 0.0)
    planner = Planner(world_of(shape, config), config, state, Slew())
    plan, plant = finished(planner.burn(Climb(tuple(axis), 25.0))), Plant(shape, config, *state[:2])
    while (along := axis @ (plant.position - start)) < 25.0:
        assert np.linalg.norm(plant.position - start - along * axis) < 0.5 and plant.time < 100
        plant.command(plan.thrust_at(plant.time + 0.5))
        plant.advance(1.0)
    assert plan.clear and np.linalg.norm(plan.legs[:, 1:], axis=1).max() <= 0.05 * (1 + 1e-12)


def test_the_burn_is_little_more_than_escape_needs():
    shape, config = shape_of("sphere:1000"), FilterConfig(20.0, 0.5, 0.1, 5000.0, spin_rate=0)
    state = Reckoning((0.0, 0.0, 1100.0), (0.0, 0.0, 0.0), 0.0, 0.0)
    plan = finished(Planner(world_of(shape, config), config, state, Slew()).burn())
    assert plan.clear and 1 < plan.delta_v / math.sqrt(2 * 5000 / 1100) < 1.2


def test_beyond_the_bounding_sphere_gravity_is_good_enough_to_follow_an_orbit(eros):
    world = world_of(eros, FilterConfig(100.0, 0.05, 1.0, 446176.5, spin_rate=0))
    truth = Polyhedron(eros, 446176.5)
    for direction in np.random.default_rng(0).normal(size=(20, 3)):
        point = 1.5 * eros.radius * direction / np.linalg.norm(direction)
        wanted = truth.acceleration(point)
        gap = np.linalg.norm(gravity(*world, tuple(point.tolist()), 0.0) - wanted)
        assert gap < paths.MODEL_ERROR / 2 * np.linalg.norm(wanted)


@pytest.mark.parametrize("factor", [0.6, 3.0])
def test_a_burn_is_planned_again_when_the_thrust_changes(factor):
    def seconds_left():
        return float(safety.retreat().fault.split()[1])

    safety = SafetyFilter(shape_of(ROCK["shape"]), CONFIG)
    safety.step((0, 0, 240), (0, 0, 0), (0, 0, 0))
    while "retreating" not in safety.retreat().fault:
        pass
    before = seconds_left()
    safety.reconfigure(dataclasses.replace(CONFIG, max_acceleration=0.05 * factor))
    assert seconds_left() / before == pytest.approx(1 / factor, rel=0.35)
