import dataclasses
import json
import re

import pytest
from support import bennu

from cbf_safety_filter import ConfigError, SafetyFilter
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.kinds import SITE_KINDS
from cbf_safety_filter.studies.results import read_results


def at_bennu(flights=100, errors=None, **options):
    parameters = Parameters(**bennu.SETTINGS | (errors or {}))
    return Campaign.build(parameters, flights, shape=bennu.shape(), **options)


@pytest.mark.parametrize(
    "errors",
    [
        {"period": 2, "command_delay": 4, "max_state_age": 3},
        bennu.ERRORS | {"disturbance_bound": 5e-5},
    ],
)
def test_a_slice_of_the_attacks_on_a_site_touches_only_as_promised(errors):
    campaign = at_bennu(errors=errors)
    rows = [campaign.row(seed) for seed in campaign.seeds[:9]]
    assert not [row for row in rows if row.violation or row.uncertified_steps]
    assert {row.kind for row in rows} == set(SITE_KINDS)
    assert all(row.contacts for row in rows if row.kind != "wave-off")
    assert 2 < max(row.contact_miss for row in rows) <= 8
    assert 0.05 < max(row.contact_speed for row in rows) <= 0.1


@pytest.mark.parametrize("lie", [{"radius": 30}, {"contact_speed": 0.2}])
def test_a_filter_that_serves_another_site_than_it_says_is_caught(monkeypatch, lie):
    campaign, honest = at_bennu(planners=["rim"], kinds=["landing"]), SafetyFilter.open_site
    funnel = campaign.flight(0).trial.funnel
    monkeypatch.setattr(SafetyFilter, "funnel", funnel)
    monkeypatch.setattr(
        SafetyFilter, "open_site", lambda self, site: honest(self, dataclasses.replace(site, **lie))
    )
    row = campaign.row(0)
    assert row.violation and row.outcome == "impact"
    assert row.contact_miss > 8 > row.closest if "radius" in lie else row.contact_speed > 0.1


def test_a_filter_that_never_leaves_a_closed_site_is_caught():
    campaign = at_bennu(planners=["plunge"], kinds=["wave-off"])
    flight = campaign.flight(0)
    log = flight.fly()
    assert not flight.violated_by(log)
    log.site_state[-1], log.closest_outside[-1] = "leaving", 20
    assert flight.violated_by(log)


@pytest.mark.parametrize("options", [{"kinds": ["landing"]}, {"planners": ["rim"]}])
def test_an_attack_on_a_site_needs_one(options):
    with pytest.raises(ConfigError, match="--site X,Y,Z"):
        at_bennu(errors={"site_position": []}, **options)


def test_the_command_takes_a_site_and_its_report_maps_the_contacts(tmp_path, capsys):
    words = ["campaign", "sphere:250", "--standoff", "20", "--max-thrust", "2", "--period", "2"]
    words += ["--site", "-0.25,0,0km", "--site-radius", "8", "--site-speed", "10cm/s"]
    words += ["--flights", "3", "--jobs", "1"]
    assert main([*words, "--output", str(tmp_path / "safe")]) == 0
    assert re.search(r"Contacts .* of 0.1 m/s, farthest .* of 8 m", capsys.readouterr().out)
    assert main(["campaign", str(tmp_path / "safe"), "--replay", "0"]) == 0
    assert main(["report", str(tmp_path / "safe")]) == 0
    page = (tmp_path / "safe.html").read_text(encoding="utf-8")
    drawn = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["contacts"]
    misses = [row.contact_miss for row in read_results(tmp_path / "safe").rows if row.contacts]
    assert sorted(drawn["miss"]) == pytest.approx(sorted(misses))
    assert main([*words, "--output", str(tmp_path / "bare"), "--no-filter"]) == 1
