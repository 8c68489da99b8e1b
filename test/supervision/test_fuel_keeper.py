"""The fuel reserve through the node's logic, judged by the plant's own tank."""

import dataclasses
import functools

import numpy as np
import pytest
from support import bennu
from support.layouts import EXAMPLE, reversible, table
from support.recordings import odometry

from cbf_safety_filter import ConfigError, SafetyFilterError
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import turned
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.output import ERROR, OK, WARN
from cbf_safety_filter.supervision.supervisor import build_supervisor

SETTINGS = bennu.SETTINGS | {"period": 4, "delta_v": 1.5, "mass": 900, "standoff": 10}


class Node:
    def __init__(self, **changes):
        self.parameters = parameters = Parameters(**SETTINGS | changes)
        self.supervisor, self.outputs = build_supervisor(parameters), []
        self.start = 1000.0
        start, attitude = (0.0, 30.0, 270.0), (0.325, -0.325, 0.0, 0.888)
        self.plant = Plant(bennu.shape(), parameters.filter_config(), start, (0, 0, 0), attitude)

    def tick(self, force=None, blind=False, torque=(0.0, 0.0, 0.0)):
        plant, supervisor, mass = self.plant, self.supervisor, self.parameters.mass
        now = round((self.start + plant.time) * SECOND)
        if not blind:
            velocity = turned(plant.attitude, plant.velocity, back=True)
            message = odometry(now, plant.position, velocity, plant.attitude)
            supervisor.receive_state(State.from_message(message), now)
        if force is not None:
            supervisor.receive_command(Command(now, "base_link", force, torque), now)
        self.outputs.append(output := supervisor.tick(now))
        plant.command(np.array(output.force) / mass, np.array(output.torque) / mass)
        plant.advance(self.parameters.period)
        assert output.fuel <= plant.thrusters.left + 1e-6
        return output

    def waste(self, **more):
        return self.tick((4.5 * (-1) ** len(self.outputs),) * 3, **more)

    def until_gone(self, tick):
        while tick().retreat != "coasting":
            assert len(self.outputs) < 4000 and not self.plant.impacted
        self.plant.advance(86_400)
        assert (
            self.plant.clearance > 3000 and self.plant.thrusters.spent < self.plant.thrusters.tank
        )


def test_it_warns_well_before_it_leaves_and_stays_certified():
    node = Node()
    node.until_gone(node.waste)
    outputs = node.outputs
    assert outputs[0].level == OK and all(output.certified for output in outputs)
    warned = next(output for output in outputs if "fuel is low" in output.fault)
    leaves = next(output for output in outputs if output.retreat)
    assert warned.level == WARN and warned.fuel > 1.2 * leaves.fuel
    assert float(leaves.findings["reserve"]) == leaves.reserve <= leaves.fuel


def test_an_operator_gets_the_certified_departure_and_can_call_it_off():
    node = Node(delta_v=20.0)
    node.waste()
    node.supervisor.request_retreat(True)
    for _ in range(6):
        assert "leaving on request" in node.waste().fault
    node.supervisor.request_retreat(False)
    assert node.waste().retreat == ""
    node.supervisor.request_retreat(True)
    node.until_gone(node.waste)
    assert all(output.certified for output in node.outputs) and node.outputs[-1].fuel > 19


def test_a_silent_planner_is_waited_for_until_that_has_cost_the_reserve():
    node = Node(delta_v=20.0, on_lost_command="retreat", period=10)
    node.tick((0.0, 0.0, 0.0))
    while not node.tick().retreat:
        assert len(node.outputs) < 2000
    before = node.outputs[-2]
    assert 20 - before.fuel == pytest.approx(before.reserve, rel=0.05)
    with pytest.raises(SafetyFilterError, match="leaving"):
        node.supervisor.open_site()
    node.until_gone(node.tick)
    assert all(output.certified for output in node.outputs)


@pytest.mark.parametrize("lost_after", [10, 19])  # before the departure, and early in it
def test_thrust_on_dead_reckoning_is_paid_for_and_gets_clear(lost_after):
    node = Node()
    for _ in range(lost_after):
        node.waste()
    node.until_gone(functools.partial(node.waste, blind=True))
    assert node.outputs[-1].fuel < node.outputs[lost_after].fuel - 0.1


def test_a_layout_fires_no_torque_once_it_has_left():
    node = Node(max_thrust=(), thrusters=EXAMPLE, max_torque=0.5, mass=3000, delta_v=3.0)
    node.until_gone(functools.partial(node.waste, torque=(0.0, 0.0, 0.5)))
    assert any(node.outputs[0].torque) and not any(node.outputs[-1].thruster_forces)
    assert all(output.certified for output in node.outputs)


def test_a_reversed_thruster_burns_fuel_too():
    node = Node(max_thrust=(), thrusters=table(reversible()), max_torque=0, mass=3000, delta_v=3.0)
    for _ in range(6):
        node.waste()
    forces = np.array([output.thruster_forces for output in node.outputs])
    burnt = np.abs(forces).sum() * 4 / 3000
    assert forces.min() < -1 and node.plant.thrusters.spent == pytest.approx(burnt, rel=0.02)
    assert 3.0 - node.outputs[-1].fuel == pytest.approx(burnt, rel=0.02)
    node.until_gone(node.waste)


def test_a_gauge_under_the_reserve_is_an_error_and_the_reserve_cannot_be_turned_off():
    node = Node()
    node.waste()
    node.supervisor.change(delta_v=0.0)
    assert node.waste().level == ERROR and not node.outputs[-1].certified
    with pytest.raises(ConfigError, match="delta_v"):
        node.supervisor.change(delta_v=-1.0)
    with pytest.raises(ConfigError, match="on_lost_command"):
        Parameters(**bennu.SETTINGS, on_lost_command="retreat")


def test_the_count_follows_the_mass_so_a_heavier_craft_still_leaves_in_time():
    node = Node(delta_v=3.0)
    before = node.waste().fuel
    node.supervisor.change(mass=1125.0)
    node.parameters = node.supervisor.parameters
    config = dataclasses.replace(node.parameters.filter_config(), delta_v=before / 1.25)
    plant = node.plant
    node.plant = Plant(plant.shape, config, plant.position, plant.velocity, plant.attitude)
    node.start += plant.time
    node.until_gone(node.waste)
    assert all(output.certified for output in node.outputs)


def test_a_reading_that_equals_the_last_counts_too():
    node = Node(delta_v=5.0)
    for _ in range(2):
        spent = [node.waste() for _ in range(10)][-1].fuel
        node.supervisor.change(delta_v=4.0)
        assert node.supervisor.filter.delta_v == pytest.approx(3.94) != spent  # less one command
        node.plant.thrusters.spent = 0.0


def test_a_layouts_reserve_of_torque_costs_no_fuel_until_it_is_used():
    node = Node(max_thrust=(), thrusters=EXAMPLE, mass=3000, delta_v=30.0)
    idle = [node.tick((0.0, 0.0, 0.0)) for _ in range(5)]
    assert {output.fuel for output in idle} == {30.0} and idle[-1].certified
    assert node.tick((0.0, 0.0, 0.0), torque=(0.0, 0.0, 0.5)).fuel < 30.0
