import dataclasses

import numpy as np
import pytest
from support.terrain import ground

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body import eros as facts

BASE = FilterConfig(100, 0.05, 4, facts.GM, facts.SPIN_RATE, 0.001)
NUMBERS = [name for name, value in vars(BASE).items() if not isinstance(value, (str, bool))]
# A bearable value, and one that leaves nothing.
ERRORS = {
    "disturbance_bound": (0.002, 0.06),
    "gravity_error": (0.001, 0.06),
    "thrust_scale_error": (0.02, 0.7),
    "thrust_pointing_error": (0.02, 0.7),
    "max_turn_rate": (0.005, 0.2),
    "position_error": (1.0, None),
    "velocity_error": (0.02, 10.0),
    "max_state_age": (4.0, 600.0),
    "command_delay": (4.0, 600.0),
}


@pytest.mark.parametrize("name", NUMBERS)
@pytest.mark.parametrize("value", [np.nan, np.inf, -1.0, "fast", None, True])
def test_a_wrong_setting_is_refused_by_name(name, value):
    if (name, value) == ("spin_rate", -1.0):
        value = -np.inf  # a body may spin either way
    if name in ("look_ahead", "delta_v") and value is None:
        value = "None"  # None itself is their default
    with pytest.raises(ConfigError, match=f"^{name} = {value!r}: give"):
        dataclasses.replace(BASE, **{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [("standoff", 0), ("period", 0), ("solver", "none such")]
    + [("max_acceleration", value) for value in (0, (1, 2), (1, 0, 1))],
)
def test_zero_and_ill_formed_settings_are_refused_by_name(name, value):
    with pytest.raises(ConfigError, match=f"^{name} = "):
        dataclasses.replace(BASE, **{name: value})


@pytest.mark.parametrize("name", ERRORS)
def test_each_error_has_its_own_term_and_the_terms_add_up(eros, name):
    before = SafetyFilter(eros, BASE).budget
    budget = SafetyFilter(eros, dataclasses.replace(BASE, **{name: ERRORS[name][0]})).budget
    assert budget.terms[name] > before.terms[name]
    assert budget.braking < before.braking
    assert min(budget.terms.values()) >= 0
    assert budget.braking + sum(budget.terms.values()) == pytest.approx(0.05)
    assert name in str(budget)


@pytest.mark.parametrize("name", [name for name in ERRORS if ERRORS[name][1]])
def test_with_nothing_left_to_brake_with_it_names_the_term_that_took_it(eros, name):
    try:  # a long lag is too much only near the body's gravity and spin
        why = SafetyFilter(eros, dataclasses.replace(BASE, **{name: ERRORS[name][1]}))
        why = why.budget.shortfall
    except ConfigError as refusal:
        why = str(refusal)
    assert f"largest term is {name}" in why


def test_thrust_too_weak_for_the_body_is_kept_away_or_refused(eros):
    weak = dataclasses.replace(BASE, max_acceleration=(0.006, 0.005, 0.006))
    budget = SafetyFilter(eros, weak).budget
    assert budget.terms["gravity"] == pytest.approx(weak.gm / budget.keep_out**2)
    assert budget.braking + sum(budget.terms.values()) == pytest.approx(0.005)
    assert "gravity" in budget.shortfall
    with pytest.raises(ConfigError, match=r"^max_acceleration = \(0.006, 0.005, 0.006\).* gravity"):
        SafetyFilter(eros, dataclasses.replace(weak, max_speed=1.0))


def test_an_open_mesh_gives_no_gravity():
    with pytest.raises(ConfigError, match="encloses no volume"):
        SafetyFilter(ground(), BASE)


def test_the_top_approach_speed_is_certified_and_a_tenth_more_is_not():
    safety = SafetyFilter(
        ground(), FilterConfig(100, 0.05, 4, disturbance_bound=0.002, gm=0, spin_rate=0)
    )
    for height in (200, 1000, 10_000):
        speed = safety.budget.approach_speed(height)
        assert safety.step((0, 0, height), (0, 0, -speed), np.zeros(3)).certified
        assert not safety.step((0, 0, height), (0, 0, -1.1 * speed), np.zeros(3)).certified


def test_a_term_that_alone_exceeds_the_thrust_is_blamed_before_the_lag_that_magnifies_it():
    with pytest.raises(ConfigError, match="largest term is disturbance_bound"):
        SafetyFilter(
            ground(),
            FilterConfig(100, 1, 4, disturbance_bound=2, max_state_age=8, gm=0, spin_rate=0),
        )


def test_a_faster_loop_is_not_refused_where_a_slower_one_works():
    slow, fast = (
        SafetyFilter(
            ground(),
            FilterConfig(
                20, 1e-4, period, position_error=1, velocity_error=0.01, gm=0, spin_rate=0
            ),
        )
        for period in (1.0, 0.001)
    )
    assert fast.budget.braking == pytest.approx(slow.budget.braking, rel=0.2)


def test_a_body_that_spins_at_its_limit_can_be_flown_on_little_thrust():
    gravity = 4.9 / 250**2
    config = FilterConfig(20, 2.5 * gravity, 4, gm=4.9, spin_rate=np.sqrt(gravity / 250))
    assert SafetyFilter(load_shape("sphere:250"), config).budget.braking > 0.2 * gravity
