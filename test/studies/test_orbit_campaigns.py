"""``check``, campaigns and reports in orbit."""

import csv
import json

import numpy as np
import pytest
from support.orbits import CONFIG, settings

from cbf_safety_filter import ConfigError
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.report.drifts import drifts
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies import preflight
from cbf_safety_filter.studies.campaign import Campaign

INSPECTION = str(CONFIG / "inspection.yaml")


def flown(folder, *flags):
    status = main(["campaign", INSPECTION, "--jobs", "1", "--output", str(folder), *flags])
    with (folder / "flights.csv").open() as file:
        return status, list(csv.DictReader(file))


def test_hostile_flights_and_cut_ones_keep_the_standoff(tmp_path):
    status, rows = flown(tmp_path, "--flights", "12")
    assert status == 0 and {row["kind"] for row in rows} == {"close-by", "charge", "roam", "cut"}
    assert {row["uncertified_steps"] for row in rows} == {"0"} and "none" in {
        row["aim"] for row in rows
    }


def test_with_no_filter_they_fail(tmp_path):
    status, rows = flown(tmp_path, "--flights", "8", "--kinds", "close-by,cut", "--no-filter")
    assert status == 1 and {row["kind"] for row in rows if row["violation"] == "True"} == {
        "close-by",
        "cut",
    }


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [({}, "flyby", "flown with orbit_rate"), ({"passive_time": 0.0}, "cut", "give passive_time")],
)
def test_a_kind_that_does_not_suit_the_settings_is_refused(changes, kind, words):
    with pytest.raises(ConfigError, match=words):
        Campaign.build(Parameters.from_mapping(settings("inspection", **changes)), 1, kinds=[kind])


def test_a_saved_flight_reports_its_drifts(tmp_path):
    campaign = Campaign.build(
        Parameters.from_mapping(settings("inspection")), 1, kinds=["close-by"]
    )
    campaign.replay(0).save(file := tmp_path / "flight.npz")
    log = FlightLog.load(file)
    assert log.drift_time.max() == 5700
    assert np.nanmin(np.linalg.norm(drifts(log, campaign.shape), axis=1)) > 50
    assert main(["report", str(file), "--output", str(tmp_path / "flight.html")]) == 0
    assert "Clear with the thrusters off" in (tmp_path / "flight.html").read_text(encoding="utf-8")


def test_check_gives_the_orbit_the_reserve_and_the_nearest_passive_hold(capsys, monkeypatch):
    monkeypatch.setattr(preflight, "TIMED_STATES", 10)
    assert main(["check", INSPECTION, "--json", "--strict"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["fuel"]["most_reserve"] < 3 and 120 < found["passive_from"] < 160
    assert [level["use"] for level in found["levels"]] == ["for the closest work", "as a rule"]
    assert main(["check", INSPECTION, "--orbit-radius", "6878", "--passive-time", "0"]) in (0, 1)
    text = capsys.readouterr().out
    assert "give the planet a gm of only" in text and "what the linear tide leaves out" in text


def test_the_node_needs_the_radius_with_the_rate_and_no_spin():
    values = {name: value for name, value in settings("phobos").items() if name != "orbit_radius"}
    with pytest.raises(ConfigError, match=r"^orbit_radius: not given"):
        Parameters.from_mapping(values)
    with pytest.raises(ConfigError, match=r"set orbit_rate instead, to 0\.000228"):
        Parameters.from_mapping(settings("inspection") | {"orbit_period": "7.65h"})
