"""The node's logic in a planet's tide."""

import numpy as np
import pytest
from support.faulty import Flight, idle
from support.orbits import DAY, REST, settings

from cbf_safety_filter.sim.faults import Fault


def flight_at(name, position, velocity=REST, fault=None, truth=None, **more):
    values = settings(name, attitude_error=0.0, **more)
    values["spin_rate"] = values["orbit_rate"] or 0.0
    return Flight(fault, truth, state=(position, velocity), **values)


@pytest.mark.parametrize(
    ("name", "position", "velocity"),
    [("inspection", (3000, 500, 800), (1, -5, 0)), ("phobos", (90_000, 0, 0), (0, -41, 5))],
)
def test_states_that_feel_the_tide_agree_with_the_physics(name, position, velocity):
    flight = flight_at(name, position, velocity)
    flight.planner = idle
    assert all(each.certified and not each.fault for each in flight.fly(1500).outputs)


def test_a_tide_that_is_not_declared_is_noticed():
    orbit = {"orbit_rate": 0.0011068, "orbit_radius": 6.878e6, "spin_rate": 0.0011068}
    none = {"orbit_rate": 0.0, "orbit_radius": 0.0}
    flight = flight_at("inspection", (300, 0, 0), truth=orbit, **none)
    flight.planner = idle
    assert flight.fly(200).first("off the physics") < 60 and flight.outputs[-1].drift_time == 0


@pytest.mark.parametrize(
    ("name", "position", "most"),
    [
        ("inspection", (0, 60, 0), 1.0),
        ("inspection", (0, 0, 56), 1.0),
        ("phobos", (0, 0, 9500), 40.0),
        ("phobos", (-13_400, 0, 0), 40.0),
    ],
)
def test_with_its_state_lost_the_craft_leaves_along_the_track_for_a_day(name, position, most):
    flight = flight_at(name, position, fault=Fault(20.0, silent=np.inf), passive_time=0.0)
    flight.fly(2600, follow=DAY)
    assert flight.burns == 1 and flight.closest > 0.9 and flight.plant.thrusters.spent < most
    assert "stays clear for" in flight.outputs[-1].fault
    assert np.abs(flight.plant.position).argmax() == 1
