"""The launch files under a real ``ros2 launch``, alone and included by a stack's own."""

# ruff: noqa: F811

import importlib.util
import os
import re
import shutil
import signal
from dataclasses import fields
from pathlib import Path

import pytest
from support.ros import graph  # noqa: F401

# isort: split
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import ReliabilityPolicy
from support.stack import Stack
from support.wire import numbers
from support.workspace import PACKAGE, as_a_new_user, install, run_sourced  # noqa: F401

from cbf_safety_filter.settings.parameter_file import write_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog

pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros cannot be imported, or ros2 is not on the path: they have no wheels",
)

HIGH = {"position": (0.0, 0.0, 1e5)}
EXAMPLE = str(Path(__file__).parents[1] / "config" / "filter.yaml")
CRAFT = PACKAGE, "filter.launch.py", f"params_file:={EXAMPLE}"
PARENT = """
from launch import LaunchDescription
from launch.actions import *
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import *

SOURCE = PythonLaunchDescriptionSource({path!r})  # launch reads it once, however often it is used

def craft(**arguments):
    arguments = {{"params_file": {example!r}, **arguments}}
    return IncludeLaunchDescription(SOURCE, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([{actions}])
"""


@pytest.fixture
def launch(graph, install, tmp_path):
    as_a_new_user(graph, tmp_path)
    return lambda *words: run_sourced(graph, install, "ros2", "launch", *words)


@pytest.fixture
def parent(launch, install, tmp_path):
    """Launches a file of these actions, in which ``craft(...)`` includes the filter's."""

    def start(actions, *arguments):
        path = str(install / PACKAGE / "share" / PACKAGE / "launch" / "filter.launch.py")
        (tmp_path / "stack.launch.py").write_text(
            PARENT.format(path=path, actions=actions, example=EXAMPLE)
        )
        return launch(tmp_path / "stack.launch.py", *arguments)

    return start


def values(graph, node, *names):
    answer = graph.call(GetParameters, f"{node}/get_parameters", names=names)
    return [parameter_value_to_python(value) for value in answer.values]


def senders(graph, topic):
    found = graph.wait_for(lambda: graph.node.get_publishers_info_by_topic(topic))
    return [each.node_namespace for each in found]


def test_the_filter_launches_with_its_topics_namespace_and_mass_set(graph, launch):
    arguments = ("namespace:=probe", "state:=/odom", "cmd_safe:=thrusters", "mass:=450")
    run = launch(*CRAFT, *arguments)
    stack = Stack(graph, topics=("/odom", "/probe/cmd_nominal", "/probe/thrusters"))
    stack.state = HIGH
    stack.answer((1.0, 2.0, 3.0))
    assert stack.diagnosis("pass")["mass"] == "450.0"
    assert run.stop() == 0
    assert "finished cleanly" in run.output and "Traceback" not in run.output
    assert "compiling" not in run.output


def test_the_simulation_launches_flies_and_ends_by_itself(launch, tmp_path):
    arguments = ("simulation.launch.py", "duration:=400", f"log_file:={tmp_path / 'flight.npz'}")
    run = launch(PACKAGE, *arguments, "standoff:=250", "max_work:=150000")
    assert run.wait() == 0
    assert run.output.count("finished cleanly") == 3, run.output
    assert "standoff 250 m" in run.output and "ignored" not in run.output
    assert "compiling" not in run.output
    log = FlightLog.load(tmp_path / "flight.npz")
    assert log.outcome == "completed" and log.certified.all() and log.settings["standoff"] == 250


def test_with_no_parameters_it_assumes_no_craft(launch):
    run = launch(PACKAGE, "filter.launch.py")
    run.wait()
    assert "mass: FILL_IN" in run.output and "active" not in run.output


def test_every_parameter_is_an_argument(launch):
    run = launch(PACKAGE, "filter.launch.py", "--show-args")
    assert run.wait() == 0
    assert {spec.name for spec in fields(Parameters)} < set(re.findall(r"'(\w+)':", run.output))


def test_a_list_of_placed_shapes_is_a_launch_argument(graph, launch):
    shape = "shape:=[sphere:0.3@1,0.5,0, box:1,1,1]"
    launch(
        PACKAGE,
        "filter.launch.py",
        shape,
        "room:=[box:5,4,2]",
        "mass:=9",
        "max_thrust:=1",
        "autostart:=false",
    )
    found = values(graph, "/cbf_safety_filter", "shape", "room")
    assert found == [["sphere:0.3@1,0.5,0", "box:1,1,1"], "box:5,4,2"]


def test_values_on_the_launch_line_arrive_as_typed_and_a_stray_one_is_named(graph, launch):
    arguments = ("standoff:=0.5km", "max_thrust:=[25, 12.5, 25]", "craft_frame:=1", "name:=guard")
    qos = "qos_overrides./cmd_safe.publisher.reliability:=best_effort"
    run = launch(
        *CRAFT, *arguments, qos, "shape:=a #2.obj", "gm:=0", "spin_rate:=0", "autostart:=false"
    )
    found = values(graph, "/cbf_safety_filter", "standoff", "max_thrust", "craft_frame", "shape")
    assert found == [500.0, [25.0, 12.5, 25.0], "1", "a #2.obj"]
    (safe,) = graph.wait_for(lambda: graph.node.get_publishers_info_by_topic("/cmd_safe"))
    assert safe.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert "ignored name:=guard: no such argument; nearest is 'node_name'" in run.output


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("standof:=500", "the nearest is 'standoff'"), ("respawn:=maybe", "respawn = 'maybe'")],
)
def test_a_wrong_argument_stops_the_launch_with_its_cause(launch, argument, cause):
    run = launch(PACKAGE, "filter.launch.py", argument)
    assert run.wait() != 0
    assert cause in run.output
    assert "Traceback" not in run.output and "process started" not in run.output


def test_a_second_craft_gets_the_parents_values_and_none_of_the_firsts(graph, parent, tmp_path):
    write_parameter_file(
        tmp_path / "a.yaml",
        {"mass": 300, "max_thrust": 20, "period": 0.2, "room": "box:900,900,900"},
    )
    run = parent(
        f"""
        craft(namespace="a", cmd_safe="/a/thrusters", params_file="{tmp_path}/a.yaml",
              standoff="200", brake_time="9"),
        craft(namespace="b"),
        DeclareLaunchArgument("period", default_value="its own"),
        LogInfo(msg=["parent: ", LaunchConfiguration("standoff"), LaunchConfiguration("period")]),
        """,
        "standoff:=150",
    )
    names = ("mass", "period", "standoff", "brake_time")
    assert values(graph, "/a/cbf_safety_filter", *names) == [300.0, 0.2, 200.0, 9.0]
    assert values(graph, "/b/cbf_safety_filter", *names) == [500.0, 0.1, 150.0, 300.0]
    assert "parent: 150its own" in run.output
    assert run.output.count("taken from the including launch file: standoff:=150") == 1
    stack = Stack(graph, topics=("/b/state", "/b/cmd_nominal", "/b/cmd_safe"))
    stack.state = HIGH
    stack.answer((1.0, 2.0, 3.0))
    assert senders(graph, "/a/thrusters") == ["/a"]


def test_an_argument_beats_a_global_setting_and_that_beats_the_file(graph, parent):
    parent("""
        SetParameter("standoff", 300.0), SetParameter("mass", 400.0),
        SetParameter("use_sim_time", True), SetRemap("cmd_safe", "all"),
        SetParameter("max_thrust", [25.0, 20.0, 10.0]), SetParameter("cameras", ["left", "right"]),
        craft(namespace="a", standoff="500", use_sim_time="false", cmd_safe="own"),
        craft(namespace="b"),
    """)
    names = ("standoff", "mass", "use_sim_time")
    assert values(graph, "/a/cbf_safety_filter", *names) == [500.0, 400.0, False]
    assert values(graph, "/b/cbf_safety_filter", *names) == [300.0, 400.0, True]
    assert values(graph, "/b/cbf_safety_filter", "max_thrust") == [[25.0, 20.0, 10.0]]
    assert senders(graph, "/a/own") == ["/a"] and senders(graph, "/b/all") == ["/b"]


def test_a_namespace_that_the_parent_pushes_is_not_doubled(graph, parent):
    actions = """
        PushRosNamespace(LaunchConfiguration("namespace")), craft(), craft(namespace="spare"),
    """
    parent(actions, "namespace:=b", "autostart:=false")

    def filters():
        found = graph.node.get_node_names_and_namespaces()
        return {namespace for name, namespace in found if name == "cbf_safety_filter"}

    graph.wait_for(lambda: len(filters()) == 2)
    assert filters() == {"/b", "/b/spare"}


def test_a_renamed_quiet_node_that_is_killed_filters_again(graph, launch):
    arguments = ("node_name:=guard", "log_level:=warn", "respawn:=true")
    run, stack = launch(*CRAFT, *arguments), Stack(graph)
    stack.state = HIGH
    stack.answer((1.0, 2.0, 3.0))
    assert values(graph, "/guard", "mass") == [500.0]
    os.kill(int(re.search(r"process started with pid \[(\d+)", run.output)[1]), signal.SIGKILL)
    stack.wait_for(lambda: run.output.count("process started") == 2)
    stack.command = {"force": (3.0, 2.0, 1.0)}
    stack.answer((3.0, 2.0, 1.0))
    assert "active: filtering" not in run.output


def test_a_closed_terminal_sends_zero_though_the_launch_is_gone_first(graph, launch):
    run, stack = launch(*CRAFT, "command_timeout:=1e6"), Stack(graph)
    stack.state = HIGH
    stack.answer((1.0, 2.0, 3.0))
    run.stop(signal.SIGHUP)
    stack.wait_for(lambda: stack.states.get_subscription_count() == 0)
    graph.wait_for(lambda: numbers(stack.safe[-1].wrench.force) == (0.0, 0.0, 0.0), timeout=10)


def test_the_table_launches_three_filters_and_ends_by_itself(launch):
    run = launch(PACKAGE, "table.launch.py", "duration:=3")
    assert run.wait() == 0
    assert run.output.count("finished cleanly") == 5, run.output
    assert "compiling" not in run.output
