"""The package as ROS users get it: built by colcon, and run from the install space."""

# ruff: noqa: F811

import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support.ros import graph  # noqa: F401

# isort: split
from support.stack import Stack
from support.workspace import PACKAGE, ROOT, as_a_new_user, build, install, run_sourced  # noqa: F401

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
AT_EROS = "--params-file", ROOT / "config" / "filter.yaml"
LAYOUT = "-p", "max_thrust:=[]", "-p", f"thrusters:={ROOT / 'config' / 'thrusters.yaml'}"
TABLE = ROOT / "config" / "table.yaml"
FEATURES = {
    "a tank, a layout and a site": (
        *AT_EROS,
        *LAYOUT,
        *("-p", "delta_v:=200", "-p", "site_position:=[0, 0, 6000]"),
    ),
    "a moon": ("--params-file", ROOT / "config" / "didymos.yaml", "-p", "period:=0.2"),
    "a room and other craft": ("--params-file", TABLE),
}


def compiled(install):
    """The time at which each file of compiled code was written, by its name."""
    return {path.name: path.stat().st_mtime_ns for path in install.rglob("jit/compiled/*")}


def first_start(graph, install, settings):
    """What a node prints until it has filtered a command."""
    executable = install / PACKAGE / "lib" / PACKAGE / "filter_node"
    node, stack = run_sourced(graph, install, executable, "--ros-args", *settings), Stack(graph)
    stack.state = {"position": (1.3, -1.0, 0.0) if TABLE in settings else (0.0, 0.0, 1e5)}
    stack.answer(any)
    assert node.stop() == 0
    return node.output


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


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_a_copy_of_the_install_compiles_nothing_for_a_user_with_no_home(
    graph, install, tmp_path, feature
):
    copy = shutil.copytree(install, tmp_path / "elsewhere")
    before = compiled(copy)
    as_a_new_user(graph, os.devnull)
    assert "compiling" not in first_start(graph, copy, FEATURES[feature])
    assert compiled(copy) == before


@pytest.mark.slow
def test_a_gravity_file_compiles_nothing_either(graph, install, tmp_path, real_or_made_up):
    gravity = "-p", f"gravity_file:={real_or_made_up('gravity/n15acoeff.tab')}"
    as_a_new_user(graph, tmp_path)
    assert "compiling" not in first_start(graph, install, (*AT_EROS, *gravity))


@pytest.mark.slow
def test_the_build_compiles_every_function_by_which_a_node_enters_compiled_code(install):
    paths = (ROOT / PACKAGE).rglob("*.py")  # no node steps a batch, which compiles at its first use
    sources = (path.read_text(encoding="utf-8") for path in paths if path.parent.name != "batch")
    marked = re.compile(r"(?m)^@\w*entry\ndef (\w+)")
    entries = {name for text in sources for name in marked.findall(text)}
    assert entries and entries == {name.partition("-")[0] for name in compiled(install)}


@pytest.mark.slow
def test_a_second_build_compiles_nothing(install, tmp_path):
    before = compiled(install)
    assert "not compiled" not in build(install.parent, NUMBA_CACHE_DIR=str(tmp_path))
    # It may drop what only compiled code calls, since the callers hold their own copies.
    assert (after := compiled(install)) and after.items() <= before.items()
    assert not any(tmp_path.rglob("*.bin"))


@pytest.mark.slow
def test_a_build_without_numba_says_what_to_do_and_the_next_one_compiles(graph, tmp_path):
    """With --symlink-install, where the code must still go to the install and not the source."""
    (tmp_path / "numba.py").write_text("raise ModuleNotFoundError(name='numba')")
    workspace, home, source = tmp_path / "workspace", tmp_path / "home", compiled(ROOT / PACKAGE)
    printed = " ".join(build(workspace, "--symlink-install", PYTHONPATH=str(tmp_path)).split())
    assert "has no module numba. Activate the virtual environment" in printed
    assert "run colcon build again" in printed

    assert "not compiled" not in build(workspace, "--symlink-install")
    home.mkdir()
    as_a_new_user(graph, home)
    assert "compiling" not in first_start(graph, workspace / "install", AT_EROS)
    assert not any(home.iterdir()) and compiled(ROOT / PACKAGE) == source


def test_the_launch_files_read_the_settings_with_no_library_but_numpy():
    """As ``ros2 launch`` runs on the system's Python, and not in the virtual environment."""
    source = (ROOT / PACKAGE / "ros" / "launching.py").read_text(encoding="utf-8")
    ours = re.findall(rf"^from ({PACKAGE}\S*) import", source, re.MULTILINE)
    probe = f"import sys, numpy; had = {{*sys.modules}}; import {', '.join(ours)}; "
    probe += "print(*{m.split('.')[0] for m in {*sys.modules} - had} - sys.stdlib_module_names)"
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, timeout=60)
    assert set(done.stdout.split()) - {"numpy"} == {PACKAGE}, done.stderr
