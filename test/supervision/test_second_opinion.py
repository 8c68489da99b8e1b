"""What the node does with no state to trust, and when an operator tells it to leave."""

import math

import numpy as np
import pytest
from support.faulty import HALF_A_DAY, Flight, idle

from cbf_safety_filter import LandingSite
from cbf_safety_filter.safety.retreat import paths
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.output import ERROR, OK, WARN

LOST = Fault(30.0, silent=math.inf)
SLEW = (0.0, math.radians(0.5), 0.0)


def test_with_the_state_lost_in_a_dive_it_burns_once_and_then_stops():
    flight = Flight(LOST).fly(400.0)
    phases = [output.retreat for output in flight.outputs]
    assert list(dict.fromkeys(phases)) == ["", "waiting", "burning", "coasting"]
    assert flight.burns == 1 and not flight.log.command[phases.index("coasting") :].any()
    assert flight.closest > 0.99 and not flight.log.certified[33:].any()
    assert flight.outputs[-1].level == WARN and "leaves the body" in flight.outputs[-1].fault


@pytest.mark.parametrize("policy", ["brake", "zero"])
def test_the_other_policies_end_unprotected_and_say_error(policy):
    flight = Flight(LOST, on_lost_state=policy, brake_time=60.0).fly(100.0, HALF_A_DAY)
    assert flight.log.outcome == "impact" and flight.burns == 0
    assert (flight.outputs[-1].mode, flight.outputs[-1].level) == ("lost", ERROR)
    assert flight.log.command[33:].any() == (policy == "brake")


@pytest.mark.parametrize("policy", ["brake", "zero"])
def test_a_frozen_state_is_a_lost_one_under_those_policies_too(policy):
    flight = Flight(Fault(25.0, frozen=True), on_lost_state=policy, brake_time=60.0).fly(150.0)
    assert flight.outputs[-1].level == ERROR and flight.burns == 0
    assert (flight.log.closest[:85].min() > 15) == (policy == "brake")


def test_a_short_gap_is_ridden_out_at_the_standoff():
    flight = Flight(Fault(60.0, silent=9.0), height=25.0).fly(80.0)
    assert flight.burns == 0 and flight.closest >= 1 and flight.outputs[-1].level == OK
    assert flight.outputs[66].mode == "dead_reckoning"


def test_far_up_a_longer_gap_costs_nothing():
    flight = Flight(Fault(5.0, silent=50.0), height=1500.0)
    flight.planner = idle
    assert not flight.fly(70.0).log.command.any()


@pytest.mark.parametrize("fault", [Fault(5.0, silent=math.inf), Fault(5.0, frozen=True)])
def test_a_safe_orbit_burns_nothing(fault):
    flight = Flight(fault, state=((900.0, 0.0, 0.0), (0.0, -0.27, math.sqrt(300 / 900))))
    flight.planner = idle
    log = flight.fly(300.0, HALF_A_DAY).log
    assert not log.command.any() and log.closest.min() > 400


@pytest.mark.parametrize("ends", [30.5, 80.0, 500.0])
def test_it_gets_clear_whenever_a_slew_ends(ends):
    flight = Flight(Fault(30.0, silent=math.inf, slew=SLEW, slew_end=ends), max_turn_rate=0.01)
    assert flight.fly(100.0, HALF_A_DAY).closest > 0.5 and flight.burns == 1


def test_it_never_thrusts_once_the_attitude_is_unknown_and_says_error():
    spinning = Fault(30.0, silent=math.inf, slew=(0.0, 0.15, 0.0), slew_end=30.0)
    flight = Flight(spinning, max_turn_rate=0.01).fly(70.0)
    unknown = math.ceil(29 + math.pi / 0.15)
    assert flight.log.command[33:unknown].any() and not flight.log.command[unknown:].any()
    assert (flight.outputs[-1].mode, flight.outputs[-1].level) == ("lost", ERROR)


def test_a_state_that_returns_ends_the_retreat():
    flight = Flight(Fault(30.0, silent=30.0)).fly(70.0)
    assert flight.outputs[59].retreat == "burning" and flight.outputs[-1].level == OK


def test_an_operators_retreat_is_certified_and_the_planner_gets_the_craft_back():
    flight = Flight()
    flight.fly(320.0, each=lambda time: flight.supervisor.request_retreat(30 <= time < 300))
    assert flight.log.certified.all() and flight.closest >= 1 and flight.burns >= 1
    assert flight.outputs[300].retreat == "coasting" and not flight.log.command[200:300].any()
    assert flight.log.clearance[300] > 200 and "operator" in flight.outputs[300].fault
    assert flight.outputs[-1].level == OK and flight.log.command[-1].any()


def test_an_operator_can_order_a_retreat_with_no_state_whatever_the_policy():
    flight = Flight(LOST, on_lost_state="brake")
    flight.fly(100.0, HALF_A_DAY, lambda time: flight.supervisor.request_retreat(time >= 60))
    assert flight.closest > 0.95 and np.linalg.norm(flight.log.position[-1]) > 3000


def landing(fault=None):
    flight = Flight(fault, height=40.0)
    site = LandingSite(above(flight.shape, (0.5, 0.8, 0.3), 1.0).tolist(), 5.0, 0.1)
    funnel = flight.supervisor.filter.open_site(site)
    top = np.array(funnel.position) + 30.0 * np.array(funnel.axis)
    flight.plant = Flight(state=(top, np.zeros(3))).plant
    flight.planner = lambda state: -0.02 * np.array(funnel.axis)
    return flight, funnel


@pytest.mark.parametrize("failure", [{"silent": math.inf}, {"frozen": True}, None])
def test_in_a_funnel_the_retreat_begins_up_its_axis(failure):
    heights = landing()[0].fly(150.0).log.clearance
    low = float(np.flatnonzero(heights < 5.0)[0])
    flight, funnel = landing(failure and Fault(low, **failure))
    asked = math.inf if failure else low
    flight.fly(300.0, HALF_A_DAY, lambda time: flight.supervisor.request_retreat(time >= asked))
    offsets = flight.log.position - funnel.position
    up = offsets @ funnel.axis
    across = np.linalg.norm(offsets - np.outer(up, funnel.axis), axis=1)
    inside = (flight.log.time >= low) & (flight.log.clearance < 19.0)
    assert inside.any() and (across < funnel.width + up * math.tan(funnel.half_angle))[inside].all()
    assert flight.log.closest.min() > 0.3 and flight.log.clearance[-1] > 3000


def test_a_retreat_is_planned_in_slices_and_still_escapes(monkeypatch):
    flight, steps, fly = Flight(LOST, period=0.1, height=25.0, velocity_error=0.005), [0], paths.fly

    def counted(*given):
        steps[-1] += (found := fly(*given))[-1]
        return found

    monkeypatch.setattr(paths, "fly", counted)
    flight.fly(31.0, HALF_A_DAY, lambda time: steps.append(0))
    assert sum(steps) > 3 * max(steps) and max(steps) < 7000
    assert flight.burns == 1 and flight.closest > 0.95 and flight.log.clearance[-1] > 3000
