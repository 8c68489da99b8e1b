"""Craft that keep apart with no messages but odometry."""

import copy
import dataclasses

import numpy as np
import pytest
from support.indoors import AIR_BEARING, fly

from cbf_safety_filter import (
    ConfigError,
    FilterConfig,
    LandingSite,
    SafetyFilter,
    StateError,
    load_shape,
)
from cbf_safety_filter.sim.plant import Plant

REST = np.zeros(3)
CONFIG = FilterConfig(0.3, [0.17, 0.17, 0], 0.1, max_state_age=0.1, gm=0, spin_rate=0)


def indoors(config=CONFIG):
    return SafetyFilter(None, config, load_shape("box:10,10,2"))


def drive(safety, position, nominal, others, periods):
    position, velocity = np.array(position, float), REST
    for k in range(periods):
        result = safety.step(position, velocity, nominal, others=others(k))
        position = position + 0.1 * velocity + 0.005 * result.command
        velocity = velocity + 0.1 * result.command
    return position, result


def test_the_capsule_holds_the_path_that_the_other_craft_has_certified():
    """The other backs off from the walls and falls back, with each error at its bound."""
    rng, room = np.random.default_rng(0), load_shape("box:3,3,1")
    other, watcher = SafetyFilter(None, AIR_BEARING, room), indoors(AIR_BEARING)
    craft, shares = Plant(other.shape, AIR_BEARING, REST), []
    craft.advance(0.1)
    for k in range(1, 1000):
        nominal = rng.normal(size=3) if k % 100 == 1 else nominal  # noqa: F821
        seen = craft.sense()
        craft.command(other.step(seen.position, seen.velocity, nominal, None, 0.1).command)
        craft.advance(0.1)
        watcher.step((4, 4, 0), REST, REST, others=[(seen.position, seen.velocity, 0.1)])
        capsule, held = watcher.data.others.capsules[0], other.data.work.held
        line = np.linspace(capsule.start, capsule.end, 200)
        for point in (held.start.position, held.stop):
            shares.append(np.linalg.norm(line - point, axis=1).min() / capsule.radius)
    assert 0.5 < max(shares) <= 1


def test_craft_that_pass_a_metre_clear_are_untouched():
    safety, velocity = indoors(), np.array([0.1, 0, 0])
    for k in range(400):
        position = np.array([-2, 0.5, 0]) + 0.1 * k * velocity
        result = safety.step(position, velocity, REST, None, 0.1, [(-position, -velocity)])
        assert result.mode == "pass" and result.certified


def test_a_craft_at_rest_needs_no_filter_to_be_avoided():
    place, result = drive(indoors(), (-2, 0, 0), (1, 0, 0), lambda _: [(REST, REST)], 100)
    assert result.certified and -0.65 < place[0] <= -0.6


def test_craft_that_start_too_close_say_so_and_can_only_part():
    for push, apart in ((1, False), (-1, True)):
        place, result = drive(indoors(), (-0.4, 0, 0), (push, 0, 0), lambda _: [(REST, REST)], 30)
        assert place[0] <= -0.4 and result.certified == apart
        assert apart or "too close to another" in result.fault


def test_a_craft_that_goes_silent_is_not_forgotten():
    safety = indoors()
    place, result = drive(
        safety, (-2, 0, 0), (1, 0, 0), lambda k: None if k else [(REST, REST)], 99
    )
    assert place[0] < -0.6 and not result.certified and "craft 1 has gone silent" in result.fault
    assert safety.step(place, REST, REST, others=[(REST, REST)]).certified


def test_a_craft_in_orbit_is_left_alone_and_is_not_certified():
    body, state = load_shape("box:100,100,100"), ((5e4, 0, 0), (0, -50, 0), REST)
    safety = SafetyFilter(body, FilterConfig(10, 0.01, 1, spin_rate=1e-3, gm=0))
    assert copy.copy(safety).step(*state).certified
    result = safety.step(*state, others=[((6e4, 0, 0), REST)])
    assert result.mode == "pass" and not result.certified and "not kept from" in result.fault


def test_long_lags_do_not_bring_craft_together():
    config = dataclasses.replace(CONFIG, max_state_age=0.4, command_delay=0.25)
    safety = SafetyFilter(None, config, load_shape("box:4,4,1"))
    assert not any(fly(safety, 4, seed).violation for seed in range(3))


@pytest.mark.parametrize(
    "others",
    [[(REST,)], [(REST, [0, np.nan, 0])], [([1, 2], [1, 2, 3, 4])], [(REST, REST)] * 17, 5],
)
def test_a_bad_report_is_refused_and_the_last_one_stays(others):
    safety = indoors()
    safety.step((2, 0, 0), REST, REST, others=[(REST, REST)])
    with pytest.raises(StateError, match="others"):
        safety.step((2, 0, 0), REST, REST, others=others)
    assert safety.data.others.count == 1


def test_settings_that_others_count_on_stay_but_lost_thrust_is_taken():
    safety = SafetyFilter(load_shape("box:1,1,1"), FilterConfig(0.3, 0.17, 0.1, gm=0, spin_rate=0))
    inputs = {"position": (3, 0, 0), "velocity": REST, "others": [((5, 0, 0), REST)]}
    assert safety.step(**inputs, nominal=REST).certified
    with pytest.raises(ConfigError, match="other craft"):
        safety.reconfigure(FilterConfig(0.2, 0.17, 0.1, gm=0, spin_rate=0))
    with pytest.raises(ConfigError, match="other craft"):
        safety.open_site(LandingSite((0.5, 0, 0), 0.2, 0.1))
    safety.reconfigure(FilterConfig(0.3, 0.1, 0.1, gm=0, spin_rate=0))
    result = safety.step(**inputs, nominal=(0, 1, 0))
    assert not result.certified and result.command[1] == 0.1


def test_a_craft_that_is_seen_too_close_ends_the_certification():
    """It has no filter, or has taken another's place in the list."""

    def others(k):
        return [((0.0 if k < 5 else -1.6, 0, 0), REST)]

    _, result = drive(indoors(), (-2, 0, 0), REST, others, 6)
    assert not result.certified and "too close to another" in result.fault
    assert drive(indoors(), (-2, 0, 0), (-1, 0, 0), others, 40)[1].certified


def test_a_report_from_the_future_does_not_say_where_the_craft_is_now():
    """In 3 s the other craft can move by 0.76 m."""
    assert indoors().step((1, 0, 0), REST, REST, others=[(REST, REST, 0.0)]).certified
    assert not indoors().step((1, 0, 0), REST, REST, others=[(REST, REST, -3.0)]).certified
