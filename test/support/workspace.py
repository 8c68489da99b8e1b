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


@pytest.fixture
def install(tmp_path_factory):
    """The install space of a colcon build."""
    return _build(tmp_path_factory.getbasetemp() / "workspace")


@functools.cache  # a fixture that two modules import would build twice
def _build(workspace):
    pytest.importorskip("colcon_ros")
    workspace.mkdir(exist_ok=True)
    options = ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}"]
    environment = dict(os.environ)
    if "ROS_DISTRO" not in environment:
        environment |= {"AMENT_PREFIX_PATH": sys.prefix, "CMAKE_PREFIX_PATH": sys.prefix}
    if any(metadata.distributions(name="ros-wheels-bootstrapper")):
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
