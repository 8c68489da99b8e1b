"""A layout over real rclpy: each thruster's force, a failure in flight, and the bag of it."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.ros import Graph

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray
from support.layouts import EXAMPLE, equations
from support.wire import facts

from cbf_safety_filter.bags import steps
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.cli.main import main

REVERSED = "[0.8, 0.0, 0.6], min_force: -10"  # the example's first thruster, mounted backward


@pytest.mark.slow
@pytest.mark.parametrize(("first", "sign"), [("[-0.8, 0.0, -0.6]", 1), (REVERSED, -1)])
def test_a_failure_in_flight_is_obeyed_and_its_bag_replays_without_the_file(tmp_path, first, sign):
    layout, bag = tmp_path / "thrusters.yaml", tmp_path / "bag"
    layout.write_text(
        Path(EXAMPLE).read_text(encoding="utf-8").replace("[-0.8, 0.0, -0.6]", first, 1)
    )
    world = {"mass": 500, "thrusters": layout, "max_torque": 1, "shape": "sphere:1000"}
    world |= {"period": 1.0, "lockstep": True, "gm": 0, "spin_rate": 0}
    with Graph(tmp_path) as graph:
        heard = graph.listen(Float64MultiArray, "cmd_thrusters")
        node = graph.start("node", **world)
        graph.start("planner", **world, mode="hostile")
        # The first thruster fires only in the first minute, so listen before the flight begins.
        graph.wait_for(lambda: graph.node.count_publishers("cmd_thrusters"))
        simulator = graph.start("simulator", **world, bag=bag, real_time_factor=100, duration=1e5)
        graph.wait_for(lambda: any(sign * message.data[0] > 1 for message in heard))
        graph.wait_for(lambda: len(heard) > 10 and any(heard[-1].data))
        number = int(np.argmax(heard[-1].data[1:])) + 2
        failure = Parameter("failed_thrusters", value=[number]).to_parameter_msg()
        answer = graph.call(
            SetParameters, "/cbf_safety_filter/set_parameters", parameters=[failure]
        )
        assert answer.results[0].successful
        count = len(heard)
        graph.wait_for(lambda: len(heard) > count + 40)
        assert simulator.stop() == 0
        flown = np.array([message.data for message in heard])
        assert node.stop() == 0
        graph.wait_for(lambda: not any(heard[-1].data))
    assert flown[-20:].any() and not flown[-20:, number - 1].any()
    assert flown[:, 1:].min() == 0 and np.abs(flown).max() <= 10

    layout.write_text("changed since")
    assert main(["replay", str(bag), "--check"]) == 0
    with BagReader(bag) as reader:
        outputs = [step.output for step in Replay(reader).steps() if step.output]
    assert outputs[0].parameters.failed_thrusters == ()
    assert outputs[-1].parameters.failed_thrusters == (number,)
    assert tuple(flown[-20]) in {output.thruster_forces for output in outputs}
    matrix = equations(outputs[-1].parameters.layout())[0]
    assert matrix @ outputs[-1].thruster_forces == pytest.approx([*outputs[-1].force, 0, 0, 0])


@pytest.mark.slow
def test_on_a_timer_ticks_go_on_while_a_failure_is_studied_and_the_bag_replays(tmp_path):
    world = {"mass": 500, "thrusters": EXAMPLE, "shape": "sphere:1000", "gm": 0, "spin_rate": 0}
    world |= {"modulate": True, "min_pulse": 0.005, "use_sim_time": True}
    bag = tmp_path / "bag"
    with Graph(tmp_path) as graph:
        heard = graph.listen(DiagnosticArray, steps.TOPIC)
        graph.start("planner", **world, mode="hostile")
        simulator = graph.start("simulator", **world, bag=bag, duration=1e5)
        # The recorder first, or the bag could begin in mid-flight.
        commands = graph.listen(WrenchStamped, "cmd_nominal")
        graph.wait_for(lambda: commands)
        graph.start("node", **world)
        graph.wait_for(lambda: heard and any(json.loads(facts(heard[-1])["on_times"])))
        number = int(np.argmax(json.loads(facts(heard[-1])["on_times"]))) + 1
        failure = Parameter("failed_thrusters", value=[number]).to_parameter_msg()
        graph.call(SetParameters, "/cbf_safety_filter/set_parameters", parameters=[failure])
        graph.wait_for(lambda: any("failure_taken" in facts(message) for message in heard))
        count = len(heard)
        graph.wait_for(lambda: any(facts(m)["certified"] == "true" for m in heard[count + 3 :]))
        assert simulator.stop() == 0
    told = [each for each in map(facts, heard) if each["failed_thrusters"] != "[]"]
    assert not any(json.loads(each["on_times"])[number - 1] for each in told)
    assert "failure_waits" in told[0] and told[0]["certified"] == "false"
    assert float(told[0]["sized_jitter"]) > 0
    assert main(["replay", str(bag), "--check"]) == 0
