"""A colcon workspace with the package built in it."""

import functools
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGE = "cbf_safety_filter"
ACTIVATED = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture
def install(tmp_path_factory):
    """The install space of a colcon build."""
    return _build(tmp_path_factory.getbasetemp() / "workspace")


@functools.cache  # a fixture that two modules import would build twice
def _build(workspace):
    build(workspace)
    return workspace / "install"


def build(workspace, *words, **variables):
    """Run ``colcon build`` with more arguments and environment variables. Gives all it printed."""
    pytest.importorskip("colcon_ros")
    workspace.mkdir(exist_ok=True)
    options = ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}"]
    environment = os.environ | ACTIVATED | variables
    if "ROS_DISTRO" not in environment:
        environment |= {"AMENT_PREFIX_PATH": sys.prefix, "CMAKE_PREFIX_PATH": sys.prefix}
    if any(metadata.distributions(name="ros-wheels-bootstrapper")):
        options.append(f"-DCMAKE_PROJECT_INCLUDE={ROOT / 'scripts' / 'ros_wheels.cmake'}")
    command = [sys.executable, "-m", "colcon", "build", "--paths", ROOT, *words]
    done = subprocess.run(
        [*command, "--cmake-args", *options],
        cwd=workspace,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout + done.stderr


def run_sourced(graph, install, *command):
    """Away from the checkout, whose folders would shadow ``launch`` and the built package."""
    script = 'source "$0/local_setup.bash" && exec "$@"'
    return graph.run("bash", "-c", script, install, *command, cwd=install, environment=ACTIVATED)


def as_a_new_user(graph, home):
    """What the graph starts from now on has this home, and no setting of Numba or of a cache."""
    for name in [*graph.environment]:
        if name.startswith(("NUMBA_", "XDG_")):
            del graph.environment[name]
    graph.environment["HOME"] = str(home)
