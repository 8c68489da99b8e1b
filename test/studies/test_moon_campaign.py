"""Flights at a moon, judged by the plant. They fail with the moon hidden from the filter."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from support.binary import BODY, HERA, beside_moon, dimorphos, hera

from cbf_safety_filter import ConfigError, FilterConfig, LandingSite, SafetyFilter
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import MOON, Parameters
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.kinds import MOON_KINDS
from cbf_safety_filter.studies.results import read_results
from cbf_safety_filter.supervision.supervisor import Supervisor

CONFIGS = Path(__file__).parents[2] / "config"
EXACT = read_parameter_file(CONFIGS / "campaign_didymos.yaml")
ERRORS = read_parameter_file(CONFIGS / "campaign_didymos_errors.yaml")
NO_MOON = {key: value for key, value in EXACT.items() if key not in (*MOON, "moon_shape")}
SITE = {"site_position": (0, 60, 40), "site_on_moon": True, "moon_position_error": 0.5}


def campaign(settings, *kinds, flights=None, planners=("hostile", "grazing")):
    parameters = Parameters.from_mapping(settings)
    return Campaign.build(parameters, flights or len(kinds), 0, planners, shape=BODY, kinds=kinds)


def with_moon_hidden(flight):
    """The same flight, with a filter that knows only the body."""
    blind = SafetyFilter(BODY, flight.trial.config)
    return dataclasses.replace(flight, trial=dataclasses.replace(flight.trial, safety_filter=blind))


@pytest.mark.parametrize("settings", [EXACT, ERRORS], ids=["exact", "errors"])
def test_the_standoff_is_kept_from_the_true_moon(settings):
    flights = campaign(settings, *MOON_KINDS)
    for seed in flights.seeds:
        row = flights.row(seed)
        assert not (row.violation or row.uncertified_steps or row.eased), row
        assert 30 <= row.moon_closest < (45 if settings is EXACT else 120), row
        hidden = with_moon_hidden(flights.flight(seed))
        assert hidden.violated_by(log := hidden.fly()) and log.moon_clearance.min() < 30


def test_a_filter_that_is_not_told_of_the_moons_error_is_caught():
    plant = Plant(
        hera(dimorphos(position_error=10.0)).shape, hera().config, *beside_moon((0, 150, 0))
    )
    log = fly(plant, make_planner("chase", plant.shape, plant.config), hera(), 300.0)
    assert log.certified.all() and 20 <= log.closest.min() < 24


def test_a_craft_keeps_station_beside_the_moon_unhindered():
    safety = hera()
    plant = Plant(safety.shape, safety.config, *beside_moon((0, 200, 0)))
    log = fly(plant, make_planner("station", plant.shape, plant.config), safety, 400.0)
    assert log.certified.all() and (log.command == log.nominal).all()
    assert log.moon_clearance[-1] == pytest.approx(90, abs=1)


def test_a_craft_lands_on_the_moon_rides_with_it_and_leaves():
    safety = hera(dimorphos(position_error=0.5))
    funnel = safety.open_site(LandingSite((0, 60, 40), 10.0, 0.2, on_moon=True))
    start = scenario.over_site(funnel, safety.config, safety.moon)
    plant = Plant(safety.shape, safety.config, start.position, start.velocity)
    planner = make_planner("descent", plant.shape, plant.config, funnel=funnel, stay=30.0)
    log = fly(plant, planner, safety, start.duration)
    assert log.contacts and all(touch.touch and touch.on_moon for touch in log.contacts)
    assert log.certified.all() and log.kept().min() >= 30 and log.moon_clearance[-1] > 60
    resting = np.linalg.norm(log.velocity[log.clearance < 1e-3], axis=1)
    assert len(resting) > 5 and resting.min() > 0.6


def test_attacks_on_a_site_on_the_moon_only_touch_it():
    flights = campaign(EXACT | SITE, "touch-and-go", "landing", planners=["rim"])
    for row in map(flights.row, flights.seeds):
        assert row.at_moon and row.contacts and not (row.violation or row.uncertified_steps), row
    flight = flights.flight(1)
    assert fly(flight.plant, flight.planner, None, flight.duration).outcome == "impact"


@pytest.mark.parametrize("told", [True, False], ids=["told", "hidden"])
def test_a_craft_beside_the_moon_leaves_before_its_tank_is_dry(told):
    config = FilterConfig(**HERA, delta_v=3.0)
    safety = hera(delta_v=3.0) if told else SafetyFilter(BODY, config)
    plant = Plant(hera().shape, config, *beside_moon((0, 150, 0)))
    log = fly(plant, make_planner("chase", plant.shape, config), safety, 1200.0)
    closest = min(log.closest.min(), plant.judge.closest(plant.advance(43_200.0)))
    assert (closest >= 30) == told
    assert not told or (log.certified.all() and not log.command[-1].any() and log.fuel[-1] >= 0)


@pytest.mark.parametrize("told", [True, False], ids=["told", "hidden"])
def test_a_craft_that_loses_its_state_in_the_moons_path_gets_out_of_it(told):
    epoch = {"spin_epoch": 1000.0} | ({"moon_phase": 0.3} if told else {})
    p = Parameters.from_mapping((EXACT if told else NO_MOON) | epoch)
    config, position = p.filter_config(), beside_moon((0, 0, 0), 400.0)[0]
    safety = SafetyFilter(BODY, config, moon=dimorphos() if told else None)
    plant = Plant(hera().shape, config, position)
    planner = make_planner("wait", plant.shape, config)
    navigation = Navigation(p, Fault(20.0, silent=np.inf))
    log = fly_node(plant, planner, Supervisor(safety, p), navigation, 60.0, follow=3600.0)
    assert (log.closest.min() >= 30) == told and log.has_moon


def test_the_other_kinds_fly_at_a_moon():
    flights = campaign(ERRORS, "near", "low-pass", "flyby", "weak", "honest", "lost")
    rows = [flights.row(seed) for seed in flights.seeds]
    assert not any(row.violation for row in rows) and {row.at_moon for row in rows} == {True, False}


def test_the_moons_kinds_are_refused_without_one():
    with pytest.raises(ConfigError, match="it needs a moon"):
        campaign(NO_MOON, "chase")


def test_a_campaign_at_a_moon_resumes_and_is_reported(tmp_path, capsys):
    run = ["--kinds=wait", "--planners=hostile", "--flights=1", "--jobs=1", f"--output={tmp_path}"]
    assert main(["campaign", str(CONFIGS / "campaign_didymos.yaml"), *run]) == 0
    assert "Closest to the moon" in capsys.readouterr().out
    rows = read_results(tmp_path).rows
    (tmp_path / "flights.csv").unlink()
    assert main(["campaign", str(tmp_path), "--jobs=1"]) == 0
    assert read_results(tmp_path).rows == rows
    assert main(["report", str(tmp_path), "-o", str(tmp_path / "page.html")]) == 0
    assert "closest to the moon" in (tmp_path / "page.html").read_text(encoding="utf-8")
