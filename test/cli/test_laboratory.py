"""The commands, with rooms and other craft."""

import json
from pathlib import Path

import pytest

from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.sim.table import SETTINGS

TABLE = str(Path(__file__).parents[2] / "config" / "table.yaml")


def test_the_example_file_is_what_the_demo_flies():
    assert read_parameter_file(TABLE) == {"format_version": 2, **SETTINGS}


def test_check_tells_how_far_apart_craft_rest_and_whether_they_fit(capsys):
    assert main(["check", TABLE, "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    assert results["planar"] and results["room"]["size"] == [4, 4, 1]
    assert 0.5 < results["apart"] < 1.2
    assert main(["check", "--room", "box:3,3,0.5"]) == 1
    assert "too narrow" in capsys.readouterr().out


def test_a_campaign_in_a_room_fails_only_without_the_filter(tmp_path):
    words = ["--flights", "2", "--output", str(tmp_path)]
    assert main(["campaign", TABLE, *words]) == 0
    assert main(["campaign", "--indoors", "--no-filter", "--force", *words]) == 1
    assert len((tmp_path / "indoors.csv").read_text().splitlines()) == 3


@pytest.mark.slow
def test_three_nodes_keep_apart_on_the_wall_clock_and_their_bag_replays(tmp_path, capsys):
    pytest.importorskip("rclpy")
    bag = str(tmp_path / "bag")
    assert (
        main(["demo", "--table", "--duration", "16", "--output", str(tmp_path), "--bag", bag]) == 0
    )
    assert "closest to another craft" in capsys.readouterr().out
    for name in "abc":
        assert main(["replay", bag, "--check", "--state-topic", f"/{name}/state"]) == 0
    assert main(["report", bag, "--state-topic", "/a/state"]) == 0
