"""The real node over DDS, in closed loop with the plant, while navigation fails."""

# ruff: noqa: F811

import math
from types import SimpleNamespace

import pytest
from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from std_srvs.srv import SetBool
from support.faulty import HALF_A_DAY, ROCK, Flight
from support.stack import Stack
from support.wire import facts, numbers, odometry, wrench

from cbf_safety_filter.bags import steps
from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.ros.topics import stamp
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds

SETTINGS = ROCK | {"period": 2.0}


class Remote:
    """Stands where a ``Supervisor`` would, and drives the node's simulated clock."""

    def __init__(self, graph, parameters):
        self.graph, self.parameters, self.stack = graph, parameters, Stack(graph)
        self.clock = graph.publisher(Clock, "/clock")
        self.steps = graph.listen(DiagnosticArray, steps.TOPIC)
        self.records = []
        graph.wait_for(lambda: self.stack.states.get_subscription_count())
        self.time = 0
        graph.wait_for(lambda: self.steps and self.stack.safe, self.idle)

    def idle(self):
        self.time += 2 * SECOND
        self.clock.publish(Clock(clock=stamp(self.time)))

    def send(self, publisher, message, now):
        publisher.publish(message)
        self.records.append((publisher.topic_name, now, message))

    def receive_state(self, state, now):
        message = odometry(state.stamp, state.position, state.linear, state.orientation)
        angular = message.twist.twist.angular
        angular.x, angular.y, angular.z = state.angular
        self.send(self.stack.states, message, now)

    def receive_command(self, command, now):
        self.send(self.stack.commands, wrench(command.stamp, command.force), now)

    def tick(self, now):
        def answered():
            return all(nanoseconds(heard[-1].header.stamp) == now for heard in (safe, self.steps))

        safe = self.stack.safe
        self.graph.wait_for(answered, lambda: self.clock.publish(Clock(clock=stamp(now))))
        self.records += [("/cmd_safe", now, safe[-1]), (steps.TOPIC, now, self.steps[-1])]
        told = facts(self.steps[-1])
        told |= {"certified": told["certified"] == "true", "fault": told["message"]}
        return SimpleNamespace(**told, force=numbers(safe[-1].wrench.force), result=None)

    def save(self, folder):
        with BagWriter(folder, self.parameters.to_mapping()) as bag:
            for topic, time, message in self.records:
                kind = f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"
                bag.write(topic, kind, time, serialize_message(message))
        return folder


def remote_flight(graph, fault=None):
    graph.start("node", **SETTINGS, use_sim_time=True)
    flight = Flight(fault, **SETTINGS)
    flight.supervisor = remote = Remote(graph, flight.parameters)
    flight.navigation.start = remote.time / SECOND + 2
    return flight


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(Fault(26.0, frozen=True), "frozen"), (Fault(26.0, silent=math.inf), "s old")],
    ids=["frozen", "lost"],
)
def test_the_node_names_the_fault_leaves_and_replays_exactly(graph, tmp_path, fault, cause):
    flight = remote_flight(graph, fault).fly(200.0, HALF_A_DAY)
    assert flight.log.certified[3:12].all() and 26 <= flight.first(cause) <= 34
    assert flight.burns == 1 and flight.closest > 0.7 and flight.log.clearance[-1] > 3000
    last = flight.outputs[-1]
    assert (last.mode, last.retreat, last.level) == ("dead_reckoning", "coasting", 1)
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


def test_an_operator_orders_a_retreat_and_calls_it_off_and_that_replays(graph, tmp_path):
    def operate(time):
        if time in (20.0, 140.0):
            assert graph.call(SetBool, "/cbf_safety_filter/retreat", data=time == 20.0).success

    flight = remote_flight(graph).fly(150.0, each=operate)
    phases = [output.retreat for output in flight.outputs]
    assert (phases[10], phases[11], phases[70], phases[71]) == ("", "burning", "coasting", "")
    assert flight.closest >= 1 and flight.log.command[-1].any()
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)
