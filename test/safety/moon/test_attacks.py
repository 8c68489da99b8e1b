"""Corners of a flight with a moon: bad inputs, hand-overs and changes of settings."""

import copy
import dataclasses
import math

import pytest
from support.binary import REST, SPIN, beside_moon, dimorphos, hera
from support.craft import PULSES

from cbf_safety_filter import LandingSite, StateError
from cbf_safety_filter.safety.model import moon_frames
from cbf_safety_filter.safety.propose.constraints import qp


def stationed(point=(0, 125, 0), **settings):
    safety = hera(**settings)
    for time in (0.0, 2.0, 4.0):
        assert safety.step(*beside_moon(point, time), REST, time=time).certified
    return safety


@pytest.mark.parametrize("time", [6.0, 5000.0])
@pytest.mark.parametrize("stateless", ["brake", "retreat"])
def test_a_refused_state_leaves_the_moon_where_it_was(stateless, time):
    safety = stationed()
    untouched = copy.copy(safety)
    with pytest.raises(StateError):
        safety.step((math.nan, 0, 0), REST, REST, time=time)
    result, expected = (getattr(each, stateless)() for each in (safety, untouched))
    assert (result.clearance, result.stop) == (expected.clearance, expected.stop)


def test_a_dropped_certificate_is_told_though_the_other_frame_takes_over():
    safety = stationed()
    result = safety.step((0, 436, 0), REST, REST, time=6.0)
    assert not safety.data.holder and "certificate was dropped" in result.fault


def test_a_step_that_is_interrupted_in_the_other_frame_can_be_taken_again(monkeypatch):
    errors = {"position_error": 0.4, "velocity_error": 0.004, "max_state_age": 2.0}
    errors |= {"command_delay": 1.0, "thrust_scale_error": 0.01, "thrust_pointing_error": 0.01}
    craft = {"standoff": 20.0, "max_acceleration": 0.02, "period": 4.0, "delta_v": 20.0}
    safety = hera(dimorphos(position_error=1.0), **craft, **errors, **PULSES)
    safety.open_site(LandingSite((50, -26, -43), 18.0, 0.72, on_moon=True))
    given, untouched = ((1046, 356, -99), (0.23, -0.65, 0), (0.02, 0.02, 0.02)), copy.copy(safety)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(qp, "move", interrupt)
        safety.step(*given, time=0.0)
    assert not safety.data.work.departure.proved  # of a command that was not sent
    result, expected = (each.step(*given, time=0.0) for each in (safety, untouched))
    assert result.certified and result.fault == expected.fault


def landed(**settings):
    safety = hera(position_error=0.3, **settings)
    safety.open_site(LandingSite((85, 0, 0), 10.0, 0.2, on_moon=True))
    assert safety.step(*beside_moon((85.5, 0, 0)), REST, time=0.0).certified
    return safety


def test_a_ring_that_is_built_again_does_not_bar_a_change_just_above_the_ground():
    safety = landed()
    moon_frames._with_ring.cache_clear()  # as in a process that has unpickled the filter
    safety.reconfigure(dataclasses.replace(safety.config, barrier_decay=0.1))
    assert safety.step(*beside_moon((85.5, 0, 0), 2.0), REST, time=2.0).certified


def test_a_far_moons_error_does_not_bar_the_way_to_the_body():
    far = dimorphos(gm=0.0, orbit_radius=16e3, orbit_period=2e6, position_error=1500.0)
    result = hera(far).step((1900, 0, 0), (0, -1900 * SPIN, 0), (-0.005, 0, 0), time=0.0)
    assert result.certified and result.mode == "pass"


def test_a_craft_that_left_a_funnel_with_no_state_is_certified_in_either_frame():
    safety = landed()
    safety.close_site()
    for _ in range(999):
        safety.idle()
    result = safety.step((0, 436, 0), REST, REST, time=2000.0)
    assert result.certified and safety.site_state == "closed"
    safety.open_site(LandingSite((0, 400, 0), 10.0, 0.2))


def test_a_hand_over_as_the_funnel_ends_is_not_the_last():
    safety = landed()
    for _ in range(999):
        safety.idle()
    assert safety.step((0, 444, 0), REST, (0, -0.01, 0), time=2000.0).certified
    assert not safety.data.holder
    for _ in range(999):
        safety.idle()
    assert safety.step(*beside_moon((0, 125, 0), 4000.0), REST, time=4000.0).certified
