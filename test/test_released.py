"""What users stored with each release, and what they wrote against it, keeps working."""

import argparse
import importlib
import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy
import yaml

from cbf_safety_filter import FilterConfig, LandingSite, SafetyFilter, barriers, load_shape
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.checking import from_mapping
from cbf_safety_filter.settings.migration import FORMAT_VERSION
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import NODE_NAME, Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.node_settings import PlannerSettings, SimulatorSettings
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.studies.indoors_csv import read_indoors
from cbf_safety_filter.studies.results import read_results

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "test" / "released"
HELD, TOUCHED = "Held the 100 m standoff", "Touched down in the site"
PASSED = "No violation in 6 flights"
APART = "3 craft held the 0.25 m standoff, and kept apart"
# Each record, and the verdict of its report.
RECORDS = {
    "6b2e198/bag": HELD,
    "6b2e198/demo.npz": HELD,
    "6b2e198/campaign": PASSED,
    "82a49a5/bag": HELD,
    "82a49a5/errors_bag": HELD,
    "82a49a5/land_bag": TOUCHED,
    "82a49a5/demo.npz": HELD,
    "82a49a5/land.npz": TOUCHED,
    "82a49a5/campaign": PASSED,
    "2e37deb/bag": HELD,
    "2e37deb/fuel_bag": HELD,
    "2e37deb/moon_bag": "Held the 30 m standoff",
    "2e37deb/demo.npz": HELD,
    "2e37deb/fuel.npz": HELD,
    "2e37deb/moon.npz": "Held the 30 m standoff",
    "2e37deb/campaign": PASSED,
    "2e37deb/table_bag": APART,
    "2e37deb/table.npz": APART,
    "2e37deb/indoors": "No violation in 4 flights",
}

# The names that a release's README, manual and examples showed, by module.
SHOWN = {
    "": """ConfigError FileError FilterConfig FilterResult Mode SafetyFilter SafetyFilter.brake
        SafetyFilter.idle SafetyFilter.reconfigure SafetyFilter.reset SafetyFilter.step
        SafetyFilterError Shape StateError load_shape
        Funnel Funnel.top_speed LandingSite SafetyFilter.close_site SafetyFilter.open_site
        SafetyFilter.retreat""",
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
    ".settings.parameter_file": "read_parameter_file",
    ".settings.parameters": "Parameters Parameters.from_mapping",
    ".sim.flight": "fly",
    ".sim.judge": "Judge Judge.closest Judge.closest_each",
    ".sim.log": "FlightLog FlightLog.kept FlightLog.load FlightLog.save FlightLog.summary",
    ".sim.paper.eros": "CentreBarriers",
    ".sim.paper.sphere": "keep_out",
    ".sim.paper.task": "clf_row",
    ".sim.planners": "make_planner",
    ".sim.plant": "Plant State",
}
POSITIONAL = {
    "FilterConfig": """standoff max_acceleration period gm spin_rate disturbance_bound
        gravity_error thrust_scale_error thrust_pointing_error max_turn_rate position_error
        velocity_error max_state_age command_delay barrier_decay max_work solver max_jitter
        min_pulse orientation_error spin_rate_error max_epoch_age look_ahead""",
    "LandingSite": "position radius contact_speed axis half_angle height",
    "SafetyFilter": "shape config",
    "SafetyFilter.retreat": "self attitude",
    "SafetyFilter.step": "self position velocity nominal attitude state_age",
}


@pytest.fixture(params=["6b2e198", "82a49a5", "2e37deb"])
def release(request):
    return RELEASED / request.param


def stored(pattern):
    return sorted(str(path.relative_to(RELEASED)) for path in RELEASED.glob(pattern))


def run(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("metadata", stored("*/**/metadata.yaml"))
def test_every_tick_of_a_bag_replays_and_the_last_releases_as_recorded(metadata, capsys):
    about = yaml.safe_load((RELEASED / metadata).read_bytes())["rosbag2_bagfile_information"]
    topic, ticks = next(
        (topic["topic_metadata"]["name"], topic["message_count"])
        for topic in about["topics_with_message_count"]
        if topic["topic_metadata"]["name"].endswith("/steps")
    )
    state = topic.replace("cbf_safety_filter/steps", "state")
    bag, newtons = (RELEASED / metadata).parent, 1e-3  # the bound on gravity and spin is tighter
    differs = run("replay", bag, "--check", "--tolerance", newtons, "--state-topic", state)
    # The reserve is now smaller, and craft that meet head on now pass.
    same = metadata.startswith("2e37deb") and not re.search("fuel|table", metadata)
    assert differs in ((0,) if same else (0, 1))
    assert re.search(rf"(on all|of) {ticks} ticks", capsys.readouterr().out)


def test_a_parameter_file_checks_and_the_user_is_told_what_was_filled_in(release, capsys):
    assert run("check", release / "starter.yaml", "--json") == 0
    assert "filled in delta_v: -1.0" in json.loads(capsys.readouterr().out)["warnings"][0]


@pytest.mark.parametrize("file", [f for f in stored("*/**/*.npz") if "table" not in f])
def test_a_flight_log_opens_whole(file):
    log = FlightLog.load(RELEASED / file)
    with np.load(RELEASED / file) as members:
        header = json.loads(str(members["header"]))
        assert (log.outcome, log.settings) == (header["outcome"], header["settings"])
        assert len(log.contacts) == len(header.get("contacts", []))
        assert (log.funnel is None) == (header.get("funnel") is None)
        for name in set(members) - {"header"}:
            np.testing.assert_array_equal(getattr(log, name), members[name])


def test_the_tables_own_log_opens_whole_with_the_distances_that_its_release_printed():
    log = FlightLog.load(RELEASED / "2e37deb/table.npz")
    with np.load(RELEASED / "2e37deb/table.npz") as members:
        paths = [np.c_[craft.time, craft.position, craft.velocity] for craft in log.fleet]
        np.testing.assert_array_equal(paths, members["paths"])
    assert "360 steps, 356 were certified" in log.settings["migrated"]
    summary = log.summary()
    assert (summary.closest, summary.separation) == pytest.approx((0.348, 0.639), abs=5e-4)


def test_the_rows_of_an_indoor_campaign_open_whole_and_a_damaged_one_is_named(tmp_path, capsys):
    file = RELEASED / "2e37deb/indoors/indoors.csv"
    rows = [
        f"{r.seed},{r.craft},{r.kind == 'no errors'},{r.wall_closest},{r.body_closest},"
        f"{r.separation / 2},{r.speed_share},{r.uncertified_steps},{r.unfired}"
        for r in read_indoors(file).rows
    ]
    assert rows == file.read_text().splitlines()[1:]
    (copy := tmp_path / "indoors.csv").write_text(file.read_text() + "4,2,True,1,1,0.99,0,0,0\n")
    assert [row.seed for row in read_indoors(copy).violations] == [4]
    copy.write_text(file.read_text() + "4,2,True\n")
    assert run("report", tmp_path) == 2 and "is not a flight's row" in capsys.readouterr().err


def test_a_craft_whose_odometry_is_not_in_the_bag_is_named(tmp_path):
    others = "others=[/a/state, /b/state, /d/state]"
    bag, page = RELEASED / "2e37deb/table_bag", tmp_path / "page.html"
    assert run("report", bag, "--state-topic", "/b/state", "--set", others, "-o", page) == 0
    text = page.read_text(encoding="utf-8")
    assert "2 craft held" in text and "no odometry on /d/state" in text


@pytest.mark.parametrize("record", RECORDS)
def test_each_record_makes_a_report(record, tmp_path):
    assert run("report", RELEASED / record, "--output", tmp_path / "page.html") == 0
    assert RECORDS[record] in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_an_unfinished_campaign_reports_but_is_not_mixed_with_new_flights(
    release, tmp_path, capsys
):
    folder = shutil.copytree(release / "campaign", tmp_path / "campaign")
    rows = folder / "flights.csv"
    rows.write_bytes(b"".join(rows.read_bytes().splitlines(keepends=True)[:-2]))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run("campaign", folder, "--jobs", 1) == 2
    assert "was flown by another release" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert run("report", folder) == 0
    assert "4 flights of 6" in folder.with_suffix(".html").read_text()
    assert run("campaign", folder, "--output", tmp_path / "anew", "--jobs", 1) == 0
    assert len(read_results(tmp_path / "anew").rows) == 6


@pytest.mark.parametrize(
    ("file", "node", "settings"),
    [
        ("starter.yaml", NODE_NAME, Parameters),
        ("demo.yaml", NODE_NAME, Parameters),
        ("demo.yaml", "simulator", SimulatorSettings),
        ("demo.yaml", "planner", PlannerSettings),
    ],
)
def test_a_parameter_file_loads_whole(release, file, node, settings):
    sections = yaml.safe_load((release / file).read_bytes())
    written = {
        **sections.get("/**", {}).get("ros__parameters", {}),
        **sections[f"/**/{node}"]["ros__parameters"],
    }
    loaded = from_mapping(settings, read_parameter_file(release / file, node))
    for name, value in (written | {"format_version": FORMAT_VERSION}).items():
        np.testing.assert_array_equal(getattr(loaded, name), value, name)


def keys(value, path=()):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (*path, key)
            yield from keys(inner, (*path, key))
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, path)


def test_the_checks_json_keeps_every_key(release, capsys):
    assert run("check", "eros", "--mass", 500, "--max-thrust", 25, "--json") == 0
    then = json.loads((release / "check.json").read_bytes())
    then["parameters"].pop("law", None)
    assert set(keys(then)) <= set(keys(json.loads(capsys.readouterr().out)))


def test_every_command_keeps_its_flags(release):
    for line in (release / "flags.txt").read_text(encoding="utf-8").splitlines():
        command, *flags = line.split()
        parser = argparse.ArgumentParser()
        importlib.import_module(f"cbf_safety_filter.cli.{command}").add_arguments(parser)
        assert set(flags) <= set(parser._option_string_actions), command


def test_the_status_message_keeps_its_fields(release):
    def fields(folder):
        lines = (folder / "FilterStatus.msg").read_text(encoding="utf-8").splitlines()
        return [words for line in lines if (words := line.partition("#")[0].split())]

    assert fields(ROOT / "msg") == fields(release)


@pytest.mark.parametrize("module", SHOWN)
def test_every_name_that_was_shown_still_imports(module):
    for name in SHOWN[module].split():
        assert pkgutil.resolve_name(f"cbf_safety_filter{module}:{name}") is not None


def test_objects_keep_the_attributes_that_were_shown():
    safety = SafetyFilter(load_shape("sphere:100"), FilterConfig(10, 0.05, 1, gm=0, spin_rate=0))
    result = safety.step([0, 0, 500], [0, 0, 0], [0, 0, 0])
    funnel = safety.open_site(LandingSite([0, 0, 100], 10, 0.5))
    p, v = sympy.symbols("p v")
    wall = barriers.Constraint(barriers.System([p, v], [v, 0], [0, 1], barriers.Box(1.0)), p - 10)
    braking = barriers.PolynomialBarrier(wall, 1.0)
    for thing, names in [
        (result, "command mode certified clearance barrier plates stop fault"),
        (safety, "budget site_state twin"),
        (safety.budget, "approach_speed keep_out margin"),
        (funnel, "position radius contact_speed axis width half_angle height depth highest"),
        (funnel, "braking crawl crawl_height"),
        (Plant(safety.shape, safety.config, [0, 0, 500]), "contacts"),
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
