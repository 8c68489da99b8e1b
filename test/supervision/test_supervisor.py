import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event
from scipy.spatial.transform import Rotation
from support.supervised import AT_STANDOFF, FAR, PERIOD, START, ZERO, Bench

from cbf_safety_filter import ConfigError
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.output import ERROR, OK, WARN

FALLING = {"position": (0.0, 0.0, 1117.0), "linear": (0.0, 0.0, -1.0)}


def test_the_defaults_protect_a_craft_at_eros_in_a_stack_with_jitter_and_delay():
    bench = Bench(shape="eros", mass=500, twist_frame="parent")
    shape, config = bench.supervisor.filter.shape, bench.supervisor.filter.config
    truth = dataclasses.replace(config, max_state_age=0.0)
    plant = Plant(shape, truth, above(shape, (1, 2, 0.5), 115.0), attitude=(0, 0, 0, 1))
    rng, paths = np.random.default_rng(0), []
    for k in range(1, 450):
        state, bench.now = plant.sense(), START + round(plant.time * SECOND)
        bench.state(state.position, orientation=tuple(state.attitude), linear=tuple(state.velocity))
        bench.command(50 * plant.judge.downward(plant.position)[1], frame_id="asteroid")
        paths.append(plant.advance(0.1 * k + rng.uniform(0, 0.03) - plant.time))
        output = bench.supervisor.tick(START + round(plant.time * SECOND))
        assert k == 1 or (not output.certified and "off its beat" in output.fault)
        paths.append(plant.advance(rng.uniform(0, 0.02)))
        plant.command(Rotation.from_quat(state.attitude).inv().apply(output.force) / 500)
    assert 100.0 <= min(plant.judge.closest(path, 100.0) for path in paths[-400:]) < 101.0


def test_nothing_is_passed_before_the_first_state():
    bench = Bench()
    bench.command(torque=(1.0, 1.0, 1.0))
    output = bench.tick()
    assert (output.mode, output.force, output.torque) == ("waiting", ZERO, ZERO)
    assert not output.certified


def test_a_stale_command_becomes_zero_and_the_warning_gives_its_age():
    bench = Bench(command_timeout=0.25)
    bench.command(torque=(1.0, 0.0, 0.0))
    assert bench.tick(3, bench.state).force == (1.0, 2.0, 3.0)
    output = bench.tick(1, bench.state)
    assert (output.force, output.torque, output.level) == (ZERO, ZERO, WARN)
    assert bench.warnings("the command") == ["the command is 0.300 s old: taking it as zero"]


@pytest.mark.parametrize(
    "bad",
    [{"force": (math.nan, 0, 0)}, {"torque": (0, math.inf, 0)}, {"stamp": START - 5 * SECOND}],
)
def test_a_bad_command_becomes_zero_and_is_still_filtered(bad):
    bench = Bench()
    bench.state(**FALLING | {"position": (0.0, 0.0, 1115.6)})
    bench.command(**bad)
    output = bench.tick()
    assert (output.nominal, output.torque, output.level) == (ZERO, ZERO, WARN)
    assert output.force[2] > 0


def test_with_a_stale_state_it_brakes_then_gives_up_then_recovers():
    bench = Bench(on_lost_state="brake", brake_time=2.0)
    bench.step(FAR, linear=(0.0, 0.0, -1.0))

    def push():
        bench.command((0.0, 0.0, -25.0), torque=(1.0, 0.0, 0.0))

    outputs = [bench.tick(1, push) for _ in range(30)]
    modes = [output.mode for output in outputs]
    assert modes == ["pass"] * 7 + ["dead_reckoning"] * 20 + ["lost"] * 3
    assert [output.certified for output in outputs] == [True] * 6 + [False] * 24
    braking, lost = outputs[7], outputs[-1]
    assert braking.force[2] > 20 and braking.torque == ZERO and "0.800 s old" in braking.fault
    assert (lost.force, lost.level) == (ZERO, ERROR)
    assert bench.step().level == OK


def test_braking_blind_keeps_its_direction_while_the_craft_goes_on_turning():
    bench = Bench(on_lost_state="brake", twist_frame="parent", max_turn_rate=0.2)
    bench.step((0.0, 0.0, 1500.0), ZERO, linear=(0.0, 0.0, -2.0), angular=(0.2, 0.0, 0.0))
    output = bench.tick(70)
    force = Rotation.from_rotvec([0.2 * 7.0, 0, 0]).apply(output.force)
    assert output.mode == "dead_reckoning"
    assert force / np.linalg.norm(force) == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.parametrize("policy", ["brake", "retreat"])
def test_dead_reckoning_keeps_up_with_missed_ticks(policy):
    steady, skipping = Bench(on_lost_state=policy), Bench(on_lost_state=policy)
    for bench in (steady, skipping):
        bench.step((0.0, 0.0, 1500.0), ZERO, linear=(0.0, 0.0, -2.0))
        bench.tick(10)
    skipping.now += 5 * PERIOD
    assert skipping.tick().result.clearance == pytest.approx(steady.tick(6).result.clearance)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"position": (0.0, math.nan, 0.0)}, "not finite"),
        ({"linear": (1e300, 0.0, 0.0)}, "absurd"),
        ({"angular": (math.inf, 0.0, 0.0)}, "not finite"),
        ({"orientation": (0.0, 0.0, 0.0, 0.0)}, "quaternion has length 0"),
        ({"orientation": (0.0, 0.0, math.nan, 1.0)}, "quaternion has length nan"),
        ({"stamp": START - PERIOD}, "out of order, 0.100 s"),
        ({"stamp": START + 5 * SECOND}, "4.900 s in the future"),
        ({"stamp": 1_700_000_000 * SECOND}, "another clock"),
        ({"stamp": 12 * SECOND}, "another clock"),
    ],
)
def test_a_bad_state_is_dropped_counted_and_named(bad, cause):
    bench = Bench()
    bench.step()
    output = bench.step(**{"position": AT_STANDOFF} | bad)
    assert (output.position, output.state_stamp) == (FAR, START)
    assert bench.supervisor.intake.dropped_states == 1
    assert bench.warnings(cause)
    assert bench.step(AT_STANDOFF).position == AT_STANDOFF


@pytest.mark.parametrize(("simulated", "mode"), [(True, "pass"), (False, "waiting")])
def test_a_stamp_may_be_a_period_ahead_only_on_simulated_time(simulated, mode):
    bench = Bench(period=4.0)
    bench.supervisor.expect_sim_time(simulated)
    assert bench.step(stamp=START + 4 * SECOND).mode == mode


def test_a_command_out_of_order_does_not_replace_the_newer_one():
    bench = Bench()
    bench.step()
    bench.command((9.0, 9.0, 9.0), stamp=START - 1)
    assert bench.tick().force == (1.0, 2.0, 3.0)
    assert bench.supervisor.intake.dropped_commands == 1


def test_inputs_with_no_stamp_or_with_stamps_turned_off_are_aged_by_their_arrival():
    for bench, stamp in ((Bench(), 0), (Bench(use_stamps=False), 1_700_000_000 * SECOND)):
        bench.state(stamp=stamp)
        bench.command(stamp=stamp)
        output = bench.tick(3)
        assert (output.level, output.state_age, output.command_age) == (OK, 0.2, 0.2)


def test_warnings_are_throttled():
    bench = Bench()
    bench.tick(120, lambda: bench.state(orientation=(0.0, 0.0, 0.0, 2.0)))
    assert len(bench.warnings("quaternion")) == 3
    assert bench.supervisor.intake.dropped_states == 120


def test_when_time_goes_back_the_flight_repeats_exactly():
    bench = Bench()

    def fly():
        bench.now = START
        return [bench.step(force=(0, 0, -25.0), **FALLING).force for _ in range(20)]

    assert fly() == fly()
    assert bench.supervisor.intake.dropped_states == 0
    assert bench.warnings("time went back")


def test_without_the_checks_a_jump_back_forgets_the_inputs_and_that_is_an_error():
    bench = Bench(check_states=False)
    bench.step()
    bench.now = START - 30 * SECOND
    output = bench.tick()
    assert (output.mode, output.level) == ("waiting", ERROR) and "unprotected" in output.fault


def test_a_tick_off_the_beat_is_not_certified_and_says_why():
    bench = Bench()
    bench.step(force=ZERO)
    bench.now += 3 * PERIOD
    late = bench.step(force=ZERO)
    assert not late.certified and "0.4 s after the one before" in late.fault
    assert bench.step(force=ZERO).certified


def test_a_craft_that_turns_faster_than_budgeted_is_not_certified():
    assert "max_turn_rate" in Bench().step(angular=(0.0, 0.1, 0.0)).fault
    assert not Bench().step(angular=(0.0, 0.1, 0.0)).certified
    assert Bench(max_turn_rate=0.1).step(angular=(0.0, 0.1, 0.0)).certified


def test_a_position_inside_the_body_is_an_error():
    output = Bench().step((0.0, 0.0, 900.0))
    assert (output.mode, output.level, output.certified) == ("inside", ERROR, False)


def test_an_exception_in_the_filter_gives_braking_not_the_nominal_command(monkeypatch):
    bench = Bench()
    bench.step(**FALLING)
    monkeypatch.setattr(bench.supervisor.filter, "step", lambda *_: 1 / 0)
    output = bench.step(force=(0.0, 0.0, -25.0), **FALLING)
    assert (output.mode, output.level) == ("error", ERROR) and output.force[2] > 0
    monkeypatch.setattr(bench.supervisor.filter, "brake", lambda: 1 / 0)
    assert bench.step(force=(0.0, 0.0, -25.0), **FALLING).force == ZERO


def test_the_mass_changes_in_flight_unless_the_craft_could_no_longer_stop():
    bench = Bench()
    assert bench.step(force=ZERO, **FALLING).certified
    with pytest.raises(ConfigError, match="certificate"):
        bench.supervisor.change(mass=1400.0)
    assert bench.supervisor.parameters.mass == 700.0
    bench.supervisor.change(mass=350)
    output = bench.step(force=(100.0, 0.0, 0.0))
    assert (output.force, output.result.command[0]) == ((25.0, 0.0, 0.0), 25 / 350)


def test_nothing_compiles_in_flight():
    bench = Bench(shape="eros")
    with event.install_recorder("numba:compiler_lock") as compilations:
        for position in (FAR, (0.0, 0.0, 0.0), (0.0, 0.0, 5500.0), (1e6, 0.0, 0.0)):
            bench.step(position, (0.0, 0.0, -99.0), linear=(1.0, 0.0, -5.0))
            bench.tick(10)
        bench.supervisor.change(mass=600.0)
    assert compilations.buffer == []


NUMBERS = st.floats() | st.floats(-2000, 2000)
VECTORS = st.tuples(NUMBERS, NUMBERS, NUMBERS)
OFFSETS = st.sampled_from([0, 0, 0, 1, -PERIOD, PERIOD, 9 * PERIOD, -90 * SECOND])
FRAMES = st.sampled_from(["asteroid", "inertial", "base_link", ""])


@settings(max_examples=60)
@given(st.lists(st.tuples(VECTORS, VECTORS, VECTORS, FRAMES, OFFSETS, OFFSETS), max_size=8))
def test_whatever_comes_in_the_output_is_finite_and_within_the_bound(events):
    bench = Bench()
    bench.step()
    for position, linear, force, frame, jump, skew in events:
        bench.now += jump
        output = bench.step(position, force, frame, linear=linear, stamp=bench.now + skew)
        assert all(abs(part) <= 25.0 for part in output.force)
        assert output.mode != "error", output.fault
