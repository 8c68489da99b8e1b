"""On-times over real rclpy: the simulator fires them, a bag replays them, a driver needs them."""

# ruff: noqa: F811

import json

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray
from support.stack import Stack
from support.supervised import SETTINGS
from support.table import VALVED
from support.wire import facts

from cbf_safety_filter.bags import steps
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.ros.topics import time_of
from cbf_safety_filter.sim.log import FlightLog


@pytest.mark.slow
def test_the_simulator_flies_on_them_and_the_check_of_its_bag_compares_them(
    graph, tmp_path, capsys
):
    bag, log = tmp_path / "bag", tmp_path / "log.npz"
    world = VALVED | {"lockstep": True, "craft_radius": 0.15}
    graph.start("node", **world)
    graph.start("planner", **world, mode="waypoints", waypoints=[3.0, 0.0, 0.0])
    flight = {"real_time_factor": 0, "duration": 12.0, "start_position": [1.0, 0.0, 0.0]}
    assert graph.start("simulator", **world, **flight, bag=bag, log_file=log).wait() == 0
    flown = FlightLog.load(log)
    assert flown.certified.all() and 1.4 < flown.position[:, 0].max() < 2 - 0.2 - 0.15
    assert main(["replay", str(bag), "--check"]) == 0
    assert main(["replay", str(bag), "--check", "--set", "modulate=false"]) == 1
    assert "now no on-times" in capsys.readouterr().out


def test_the_driver_must_hear_them_and_none_cuts_the_last_short_unless_it_says_so(graph):
    stack, told = Stack(graph), graph.listen(DiagnosticArray, steps.TOPIC)
    stack.command = {"force": (25.0, -5.0, 0.0)}
    node = graph.start("node", **SETTINGS, modulate=True, max_jitter=0.05, check_states=False)
    assert stack.diagnosis("pass: nobody subscribes to /cmd_on_times")["certified"] == "false"
    heard = graph.listen(Float64MultiArray, "cmd_on_times")
    stack.wait_for(lambda: heard and told and facts(told[-1])["certified"] == "true")
    told.clear()
    stack.wait_for(lambda: len(told) > 12)
    assert node.stop() == 0
    graph.wait_for(lambda: not any(heard[-1].data))

    sent = {time_of(message): list(message.data) for message in heard}
    ticks = [(time_of(message), facts(message)) for message in told[:12]]
    assert all(sent[time] == json.loads(each["on_times"]) for time, each in ticks)
    assert sent[ticks[0][0]] == pytest.approx([0.1, 0, 0, 0.02, 0, 0])
    starts = [(time - ticks[0][0]) / 1e9 + float(each["delay"]) for time, each in ticks]
    certified = np.array([each["certified"] == "true" for _, each in ticks[1:]])
    assert certified.any() and np.diff(starts)[certified].min() > 0.1 - 1e-5
