"""The bundled campaigns of craft with valves, a torque and a late timer."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import valved

from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.campaign import Campaign

CONFIG = Path(__file__).parents[2] / "config"


def parameters(name):
    return Parameters.from_mapping(read_parameter_file(CONFIG / f"campaign_{name}.yaml"))


@pytest.mark.parametrize(
    ("name", "kinds", "craft"),
    [
        ("sampler", ["near", "fuel"], valved.sampler),
        ("sampler_site", ["landing"], valved.sampler),
        ("air_bearing", None, valved.air_bearing),
    ],
)
def test_each_flies_its_whole_craft_with_a_torque_and_keeps_every_promise(name, kinds, craft):
    campaign = Campaign.build(parameters(name), len(kinds or [1]), kinds=kinds)
    config = campaign.config
    assert config == craft(thrust_pointing_error=0.017453, look_ahead=config.look_ahead)
    for flight in map(campaign.flight, campaign.seeds):
        log = flight.fly()
        assert not flight.violated_by(log) and log.of_all("certified").all()
        assert np.nanmax(np.abs(log.torque)) > 0


def test_thrusters_that_burn_more_than_declared_show_as_an_overspend():
    row = Campaign.build(parameters("sampler"), 1, kinds=["near"], error_scale=1.5).row(0)
    assert row.overspent and row.violation and row.burnt > 0


def test_check_prints_the_endurance_and_the_levels_of_thrust(tmp_path, capsys):
    layout = tmp_path / "layout.yaml"
    engine = "  - {position: [0, 0, -0.5], direction: [0, 0, 1], max_force: 200}\n"
    layout.write_text((CONFIG / "thrusters.yaml").read_text("utf-8") + engine, "utf-8")
    words = ["check", str(CONFIG / "campaign_sampler.yaml"), "--thrusters", str(layout)]
    assert main([*words, "--craft-radius", "2"]) == 0
    text = capsys.readouterr().out
    assert "without thruster 17" in text and "far out: " in text and "craft_radius 2 m" in text
    assert "with no torque, the count falls by 3." in text and "days before it must leave" in text


def test_check_takes_modulate_as_a_flag(capsys):
    margins = []
    for flag in ([], ["--modulate"]):
        assert (
            main(["check", "--room", "box:4,3,2", "--set", "min_pulse=0.002", "--json", *flag]) == 0
        )
        results = json.loads(capsys.readouterr().out)
        assert results["parameters"]["modulate"] == bool(flag) and len(results["levels"]) == 1
        margins.append(results["start"]["from_surface"])
    assert margins[0] != margins[1]


def test_the_mission_demo_needs_no_nodes_and_tells_its_legs(tmp_path, capsys):
    assert main(["demo", "--mission", "--duration", "600", "--output", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    assert "arrival" in text and "hover" in text and "m/s with no filter" in text
    assert FlightLog.load(tmp_path / "mission.npz").certified.all()
    assert "Arrival" in (tmp_path / "mission.html").read_text("utf-8")
    assert main(["demo", "--mission", "--bag", str(tmp_path / "bag")]) == 2
    assert "with no nodes" in capsys.readouterr().err
