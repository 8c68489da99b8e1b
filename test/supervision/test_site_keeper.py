"""The node's logic at a landing site, in closed loop with the plant."""

import math

import numpy as np
import pytest
from support.faulty import Flight
from support.landing import NOISY, SITE, Landing

from cbf_safety_filter import ConfigError, SafetyFilterError
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.supervision.output import OK

LOW, RESTING = 10.0, 60.0  # s into a descent from 10 m
BOTH = pytest.mark.parametrize("errors", [{}, NOISY], ids=["exact", "noisy"])


def at(when, action):
    return lambda time: time == when and action()


@BOTH
def test_a_touch_a_rest_and_the_climb_out_are_certified_and_raise_no_alarm(errors):
    flight = Landing(height=30.0, **errors)
    flight.fly(220.0, each=at(140.0, flight.supervisor.site.close))
    assert flight.plant.contacts and (flight.log.clearance < 1e-5).sum() > 30
    assert {(output.level, output.fault) for output in flight.outputs} == {(OK, "")}
    assert flight.site_states == ["open", "leaving", "closed"]
    assert flight.kept_its_promise() and flight.log.clearance[-1] >= 20


@pytest.mark.parametrize("when", [LOW, RESTING])
def test_a_state_that_is_lost_for_a_moment_ends_the_landing_for_good(when):
    flight = Landing(Fault(when, silent=5.0), height=10.0).fly(140.0)
    assert when < flight.first("waved off, as the state was lost") <= when + 3
    assert flight.site_states == ["open", "leaving", "closed"]
    assert flight.kept_its_promise() and flight.log.clearance[-1] >= 20
    assert flight.log.certified[int(when) + 7 :].all() and flight.outputs[-1].level == OK


@pytest.mark.parametrize("before", [3.0, 2.0, 1.0, 0.0, -1.0])
def test_a_state_that_is_lost_for_good_at_the_touch_ends_in_an_escape(before):
    touch = math.floor(Landing(height=10.0).fly(RESTING).plant.contacts[0].time)
    flight = Landing(Fault(touch - before, silent=1e9), height=10.0).fly(200.0)
    assert flight.outputs[-1].retreat == "coasting"
    flight.plant.advance(6 * 3600.0)
    assert not flight.plant.impacted and flight.plant.clearance > 1000


def test_a_state_that_is_lost_far_from_the_funnel_leaves_the_site_open():
    flight = Flight(Fault(3.0, silent=5.0), height=2000.0, **SITE)
    flight.supervisor.open_site()
    assert {output.site_state for output in flight.fly(12.0).outputs} == {"open"}


@pytest.mark.parametrize("when", [LOW, RESTING])
@pytest.mark.parametrize(("part", "lie"), [("position", 1.0), ("linear", 0.3)])
@pytest.mark.parametrize("count", [1, 2])
def test_two_wild_states_are_a_wave_off_even_on_the_ground_and_one_is_not(when, part, lie, count):
    def jump(time, state):
        x, y, z = getattr(state, part)
        return state._replace(**{part: (x, y, z + lie)}) if 0 <= time - when < count else state

    flight = Landing(height=10.0).corrupt(jump).fly(140.0)
    assert flight.first("off the physics") == when and flight.kept_its_promise()
    assert flight.first("waved off, as the state was") == (when + 1 if count == 2 else math.inf)
    assert (flight.log.clearance[-1] >= 20) == (count == 2)


@BOTH
def test_odometry_that_froze_on_the_ground_is_found_out_when_the_craft_lifts(errors):
    flight = Landing(Fault(80.0, frozen=True), height=10.0, **errors)
    flight.fly(300.0, 3600.0, at(90.0, flight.supervisor.site.close))
    assert flight.log.clearance[79] < 1e-5 and 90 < flight.first("frozen") < 95
    assert flight.burns == 1 and flight.kept_its_promise() and flight.log.clearance[-1] > 1000


def test_an_operators_retreat_from_the_ground_is_certified_and_keeps_the_site_closed():
    flight = Landing(height=10.0)
    flight.fly(150.0, each=at(RESTING, lambda: flight.supervisor.request_retreat(True)))
    assert flight.log.certified.all() and flight.kept_its_promise()
    assert (flight.outputs[-1].site_state, flight.outputs[-1].retreat) == ("closed", "coasting")
    with pytest.raises(SafetyFilterError, match="retreat is requested"):
        flight.supervisor.open_site()


@pytest.mark.parametrize("when", [LOW, RESTING])
def test_after_a_restart_in_the_funnel_the_climb_out_is_certified(when):
    flight = Landing(height=10.0)
    flight.fly(140.0, each=at(when, flight.supervisor.reset))
    assert flight.site_states == ["open", "leaving", "closed"] and flight.log.certified.all()
    assert flight.kept_its_promise() and flight.log.clearance[-1] >= 20


def test_a_bag_that_loops_closes_the_site():
    flight = Landing(height=60.0).fly(20.0)
    again = Landing(height=60.0)
    again.supervisor = flight.supervisor
    again.fly(100.0)
    assert again.site_states[-1] == "closed" and again.closest >= 1
    assert any("time went back: the site stays closed" in each.fault for each in again.outputs)


def test_a_site_starts_closed_and_until_it_is_opened_changes_no_command():
    with_site, without = (Flight(**site).fly(100.0).log.command for site in (SITE, {}))
    assert np.array_equal(with_site, without)


def test_the_site_changes_only_while_it_is_closed():
    flight = Landing(height=10.0).fly(5.0)
    supervisor = flight.supervisor
    supervisor.change(mass=490.0, site_radius=SITE["site_radius"])
    with pytest.raises(ConfigError, match=r"site_speed = 0\.2: the site is open"):
        supervisor.change(mass=480.0, site_speed=0.2)
    supervisor.site.close()
    with pytest.raises(ConfigError, match="still leaving"):
        supervisor.change(site_position=[0, 0, 200])
    assert supervisor.parameters.mass == 490
    flight.fly(80.0)
    supervisor.change(site_position=[0, 0, 200])
    assert math.dist(supervisor.open_site().position, (0, 0, 200)) < 1
