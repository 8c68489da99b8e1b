"""The package as ROS users get it: built by colcon, run from the install space, launched."""

# ruff: noqa: F811

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.ros import graph  # noqa: F401

# isort: split
from support.stack import Stack

import cbf_safety_filter
from cbf_safety_filter.sim.log import FlightLog

ROOT = Path(__file__).parents[1]
PACKAGE = "cbf_safety_filter"
LISTENER = """
import rclpy
from cbf_safety_filter.msg import FilterStatus

def hear(status):
    if status.mode == "saturated" and status.certified:
        print(status.header.frame_id, status.mass, status.change, round(status.clearance))
        raise SystemExit

rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(FilterStatus, "/cbf_safety_filter/status", hear, 10)
rclpy.spin(node)
"""

needs_launch = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros cannot be imported, or ros2 is not on the path: they have no wheels",
)


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    """The install space of a colcon build."""
    pytest.importorskip("colcon_ros")
    workspace = tmp_path_factory.mktemp("workspace")
    options = ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}"]
    environment = dict(os.environ)
    if "ROS_DISTRO" not in environment:
        environment |= {"AMENT_PREFIX_PATH": sys.prefix, "CMAKE_PREFIX_PATH": sys.prefix}
        options.append(f"-DCMAKE_PROJECT_INCLUDE={ROOT / 'scripts' / 'ros_wheels.cmake'}")
    build = subprocess.run(
        [sys.executable, "-m", "colcon", "build", "--paths", ROOT, "--cmake-args", *options],
        cwd=workspace,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stdout[-3000:] + build.stderr[-3000:]
    return workspace / "install"


def run_sourced(graph, install, *command):
    """Away from the checkout, whose folders would shadow ``launch`` and the built package."""
    script = 'source "$0/local_setup.bash" && exec "$@"'
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return graph.run("bash", "-c", script, install, *command, cwd=install, environment=path)


def test_the_manifest_has_the_version_of_the_code():
    assert (
        ElementTree.parse(ROOT / "package.xml").findtext("version") == cbf_safety_filter.__version__
    )


def test_the_colcon_build_runs_its_config_and_publishes_its_own_status_message(graph, install):
    executables, share = (install / PACKAGE / folder / PACKAGE for folder in ("lib", "share"))
    for name in ("filter", "simulator", "planner"):
        assert os.access(executables / f"{name}_node", os.X_OK)
    assert {path.name for path in (share / "launch").iterdir()} == {
        "filter.launch.py",
        "simulation.launch.py",
    }
    settings = ("--ros-args", "--params-file", share / "config" / "filter.yaml")
    node = run_sourced(graph, install, executables / "filter_node", *settings)
    listener = run_sourced(graph, install, sys.executable, "-c", LISTENER)
    listener.expected_to_end = True
    stack = Stack(graph)
    stack.state, stack.command = {"position": (0.0, 0.0, 1e5)}, {"force": (30.0, 0.0, 0.0)}
    stack.wait_for(lambda: listener.popen.poll() is not None)
    assert listener.wait() == 0, listener.output
    frame, mass, change, clearance = listener.output.split()[-4:]
    assert (frame, float(mass), float(change)) == ("asteroid", 500.0, 5.0)
    assert 90_000 < int(clearance) < 100_000
    assert node.stop() == 0


@needs_launch
def test_the_filter_launches_with_its_topics_namespace_and_mass_set(graph, install):
    arguments = ("namespace:=probe", "state:=/odom", "cmd_safe:=thrusters", "mass:=450")
    launch = run_sourced(graph, install, "ros2", "launch", PACKAGE, "filter.launch.py", *arguments)
    stack = Stack(graph, topics=("/odom", "/probe/cmd_nominal", "/probe/thrusters"))
    stack.state = {"position": (0.0, 0.0, 1e5)}
    stack.answer((1.0, 2.0, 3.0))
    assert stack.diagnosis("pass")["mass"] == "450.0"
    assert launch.stop() == 0
    assert "finished cleanly" in launch.output and "Traceback" not in launch.output


@needs_launch
def test_the_simulation_launches_flies_and_ends_by_itself(graph, install, tmp_path):
    arguments = ("simulation.launch.py", "duration:=400", f"log_file:={tmp_path / 'flight.npz'}")
    launch = run_sourced(graph, install, "ros2", "launch", PACKAGE, *arguments)
    assert launch.wait() == 0
    assert launch.output.count("finished cleanly") == 3, launch.output
    log = FlightLog.load(tmp_path / "flight.npz")
    assert log.outcome == "completed" and log.certified.all()
