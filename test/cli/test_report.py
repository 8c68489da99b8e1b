import json
import re

import numpy as np
import pytest
from support.made_up import campaign, spiral
from support.recordings import TICKS, Sent, demo_bag, flight, odometry

from cbf_safety_filter.bags import messages
from cbf_safety_filter.cli.main import main


def report(*words):
    return main(["report", *map(str, words)])


def verdict_and_data(page):
    text = page.read_text()
    data = re.search(r'id="data">(.*?)</script>', text)[1]
    return re.search(r"<h1[^>]*>(.*?)</h1>", text)[1], json.loads(data)


def test_a_log_gets_a_page_beside_it(tmp_path):
    spiral().save(tmp_path / "flight.npz")
    assert report(tmp_path / "flight.npz") == 0
    verdict, data = verdict_and_data(tmp_path / "flight.html")
    assert verdict == "Held the 100 m standoff"
    assert min(data["flight"]["clearance"]) == 103.25


def test_a_bag_is_drawn_as_it_was_flown_whatever_a_replay_would_send(tmp_path):
    assert report(demo_bag(tmp_path / "run"), "--set", "standoff=70") == 0
    verdict, data = verdict_and_data(tmp_path / "run.html")
    assert verdict.startswith("Entered the standoff")
    sent = [e.message.wrench.force.z for e in flight(lockstep=True) if e.topic == "/cmd_safe"]
    assert len(sent) == TICKS
    np.testing.assert_allclose(data["flight"]["command"][2], sent, rtol=1e-3)
    assert "differ from the recorded ones" in (tmp_path / "run.html").read_text()


def test_thrust_sent_in_the_bodys_frame_is_drawn_in_the_crafts_axes(tmp_path):
    quarter_turn = (0, 0, 0.5**0.5, 0.5**0.5)
    sent = [
        Sent("/state", 0, odometry(0, (0, 0, 2000), attitude=quarter_turn)),
        Sent("/cmd_nominal", 0, messages.wrench(0, "asteroid", (0, 10, 0), (0, 0, 0))),
    ]
    assert report(demo_bag(tmp_path / "run", sent)) == 0
    drawn = verdict_and_data(tmp_path / "run.html")[1]["flight"]
    np.testing.assert_allclose(drawn["command"], [[10], [0], [0]], atol=1e-9)
    np.testing.assert_allclose(drawn["arrows"][1], [[0], [10], [0]], atol=1e-9)


def test_a_bag_of_a_crash_says_so(tmp_path):
    assert report(demo_bag(tmp_path / "run", flight(lockstep=True, filtered=False))) == 0
    assert verdict_and_data(tmp_path / "run.html")[0].startswith("Hit the surface")


def test_a_campaign_of_any_size_keeps_its_closest_flights(tmp_path):
    closest = 100.5 + np.random.default_rng(0).exponential(5, 12_000)
    closest[7777], closest[42] = 99.0, np.nan
    assert report(campaign(tmp_path / "runs", closest)) == 0
    verdict, data = verdict_and_data(tmp_path / "runs.html")
    assert verdict == "Violations in 2 of 12,000 flights"
    assert (data["campaign"]["seed"][0], data["campaign"]["closest"][0]) == ("7777", 99.0)
    assert len(data["campaign"]["closest"]) <= 4000


def test_an_unfinished_campaign_is_not_called_a_pass(tmp_path):
    assert (
        report(campaign(tmp_path / "runs", [101.0], planned=50) / "flights.csv", "-o", tmp_path)
        == 0
    )
    assert verdict_and_data(tmp_path / "flights.html")[0] == "No violation so far: 1 flight of 50"


def test_a_body_that_is_gone_is_asked_for(tmp_path, capsys):
    spiral(shape="/gone/rock.obj").save(tmp_path / "flight.npz")
    assert report(tmp_path / "flight.npz") == 2
    assert "--set shape=PATH" in capsys.readouterr().err
    assert report(tmp_path / "flight.npz", "--set", "shape=sphere:1000") == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.npz"], "no such file"),
        (["notes.txt"], "not a whole flight log"),
        (["empty"], "holds no log, bag or campaign"),
        (["flight.npz", "--output", "flight.npz"], "is kept"),
        (["flight.npz", "--output", "notes.txt"], "is kept"),
        (["flight.npz", "--set", "standoff=1"], "only shape, room, moon_shape, shape_units"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    spiral().save("flight.npz")
    (tmp_path / "notes.txt").write_text("keep me")
    (tmp_path / "empty").mkdir()
    assert report(*words) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "notes.txt").read_text() == "keep me"
    assert not list(tmp_path.glob("*.html"))
