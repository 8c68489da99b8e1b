"""Clocks that step, and ticks that are off their beat."""

import math

import numpy as np
import pytest
from support.faulty import HALF_A_DAY, Flight
from support.supervised import PERIOD, START, ZERO, Bench

from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.supervision.clocks import Beat
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.output import OK


@pytest.mark.parametrize("step", [-100.0, -3.0, 3.0, 100.0])
@pytest.mark.parametrize("sides", [(1, 0), (0, 1), (1, 1)], ids=["node", "navigation", "both"])
def test_a_step_in_a_dive_never_costs_the_standoff(step, sides):
    fault = Fault(30.0, node_step=step * sides[0], navigation_step=step * sides[1])
    flight = Flight(fault).fly(90.0)
    assert flight.closest >= 1 and {output.retreat for output in flight.outputs} == {""}
    if sides == (1, 1):
        assert flight.outputs[-1].level == OK
    else:
        assert flight.first("a clock has stepped") <= 31 and not flight.log.certified[32:].any()


@pytest.mark.parametrize("step", [-500.0, -20.0, 500.0])
def test_a_step_of_both_clocks_does_not_turn_the_body_under_inertial_states(step):
    flight = Flight(Fault(30.0, node_step=step, navigation_step=step), spin_epoch=1000.0)
    flight.navigation.inertial = True
    flight.fly(90.0)
    reported = [output.position for output in flight.outputs]
    assert np.abs(reported - flight.log.position).max() < 1e-6 and flight.closest >= 1
    assert flight.first("the spin phase is unsure") == 30 and not flight.outputs[-1].certified


@pytest.mark.parametrize("times", [(*range(20), *range(25, 40)), (*range(40), *range(30))])
def test_but_it_does_turn_through_a_stall_and_back_for_a_new_lap(times):
    flight, sent = Flight(spin_epoch=1000.0), []
    flight.navigation.inertial = True
    flight.corrupt(lambda _, state: sent.append(state) or state).fly(40.0)
    supervisor = Flight(spin_epoch=1000.0).supervisor
    for time in times:
        supervisor.receive_state(sent[time], sent[time].stamp)
        output = supervisor.tick(sent[time].stamp)
        assert output.position == pytest.approx(flight.log.position[time], abs=1e-6)
        assert "spin phase is unsure" not in output.fault


@pytest.mark.parametrize("seed", range(40))
def test_certification_returns_after_a_stall_whose_states_were_queued(seed):
    rng, bench = np.random.default_rng(seed), Bench(period=0.02, state_timeout=60.0)
    period, interval = SECOND // 50, int(rng.uniform(0.005, 0.03) * SECOND)
    stamps = list(range(START, START + 6 * SECOND, interval))
    stall = START + SECOND, START + int(rng.uniform(1.55, 2.5) * SECOND)
    pace = rng.integers(8, 60)  # of the states, that the node reads between two ticks
    for now in range(START, START + 6 * SECOND, period):
        if stall[0] < now < stall[1]:
            continue
        for _ in range(1 if 0 <= now - stall[1] < period else pace):
            if stamps and stamps[0] <= now:
                bench.now = max(stamps[0], bench.now, now - period // 2)
                bench.state(stamp=stamps.pop(0))
        bench.now = now
        bench.command(ZERO)
        output = bench.supervisor.tick(now)
        if now == START + 4 * SECOND:
            dropped = bench.supervisor.intake.dropped_states
    assert output.certified and bench.supervisor.intake.dropped_states == dropped


def test_without_the_checks_a_step_back_of_the_nodes_clock_crashes_the_craft():
    flight = Flight(Fault(30.0, node_step=-3.0), check_states=False).fly(200.0)
    assert flight.log.outcome == "impact"


def test_certification_returns_when_the_other_clock_follows():
    def follows(time, state):
        return state._replace(stamp=state.stamp - 5 * SECOND * (time >= 50))

    flight = Flight(Fault(30.0, node_step=-5.0)).corrupt(follows).fly(60.0)
    assert not flight.outputs[49].certified and flight.outputs[-1].level == OK


@pytest.mark.parametrize("step", [-60.0, 60.0])
@pytest.mark.parametrize("failure", [{"silent": math.inf}, {"frozen": True}])
def test_a_step_of_both_clocks_in_a_retreat_does_not_change_it(step, failure):
    steady, stepping = (Flight(Fault(25.0, **failure)) for _ in range(2))
    clock = stepping.navigation._clock
    stepping.navigation._clock = lambda t, s: clock(t, s) + round(step * SECOND) * (t >= 55)
    commands = [flight.fly(200.0, HALF_A_DAY).log.command for flight in (steady, stepping)]
    assert steady.outputs[55].retreat == "burning" and np.array_equal(*commands)


def test_states_that_are_truly_late_are_not_taken_for_a_step():
    sent = []

    def late(time, state):
        sent.append(state)
        return state if time < 20 else sent[-9] if time >= 28 else None

    flight = Flight().corrupt(late).fly(100.0)
    assert flight.outputs[40].state_age == 8 and flight.closest > 0.95 and flight.burns == 1


@pytest.mark.parametrize(("late", "covered"), [(0.009, True), (-0.009, True), (0.011, False)])
def test_the_node_measures_its_jitter_and_is_not_certified_past_the_bound(late, covered):
    bench, outputs = Bench(max_jitter=0.01), []
    for k in range(6):
        bench.now = START + k * PERIOD + round(late * SECOND) * (k == 3)
        outputs.append(bench.step(force=ZERO))
    assert [output.jitter for output in outputs] == [0, 0, 0, late, 0, 0]
    assert [output.certified for output in outputs] == [True] * 3 + [covered] + [True] * 2
    assert covered or "max_jitter = 0.01" in outputs[3].fault


def test_ticks_that_creep_off_the_beat_are_caught_though_each_gap_is_within_the_bound():
    bench, certified = Bench(max_jitter=0.01), []
    for k in range(7):
        bench.now = START + k * (PERIOD + SECOND // 250)
        certified.append(bench.step(force=ZERO).certified)
    assert certified == [True] * 3 + [False] * 2 + [True] * 2


def test_with_jitter_the_states_age_counts_from_the_beat():
    stops = set()
    for late in (0, 8_000_000):
        bench = Bench(max_jitter=0.01)
        bench.step(force=ZERO)
        bench.state((0.0, 0.0, 1300.0), linear=(0.0, 0.0, -2.0))
        bench.now += late
        stops.add(round(bench.tick().result.clearance, 9))
    assert len(stops) == 1


def test_a_replay_that_missed_the_first_tick_keeps_the_nodes_beat():
    node, replay = Beat(100, 1e-8), Beat(100, 1e-8)
    node.tick(0)
    for time in (104, 198, 301):
        node.tick(time)
        replay.first_jitter = node.jitter
        replay.tick(time)
        assert replay.lateness == node.lateness != 0
