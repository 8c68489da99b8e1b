import dataclasses
import math

import pytest

from cbf_safety_filter import ConfigError, FilterConfig
from cbf_safety_filter.body import eros
from cbf_safety_filter.settings.parameters import Parameters

CRAFT = {"mass": 500, "max_thrust": 25, "shape": "eros", "delta_v": -1}


def build(**changes):
    return Parameters.from_mapping(CRAFT | changes)


def test_eros_brings_its_gravity_and_spin_and_an_old_state_is_allowed_for():
    config = build().filter_config()
    assert (config.gm, config.spin_rate) == (eros.GM, eros.SPIN_RATE)
    assert config.max_acceleration == 0.05
    assert config.max_state_age > config.period


def test_a_given_zero_is_not_replaced_by_a_default():
    parameters = build(gm=0, spin_rate=0, max_state_age=0)
    assert (parameters.gm, parameters.spin_rate, parameters.max_state_age) == (0, 0, 0)


def test_every_setting_of_the_filter_is_a_parameter_and_reaches_it():
    values = {spec.name: 0.25 for spec in dataclasses.fields(FilterConfig)}
    values |= {
        "max_work": 77,
        "solver": "quadprog",
        "max_jitter": 0.1,
        "on_off": True,
        "modulate": True,
        "orbit_rate": 0.01,
        "spin_rate": 0.01,
        "orbit_radius": 1e7,
        "orbit_eccentricity": 0.01,
    }
    del values["max_acceleration"]
    for alone in ({"max_speed": 0.0}, {"delta_v": None}):  # they do not go together
        given = values | alone
        given["delta_v"] = given["delta_v"] or -1.0
        config = build(max_thrust=[25, 50, 100], **given).filter_config()
        assert config == FilterConfig(max_acceleration=(0.05, 0.1, 0.2), **values | alone)


@pytest.mark.parametrize("mass", [500, 500.0, "500", "5e2", "5e+02", "500 kg", "0.5t"])
def test_a_number_may_be_written_in_any_of_the_ways_that_yaml_gives(mass):
    assert build(mass=mass) == build()
    assert isinstance(build(mass=mass).mass, float)


def test_a_mapping_comes_back_whole():
    parameters = build(max_thrust=[25, "2e1", 10.0], twist_frame="Parent", lockstep="True")
    assert Parameters.from_mapping(parameters.to_mapping()) == parameters


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mass", 0),
        ("mass", -1),
        ("mass", math.nan),
        ("mass", "500 N"),
        ("mass", True),
        ("mass", 10**400),
        ("max_thrust", [25, 25]),
        ("standoff", math.inf),
        ("period", None),
        ("max_work", 1.5),
        ("shape", 433),
        ("shape_units", "furlongs"),
        ("lockstep", 2),
        ("craft_frame", "asteroid"),
        ("body_frame", ""),
        ("solver", "magic"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_value_is_refused_by_name(name, value):
    with pytest.raises(ConfigError) as caught:
        build(**{name: value})
    assert caught.value.name == name


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("standof", "standoff"), ("Mass", "mass"), ("max-thrust", "max_thrust"), ("craft.gm", "gm")],
)
def test_a_misspelt_key_is_refused_with_the_nearest_right_one(wrong, right):
    with pytest.raises(ConfigError, match=f"{wrong} = 1.*nearest is '{right}'"):
        Parameters.from_mapping(CRAFT | {wrong: 1}, warn=pytest.fail)


def test_a_key_for_another_node_is_only_reported():
    warnings = []
    mapping = CRAFT | {"robot_name": "probe", "use_sim_time": True}
    assert Parameters.from_mapping(mapping, warnings.append) == build()
    assert len(warnings) == 1 and "robot_name" in warnings[0]


def test_settings_of_a_newer_format_are_refused_as_that():
    with pytest.raises(ConfigError, match="newer"):
        build(format_version=3, something_new=1)


def test_a_site_takes_units_and_needs_three_coordinates():
    assert Parameters(**CRAFT).site() is None
    parameters = Parameters(**CRAFT, site_position="1, -2, 0.5 km", site_speed="5 cm/s")
    assert (parameters.site_position, parameters.site_speed) == ((1000, -2000, 500), 0.05)
    with pytest.raises(ConfigError, match=r"site_position.*x, y and z"):
        Parameters(**CRAFT, site_position=[1, 2])
