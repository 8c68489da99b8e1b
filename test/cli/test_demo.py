# ruff: noqa: F811
import re
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from support.ros import graph  # noqa: F401
from tqdm import tqdm

from cbf_safety_filter.cli import demo, node_processes
from cbf_safety_filter.cli.demo_settings import HEADING
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.sim.log import FlightLog


def start(graph, folder, *flags):
    command = (sys.executable, "-m", "cbf_safety_filter", "demo", "--domain-id", graph.domain)
    return graph.run(*command, *flags, cwd=folder)


def nodes_of(graph, process, count):
    """Its nodes, and the shell that guards them."""
    parent = psutil.Process(process.popen.pid)
    return graph.wait_for(lambda: len(parent.children()) > count and parent.children())


def alive(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if running(process)]


def test_it_leaves_the_pass_alone_stops_the_attack_and_its_bag_replays(graph, tmp_path):
    output = tmp_path / "demo-output"
    output.mkdir()
    (output / "notes.txt").write_text("mine")
    bag = tmp_path / 'a "bag": é #1'
    process = start(graph, tmp_path, "--bag", bag.name)
    children = nodes_of(graph, process, 3)

    assert process.wait() == 0, process.output
    assert not alive(children)
    log = FlightLog.load(output / "demo.npz")
    closest = float(re.search(r"closest approach +(\S+) m", process.output)[1])
    assert closest == pytest.approx(log.summary().closest, rel=1e-5)
    assert 100 <= closest < 105
    assert log.certified.all()
    turn = log.nominal.any(axis=1).argmax()
    assert (log.mode[:turn] == "pass").all() and 200 < log.closest[:turn].min() < 300
    assert f"all {turn} commands passed untouched" in process.output
    assert re.search(r"attack +thrusts at the body; the filter changed", process.output)
    assert np.abs(log.command).max() == 25 / 500
    assert log.settings["spin_rate"] > 0
    sliding = log.position[log.clearance < 150]
    assert np.linalg.norm(sliding[-1] - sliding[0]) > 2000
    for figure in ("Held the 100 m standoff", "peak thrust", "steps changed", "step time"):
        assert figure in process.output
    assert (output / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "plotly" in (output / "demo.html").read_text(encoding="utf-8")
    assert (output / "notes.txt").read_text() == "mine"
    assert main(["replay", str(bag), "--check"]) == 0


@pytest.mark.slow
def test_it_lands_on_eros_and_leaves_again(graph, tmp_path):
    process = start(graph, tmp_path, "--land")
    assert process.wait() == 0, process.output
    log = FlightLog.load(tmp_path / "demo-output" / "demo.npz")
    touch = log.contacts[0]
    assert touch.speed < 0.1 and touch.miss < 10 and log.clearance[-1] > 100
    assert log.certified.all()
    assert f"Touched down in the site at {touch.speed:.2g} m/s" in process.output
    assert "Speed against height" in (tmp_path / "demo-output" / "demo.html").read_text("utf-8")


@pytest.mark.slow
def test_with_no_filter_it_crashes_into_any_body(graph, tmp_path):
    process = start(graph, tmp_path, "ellipsoid:90,60,40", "--density", 2000, "--no-filter")
    assert process.wait() == 0, process.output
    assert "CRASHED" in process.output
    log = FlightLog.load(tmp_path / "demo-output" / "unfiltered.npz")
    assert (log.outcome, log.summary().closest) == ("impact", 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_no_process_outlives_it(graph, tmp_path, number, code):
    process = start(graph, tmp_path, "sphere:50", "--no-filter", "--real-time-factor", 1e-3)
    children = nodes_of(graph, process, 2)
    if number == signal.SIGKILL:
        graph.wait_for(lambda: graph.node.count_publishers("state"))
    assert process.stop(number) == code
    if number == signal.SIGKILL:
        graph.wait_for(lambda: not alive(children), timeout=60)
    assert not alive(children)
    assert "Traceback" not in process.output


def test_a_signal_that_comes_while_a_node_is_forked_is_not_lost():
    script = (
        "import os, signal, sys\n"
        "from cbf_safety_filter.cli.node_processes import NodeProcesses\n"
        "signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))\n"
        "os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGTERM))\n"
        "with NodeProcesses(215): pass"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 143


def test_a_node_that_fails_ends_it_with_that_nodes_message(graph, tmp_path):
    config = tmp_path / "inside.yaml"
    config.write_text(
        "/**: {ros__parameters: {shape: 'sphere:50', gm: 0, spin_rate: 0, "
        "mass: 1, max_thrust: 1}}\n"
        "simulator: {ros__parameters: {start_position: [1, 2, 3]}}\n"
    )
    process = start(graph, tmp_path, config, "--no-filter")
    children = nodes_of(graph, process, 2)
    assert process.wait() == 2
    assert "the simulator node stopped: start_position = [1.0, 2.0, 3.0]: is inside" in (
        process.output
    )
    assert not alive(children)


def test_nodes_that_only_wait_end_it_too(monkeypatch):
    class Waiting:
        def read(self, timeout):
            return [("simulator", "INFO waiting for cmd_safe, stamped 0 s")]

    monkeypatch.setattr(demo, "_START_PATIENCE", 0.01)
    with pytest.raises(demo.SafetyFilterError, match=r"no progress.*waiting for cmd_safe"):
        demo._follow(Waiting(), tqdm(disable=True))


def test_a_warning_that_comes_again_with_other_numbers_is_shown_once(capsys):
    class Repeating:
        def read(self, timeout):
            low = [("filter", f"WARN fuel is low: {left} m/s left") for left in (8.3, 1e-05)]
            return [*low, ("filter", "WARN the craft has left"), ("simulator", 0)]

    demo._follow(Repeating(), tqdm(disable=True))
    shown = capsys.readouterr().err.splitlines()
    assert shown == ["filter: fuel is low: 8.3 m/s left", "filter: the craft has left"]


@pytest.mark.parametrize(
    ("existing", "text", "flags", "complaint"),
    [
        ("demo.png", "mine", [], "is not a picture of"),
        ("demo.yaml", "mine", [], "not an earlier demo's"),
        ("bag", "mine", ["--bag", "bag"], "never overwrites"),
        ("file", "mine", ["--output", "file"], "cannot be written (Not a directory)"),
        ("file", "mine", ["--output", "new", "--bag", "new"], "a folder of its own"),
        ("file", "mine", ["--duration", "-1"], "duration = -1.0"),
        ("file", "mine", ["--planner", "waypoints"], "waypoints = []"),
        ("file", "mine", ["--domain-id", "999"], "0 to 232"),
        (
            "demo.yaml",
            HEADING + "/**: {ros__parameters: {shape: eros, delta_v: -1, mass: 1, max_thrust: 1}}",
            ["demo.yaml"],
            "would be overwritten",
        ),
    ],
)
def test_a_refusal_comes_before_any_file_is_touched(
    tmp_path, monkeypatch, capsys, existing, text, flags, complaint
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / existing).write_text(text)
    assert main(["demo", "--output", ".", *flags]) == 2
    assert complaint in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(existing, text)]


def test_its_domain_is_neither_another_demos_nor_a_running_nodes(graph, monkeypatch):
    with node_processes.unused_domain() as first:
        monkeypatch.setattr(node_processes, "_DOMAINS", [first, graph.domain])
        with pytest.raises(demo.ConfigError, match="in use"), node_processes.unused_domain():
            pass


@pytest.mark.slow
def test_the_inspector_passes_the_satellite_passively_safe(graph, tmp_path):
    process = start(graph, tmp_path, "--orbit", "--duration", "1900")
    assert process.wait() == 0, process.output
    log = FlightLog.load(tmp_path / "demo-output" / "orbit.npz")
    assert log.certified.all() and (log.drift_time == 5700).all() and log.position[-1, 1] > 290
    assert "clear for 95 min with the thrusters off, after every step" in process.output
