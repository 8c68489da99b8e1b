"""A setting that is left out is asked for by name, or has a default that loses nothing."""

import re
from pathlib import Path

import pytest
import yaml

from cbf_safety_filter import ConfigError, FileError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.settings.checking import from_mapping
from cbf_safety_filter.settings.parameter_file import read_node_settings
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.settings.required import MissingSettings

ROOT = Path(__file__).parents[2]
CRAFT = {"mass": 500, "max_thrust": 25}
MOON = {"moon_shape": "sphere:80", "moon_orbit_radius": 1200, "moon_orbit_period": 4e4}
ROCK = CRAFT | {"shape": "sphere:400", "gm": 35, "spin_rate": 0, "delta_v": -1}
LAYOUTS = "thrusters.yaml", "valves.yaml"
FILES = sorted({*ROOT.glob("config/*.yaml")} - {ROOT / "config" / name for name in LAYOUTS})
SETTINGS = [(file.name, name) for file in FILES for name in read_node_settings(file).values]


def justified():
    """The settings for which the reference says why the default is safe."""
    page = (ROOT / "docs/reference/node.md").read_text(encoding="utf-8")
    table = page.partition("### If you leave one out\n")[2].partition("\n#")[0]
    cells = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    return set(re.findall(r"`(\w+)`", " ".join(cells)))


@pytest.mark.parametrize(("file", "name"), SETTINGS)
def test_each_setting_of_each_example_is_required_or_its_default_is_justified(file, name):
    values = read_node_settings(ROOT / "config" / file).values
    del values[name]
    try:
        Parameters.from_mapping(values)
    except ConfigError as refusal:
        assert re.search(rf"\b{name}\b", str(refusal))
    else:
        assert name in justified()


@pytest.mark.parametrize("name", ["position", "direction", "max_force"])
def test_each_value_of_the_example_layout_is_required(name, tmp_path):
    layout = yaml.safe_load((ROOT / "config" / "thrusters.yaml").read_bytes())
    for owner in (layout, layout["thrusters"][2]):
        owner.pop(name, None)
    (tmp_path / "layout.yaml").write_text(yaml.safe_dump(layout))
    with pytest.raises(FileError, match=name):
        Parameters(mass=500, thrusters=str(tmp_path / "layout.yaml"), shape="eros", delta_v=-1)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({}, "mass max_thrust shape gm spin_rate delta_v"),
        (CRAFT | {"shape": ""}, "shape gm spin_rate delta_v"),
        (CRAFT | {"shape": "eros"}, "delta_v"),
        (CRAFT | {"shape": "sphere:400"}, "gm spin_rate delta_v"),
        (CRAFT | {"shape": "sphere:400", "gm": 0}, "spin_rate"),
        (CRAFT | {"shape": "sphere:400", "gravity_file": "field.tab"}, "spin_rate delta_v"),
        (CRAFT | {"shape": "sphere:1", "room": "box:9,9,9", "gm": "1e-3 m3/s2"}, "delta_v"),
        (ROCK | MOON, "moon_gm moon_position_error"),
        (ROCK | MOON | {"spin_epoch": 1e9}, "moon_gm moon_position_error moon_phase"),
    ],
)
def test_one_message_has_a_line_to_paste_for_each_that_is_missing(given, wanted):
    with pytest.raises(MissingSettings) as refusal:
        Parameters.from_mapping(given)
    pasted = yaml.safe_load(str(refusal.value).partition("\n")[2])
    assert list(pasted) == wanted.split()
    with pytest.raises((ConfigError, FileError), match="FILL_IN"):  # unless it is filled in
        Parameters.from_mapping(given | pasted)


@pytest.mark.parametrize(
    "given",
    [
        CRAFT | {"room": "box:4,4,2"},
        CRAFT | {"room": "box:4,4,2", "shape": "sphere:0.3"},
        CRAFT | {"shape": "sphere:400", "gm": 0, "spin_rate": 0},
        CRAFT | {"shape": "eros", "gm": 0},
        ROCK | MOON | {"moon_gm": 0, "moon_position_error": 0},
    ],
)
def test_zero_and_an_endless_tank_stay_legal(given):
    assert Parameters.from_mapping(given).filter_config().delta_v is None


def test_the_first_format_is_filled_in_as_it_was_and_the_log_says_so():
    told, old = [], CRAFT | MOON | {"format_version": 1, "law": "0.2"}
    parameters = from_mapping(Parameters, old, told.append)
    assert (parameters.shape, parameters.delta_v, parameters.format_version) == ("eros", -1, 2)
    assert "dropped law" in told[0]
    assert "shape: eros, delta_v: -1.0, moon_gm: 0.0, moon_position_error: 0.0" in told[1]
    other = Parameters.from_mapping(CRAFT | {"format_version": 1, "shape": "sphere:400"})
    assert (other.gm, other.spin_rate) == (0, 0)


@pytest.mark.parametrize("given", [{}, {"gm": 35.0}, {"spin_rate": 0}])
def test_the_library_needs_gravity_and_spin_for_a_body_but_not_for_a_room(given):
    body, config = load_shape("sphere:1"), FilterConfig(0.3, 0.1, 0.1, **given)
    with pytest.raises(ConfigError, match="spin_rate" if "gm" in given else "gm"):
        SafetyFilter(body, config)
    safety = SafetyFilter(body, FilterConfig(0.3, 0.1, 0.1, gm=0, spin_rate=0))
    with pytest.raises(ConfigError, match="cannot be guessed"):
        safety.reconfigure(config)
    indoors = SafetyFilter(body, FilterConfig(0.3, 0.1, 0.1), room=load_shape("box:9,9,9"))
    assert indoors.step((3, 0, 0), (0, 0, 0), (0, 0, 0)).certified


def test_a_switch_given_for_the_journal_is_told_the_word_for_no_file():
    with pytest.raises(ConfigError, match="none for no file"):
        Parameters(mass=500, max_thrust=25, journal=False)


def test_a_slip_for_eros_is_named_beside_what_it_makes_required():
    with pytest.raises(MissingSettings, match="# for the shape 'erso'"):
        Parameters(mass=500, max_thrust=25, delta_v=200, shape="erso")
