"""With ``modulate``, every tick has on-times that give its force, and the count pays for those."""

import numpy as np
import pytest
from support.faulty import Flight, idle
from support.layouts import EXAMPLE, canted, equations, table
from support.supervised import FAR, PERIOD, START, ZERO, Bench

from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.output import OK

VALVES = {"modulate": True, "min_pulse": 0.02}
LAYOUT = {"max_thrust": (), "thrusters": EXAMPLE, "max_torque": 0.5}
ERRORS = {"position_error": 0.05, "velocity_error": 0.001, "thrust_scale_error": 0.02}
ERRORS |= {"max_jitter": 0.01, "command_delay": 0.2}
MS = SECOND // 1000


def impulse(outputs):
    """That of their on-times, N·s."""
    times = np.sum([output.on_times for output in outputs], axis=0)
    if (layout := outputs[0].parameters.layout()) is None:
        return 25.0 * (times[::2] - times[1::2])
    return (equations(layout)[0] @ (times * layout.max_force))[:3]


@pytest.mark.parametrize("craft", [{}, LAYOUT], ids=["box", "layout"])
def test_a_hostile_dive_on_pulses_raises_no_alarm_and_is_counted_as_it_burns(craft):
    flight = Flight(**VALVES | ERRORS | craft, delta_v=50.0).fly(150.0)
    assert all(output.level == OK for output in flight.outputs) and 1 <= flight.closest < 1.5
    times = np.array([output.on_times for output in flight.outputs])
    assert times.max() <= 1.0 and times[times != 0].min() >= 0.02
    counted, burnt = 50.0 - flight.outputs[-1].fuel, flight.plant.thrusters.spent
    assert burnt <= counted < 1.02 * burnt


@pytest.mark.parametrize("on_lost_state", ["retreat", "brake"])
def test_with_no_state_the_on_times_still_give_the_force(on_lost_state):
    fault = Fault(25.0, silent=np.inf)
    flight = Flight(fault, **VALVES | LAYOUT, on_lost_state=on_lost_state).fly(120.0)
    blind = [output for output in flight.outputs if output.mode == "dead_reckoning"]
    asked = np.sum([output.force for output in blind], axis=0)
    assert np.abs(asked).max() > 100 and impulse(blind) == pytest.approx(asked, abs=1.0)
    assert flight.closest > 0.95


def test_a_broken_filter_brakes_in_pulses_and_fires_nothing_for_the_ticks_that_it_missed():
    bench = Bench(**VALVES)
    waiting = bench.tick()
    bench.step(linear=(0.0, 0.0, -1.0))
    bench.supervisor.filter.step = None
    bench.now += 2 * PERIOD
    output = bench.step(linear=(0.0, 0.0, -1.0))
    assert (waiting.mode, waiting.on_times) == ("waiting", (0.0,) * 6)
    assert output.mode == "error" and output.force[2] > 20
    assert impulse([output]) == pytest.approx(0.1 * np.array(output.force), abs=0.26)


@pytest.mark.parametrize("valves", [VALVES, {"min_pulse": 0.02}], ids=["own", "driver's"])
def test_a_coast_is_free_and_torque_is_not(valves):
    flight = Flight(**valves | LAYOUT, height=2000.0, delta_v=50.0)
    flight.planner = idle
    outputs, supervisor = flight.fly(20.0).outputs, flight.supervisor
    assert len({output.fuel for output in outputs}) == 1 and not any(outputs[-1].on_times)
    bench = Bench(**valves | LAYOUT, delta_v=50.0)
    before = bench.step(force=ZERO).fuel
    bench.command(ZERO, torque=(0.0, 0.0, 0.4))
    output = bench.tick()
    burnt = 0.1 * sum(output.thruster_forces) / 700
    assert 0 < burnt <= (before - output.fuel) * (1 + 1e-6)
    assert supervisor.handover().burning == 0


def test_a_missed_tick_costs_nothing_and_a_restart_pays_for_what_the_pulses_were_ahead():
    bench = Bench(**VALVES, delta_v=50.0, check_states=False)
    first = bench.step(force=(14.0, 0.0, 0.0))
    bench.now += 3 * PERIOD
    second = bench.step(force=ZERO)
    handover = bench.supervisor.handover()
    assert second.fuel == first.fuel
    assert 0.02 * 25 <= 700 * second.fuel - handover.impulse < 5


def test_a_thruster_that_fails_gets_no_on_time_even_if_too_few_are_left():
    bench = Bench(**VALVES, max_thrust=(), thrusters=table(canted()), check_states=False)
    before = bench.step(force=(0.0, 0.0, -15.0))
    number = int(np.argmax(before.on_times))
    bench.supervisor.change(failed_thrusters=[number + 1])
    after = bench.step(force=(0.0, 0.0, -15.0))
    assert before.on_times[number] > 0 == after.on_times[number] and not after.certified


def saturated(bench, tick, late):
    bench.now = START + tick * PERIOD + late * MS
    return bench.step(FAR, (25.0, 0.0, 0.0))


def test_on_times_wait_for_the_last_to_end_and_no_longer():
    bench = Bench(**VALVES, max_jitter=0.01, check_states=False)
    outputs = [saturated(bench, tick, late) for tick, late in enumerate([0, 8, -3, 0])]
    assert [output.hold for output in outputs] == pytest.approx([0, 0, 0.011, 0.008])
    bench.step(force=ZERO)
    assert all(output.certified for output in outputs) and bench.step().hold == 0


def test_pulses_that_went_out_too_late_are_cut_short_and_neither_tick_is_certified():
    bench = Bench(**VALVES, max_jitter=0.01, check_states=False)
    assert saturated(bench, 0, 0).certified
    late = bench.supervisor.note_sent(0.03)
    assert not late.certified and "went out +0.03 s off its beat" in late.fault
    cutting = saturated(bench, 1, 0)
    assert (cutting.hold, cutting.certified) == (0, False) and "cut short" in cutting.fault
    assert saturated(bench, 2, 0).certified
