"""Hostile flights of craft with layouts, judged by a linear program of the tests' own."""

import dataclasses
import json

import numpy as np
import pytest
from support.layouts import (
    EXAMPLE,
    canted,
    couples,
    least_fuel,
    lopsided,
    reversible,
    table,
    with_torques,
)
from support.rounded import rounded_layout

from cbf_safety_filter import ConfigError, FilterConfig
from cbf_safety_filter import Thrusters as Layout
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.report.facts import Facts
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.thrusters import Thrusters
from cbf_safety_filter.studies.campaign import Campaign

CRAFT = {"mass": 400.0, "period": 2.0, "max_torque": 1.0, "max_state_age": 0.5}
CRAFT |= {"shape": "eros", "delta_v": -1.0}
ERRORS = {"thrust_scale_error": 0.02, "thrust_pointing_error": 0.0175, "command_delay": 0.5}
ERRORS |= {"position_error": 2.0, "velocity_error": 0.01}
PULSES = {"min_pulse": 0.02, "max_jitter": 0.02}


@pytest.mark.parametrize(
    ("kind", "thrusters", "more"),
    [
        ("near", table(canted(22.0)), {}),
        ("near", table(lopsided()), ERRORS | {"min_pulse": 0.005, "period": 1.0}),
        ("low-pass", table(lopsided()), ERRORS),
        ("near", table(reversible(40.0)), ERRORS | {"min_pulse": 0.005, "period": 1.0}),
        ("failure", table(reversible(80.0)), {"max_torque": -1.0}),
        ("weak", EXAMPLE, {}),
        ("failure", EXAMPLE, ERRORS),
        ("honest", EXAMPLE, ERRORS | PULSES),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_no_flight_violates_and_every_command_can_be_fired(eros, tmp_path, kind, thrusters, more):
    parameters = Parameters(**CRAFT | more, thrusters=thrusters)
    campaign, layout = Campaign.build(parameters, 1, shape=eros, kinds=[kind]), parameters.layout()
    for seed in campaign.seeds:
        log = (flight := campaign.flight(seed)).fly()
        assert not flight.violated_by(log) and log.command.any()
        assert kind != "near" or "filtered" in log.mode
        assert kind == "failure" or log.certified.all()
        forces = log.command * log.settings["mass"]
        assert (
            least_fuel(layout, with_torques(layout, forces, np.random.default_rng(0))) is not None
        )
    log.save(tmp_path / "flight.npz")
    low, high = Facts.of(FlightLog.load(tmp_path / "flight.npz")).bound.T
    assert (low <= forces + 1e-9).all() and (forces <= high + 1e-9).all()


def test_the_plant_fires_single_thrusters_fully_or_not_at_all_and_counts_what_it_cannot():
    layout = canted()
    thrusters = Thrusters(
        FilterConfig(1, layout.accelerations(1), 1.0, min_pulse=0.01, gm=0, spin_rate=0)
    )
    harm, time, impulse, levels = lambda: np.array([0.3, 0.2, 1.0]), 0.0, np.zeros(3), set()
    thrusters.send(0.0, np.array([1.0, 0.5, 3.0]), harm)
    thrusters.take_commands(0.0)
    while time < 1.0:
        start, time = time, thrusters.fire(time, harm)
        impulse += thrusters.firing * (time - start)
        levels.add(round(thrusters.firing[1] / (4.5 * 0.25), 9))
    assert impulse == pytest.approx([1.0, 0.5, 3.0], abs=0.01 * 8 * 4.5)  # a pulse of each
    assert len(levels) > 1 and all(level.is_integer() for level in levels)
    assert thrusters.unfired == 0
    thrusters.send(1.0, np.array([0.0, 0.0, 15.7]), harm)
    assert thrusters.unfired == 1


@pytest.mark.parametrize("seed", range(15))
def test_the_plant_fires_what_a_typed_layout_is_said_to_give(seed):
    places, ways, most, least = rounded_layout(seed)
    config = FilterConfig(1, Layout(places, ways, most, min_force=least).accelerations(1), 1.0)
    thrusters = Thrusters(config)
    for corner in thrust_set_of(config).corners[:10]:
        thrusters.send(0.0, np.array(corner), lambda: np.ones(3))
    assert thrusters.unfired == 0


def test_check_counts_reversible_thrusters_once(capsys):
    assert main(["check", "sphere:1000", "--gm", "0", "--thrusters", table(reversible())]) == 0
    assert "8 thrusters (6 reversible)" in capsys.readouterr().out


def test_failures_need_a_thruster_to_spare(eros):
    with pytest.raises(ConfigError, match="give thrusters"):
        Campaign.build(Parameters(**CRAFT, max_thrust=25), 1, shape=eros, kinds=["failure"])
    parameters = Parameters(**CRAFT, thrusters=table(canted(22.0)))
    with pytest.raises(ConfigError, match="can spare no thruster"):
        Campaign.build(parameters, 1, shape=eros, kinds=["failure"]).check()


def test_check_says_which_single_failures_leave_the_craft_protected(capsys):
    twelve = couples()
    spares = (vectors + vectors[:2] for vectors in (twelve.positions, twelve.directions))
    layout = dataclasses.replace(
        twelve, positions=next(spares), directions=next(spares), max_force=9, min_force=0
    )
    command = ["check", "sphere:1000", "--gm", "0", "--thrusters", table(layout)]
    assert main([*command, "--json"]) == 0
    failures = json.loads(capsys.readouterr().out)["thrusters"]["failures"]
    nudges = 1e-3 * np.c_[np.r_[np.eye(3), -np.eye(3)], np.zeros((6, 3))]
    able = [least_fuel(layout.without(k), nudges) is not None for k in range(1, 15)]
    assert [("cannot push" not in each["problem"]) for each in failures] == able
    assert any(able) and not all(able)
    assert main(command) == 0
    assert "NOT PROTECTED: the thrusters cannot push along" in capsys.readouterr().out
