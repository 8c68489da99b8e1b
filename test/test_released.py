"""What users stored with release 6b2e198, and what they wrote against it, keeps working."""

import argparse
import csv
import importlib
import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy
import yaml

from cbf_safety_filter import FilterConfig, SafetyFilter, barriers, load_shape
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import NODE_NAME, Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.node_settings import PlannerSettings, SimulatorSettings

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "test" / "released" / "6b2e198"

# The names that the release's README, manual and examples showed, by module.
SHOWN = {
    "": """ConfigError FileError FilterConfig FilterResult Mode SafetyFilter SafetyFilter.brake
        SafetyFilter.idle SafetyFilter.reconfigure SafetyFilter.reset SafetyFilter.step
        SafetyFilterError Shape StateError load_shape""",
    ".bags.testing": "assert_replays",
    ".barriers": """ArctanBarrier Ball BarrierQP BarrierQP.filter BarrierQP.track BarrierValue Box
        Constraint FlowBarrier FlowBarrier.flow HorizonWarning Lyapunov Peak PolynomialBarrier
        PolynomialBarrier.evading_input System System.rate find_a_max""",
    ".barriers.evasion": "evade",
    ".barriers.polynomial": "degree_two_peak maximisers",
    ".barriers.qp": "solve",
    ".body.eros": "GM SPIN_RATE",
    ".body.harmonics": """Harmonics Harmonics.acceleration Harmonics.from_shape Harmonics.potential
        Harmonics.rescaled Harmonics.truncated""",
    ".body.polyhedron": "Polyhedron",
    ".body.shape": "Array",
    ".safety.motion": "drift_at",
    ".safety.parameters": "Parameters Parameters.from_mapping",
    ".sim.flight": "fly",
    ".sim.judge": "Judge Judge.closest",
    ".sim.log": "FlightLog FlightLog.load FlightLog.save FlightLog.summary",
    ".sim.paper.eros": "CentreBarriers",
    ".sim.paper.sphere": "keep_out",
    ".sim.paper.task": "clf_row",
    ".sim.parameter_file": "read_parameter_file",
    ".sim.planners": "make_planner",
    ".sim.plant": "Plant State",
}
POSITIONAL = {
    "FilterConfig": """standoff max_acceleration period gm spin_rate disturbance_bound
        gravity_error thrust_scale_error thrust_pointing_error max_turn_rate position_error
        velocity_error max_state_age command_delay barrier_decay max_work solver""",
    "SafetyFilter": "shape config",
    "SafetyFilter.step": "self position velocity nominal attitude state_age",
}


@pytest.fixture
def stored(tmp_path):
    """A copy of the released files, as commands write beside their input."""
    return Path(shutil.copytree(RELEASED, tmp_path / "stored"))


def run(*words):
    return main([str(word) for word in words])


def test_the_bag_replays_as_recorded(capsys):
    assert run("replay", RELEASED / "bag", "--check") == 0
    assert "on all 350 ticks" in capsys.readouterr().out


def test_the_old_law_runs_out_of_work_where_the_release_did(eros):
    safety = SafetyFilter(eros, FilterConfig(100, 0.05, 4, max_work=500, look_ahead=0))
    result = safety.step([6000, -1100, -6800], [-10, 8, 8], [-0.05, 0.01, 0.06])
    assert result.command == pytest.approx([0.05, 0.05, -0.05], abs=1e-5)  # as 6b2e198 gives


def test_the_flight_log_opens_whole():
    log = FlightLog.load(RELEASED / "demo.npz")
    with np.load(RELEASED / "demo.npz") as members:
        for name in set(members) - {"header"}:
            np.testing.assert_array_equal(getattr(log, name), members[name])


@pytest.mark.parametrize(
    ("record", "verdict"),
    [
        ("demo.npz", "Held the 100 m standoff"),
        ("bag", "Held the 100 m standoff"),
        ("campaign", "No violation in 6 flights"),
    ],
)
def test_each_record_makes_a_report(stored, record, verdict):
    assert run("report", stored / record, "--output", stored / "page.html") == 0
    assert verdict in (stored / "page.html").read_text(encoding="utf-8")


def flights(folder):
    with (folder / "flights.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_campaign_resumes_to_the_rows_that_it_had(stored):
    rows = stored / "campaign" / "flights.csv"
    rows.write_bytes(b"".join(rows.read_bytes().splitlines(keepends=True)[:-2]))
    assert run("campaign", rows.parent, "--jobs", 1) == 0
    for now, then in zip(flights(rows.parent), flights(RELEASED / "campaign"), strict=True):
        # Another CPU rounds otherwise, and a closed loop carries that along.
        # Full thrust lies on the bound, where the last bit decides whether a step is changed.
        share = float(then.pop("changed_share"))
        assert float(now["changed_share"]) == pytest.approx(share, abs=0.02)
        for column, cell in then.items():
            assert now[column] == cell or float(now[column]) == pytest.approx(float(cell), rel=1e-4)


@pytest.mark.parametrize(
    ("file", "node", "settings"),
    [
        ("starter.yaml", NODE_NAME, Parameters),
        ("demo.yaml", NODE_NAME, Parameters),
        ("demo.yaml", "simulator", SimulatorSettings),
        ("demo.yaml", "planner", PlannerSettings),
    ],
)
def test_a_parameter_file_loads_whole(file, node, settings):
    sections = yaml.safe_load((RELEASED / file).read_bytes())
    written = {
        **sections.get("/**", {}).get("ros__parameters", {}),
        **sections[f"/**/{node}"]["ros__parameters"],
    }
    loaded = settings(**read_parameter_file(RELEASED / file, node))
    for name, value in written.items():
        np.testing.assert_array_equal(getattr(loaded, name), value, name)


def keys(value, path=()):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (*path, key)
            yield from keys(inner, (*path, key))
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, path)


def test_the_checks_json_keeps_every_key(capsys):
    assert run("check", "eros", "--mass", 500, "--max-thrust", 25, "--json") == 0
    then = json.loads((RELEASED / "check.json").read_bytes())
    assert set(keys(then)) <= set(keys(json.loads(capsys.readouterr().out)))


def test_every_command_keeps_its_flags():
    for line in (RELEASED / "flags.txt").read_text(encoding="utf-8").splitlines():
        command, *flags = line.split()
        parser = argparse.ArgumentParser()
        importlib.import_module(f"cbf_safety_filter.cli.{command}").add_arguments(parser)
        assert set(flags) <= set(parser._option_string_actions), command


def test_the_status_message_keeps_its_fields():
    def fields(folder):
        lines = (folder / "FilterStatus.msg").read_text(encoding="utf-8").splitlines()
        return [words for line in lines if (words := line.partition("#")[0].split())]

    assert fields(ROOT / "msg") == fields(RELEASED)


@pytest.mark.parametrize("module", SHOWN)
def test_every_name_that_was_shown_still_imports(module):
    for name in SHOWN[module].split():
        assert pkgutil.resolve_name(f"cbf_safety_filter{module}:{name}") is not None


def test_objects_keep_the_attributes_that_were_shown():
    safety = SafetyFilter(load_shape("sphere:100"), FilterConfig(10, 0.05, 1))
    result = safety.step([0, 0, 500], [0, 0, 0], [0, 0, 0])
    p, v = sympy.symbols("p v")
    wall = barriers.Constraint(barriers.System([p, v], [v, 0], [0, 1], barriers.Box(1.0)), p - 10)
    braking = barriers.PolynomialBarrier(wall, 1.0)
    for thing, names in [
        (result, "command mode certified clearance barrier plates stop fault"),
        (safety.budget, "approach_speed margin"),
        (safety.shape, "notes"),
        (wall, "degree steepest_law"),
        (braking, "evading_law"),
        (braking([0, 1]), "value gradient peaks fault"),
        (braking([0, 1]).peaks[0], "value time gradient"),
        (barriers.BarrierQP(braking).filter([0, 1], [0]), "u barrier slack certified fault"),
    ]:
        assert set(names.split()) <= set(dir(thing))


@pytest.mark.parametrize("name", POSITIONAL)
def test_arguments_keep_their_positions(name):
    arguments = inspect.signature(pkgutil.resolve_name(f"cbf_safety_filter:{name}")).parameters
    now = [key for key, spec in arguments.items() if spec.kind is spec.POSITIONAL_OR_KEYWORD]
    then = POSITIONAL[name].split()
    assert now[: len(then)] == then
