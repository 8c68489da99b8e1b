import json
from pathlib import Path

import pytest
from support import shape_files as files

from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.studies import fuel_needs, preflight

DIDYMOS = str(Path(__file__).parents[2] / "config" / "didymos.yaml")
BODY = ["ellipsoid:410,400,305", "--gm", "35", "--spin-period", "2.26h"]
ORBIT = ["--moon-orbit-radius", "1.18", "km", "--moon-orbit-period", "11.9 h"]


@pytest.fixture
def check(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(preflight, "TIMED_STATES", 20)
    monkeypatch.setattr(fuel_needs, "_PLACES", 10)
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["check", *words]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in words else out + err

    return run


def test_the_example_is_protected_at_both_bodies_and_can_land_on_the_moon(check):
    site = ["--site", "0,0,57", "--site-on-moon", "--site-radius", "15", "--site-speed", "0.2"]
    site += ["--moon-position-error", "1", "--set", "position_error=1"]
    text = check(DIDYMOS, "--strict", *site)
    for words in ("170.2 x 170.2 x 115.1 m", "one orbit in 11.9 h", "within 1 m", "own frame"):
        assert words in text
    for words in ("budget beside the moon", "m from the body\n", "m from the moon\n", "be served"):
        assert words in text


def test_flags_give_a_moon_and_what_they_omit_is_warned_of(check, tmp_path):
    files.save(tmp_path / "moon.obj", "# units: m\n" + files.obj(files.VERTICES))
    results = check(*BODY, "--moon-shape", "moon.obj", *ORBIT, "--json", "--write", "new.yaml")
    moon, warnings = results["moon"], " ".join(results["warnings"])
    assert (moon["orbit_radius"], moon["orbit_period"]) == (1180, 42840)
    assert 0 < moon["fuel"]["hover"] < results["fuel"]["hover"] and moon["budget"]["braking"] > 0
    assert "--moon-gm" in warnings and "--moon-position-error" in warnings
    assert read_parameter_file("new.yaml")["moon_shape"] == str(tmp_path / "moon.obj")
    assert "# moon_position_error:\n" in Path("new.yaml").read_text(encoding="utf-8")


def test_a_moon_needs_its_orbit_and_an_orbit_its_moon(check):
    assert "moon_orbit_radius" in check(*BODY, "--moon-shape", "sphere:80", status=2)
    assert "give moon_shape" in check(*BODY, *ORBIT, status=2)


@pytest.mark.slow
def test_a_weak_craft_is_protected_outside_the_orbit(check):
    results = check(DIDYMOS, "--max-thrust", "0.083", "--period", "10", "--json")
    assert results["protected_from"] > 1180 + 85 + 30 and results["moon"]["budget"] is None
    place = 1.1 * results["protected_from"]  # where it holds still against gravity alone
    assert results["fuel"]["hover"] == pytest.approx(86_400 * 35.3 / place**2, rel=0.1)
