# ruff: noqa: F811
import dataclasses
import math
import signal
import time
from collections import Counter

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation

from cbf_safety_filter.ros.topics import stamp
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.supervision.messages import SECOND, State, nanoseconds

CRAFT = {"shape": "sphere:100", "mass": 10, "max_thrust": 1, "standoff": 10, "period": 1}


def wrench(seconds, force, frame="base_link"):
    message = WrenchStamped()
    message.header.stamp, message.header.frame_id = stamp(seconds * SECOND), frame
    message.wrench.force.x, message.wrench.force.y, message.wrench.force.z = map(float, force)
    return message


def test_lockstep_flies_each_command_for_one_period_in_its_own_frame(graph):
    spin = 0.1
    states, commands = graph.listen(Odometry, "state"), graph.publisher(WrenchStamped, "cmd_safe")
    far = [0, 0, 1000]
    node = graph.start(
        "simulator", **CRAFT, lockstep=True, real_time_factor=0, spin_rate=spin, start_position=far
    )

    def inertial_velocity_after(second, *command):
        message = wrench(second, *command)
        graph.wait_for(
            lambda: states and nanoseconds(states[-1].header.stamp) == (second + 1) * SECOND,
            lambda: commands.publish(message),
        )
        state = State.from_message(states[-1])
        relative = Rotation.from_quat(state.orientation).apply(state.linear)
        velocity = relative + np.cross([0, 0, spin], state.position)
        return Rotation.from_rotvec([0, 0, spin * (second + 1)]).apply(velocity)

    graph.wait_for(lambda: len(states) >= 3, lambda: commands.publish(wrench(7, (1, 1, 1))))
    assert {nanoseconds(state.header.stamp) for state in states} == {0}

    expected = np.array([0.05, -0.1, 0.0])  # its own saturation
    np.testing.assert_allclose(inertial_velocity_after(0, (0.5, -50, 0)), expected, atol=1e-9)
    expected += 0.05 * np.array([math.cos(spin), math.sin(spin), 0])
    after = inertial_velocity_after(1, (0.5, 0, 0), "asteroid")
    np.testing.assert_allclose(after, expected, atol=1e-9)
    expected += [0, 0.05, 0]
    after = inertial_velocity_after(2, (0, 0.5, 0), "inertial")
    np.testing.assert_allclose(after, expected, atol=1e-9)
    np.testing.assert_allclose(inertial_velocity_after(3, (math.nan, 1, 1)), expected, atol=1e-9)
    np.testing.assert_allclose(inertial_velocity_after(4, (1, 1, 1), "map"), expected, atol=1e-9)

    assert node.stop() == 0
    assert "is not finite" in node.output
    assert "'map'" in node.output
    assert "Traceback" not in node.output


def test_free_running_time_waits_for_no_one_and_the_last_thrust_is_held_to_impact(graph, tmp_path):
    clock, states = graph.listen(Clock, "/clock"), graph.listen(Odometry, "state")
    commands, path = graph.publisher(WrenchStamped, "cmd_nominal"), tmp_path / "log.npz"
    began = time.monotonic()
    node = graph.start(
        "simulator",
        **CRAFT,
        real_time_factor=20,
        filtered=False,
        start_position=[0, 0, 120],
        start_velocity=[0, 0, -1],
        log_file=path,
    )
    graph.wait_for(lambda: len(states) > 20 and len(clock) > 20)
    assert nanoseconds(clock[-1].clock) - nanoseconds(clock[-2].clock) == SECOND // 10
    assert nanoseconds(clock[-1].clock) / SECOND <= 20 * (time.monotonic() - began)
    assert states[-1].pose.pose.position.z == 120  # held until the first command

    down = wrench(0, (0, 0, -1))
    graph.wait_for(lambda: states[-1].pose.pose.position.z < 120, lambda: commands.publish(down))
    assert node.wait() == 0
    log = FlightLog.load(path)
    assert (log.outcome, log.summary().closest) == ("impact", 0)
    assert "impact after 12.3" in node.output  # 20 m = t + 0.05 t² at 12.36 s
    graph.wait_for(lambda: states[-1].pose.pose.position.z < 100.13, timeout=30)
    assert -2.24 < states[-1].twist.twist.linear.z < -2.22


def test_the_moon_keeps_to_the_clock_while_the_craft_is_held(graph, tmp_path):
    states, path = graph.listen(Odometry, "state"), tmp_path / "log.npz"
    commands = graph.publisher(WrenchStamped, "cmd_nominal")
    moon = {"moon_shape": "sphere:20", "moon_orbit_radius": 400, "moon_orbit_period": 2000}
    own = {"start_position": [0, 0, 200], "start_velocity": [0, 0, 1], "log_file": path}
    node = graph.start(
        "simulator", **CRAFT, **moon, **own, real_time_factor=20, filtered=False, duration=5
    )
    graph.wait_for(lambda: len(states) > 20)
    coast = wrench(0, (0, 0, 0))
    graph.wait_for(lambda: states[-1].pose.pose.position.z > 200, lambda: commands.publish(coast))
    assert node.wait() == 0
    log, last = FlightLog.load(path), states[-1]
    released = nanoseconds(last.header.stamp) / SECOND - (last.pose.pose.position.z - 200)
    x, y, _ = log.moon_position[0]
    angle = math.tau * (released + log.time[0]) / 2000
    assert released > 1 and math.isclose(math.atan2(y, x), angle, rel_tol=1e-6)


@pytest.mark.slow
def test_a_slow_machine_changes_no_result_in_lockstep(graph, tmp_path):
    world = CRAFT | {"gm": 50, "spin_rate": 1e-3, "disturbance_bound": 0.005, "lockstep": True}
    others = [
        graph.start("node", **world, delta_v=-1),
        graph.start("planner", **world, mode="bang-bang"),
    ]

    def flight(name, meanwhile=lambda: None):
        path = tmp_path / name
        own = {"real_time_factor": 0, "duration": 120, "error_aim": "random", "log_file": path}
        simulator = graph.start("simulator", **world, **own)
        simulator.expected_to_end = True
        meanwhile()
        graph.wait_for(lambda: simulator.popen.poll() is not None)
        assert simulator.wait() == 0, simulator.output
        return FlightLog.load(path)

    def swap():
        """One node or the other is always stopped, so the flight cannot outrun the test."""
        others.reverse()
        others[0].popen.send_signal(signal.SIGSTOP)
        others[1].popen.send_signal(signal.SIGCONT)

    def stall():
        states = graph.listen(Odometry, "state")

        def repeated():
            heard = Counter(state.header.stamp.sec for state in states)
            return [second for second, count in heard.items() if second > 0 and count > 1]

        try:
            graph.wait_for(lambda: len(repeated()) >= 4, swap, interval=0.2)
        finally:
            others[0].popen.send_signal(signal.SIGCONT)

    quick, slow = flight("quick.npz"), flight("slow.npz", stall)

    assert len(quick) == 120
    assert quick.certified.all()
    assert "filtered" in quick.mode
    for column in dataclasses.fields(FlightLog):
        if column.name != "step_time":
            np.testing.assert_equal(getattr(slow, column.name), getattr(quick, column.name))


def test_a_log_file_that_is_no_log_stops_the_start_and_is_kept(graph, tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    node = graph.start("simulator", **CRAFT, log_file=path)
    graph.wait_for(lambda: "is not a flight log" in node.output, timeout=60)
    assert node.wait() == 2 and path.read_text() == "mine"
