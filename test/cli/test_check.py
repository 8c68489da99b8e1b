import json
from pathlib import Path

import pytest
from support import shape_files as files
from support.shape_files import PLATES, VERTICES, save

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.cli import check as check_command
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.cli.options import read_settings
from cbf_safety_filter.studies import preflight

ROCK = ["--units", "km", "--density", "2000", "--spin-period", "6h"]


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    monkeypatch.setattr(preflight, "TIMED_STATES", 20)
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "rock.obj", files.obj(VERTICES / 100))


@pytest.fixture
def check(capsys):
    def run(*words, status=0):
        assert main(["check", *words]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in words else out + err

    return run


def test_it_shows_the_body_budget_speeds_time_and_what_it_assumed(check):
    text = check()
    for words in ("32.69 x 16.82 x 11.95 km", "7,790 plates", "density 2646", "left to brake with"):
        assert words in text
    for words in ("m/s at 1000 m", "of the period", "--max-thrust 25 (N)", "Verdict: PROTECTED\n"):
        assert words in text


def test_json_gives_the_figures_of_the_filter_itself(check):
    flags = "--gm 0 --spin-rate 0 --mass 10 --max-thrust 3,2,4 --standoff 5 --period 1"
    flags += " --set max_state_age=0 --set max_turn_rate:=0 --json"
    results = check("sphere:100", *flags.split())
    budget = SafetyFilter(
        load_shape("sphere:100"), FilterConfig(5.0, (0.3, 0.2, 0.4), 1.0, gm=0, spin_rate=0)
    ).budget
    assert results["protected"] and results["warnings"] == results["assumed"] == []
    assert results["budget"]["braking"] == pytest.approx(budget.braking)
    assert results["approach_speeds"][1] == {"height": 10, "speed": budget.approach_speed(10)}
    assert 0 < results["step_time"]["median"] <= results["step_time"]["worst"]


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--max-thrust 0.05 --period 4 --set max_speed=1", "max_thrust"),
        ("--max-thrust 25 --period 300 --set on_off=true", "period"),
        ("--max-thrust 25 --period 1 --disturbance-bound 0.06", "disturbance_bound"),
    ],
)
def test_a_refusal_exits_1_and_each_change_that_it_offers_works(check, flags, cure):
    words = ["rock.obj", *ROCK, *flags.split()]
    results = check(*words, "--json", status=1)
    assert not results["protected"] and results["problems"] and cure in results["changes"]
    for name, value in results["changes"].items():
        assert check(*words, "--" + name.replace("_", "-"), str(value), "--json")["protected"]


def test_a_weak_craft_is_told_from_where_it_is_protected_and_how_to_get_closer(check):
    words = ["rock.obj", *ROCK, "--max-thrust", "0.02", "--period", "4"]
    results = check(*words, "--json")
    assert results["protected_from"] > 1.5 * results["body"]["radius"]
    assert f"PROTECTED from {results['protected_from'] / 1000:.3g} km" in check(*words)
    check(*words, "--strict", status=1)
    stronger = check(*words, "--max-thrust", str(results["changes"]["max_thrust"]), "--json")
    assert stronger["protected_from"] == 0


@pytest.mark.parametrize(("scale", "spin"), [(2e-4, "10min"), (20, "9h")])
def test_the_assumed_craft_suits_a_boulder_and_a_dwarf_planet(check, tmp_path, scale, spin):
    save(tmp_path / "rock.obj", files.obj(VERTICES * scale))
    results = check("rock.obj", *ROCK[:-1], spin, "--json")
    assert len(results["assumed"]) == 5
    assert 0.3 < results["budget"]["braking"] / results["budget"]["thrust"] < 0.95


def test_a_step_slower_than_the_period_fails(check):
    text = check("rock.obj", *ROCK, "--period", "1e-7", "--set", "max_state_age=0", status=1)
    assert "NOT PROTECTED" in text and "set period to" in " ".join(text.split())


def test_the_starter_file_gives_the_same_settings_from_any_folder(check, tmp_path, monkeypatch):
    first = check("rock.obj", *ROCK, "--write", "rock.yaml", "--json")
    (tmp_path / "other").mkdir()
    monkeypatch.chdir(tmp_path / "other")
    again = check("../rock.yaml", "--json")
    assert again["parameters"] == first["parameters"] and again["assumed"] == []
    assert again["body"]["density"] == pytest.approx(2000)
    assert check("../rock.yaml", "--mass", "400", "--json")["parameters"]["mass"] == 400


def test_a_starter_file_saved_on_windows_means_the_same(check, tmp_path):
    first = check("rock.obj", *ROCK, "--write", "rock.yaml", "--json")
    text = (tmp_path / "rock.yaml").read_text(encoding="utf-8").replace("\n", "\r\n")
    for name, encoding in (("A.YAML", "utf-16"), ("a.yaml.txt", "utf-8-sig"), ("a.yml", "cp1252")):
        save(tmp_path / name, text.encode(encoding))
        assert check(name, "--json")["parameters"] == first["parameters"]


def test_it_replaces_a_file_only_when_told_to(check, tmp_path):
    path = save(tmp_path / "mine.yaml", "mine")
    assert "--force" in check("rock.obj", *ROCK, "--write", "mine.yaml", status=2)
    assert path.read_text() == "mine"
    check("rock.obj", *ROCK, "--write", "mine.yaml", "--force")
    assert "max_thrust" in path.read_text(encoding="utf-8")


def test_missing_gravity_and_spin_are_warned_of_and_never_written_as_zero(check):
    assert "massless" in check("rock.obj", "--units", "km", "--write", "rock.yaml")
    text = check("rock.yaml", status=2)
    assert "gm: FILL_IN" in text and "spin_rate: FILL_IN" in text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--units m --gm 3", "gm is that of a body 1000 times as long"),
        ("--units km --gm 3e-9", "km³/s²"),
        ("--units km --density 1.2", "g/cm³"),
        ("--units km --spin-period 4.3", "write 4.3h"),
    ],
)
def test_a_slip_of_units_is_named(check, capsys, flags, words):
    assert main(["check", "rock.obj", *flags.split(), "--strict"]) == 1
    assert words in " ".join(capsys.readouterr().out.split())


def test_an_open_mesh_is_an_obstacle_with_no_gravity(check, tmp_path):
    save(tmp_path / "open.obj", files.obj(plates=PLATES[1:]))
    results = check("open.obj", "--units", "m", "--json")
    assert results["protected"] and "no inside test" in str(results["warnings"])
    assert "no gravity" in check("open.obj", "--units", "m", "--gm", "1", status=1)
    assert "not closed" in check("open.obj", "--units", "m", "--density", "2000", status=2)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("rock.obj", "--units"),
        ("absent.yaml", "no such file"),
        ("--mass -1", "mass"),
        ("--standoff nan", "standoff"),
        ("--max-thrust 1,2", "max_thrust"),
        ("--spin-period soon", "--spin-period"),
        ("--period 4m", "in s"),
        ("--density nan", "density"),
        ("--set standof=3", "'standoff'"),
        ("--set standoff", "NAME=VALUE"),
        ("--gravity-file rock.obj", "not a gravity file"),
        ("--write rock.obj --force", ".yaml"),
    ],
)
def test_bad_input_exits_2_with_one_line(check, words, named):
    text = check(*words.split(), status=2)
    assert named in text and text.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "name", "value"),
    [
        (["--spin-period", "-4.296h"], "spin_rate", -4.06268e-4),
        (["--spin-rate", "-4.06e-4"], "spin_rate", -4.06e-4),
        (["--spin-rate", "-2011", "deg/day"], "spin_rate", -4.06233e-4),
        (["--standoff", "100m"], "standoff", 100),
        (["--max-thrust", "25", "N"], "max_thrust", 25),
        (["--max-thrust", "25,20,10 mN"], "max_thrust", [0.025, 0.02, 0.01]),
        (["--gm", "4.46e-4 km3/s2"], "gm", 4.46e5),
        (["--density", "2.646g/cm3"], "gm", 4.461e5),
        (["--set", "command_delay=20", "ms"], "command_delay", 0.02),
    ],
)
def test_a_value_may_have_a_sign_and_a_unit(monkeypatch, words, name, value):
    seen = []
    monkeypatch.setattr(check_command, "run", lambda args: seen.append(read_settings(args)) or 0)
    assert main(["check", *words, "eros"]) == 0
    assert seen[0].values[name] == pytest.approx(value, rel=2e-4)


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("misspelt_node.yaml --room box:5,5,5", 1, "IGNORED the section /cbf_safty_filter, which"),
        ("misspelt_node.yaml", 2, "IGNORED the section /cbf_safty_filter, which sets standoff"),
        ("spin_period.yaml", 2, "set spin_rate instead, to 0.000331182"),
        ("y_up.obj --density 2000 --spin-period 5h", 1, "90° from +z"),
    ],
)
def test_a_strict_check_fails_with_the_true_cause(check, field, words, status, cause):
    name, *flags = words.split()
    text = check(str(field / name), *flags, "--strict", status=status)
    assert cause in " ".join(text.split())


def test_the_keys_of_other_nodes_pass_a_strict_check_and_are_shown(check, tmp_path):
    keys = "{mass: 500, max_thrust: 25, shape: eros, delta_v: -1, odom_frame: odom}"
    save(tmp_path / "stack.yaml", f"/**: {{ros__parameters: {keys}}}")
    assert "for other nodes: odom_frame" in check("stack.yaml", "--strict")


SITE = "ellipsoid:280,260,240 --gm 4.892 --spin-period 4.3h --mass 1300 --max-thrust 4.5"
SITE += " --standoff 20 --period 1 --site 0,0,241"


def test_a_site_is_shown_with_its_funnel_and_speeds_and_the_starter_file_keeps_it(check):
    text = check(*SITE.split(), "--site-radius", "8", "--write", "land.yaml")
    for words in ("m from where it was given", "within 8 m", "down to the ground"):
        assert words in text
    assert "the site can be served" in text and "demo --land land.yaml" in text
    site = check("land.yaml", "--json", "--strict")["site"]
    assert site["served"] and site["refusal"] is None
    assert site["funnel"]["axis"] == pytest.approx([0, 0, 1], abs=0.05)
    speeds = [row["speed"] for row in site["descent_speeds"]]
    assert speeds == sorted(speeds, reverse=True) and 0.05 < speeds[-1] < 0.1 < speeds[0]
    assert check("--json")["site"] is None
    assert "site_half_angle = 2" in check("land.yaml", "--set", "site_half_angle=2", status=2)
    assert "is in metres" in check(*SITE.split()[:-1], "0,0,0.24", "--strict", status=1)


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--set position_error=2 --site-radius 2 --site-speed 0.3", "site_radius"),
        ("--set velocity_error=0.01 --site-speed 0.02", "site_speed"),
    ],
)
def test_a_site_that_cannot_be_served_exits_1_and_what_it_offers_works(check, flags, name):
    words = [*SITE.split(), *flags.split()]
    results = check(*words, "--json", status=1)
    site = results["site"]
    assert results["protected"] and not site["served"] and site["refusal"].startswith(name)
    assert "the site CANNOT BE SERVED" in check(*words, status=1)
    offer = site["refusal"].rpartition(" of ")[2].split()[0]
    check(*words, "--" + name.replace("_", "-"), offer)


def test_it_shows_the_torque_that_a_layout_keeps_by_default(check):
    layout = str(Path(__file__).parents[2] / "config" / "thrusters.yaml")
    torque = check("--thrusters", layout, "--json")["thrusters"]["max_torque"]
    assert torque > 0.5 and f"keep {torque:g} N·m" in check("--thrusters", layout)
