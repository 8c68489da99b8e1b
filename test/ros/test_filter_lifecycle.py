"""How the filter node, in its own process, starts and stops."""

# ruff: noqa: F811

import signal
import sys

import psutil
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from support.stack import Stack
from support.supervised import SETTINGS, ZERO
from support.wire import numbers

from cbf_safety_filter.settings.parameter_file import format_parameter_file

SAFE = (1.0, 2.0, 3.0)
# As Zenoh at its worst: nothing is acknowledged, and a command leaves only while the node is idle.
UNACKNOWLEDGED_NODE = """
import sys, time
from rclpy.executors import SingleThreadedExecutor as Executor
from rclpy.publisher import Publisher
from cbf_safety_filter.cli.main import main

queue, send = [], Publisher.publish

def sending(wait):
    def idle(*args):
        while queue:
            send(*queue.pop(0))
        return wait(*args)
    return idle

Publisher.publish = lambda *message: queue.append(message)
Publisher.wait_for_all_acked = lambda *_: True
time.sleep, Executor.spin_once = sending(time.sleep), sending(Executor.spin_once)
main(["node", "--ros-args", *sys.argv[1:]])
"""
STACK_FILE = """
/**:
  ros__parameters:
    odom_frame: odom
    start_type_description_service: false
    qos_overrides:
      /odom: {subscription: {reliability: reliable}}
      /state: {subscription: {depth: 1}}
      /cmd_safe: {publisher: {durability: transient_local, deadline: 2000000000}}
cbf_safty_filter:
  ros__parameters:
    standoff: 500.0
"""


def ends_with_zero(stack):
    return stack.graph.wait_for(lambda: numbers(stack.safe[-1].wrench.force) == ZERO)


EROS = "-p", "shape:=eros", "-p", "delta_v:=-1"


def test_mass_thrust_and_three_remappings_protect_and_ctrl_c_sends_zero(graph):
    topics = ("odom", "wanted", "thrusters")
    remaps = ("-r", "state:=odom", "-r", "cmd_nominal:=wanted", "-r", "cmd_safe:=thrusters")
    node = graph.start("node", *remaps, mass=500, max_thrust=25, shape="eros", delta_v=-1)
    stack = Stack(graph, topics=topics)
    stack.state = {"position": (0.0, 0.0, 7000.0), "linear": (0.0, 0.0, -30.0)}
    stack.command = {"force": (0.0, 0.0, -25.0)}
    stack.answer(lambda force: force[2] > 20.0)
    stack.reset()
    stack.state = {"position": (0.0, 0.0, 30000.0)}
    stack.answer(SAFE)
    assert node.stop() == 0 and "Traceback" not in node.output
    assert ends_with_zero(stack)


def test_told_not_to_start_it_obeys_a_lifecycle_manager(graph, tmp_path):
    # As Notepad saves it, with a shape that is named relative to the file.
    corners = "v 9 0 -9\nv -9 9 -9\nv -9 -9 -9\nv 0 0 9\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"
    values = SETTINGS | {"shape": "rock.obj", "shape_units": "m", "autostart": False}
    path = tmp_path / "probe.yaml"
    path.write_text(format_parameter_file(values), encoding="utf-16", newline="\r\n")
    node = graph.start("node", "--params-file", path, "-r", "__ns:=/probe")
    stack = Stack(graph, topics=("probe/state", "probe/cmd_nominal", "probe/cmd_safe"))

    def change(label):
        name = "/probe/cbf_safety_filter"
        graph.call(ChangeState, f"{name}/change_state", transition=Transition(label=label))
        return graph.call(GetState, f"{name}/get_state").current_state.label

    stack.diagnosis("unconfigured")
    assert change("configure") == "unconfigured"
    assert stack.diagnosis("rock.obj: no such file")["level"] == 2
    (tmp_path / "rock.obj").write_text(corners)
    assert change("configure") == "inactive"
    assert stack.diagnosis("inactive")["level"] == 1
    assert stack.safe == []
    assert "gm is 0" in node.output

    assert change("activate") == "active"
    stack.answer(SAFE)
    assert change("deactivate") == "inactive"
    assert ends_with_zero(stack)
    assert stack.diagnosis("inactive: not filtering, so the craft is unprotected")["level"] == 2
    steps = [change(label) for label in ("cleanup", "configure", "activate")]
    assert steps == ["unconfigured", "inactive", "active"]
    stack.answer(SAFE)
    assert node.stop(signal.SIGTERM) == 0 and "Traceback" not in node.output
    assert ends_with_zero(stack)


def test_a_stacks_shared_file_gives_it_ros_own_parameters_and_not_other_nodes_keys(graph, tmp_path):
    path = tmp_path / "stack.yaml"
    path.write_text(STACK_FILE)
    node = graph.start("node", "--params-file", path, "-r", "state:=odom", **SETTINGS)
    stack = Stack(graph, topics=("odom", "cmd_nominal", "cmd_safe"))
    stack.answer(SAFE)
    (state,) = graph.node.get_subscriptions_info_by_topic("/odom")
    (command,) = graph.node.get_subscriptions_info_by_topic("/cmd_nominal")
    (safe,) = graph.node.get_publishers_info_by_topic("/cmd_safe")
    assert state.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert command.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert safe.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    assert safe.qos_profile.deadline.nanoseconds == 2_000_000_000
    stack.wait_for(lambda: "ignored qos_overrides./state.subscription.depth" in node.output)
    assert "odom_frame" not in node.output and "IGNORED the section /cbf_safty" in node.output
    services = dict(graph.node.get_service_names_and_types_by_node("cbf_safety_filter", "/"))
    assert "/cbf_safety_filter/get_state" in services
    assert "/cbf_safety_filter/get_type_description" not in services


def test_ctrl_z_sends_zero_though_the_middleware_waits_for_no_acknowledgement(graph):
    settings = [word for name, value in SETTINGS.items() for word in ("-p", f"{name}:={value}")]
    node = graph.run(sys.executable, "-c", UNACKNOWLEDGED_NODE, *settings)
    stack = Stack(graph)
    stack.answer(SAFE)
    process = psutil.Process(node.popen.pid)
    process.send_signal(signal.SIGTSTP)
    try:
        assert graph.wait_for(lambda: numbers(stack.safe[-1].wrench.force) == ZERO, timeout=30)
        graph.wait_for(lambda: process.status() == psutil.STATUS_STOPPED)
    finally:
        process.resume()


def test_a_closed_terminal_sends_zero(graph):
    node, stack = graph.start("node", **SETTINGS), Stack(graph)
    stack.answer(SAFE)
    assert node.stop(signal.SIGHUP) == 0 and "Hangup" in node.output
    assert ends_with_zero(stack)


def test_under_nohup_it_outlives_the_terminal_and_any_other_fatal_signal_sends_zero(graph):
    settings = [word for pair in SETTINGS.items() for word in ("-p", "{}:={}".format(*pair))]
    command = (sys.executable, "-m", "cbf_safety_filter", "node", "--ros-args", *settings)
    node, stack = graph.run("nohup", *command), Stack(graph)
    stack.answer(SAFE)
    for number in (signal.SIGHUP, signal.SIGWINCH, signal.SIGPIPE):
        node.popen.send_signal(number)
    graph.spin(0.3, stack.publish)
    stack.answer(SAFE)
    # All at once, so that one that is not caught would kill it first.
    names = "QUIT ABRT USR1 USR2 ALRM VTALRM PROF XCPU IO PWR SYS TRAP RTMIN RTMAX"
    for name in names.split():
        node.popen.send_signal(getattr(signal, f"SIG{name}"))
    assert node.wait() == 0
    assert ends_with_zero(stack)


def test_ctrl_c_while_it_is_compiling_exits_cleanly(graph, tmp_path):
    graph.environment["NUMBA_CACHE_DIR"] = str(tmp_path / "empty")
    node = graph.start("node", mass=500, max_thrust=25, shape="eros", delta_v=-1)
    graph.wait_for(lambda: "loading eros" in node.output)
    graph.spin(0.5)
    assert node.stop() == 0
    assert "Traceback" not in node.output and "active" not in node.output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p", "standof:=500"], "the nearest is 'standoff'"),
        (["-p", "disturbance_bound:=1"], "no thrust is left"),
        (["-p", "qos_overrides./state.subscription.reliability:=sure"], "reliable, best_effort"),
        (["--nonsense"], "--nonsense"),
    ],
)
def test_a_wrong_start_ends_with_one_line_that_names_the_cause(graph, words, cause):
    node = graph.start("node", "-p", "mass:=500", "-p", "max_thrust:=25", *EROS, *words)
    assert node.wait() == 2
    assert cause in node.output.splitlines()[-1] and "Traceback" not in node.output
