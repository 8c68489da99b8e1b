"""The real node in place of a ``Supervisor``, for closed-loop flights over DDS."""

from types import SimpleNamespace

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from support.stack import Stack
from support.wire import facts, numbers, odometry, wrench

from cbf_safety_filter.bags import steps
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.ros.topics import stamp
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds


def message_of(state):
    message = odometry(state.stamp, state.position, state.linear, state.orientation)
    angular, pose, twist = message.twist.twist.angular, message.pose, message.twist
    angular.x, angular.y, angular.z = state.angular
    position, velocity, attitude = np.square(state.sigmas)
    pose.covariance = np.diag([position] * 3 + [attitude] * 3).ravel()
    twist.covariance = np.diag([velocity] * 3 + [0.0] * 3).ravel()
    return message


class Remote:
    """Stands where a ``Supervisor`` would, and drives the node's simulated clock."""

    def __init__(self, graph, parameters):
        self.graph, self.parameters, self.stack = graph, parameters, Stack(graph)
        self.clock = graph.publisher(Clock, "/clock")
        self.steps = graph.listen(DiagnosticArray, steps.TOPIC)
        self.records = []
        graph.wait_for(lambda: self.stack.states.get_subscription_count())
        others = {topic: graph.publisher(Odometry, topic) for topic in parameters.others}
        graph.wait_for(lambda: all(each.get_subscription_count() for each in others.values()))
        self.others = SimpleNamespace(
            receive=lambda topic, state, now: others[topic].publish(message_of(state))
        )
        self.time = 0
        graph.wait_for(lambda: self.steps and self.stack.safe, self.idle)

    def idle(self):
        """By whole periods, so that the flight begins on the node's beat."""
        self.time += round(self.parameters.period * SECOND)
        self.clock.publish(Clock(clock=stamp(self.time)))

    def send(self, publisher, message, now):
        publisher.publish(message)
        self.records.append((publisher.topic_name, now, message))

    def receive_state(self, state, now):
        self.send(self.stack.states, message_of(state), now)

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
        told |= {name: float(told.get(name, "nan")) for name in ("fuel", "reserve")}
        told.setdefault("stall", "")
        force, torque = numbers(safe[-1].wrench.force), numbers(safe[-1].wrench.torque)
        return SimpleNamespace(**told, force=force, torque=torque, result=None, on_times=())

    def save(self, folder):
        with BagWriter(folder, self.parameters.to_mapping()) as bag:
            for topic, time, message in self.records:
                kind = f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"
                bag.write(topic, kind, time, serialize_message(message))
        return folder
