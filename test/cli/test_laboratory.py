"""The commands, with rooms and other craft."""

import json
import shutil
from pathlib import Path

import pytest

from cbf_safety_filter import ConfigError
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.results import read_results

TABLE = str(Path(__file__).parents[2] / "config" / "table.yaml")


def test_check_tells_how_far_apart_craft_rest_and_whether_they_fit(capsys):
    assert main(["check", TABLE, "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    assert results["planar"] and results["room"]["size"] == [4, 4, 1]
    assert 0.5 < results["apart"] < 1.2
    assert main(["check", "--room", "box:3,3,0.5"]) == 1
    assert "too narrow" in capsys.readouterr().out


def test_a_campaign_in_a_room_keeps_its_flights_at_ctrl_c_resumes_and_reports(
    tmp_path, monkeypatch, capsys
):
    row, flown = Campaign.row, []

    def interrupted_once(campaign, seed):
        flown.append(seed)
        if flown == [0, 1]:
            raise KeyboardInterrupt
        return row(campaign, seed)

    monkeypatch.setattr(Campaign, "row", interrupted_once)
    folder = str(tmp_path / "lab")
    assert main(["campaign", TABLE, "--flights", "2", "--jobs", "1", "--output", folder]) == 130
    assert main(["campaign", folder, "--jobs", "1"]) == 0
    assert flown == [0, 1, 1] and "Closest to another craft" in capsys.readouterr().out
    assert [row.craft for row in read_results(folder).rows] == [3, 3]
    assert main(["report", folder]) == 0
    assert "The worst flight. 3 craft held" in (tmp_path / "lab.html").read_text("utf-8")


def test_the_built_in_rooms_fail_without_the_filter_and_keep_another_runs_results(tmp_path, capsys):
    words = ["campaign", "--indoors", "--flights", "1", "--output", str(tmp_path)]
    assert main([*words, "--no-filter"]) == 1
    assert main(["report", str(tmp_path), "--output", str(tmp_path / "page.html")]) == 0
    for flags, complaint in (
        ([], "holds a different campaign"),
        (["--mass", "3"], "--mass = '3': --indoors has settings of its own"),
        (["--error-scale", "nan"], "error_scale = nan: give a number from 0"),
    ):
        assert main([*words, *flags]) == 2
        assert complaint in capsys.readouterr().err


def test_a_campaign_with_a_layout_flies_every_craft_or_says_that_they_do_not_fit(
    field, tmp_path, capsys
):
    words = ["campaign", TABLE, "--thrusters", str(field / "valves.yaml"), "--flights", "1"]
    assert main([*words, "--output", str(tmp_path / "fits")]) == 0
    assert read_results(tmp_path / "fits").rows[0].craft == 3
    cramped = ["--set", "velocity_error=0.04", "--room", "box:3,3,1"]
    assert main([*words, *cramped, "--output", str(tmp_path / "no")]) == 2
    assert "of the 3 craft fit in it" in capsys.readouterr().err


@pytest.mark.slow
def test_three_nodes_keep_apart_in_real_time_and_their_bag_replays(tmp_path, capsys):
    pytest.importorskip("rclpy")
    bag = str(tmp_path / "bag")
    assert (
        main(["demo", "--table", "--duration", "10", "--output", str(tmp_path), "--bag", bag]) == 0
    )
    assert "3 craft held the 0.25 m standoff, and kept apart" in capsys.readouterr().out
    log = FlightLog.load(tmp_path / "table.npz")
    assert [craft.name for craft in log.fleet] == ["a", "b", "c"]
    assert 0.5 <= log.summary().separation < 1
    for name in "abc":
        assert main(["replay", bag, "--check", "--state-topic", f"/{name}/state"]) == 0
    assert main(["report", bag, "--state-topic", "/a/state"]) == 0


def test_check_prints_the_size_of_the_space_and_not_of_the_file(field, capsys):
    assert main(["check", "--room", str(field / "room_thick_walls.obj"), "--strict"]) == 0
    assert "its space is 4 x 4 x 2 m, and holds 32 m³" in capsys.readouterr().out


def test_a_room_whose_box_is_wide_but_whose_space_is_not_is_refused(capsys):
    corner = ["box:5,0.5,2@0,2.25,0", "box:0.5,5,2@2.25,0,0"]
    assert main(["check", "--room", corner[0], "--room", corner[1]]) == 1
    assert "too narrow" in capsys.readouterr().out
    values = {"room": corner, "mass": 10, "max_thrust": 2}
    with pytest.raises(ConfigError, match=r"too narrow.*the best is 0\.29"):
        build_filter(Parameters.from_mapping(values))
    assert build_filter(Parameters.from_mapping({**values, "standoff": 0.2})).shape.room


def test_a_scene_of_lists_is_found_beside_its_file_written_and_flown(field, tmp_path, capsys):
    shutil.copy(field / "room_open_end.obj", tmp_path / "module.obj")
    (tmp_path / "lab.yaml").write_text(
        "/**:\n  ros__parameters:\n    mass: 10\n    max_thrust: [2, 2, 0]\n"
        "    room: [module.obj@0,0,1, box:0.2,5,3@2.1,0,1]\n"
        "    shape:\n      - sphere:0.3@1,0.5,0\n      - box:0.4,0.4,0.2@-1,0,0.1\n"
    )
    written = tmp_path / "elsewhere" / "lab.yaml"
    written.parent.mkdir()
    assert main(["check", str(tmp_path / "lab.yaml"), "--json", "--write", str(written)]) == 0
    results = json.loads(capsys.readouterr().out)
    assert results["room"]["volume"] == pytest.approx(32, rel=1e-4)
    assert results["body"]["pieces"] == 2
    room = read_parameter_file(written)["room"]
    assert room == [f"{tmp_path}/module.obj@0,0,1", "box:0.2,5,3@2.1,0,1"]
    assert main(["campaign", str(written), "--flights", "1", "--output", str(tmp_path)]) == 0


def test_a_campaign_at_a_list_resumes_and_reports_until_an_entry_moves(
    field, tmp_path, monkeypatch
):
    shutil.copy(field / "rock.obj", tmp_path)
    monkeypatch.chdir(tmp_path)
    words = ["--gm", "0", "--spin-rate", "0", "--flights", "1", "--jobs", "1", "--output", "out"]
    assert main(["campaign", "[rock.obj@10,0,0, sphere:300@1500,0,0]", *words]) == 0
    assert main(["campaign", "[rock.obj@10,0,0, sphere:300@1500,0,1]", *words]) == 2
    assert main(["campaign", "out"]) == 0
    (tmp_path / "rock.obj").rename(tmp_path / "out" / "rock.obj")
    assert main(["report", "out"]) == 0
