"""A refusal leads with the setting that is to blame, in the words that the user gave."""

import pytest

from cbf_safety_filter import ConfigError
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.supervisor import build_supervisor

CRAFT = {"mass": 500.0, "max_thrust": 25.0, "shape": "eros", "delta_v": -1.0}


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"max_jitter": 0.04}, "max_jitter"),
        ({"min_pulse": 0.09}, "min_pulse"),
        ({"period": 1.0, "max_state_age": 2220.0}, "max_state_age"),
        ({"period": 1.0, "command_delay": 900.0}, "command_delay"),
        ({"disturbance_bound": 0.1}, "disturbance_bound"),
        ({"max_thrust": 0.5, "max_speed": 1.0}, "max_thrust"),
        ({"max_thrust": 1e29, "mass": 1e-20}, "max_thrust"),
    ],
)
def test_a_refused_budget_names_its_cause(settings, name):
    with pytest.raises(ConfigError) as refusal:
        build_filter(Parameters(**CRAFT | settings))
    assert (refusal.value.name, refusal.value.value) == (name, settings[name])
    assert "max_acceleration" not in str(refusal.value)


def test_a_refused_mass_is_called_the_mass():
    with pytest.raises(ConfigError, match=r"^mass = 50000"):
        build_supervisor(Parameters(**CRAFT, max_speed=1.0)).change(mass=5e4)


def test_a_site_wider_than_the_body_is_refused():
    parameters = Parameters(**CRAFT, site_position=(0, 0, 5500), site_radius=1e9)
    with pytest.raises(ConfigError, match=r"site_radius = 1000000000.0: the whole body is only"):
        build_supervisor(parameters).open_site()
