"""Each term of the budget is needed, and is enough: one dive, flown told and not told."""

import dataclasses

import numpy as np
import pytest
import trimesh

from cbf_safety_filter import FilterConfig, SafetyFilter, Shape
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant

IDEAL = FilterConfig(standoff=100, max_acceleration=0.05, period=4, gm=0, spin_rate=0)
TERMS = {
    "spin_rate": 1e-3,
    "gm": 2e4,
    "gravity_error": 0.002,
    "disturbance_bound": 0.002,
    "thrust_scale_error": 0.05,
    "thrust_pointing_error": 0.3,
    "max_turn_rate": 0.1,
    "position_error": 1.0,
    "velocity_error": 0.05,
    "max_state_age": 4.0,
    "command_delay": 8.0,
    "max_acceleration": (0.04, 0.05, 0.08),
}


@pytest.fixture(scope="module")
def wall():
    """A block beside the spin axis, so that the centrifugal term too pushes the craft at it."""
    block = trimesh.creation.box(bounds=[[10e3, -2e3, -2e3], [12e3, 2e3, 2e3]])
    return Shape(np.array(block.vertices), np.array(block.faces))


class Uninformed(SafetyFilter):
    """Hears of neither the attitude nor the age of a state."""

    def step(self, position, velocity, nominal, attitude=None, state_age=0.0):
        return super().step(position, velocity, nominal)


def dive(safety_filter, truth, attitude=None):
    plant = Plant(safety_filter.shape, truth, (8500, 0, 0), attitude=attitude)
    return fly(plant, make_planner("hostile", plant.shape, truth), safety_filter, 700)


def assert_held(log, truth):
    assert truth.standoff <= log.closest.min() < 1.5 * truth.standoff
    assert log.certified.all()
    assert (np.abs(log.command) <= truth.box).all()


def test_an_ideal_plant_needs_no_term(wall):
    assert_held(dive(Uninformed(wall, IDEAL), IDEAL), IDEAL)


@pytest.mark.parametrize("term", TERMS)
def test_the_promise_breaks_unless_the_filter_is_told(wall, term):
    truth = dataclasses.replace(IDEAL, **{term: TERMS[term]})
    assert dive(Uninformed(wall, IDEAL), truth).closest.min() < truth.standoff - 0.1
    assert_held(dive(SafetyFilter(wall, truth), truth), truth)


def test_the_promise_breaks_unless_the_filter_is_given_the_attitude(wall):
    turned = (0, 0, np.sin(0.6), np.cos(0.6))
    assert dive(Uninformed(wall, IDEAL), IDEAL, turned).closest.min() < IDEAL.standoff - 0.1
    assert_held(dive(SafetyFilter(wall, IDEAL), IDEAL, turned), IDEAL)


def test_unequal_axes_hold_with_the_weak_one_turned_to_the_surface(wall):
    truth = dataclasses.replace(IDEAL, max_acceleration=(0.2, 0.02, 0.2))
    quarter_turn = (0, 0, np.sqrt(0.5), np.sqrt(0.5))
    assert_held(dive(SafetyFilter(wall, truth), truth, quarter_turn), truth)
