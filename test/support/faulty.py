"""Closed-loop flights of the node's logic at a small, spinning, heavy rock."""

import dataclasses
import functools
import math

import numpy as np

from cbf_safety_filter import SafetyFilter, load_shape
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.planners import Hostile
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.supervisor import Supervisor

# Surface gravity is a tenth of the thrust, as at Eros, but escape takes seconds.
ROCK = {"shape": "ellipsoid:300,200,200", "gm": 300.0, "spin_rate": 3e-4, "standoff": 20.0}
ROCK |= {"mass": 500.0, "max_thrust": 25.0, "period": 1.0, "delta_v": -1.0}
ROCK |= {"attitude_error": 0.0}  # the plant reports its attitude exactly
PITCHED = (0.0, math.sqrt(0.5), 0.0, math.sqrt(0.5))
HALF_A_DAY = 12 * 3600.0
shape_of = functools.cache(load_shape)


class Flight:
    """By default a hostile dive from 80 m. ``truth`` changes the plant, and not the node."""

    def __init__(self, fault=None, truth=None, height=80.0, state=None, **settings):
        self.parameters = p = Parameters(**ROCK | settings)
        self.shape = shape = shape_of(p.shape)
        ideal = {"max_state_age": 0.0, "max_turn_rate": 0.0}
        config = dataclasses.replace(p.filter_config(), **ideal | (truth or {}))
        position, velocity = state or (above(shape, (0.5, 0.8, 0.3), height), np.zeros(3))
        self.plant = Plant(shape, config, position, velocity, PITCHED)
        self.planner = Hostile(shape, config)
        self.navigation = Navigation(p, fault or Fault())
        self.supervisor = Supervisor(SafetyFilter(shape, p.filter_config()), p)
        self.outputs, self.other = [], None

    def fly(self, duration, follow=0.0, each=lambda time: None):
        def watch(time, output):
            self.outputs.append(output)
            each(time)

        parts = self.plant, self.planner, self.supervisor, self.navigation
        self.log = fly_node(*parts, duration, follow, watch=watch, other=self.other)
        return self

    def corrupt(self, change):
        """Pass each odometry message through ``change(time, state)``."""
        odometry = self.navigation.odometry
        self.navigation.odometry = lambda report: change(report.time, odometry(report))
        return self

    @property
    def closest(self):
        """In standoffs."""
        return self.log.closest.min() / self.parameters.standoff

    @property
    def burns(self):
        """How many times a retreat lit the thrusters."""
        burning = [False] + [output.retreat == "burning" for output in self.outputs]
        return int((np.diff(np.array(burning, int)) == 1).sum())

    def first(self, text):
        """When an uncertified tick first said so, s."""
        said = (not output.certified and text in output.fault for output in self.outputs)
        return next((time for time, yes in zip(self.log.time, said, strict=False) if yes), math.inf)


def idle(state):
    return np.zeros(3)


def hovering(flight):
    """Give the flight a planner that holds its start."""
    goal, p = flight.plant.position.copy(), flight.parameters
    hold = -Polyhedron(flight.shape, p.gm).acceleration(goal) - p.spin_rate**2 * goal * [1, 1, 0]
    flight.planner = lambda state: hold + 2e-3 * (goal - state.position) - 0.08 * state.velocity
    return flight
