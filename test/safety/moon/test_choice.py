import copy
import dataclasses
import math

import numpy as np
import pytest
from support.binary import BODY, MOON, PERIOD, REST, SPIN, beside_moon, dimorphos, hera, turn

from cbf_safety_filter import ConfigError, LandingSite, SafetyFilter, StateError
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant

ON_ORBIT = beside_moon(REST)[0]
STILL = ON_ORBIT, np.cross((0, 0, -SPIN), ON_ORBIT)  # in inertial space
OUTWARD = ON_ORBIT / np.linalg.norm(ON_ORBIT)


def stationed(point=(125, 0, 0), steps=3, **settings):
    safety = hera(**settings)
    for step in range(steps):
        result = safety.step(*beside_moon(point, 2.0 * step), REST, time=2.0 * step)
    return safety, result


def test_the_orbit_is_free_while_the_moon_is_elsewhere():
    free = hera().step(*STILL, (1e-3, 0, 0), time=PERIOD / 2 * 0.2345)
    assert free.mode == "pass" and free.certified
    assert hera().step(*STILL, (1e-3, 0, 0), time=0.0).mode == "inside"


@pytest.mark.parametrize("attitude", [None, (0.5, 0.5, 0.5, 0.5)])
def test_a_push_at_the_moon_is_stopped_and_one_away_from_it_passes(attitude):
    axes = np.eye(3) if attitude is None else np.roll(np.eye(3), 1, axis=0)
    state = beside_moon((115.15, 0, 0))
    toward, away = (
        hera().step(*state, sign * 0.005 * OUTWARD @ axes, attitude, time=0.0) for sign in (1, -1)
    )
    assert toward.certified and toward.mode == "filtered" and away.mode == "pass"
    assert abs(axes @ toward.command @ OUTWARD) < 0.004
    assert toward.clearance == pytest.approx(30.1, abs=0.1)
    (plate,) = toward.plates
    assert MOON.vertices[MOON.plates[plate - len(BODY.plates)]][:, 0].min() > 80
    assert toward.stop == pytest.approx(state[0], abs=0.1)


def test_a_safe_coast_passes_though_the_holder_would_change_it_ever_so_little():
    errors = {"position_error": 5.0, "velocity_error": 0.005, "max_state_age": 2.0}
    errors |= {"thrust_scale_error": 0.02, "thrust_pointing_error": math.radians(1)}
    safety = hera(dimorphos(phase=0.0, position_error=10.0), **errors)
    start = (344.65047596, 532.24400983, 3394.4702295), (-1.80214522, 0.81193605, -7.78562237)
    plant = Plant(safety.shape, safety.config, *start, aim="random", seed=14)
    log = fly(plant, lambda state: REST, safety, 20.0)
    assert log.certified.all() and not log.command.any()


def test_clearance_is_to_the_real_bodies_and_not_to_what_stands_in_for_them():
    result = hera().step(-0.8 * ON_ORBIT, -0.8 * STILL[1], REST, time=0.0)
    assert result.clearance == pytest.approx(0.8 * 1180 - 409.3, abs=1)


@pytest.mark.parametrize("time", [None, math.nan, math.inf, "0", True])
def test_a_missing_time_is_an_error(time):
    safety = hera()
    with pytest.raises(StateError, match=r"^time = .*with a moon"):
        safety.step(*STILL, REST, time=time)
    assert not safety.data.flying


def test_a_time_that_stands_still_is_not_certified():
    safety, result = stationed()
    assert result.certified
    result = safety.step(*beside_moon((125, 0, 0), 4.0), REST, time=4.0)
    assert not result.certified and "off the beat" in result.fault
    safety.idle()
    assert safety.step(*beside_moon((125, 0, 0), 8.0), REST, time=8.0).certified


def test_a_time_that_runs_slow_is_not_certified_for_long():
    safety = hera()
    results = [safety.step((0, 0, 900), REST, REST, time=1.6 * step) for step in range(4)]
    assert [result.certified for result in results] == [True, True, True, False]


def test_both_frames_carry_an_old_state_to_the_same_place():
    """Thrust that one frame sent moves the other's estimate just as far."""
    safety, push = hera(max_state_age=6.0), np.array([0.01, 0.004, 0.0])
    for step in range(3):
        safety.step((0, 0, 700), REST, push, time=2.0 * step)
    other = copy.copy(safety)
    other.data.flight.holder = 1
    other.data.works[0].held.proved = False
    for each in (safety, other):
        each.step((0, 0, 700), REST, REST, state_age=6.0, time=6.0)
    assert other.data.holder and not safety.data.holder
    moved = safety.data.work.now.position - (0, 0, 700)
    seen = turn(-other.data.work.now.angle) @ other.data.work.now.position - (0, 0, 700)
    assert np.linalg.norm(moved) > 0.19 and seen == pytest.approx(moved, abs=1e-3)


def test_with_no_state_the_craft_rests_beside_the_moon_and_not_over_the_body():
    safety, _ = stationed()
    for _ in range(20):
        result = safety.brake()
    assert np.abs(result.command).max() < 1e-4 and result.clearance == pytest.approx(40, abs=0.3)


def test_a_new_phase_is_taken_and_is_certified_once_the_old_commands_have_run_out():
    safety, _ = stationed()
    safety.reconfigure(safety.config, moon=dimorphos(phase=0.31))
    results = [safety.step(*beside_moon((125, 0, 0), t), REST, time=t) for t in (6.0, 8.0)]
    assert [result.certified for result in results] == [False, True] and safety.moon.phase == 0.31


def test_a_wider_error_keeps_the_certificate_or_is_refused():
    safety, _ = stationed()
    with pytest.raises(ConfigError, match=r"moon_position_error = 15\.0: .*lose its certificate"):
        safety.reconfigure(safety.config, moon=dimorphos(position_error=15.0))
    safety.reconfigure(safety.config, moon=dimorphos(position_error=5.0))
    safety.reconfigure(dataclasses.replace(safety.config, standoff=31.0))
    assert safety.step(*beside_moon((125, 0, 0), 6.0), REST, time=6.0).certified
    assert safety.moon.position_error == 5


def test_a_moon_is_neither_added_nor_swapped_in_flight():
    safety, _ = stationed()
    with pytest.raises(ConfigError, match="moon_gm"):
        safety.reconfigure(safety.config, moon=dimorphos(gm=0.4))
    with pytest.raises(ConfigError, match="cannot be added"):
        SafetyFilter(BODY, safety.config).reconfigure(safety.config, moon=dimorphos())
    with pytest.raises(StateError, match="a moon does not go with other craft"):
        safety.step(*STILL, REST, others=[(REST, REST)], time=6.0)


def test_a_site_on_the_moon_needs_one_that_is_known_well_enough():
    site = LandingSite((90, 0, 0), 10.0, 0.1, on_moon=True)
    with pytest.raises(ConfigError, match="there is no moon"):
        SafetyFilter(BODY, hera().config).open_site(site)
    with pytest.raises(ConfigError, match="moon_position_error"):
        hera(dimorphos(position_error=12.0)).open_site(site)
    funnel = hera().open_site(site)
    assert funnel.on_moon and funnel.position == pytest.approx((85, 0, 0), abs=0.5)


def test_a_funnel_ends_short_of_the_other_body():
    tight, site = dimorphos(orbit_radius=850.0), LandingSite((410, 0, 0), 10.0, 0.1)
    funnel = hera(tight).open_site(site)
    assert 410 + funnel.height < 850 - 85 - 30 and funnel.height < hera().open_site(site).height


def test_a_tank_covers_the_way_out_of_a_narrow_funnel_that_faces_the_body():
    safety = hera(delta_v=20.0)
    safety.open_site(LandingSite((85, 0, 0), 3.0, 0.1, half_angle=0.0, on_moon=True))
    result = safety.step(*beside_moon((88, 0, 0)), REST, time=0.0)
    assert result.certified and result.mode == "pass" and safety.reserve < 10
