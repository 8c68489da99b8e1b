"""A tracker that lies, with the node's own logic, at a rock and on a table."""

import dataclasses
import math

import numpy as np
import pytest
from support.faulty import Flight, hovering
from support.table import AIR_BEARING

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.supervision.supervisor import build_supervisor

FLIPPED = (0.0, 0.0, math.pi)


def on_the_table(fault, duration=25.0, planner=lambda state: (0.3, 0.05, 0.0), **changes):
    """By default it rams a wall, which it reaches after about 6 s."""
    p, outputs = Parameters.from_mapping(AIR_BEARING | changes), []
    supervisor = build_supervisor(p)
    config = dataclasses.replace(supervisor.filter.config, max_turn_rate=0.0, max_jitter=0.0)
    plant = Plant(supervisor.filter.shape, config, (0.5, 0.2, 0.0), (0, 0, 0), (0, 0, 0.6, 0.8))
    parts = plant, planner, supervisor, Navigation(p, fault)
    return fly_node(*parts, duration, watch=lambda time, output: outputs.append(output)), outputs


@pytest.mark.parametrize("at", [2.0, 4.5, 12.0])
@pytest.mark.parametrize(
    ("lie", "named"),
    [
        ({"place": (0.0, 0.0, 0.0)}, "position has jumped"),
        ({"offset": (-1.0, 0.3, 0.0)}, "position has jumped"),
        ({"offset": (1.5, 0.0, 0.0)}, "position has jumped"),
        ({"askew": FLIPPED}, "attitude has jumped by 1"),
    ],
)
def test_two_seconds_of_nonsense_do_not_cost_the_standoff_indoors(at, lie, named):
    log, outputs = on_the_table(Fault(at, end=at + 2, **lie))
    assert log.closest.min() >= 0.2
    lying = outputs[round(10 * at) + 3 : round(10 * at) + 19]
    assert all(named in each.fault and not each.certified for each in lying)
    assert not any("thrust or mass" in each.fault for each in outputs)
    assert all(each.certified for each in outputs[round(10 * at) + 30 :])


@pytest.mark.parametrize("at", [20.0, 50.0, 150.0])
@pytest.mark.parametrize(
    "lie", [{"place": (0.0, 0.0, 0.0)}, {"offset": (40.0, 60.0, 20.0)}, {"askew": FLIPPED}]
)
def test_a_lie_of_some_seconds_costs_neither_the_standoff_nor_a_retreat(at, lie):
    flight = Flight(Fault(at, end=at + 6, **lie)).fly(240)
    assert flight.closest >= 1 and not flight.burns and flight.outputs[-1].certified
    assert flight.first("has jumped") <= at + 1


def test_a_tracker_that_falls_silent_before_it_lies_is_not_believed():
    log, outputs = on_the_table(Fault(3.0, silent=1.5, place=(0.0, 0.0, 0.0), end=6.5))
    assert log.closest.min() >= 0.2 and outputs[-1].certified
    assert all("position has jumped" in each.fault for each in outputs[46:64])


def test_a_tracker_that_stays_at_the_origin_is_a_lost_state():
    flight = Flight(Fault(30.0, place=(0.0, 0.0, 0.0))).fly(400)
    assert flight.closest >= 1 and flight.burns == 1
    log, outputs = on_the_table(Fault(3.0, place=(0.0, 0.0, 0.0)), 10, disturbance_bound=0.0)
    assert log.closest.min() >= 0.2 and not any(each.certified for each in outputs[33:])


def test_an_attitude_that_stays_flipped_is_never_believed():
    flight = Flight(Fault(20.0, askew=FLIPPED)).fly(300)
    assert flight.closest >= 1 and not any(each.certified for each in flight.outputs[20:])


def test_an_honest_correction_is_taken_within_a_minute_at_almost_no_cost():
    def spent(flight):
        return np.linalg.norm(flight.log.command, axis=1).sum()

    wrong = hovering(Flight(Fault(0.0, offset=(10.0, 16.0, 6.0), end=40.0))).fly(160)
    assert wrong.first("has jumped") <= 41 and not wrong.burns
    assert all(each.certified for each in wrong.outputs[100:])
    assert spent(wrong) < 1.02 * spent(hovering(Flight()).fly(160))


@pytest.mark.parametrize("period", [1.0, 2.0])
@pytest.mark.parametrize("at", [6.0, 26.0, 200.0])
def test_a_state_that_sticks_but_jitters_is_frozen(at, period):
    flight = Flight(Fault(at, frozen=True, jitter=0.001), period=period).fly(at + 300)
    assert flight.first("the state is frozen") < at + 30 and flight.burns == 1
    assert flight.closest >= 0.99
    assert not any(
        "command_delay" in each.fault for each in flight.outputs[round(at / period) + 30 :]
    )


def test_a_state_that_sticks_but_jitters_stops_the_craft_indoors():
    log, outputs = on_the_table(Fault(2.0, frozen=True, jitter=0.001), 10)
    assert log.closest.min() >= 0.2 and "the state is frozen" in outputs[30].fault


@pytest.mark.parametrize("freezes", [True, False])
def test_a_push_tells_rounded_odometry_that_has_frozen_from_a_hover(freezes):
    fault = Fault(100.0, frozen=True) if freezes else Fault()
    flight = hovering(
        Flight(fault, disturbance_bound=2e-4, position_error=0.1, velocity_error=0.01)
    )
    flight.navigation.navigator = Navigator(rounding=0.1)
    flight.fly(2500)
    assert flight.closest >= 1 and flight.burns == freezes
    assert (flight.first("the state is frozen") < 700) == freezes
    assert freezes or all(each.certified for each in flight.outputs[60:])


def test_a_parked_craft_is_not_pushed():
    _, outputs = on_the_table(Fault(), 60, lambda state: (0, 0, 0), disturbance_bound=0.0)
    assert not any(any(each.force) for each in outputs) and outputs[-1].certified


@pytest.mark.parametrize("step", [-1.0, -0.9995])
@pytest.mark.parametrize("at", [20.0, 45.0, 60.0])
def test_both_clocks_step_back_by_one_period(step, at):
    flight = Flight(Fault(at, node_step=step, navigation_step=step)).fly(200)
    assert flight.first("the node's clock went back") == at
    assert flight.closest >= 1 and flight.outputs[-1].certified


def test_noise_that_cancels_one_step_is_no_freeze():
    seen = []

    def noisy(time, state):
        seen.append(state)
        return state._replace(position=seen[-2].position) if time == 20 else state

    flight = Flight(position_error=1.5).corrupt(noisy).fly(30)
    assert math.dist(seen[19].position, seen[20].position) > 0.5 and flight.log.certified.all()
