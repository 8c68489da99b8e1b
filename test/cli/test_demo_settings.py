import argparse

import numpy as np
import pytest

from cbf_safety_filter import ConfigError, SafetyFilter
from cbf_safety_filter.cli import demo, demo_presets, demo_settings
from cbf_safety_filter.report.phases import phases
from cbf_safety_filter.report.stage import stage_of
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.node_settings import PlannerSettings, SimulatorSettings

NODES = ("cbf_safety_filter", "simulator", "planner")


def settled(folder, *words):
    parser = argparse.ArgumentParser()
    demo.add_arguments(parser)
    path = folder / "settled.yaml"
    path.write_text(demo_settings.settle(parser.parse_args(map(str, words)))[1])
    return {node: read_parameter_file(path, node) for node in NODES}


def test_by_default_each_node_gets_just_what_the_launch_file_gives_it(tmp_path):
    scenario = demo_presets.scenario_file()
    assert settled(tmp_path) == {node: read_parameter_file(scenario, node) for node in NODES}


def test_a_flag_reaches_every_node_but_the_simulator_keeps_its_own_truth(tmp_path):
    config = tmp_path / "mine.yaml"
    config.write_text(
        "/**: {ros__parameters: {shape: eros, delta_v: -1, "
        "mass: 1, max_thrust: 1, max_work: 999}}\n"
        "cbf_safety_filter: {ros__parameters: {twist_frame: parent, lockstep: false}}\n"
        "simulator: {ros__parameters: {disturbance_bound: 0.5}}\n"
    )
    nodes = settled(tmp_path, config, "--mass", 2, "--planner", "grazing")
    assert [node["mass"] for node in nodes.values()] == [2, 2, 2]
    assert [node.get("disturbance_bound") for node in nodes.values()] == [None, 0.5, None]
    assert [node.get("max_work") for node in nodes.values()] == [999, None, None]
    assert all(node["lockstep"] for node in nodes.values())
    assert nodes["cbf_safety_filter"]["twist_frame"] == "child"
    assert nodes["planner"]["mode"] == "grazing"


def test_a_misspelt_key_of_the_simulator_is_named(tmp_path):
    config = tmp_path / "mine.yaml"
    config.write_text(
        "/**: {ros__parameters: {shape: eros, delta_v: -1, mass: 1, max_thrust: 1}}\n"
        "simulator: {ros__parameters: {durration: 5}}\n"
    )
    with pytest.raises(ConfigError, match="nearest is 'duration'"):
        settled(tmp_path, config)


@pytest.mark.parametrize(
    "site", ["lib/python3.11/site-packages", "local/lib/python3/dist-packages"]
)
def test_the_scenario_is_found_in_an_install(tmp_path, monkeypatch, site):
    scenario = tmp_path / "share" / "cbf_safety_filter" / "config" / "simulation.yaml"
    scenario.parent.mkdir(parents=True)
    scenario.touch()
    module = tmp_path / site / "cbf_safety_filter" / "cli" / "demo_presets.py"
    monkeypatch.setattr(demo_presets, "__file__", str(module))
    assert demo_presets.scenario_file() == scenario


@pytest.mark.parametrize(
    ("section", "flags", "skims"),
    [
        ("", [], True),
        ("", ["--planner", "clf"], False),
        ("planner: {ros__parameters: {mode: hostile}}", [], False),
        ("simulator: {ros__parameters: {start_position: [0, 0, 900]}}", [], False),
    ],
)
def test_the_pass_comes_before_an_attack_unless_the_file_lays_out_a_flight(
    tmp_path, section, flags, skims
):
    config = tmp_path / "mine.yaml"
    config.write_text(
        "/**: {ros__parameters: {shape: 'sphere:500', gm: 0, spin_rate: 0, "
        "mass: 1, max_thrust: 0.1}}\n" + section
    )
    nodes = settled(tmp_path, config, *flags)
    assert [nodes[node].get("low_pass", False) for node in NODES[1:]] == [skims, skims]


def test_a_weak_craft_starts_where_it_is_protected_and_is_stopped(tmp_path):
    nodes = settled(tmp_path, "--max-thrust", 0.5, "--disturbance-bound", 0)
    (plant,), duration = SimulatorSettings(**nodes["simulator"]).build()
    safety = SafetyFilter(plant.shape, plant.config)
    planner = PlannerSettings(**nodes["planner"]).build(plant.shape, plant.config)
    log = fly(plant, planner, safety, duration)
    assert safety.budget.keep_out > 1000
    assert log.certified.all() and log.mode[0] == "pass" and log.mode[-1] != "pass"


def test_land_picks_a_site_and_loosens_only_what_was_not_given(tmp_path):
    noisy = "--land", "--set", "velocity_error=0.03"
    nodes = settled(tmp_path, *noisy, "--site-radius", 12)
    assert [node["site_radius"] for node in nodes.values()] == [12, 12, 12]
    assert nodes["simulator"]["site_speed"] > 0.1 and nodes["planner"]["mode"] == "descent"
    with pytest.raises(ConfigError, match=r"site_speed = 0\.1.*would do"):
        settled(tmp_path, *noisy, "--site-speed", 0.1)


def test_a_files_site_stays_closed_unless_a_landing_is_asked_for(tmp_path):
    config = tmp_path / "mine.yaml"
    config.write_text(
        "/**: {ros__parameters: {shape: 'sphere:500', gm: 0, spin_rate: 0, "
        "mass: 1, max_thrust: 0.1, "
        "site_position: [0, 0, 500]}}"
    )
    assert ["site_position" in node for node in settled(tmp_path, config).values()] == [1, 0, 0]
    planner = settled(tmp_path, config, "--land", "--planner", "rim", "--no-filter")["planner"]
    assert planner["site_position"] == [0, 0, 500]
    assert (planner["mode"], planner["open_site"]) == ("rim", False)


def test_the_moon_demo_leaves_a_crossing_alone_and_stops_a_chase(tmp_path):
    nodes = settled(tmp_path, "--moon", "--moon-phase", "2")
    (plant,), duration = SimulatorSettings(**nodes["simulator"]).build()
    planning = PlannerSettings(**nodes["planner"])
    safety = build_filter(Parameters(**nodes["cbf_safety_filter"]))
    log = fly(plant, planning.build(*planning.load()), safety, duration)
    crossing, chase = phases(log)
    assert (crossing.name, chase.name) == ("Crossing", "Chase") and "untouched" in crossing.words
    assert log.certified.all() and 30 <= log.summary().closest < 60
    stage = stage_of(log, safety.shape)
    assert stage.shape is safety.moon.shape and np.linalg.norm(stage.log.velocity[-1]) < 0.05


def test_the_moon_demo_needs_a_moon(tmp_path):
    with pytest.raises(ConfigError, match=r"--moon.*sphere:100 has no moon"):
        settled(tmp_path, "--moon", "sphere:100")


def test_the_table_is_a_preset_that_takes_flags_and_flies_on_timers(tmp_path):
    nodes = settled(tmp_path, "--table", "--standoff", 0.2)
    assert [(node["standoff"], node["lockstep"]) for node in nodes.values()] == [(0.2, False)] * 3
    assert nodes["planner"]["mode"] == "ram" and nodes["simulator"]["real_time_factor"] == 1
    assert len(SimulatorSettings(**nodes["simulator"]).build()[0]) == 3
    with pytest.raises(ConfigError, match=r"--table.*table\.yaml"):
        settled(tmp_path, "--table", "--moon")
