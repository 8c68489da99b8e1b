"""Poses over real rclpy, of the craft and of another, from a tracker that loses its bodies."""

# ruff: noqa: F811

import time

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64MultiArray
from support.stack import Stack
from support.table import AIR_BEARING
from support.wire import facts, odometry

LAB = AIR_BEARING | {"room": "box:6,6,1", "others": ["/pose", "/b/pose"]}
LAB |= {"position_error": 0.001, "velocity_error": 0.0}


class Tracker(Stack):
    def __init__(self, graph):
        super().__init__(graph, topics=("unused", "cmd_nominal", "cmd_safe"))
        self.places = {"/pose": (-1.5, 0.5, 0.0), "/b/pose": (1.5, 0.5, 0.0)}
        self.poses = {topic: graph.publisher(PoseStamped, topic) for topic in self.places}
        graph.listen(Float64MultiArray, "cmd_on_times")
        self.rng = np.random.default_rng(0)
        self.state, self.command = None, {"force": (0.0, 0.0, 0.0)}

    def publish(self):
        super().publish()
        for topic, place in self.places.items():
            full = odometry(time.time_ns(), place + self.rng.normal(0, 1e-4, 3))
            self.poses[topic].publish(PoseStamped(header=full.header, pose=full.pose.pose))

    def certified(self):
        self.diagnostics.clear()
        told = self.diagnostics
        return self.wait_for(
            lambda: next(
                (each for each in map(facts, told) if each.get("certified") == "true"), None
            )
        )


def test_poses_are_certified_and_a_jump_of_either_craft_is_named(graph):
    tracker = Tracker(graph)
    graph.start("node", **LAB)
    assert float(tracker.certified()["nearest_craft"]) == pytest.approx(3, abs=0.01)
    until = time.monotonic() + 1  # a state needs a past, to have a better claim than a jump
    tracker.wait_for(lambda: time.monotonic() > until)

    tracker.places["/pose"] = (0.0, 0.0, 0.0)
    assert tracker.diagnosis("the position has jumped by 1.")["certified"] == "false"
    tracker.places["/pose"] = (-1.5, 0.5, 0.0)
    tracker.certified()
    tracker.places["/b/pose"] = (1.5, -2.5, 0.0)
    assert tracker.diagnosis("/b/pose has jumped or frozen")["certified"] == "false"
