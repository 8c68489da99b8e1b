"""The package as ROS users get it: built by colcon, and run from the install space."""

# ruff: noqa: F811

import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support.ros import graph  # noqa: F401

# isort: split
from support.stack import Stack
from support.workspace import PACKAGE, ROOT, install, run_sourced  # noqa: F401

import cbf_safety_filter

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


def test_the_manifest_has_the_version_of_the_code():
    assert (
        ElementTree.parse(ROOT / "package.xml").findtext("version") == cbf_safety_filter.__version__
    )


@pytest.mark.slow
def test_the_colcon_build_runs_its_config_and_publishes_its_own_status_message(graph, install):
    executables, share = (install / PACKAGE / folder / PACKAGE for folder in ("lib", "share"))
    for name in ("filter", "simulator", "planner"):
        assert os.access(executables / f"{name}_node", os.X_OK)
    assert {path.name for path in (share / "launch").glob("*.py")} == {
        "filter.launch.py",
        "simulation.launch.py",
        "table.launch.py",
    }
    settings = ("--ros-args", "--params-file", share / "config" / "filter.yaml")
    # The state below ignores the thrust, so the check would end the certificate within a second.
    settings += ("-p", "check_states:=false")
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


@pytest.mark.slow
def test_the_colcon_build_installs_the_command(graph, install):
    command = install / PACKAGE / "bin" / "cbf-safety-filter"
    script = 'command -v "$0" && "$0" --version'
    # The environment's own copy comes later on the path.
    done = run_sourced(graph, install, "bash", "-c", script, command.name)
    assert done.wait() == 0
    assert done.output.split() == [str(command), cbf_safety_filter.__version__]


def test_the_launch_files_read_the_settings_with_no_library_but_numpy():
    """As ``ros2 launch`` runs on the system's Python, and not in the virtual environment."""
    source = (ROOT / PACKAGE / "ros" / "launching.py").read_text(encoding="utf-8")
    ours = re.findall(rf"^from ({PACKAGE}\S*) import", source, re.MULTILINE)
    probe = f"import sys, numpy; had = {{*sys.modules}}; import {', '.join(ours)}; "
    probe += "print(*{m.split('.')[0] for m in {*sys.modules} - had} - sys.stdlib_module_names)"
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, timeout=60)
    assert set(done.stdout.split()) - {"numpy"} == {PACKAGE}, done.stderr
