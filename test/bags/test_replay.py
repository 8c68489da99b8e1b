import copy
import shutil

import numpy as np
import pytest
from support.faulty import Flight
from support.recordings import (
    SETTINGS,
    STEPS,
    TICKS,
    WALL,
    Sent,
    demo_bag,
    flight,
    odometry,
    strangers_bag,
)

from cbf_safety_filter import FileError
from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.outcome import Outcome
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.bags.steps import account_message
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.supervisor import build_supervisor

ZERO = (0, 0, 0)


def replayed(bag, topics=None, skip=0.0, **overrides):
    with BagReader(bag) as reader:
        replay = Replay(reader, None, overrides, topics)
        outcome = Outcome(replay, 0.0, skip)
        for step in replay.steps():
            outcome.add(step)
    return replay, outcome


def without(sent, *topics):
    return [each for each in sent if each.topic not in topics]


def untold(sent, *keys):
    """As from a release whose ``~/steps`` lacked these keys."""
    sent = copy.deepcopy(sent)
    for status in (each.message.status[0] for each in sent if each.topic == STEPS):
        status.values = [pair for pair in status.values if pair.key not in keys]
    return sent


def assert_identical(outcome, ticks=TICKS):
    assert (outcome.compared, outcome.differing, outcome.largest_gap) == (ticks, 0, 0.0), outcome
    assert 0 < outcome.changed < ticks


@pytest.mark.parametrize("left_out", [(), (STEPS,)])
def test_a_lockstep_flight_replays_bit_for_bit_in_any_order_and_with_repeats(tmp_path, left_out):
    sent = without(flight(lockstep=True), *left_out)
    shuffled = sorted(2 * sent, key=lambda each: (each.time, each.topic == "/state"))
    replay, outcome = replayed(demo_bag(tmp_path / "bag", shuffled))
    assert_identical(outcome)
    assert ["held back in one place" in text for text in replay.warnings] == [True]
    assert 50 <= replay.audit.closest < 55


@pytest.mark.parametrize("keys", [(), ("arrivals",)])
@pytest.mark.parametrize("speed", [0.05, 1.0, 200.0])
def test_a_strangers_bag_replays_bit_for_bit_whatever_the_recorder_saw_first(tmp_path, speed, keys):
    names = {"/state": "/nav/odom", "/cmd_nominal": "/gnc/wish", "/cmd_safe": "/safe_force"}
    bag = strangers_bag(tmp_path / "bag", untold(flight(), *keys), names, speed, jitter=0.05)
    replay, outcome = replayed(bag, **SETTINGS)
    assert_identical(outcome)
    assert replay.topics[:3] == tuple(names.values())


@pytest.mark.parametrize("keys", [(), ("arrivals",)])
def test_inputs_that_are_aged_by_arrival_replay_bit_for_bit(tmp_path, keys):
    bag = strangers_bag(tmp_path / "bag", untold(flight(use_stamps=False), *keys))
    assert_identical(replayed(bag, **SETTINGS, use_stamps=False)[1])


def test_without_the_steps_topic_a_difference_says_to_record_it(tmp_path):
    bag = strangers_bag(tmp_path / "bag", without(flight(), STEPS))
    outcome = replayed(bag, **SETTINGS)[1]
    assert outcome.compared == TICKS
    assert "first at +6 s" in str(outcome)  # the first tick that an input narrowly missed
    assert "record that topic" in str(outcome)


def test_changes_in_flight_are_replayed_and_judged_by_the_standoff_of_the_time(tmp_path):
    sent = flight(
        changes=(
            (20, "position_error", 0.5),
            (25, "max_thrust", 20.0),
            (30, "mass", 480.0),
            (40, "standoff", 20.0),
            (60, "position_error", 0.0),
        )
    )
    replay, outcome = replayed(strangers_bag(tmp_path / "b", sent), **SETTINGS)
    assert_identical(outcome)
    assert 20.0 < replay.audit.closest < SETTINGS["standoff"] and replay.audit.within == 0


def test_steps_that_do_not_tell_the_standoff_are_replayed_with_their_changes_of_mass(tmp_path):
    sent = untold(flight(changes=((30, "mass", 480.0),)), "standoff")
    assert_identical(replayed(strangers_bag(tmp_path / "b", sent), **SETTINGS)[1])


@pytest.mark.parametrize("keys", [(), ("arrivals",)])
def test_a_bag_that_loops_replays_each_lap_alike(tmp_path, keys):
    lap = untold(flight(lockstep=True), *keys)
    again = [each._replace(time=each.time + 2 * TICKS * SECOND) for each in lap]
    assert_identical(replayed(demo_bag(tmp_path / "bag", [*lap, *again]))[1], 2 * TICKS)


@pytest.mark.parametrize("left_out", [(), (STEPS,)])
def test_the_zero_that_a_stopping_node_sends_is_no_difference(tmp_path, left_out):
    sent = without(flight(lockstep=True), *left_out)
    end = sent[-1].time + 1
    sent.append(Sent("/cmd_safe", end, messages.wrench(end, "base_link", ZERO, ZERO)))
    assert_identical(replayed(demo_bag(tmp_path / "bag", sent))[1])


def test_a_recording_that_ends_between_a_command_and_its_account_is_no_difference(tmp_path):
    sent = [each for each in flight() if each.time < 119 * SECOND]  # an input just missed this tick
    assert sent.pop().topic == STEPS
    assert_identical(replayed(strangers_bag(tmp_path / "bag", sent), **SETTINGS)[1], 59)


def test_states_with_the_same_stamps_can_stand_in_for_those_that_the_node_used(tmp_path):
    sent = copy.deepcopy(flight())
    for state in (each.message for each in sent if each.topic == "/state"):
        state.pose.pose.position.x += 1e-9
    replay, outcome = replayed(strangers_bag(tmp_path / "bag", sent), **SETTINGS)
    assert 0 < outcome.largest_gap < 1e-4 and "lacks" not in str(replay.warnings)


def test_a_node_that_was_killed_and_restarted_is_replayed_afresh(tmp_path):
    fresh = build_supervisor(Parameters(**SETTINGS))
    sent = list(flight())
    time = sent[-1].time + 3 * SECOND
    waiting = account_message(fresh.tick(time), fresh)
    sent += [
        Sent("/cmd_safe", time, messages.wrench(time, "", ZERO, ZERO)),
        Sent(STEPS, time, waiting),
    ]
    outcome = replayed(strangers_bag(tmp_path / "bag", sent), **SETTINGS)[1]
    assert_identical(outcome, TICKS + 1)
    assert outcome.modes["waiting"] == 1


def test_one_changed_torque_is_a_difference(tmp_path):
    sent = list(flight(lockstep=True))
    place = [n for n, each in enumerate(sent) if each.topic == "/cmd_safe"][40]
    time, force = sent[place].time, sent[place].message.wrench.force
    wrong = messages.wrench(time, "base_link", (force.x, force.y, force.z), ZERO)
    sent[place] = Sent("/cmd_safe", time, wrong)
    outcome = replayed(demo_bag(tmp_path / "bag", sent))[1]
    assert outcome.differing == 1
    assert "first at +80 s" in str(outcome)


def test_a_recording_begun_in_mid_flight_agrees_once_the_filter_has_caught_up(tmp_path):
    bag = strangers_bag(tmp_path / "bag", [e for e in flight() if e.time >= 120 * SECOND])
    assert replayed(bag, **SETTINGS)[1].largest_gap > 1e-3
    assert replayed(bag, skip=40, **SETTINGS)[1].largest_gap < 1e-6


def test_inputs_that_the_recorder_lost_are_reported(tmp_path):
    sent = [e for e in flight() if (e.topic, e.time) != ("/state", 100 * SECOND)]
    replay, _ = replayed(strangers_bag(tmp_path / "bag", sent), **SETTINGS)
    assert "the bag lacks 1 of the inputs that the node used" in replay.warnings


@pytest.mark.parametrize("clock", ["stamps", "/clock", "wall"])
def test_a_flight_with_no_filter_shows_what_the_filter_would_have_changed(tmp_path, clock):
    sent = list(flight(filtered=False))
    duration = sent[-1].time // SECOND
    if clock == "/clock":
        for time in range(0, sent[-1].time + 1, SECOND // 2):
            now = messages.build(messages.CLOCK, messages.header(time, "").stamp)
            sent.append(Sent("/clock", time, now))
    if clock == "wall":
        for place, (topic, time, message) in enumerate(sent):
            header = messages.header(WALL + time, message.header.frame_id)
            sent[place] = Sent(topic, time, type(message)(**{**vars(message), "header": header}))
    bag = strangers_bag(tmp_path / "bag", sent, speed=1 if clock == "wall" else 30)
    replay, outcome = replayed(bag, **SETTINGS)
    assert abs(outcome.ticks - duration / 2) <= 1
    assert outcome.modes["pass"] > 10 and outcome.modes["recovery"] > 10
    assert replay.supervisor.intake.dropped_states == replay.supervisor.intake.dropped_commands == 0
    assert replay.audit.closest == 0


def test_replayed_with_other_settings_the_states_answer_to_the_recorded_thrust(tmp_path):
    replay, outcome = replayed(demo_bag(tmp_path / "bag"), standoff=10.0)
    assert outcome.differing and not outcome.modes["dead_reckoning"]
    assert not [warning for warning in replay.warnings if "physics" in warning]
    replay, outcome = replayed(demo_bag(tmp_path / "heavy"), mass=600.0)
    assert not outcome.modes["dead_reckoning"]
    assert [warning for warning in replay.warnings if "thrust or mass is wrong" in warning]


@pytest.mark.parametrize("steps", [(-5.0, 0), (5.0, 0), (0, -5.0), (0, 5.0), (-5.0, -5.0)])
def test_a_flight_through_a_step_of_a_clock_replays_bit_for_bit(tmp_path, steps):
    flown, sent = Flight(Fault(30.0, node_step=steps[0], navigation_step=steps[1])), []

    def heard(topic, message):
        sent.append(Sent(topic, len(flown.outputs) * SECOND + len(sent), message))

    def publish(_, state):
        heard("/state", odometry(state.stamp, state.position, state.linear, state.orientation))
        return state._replace(angular=(0.0, 0.0, 0.0))

    def answer(_):
        output = flown.outputs[-1]
        heard("/cmd_nominal", messages.wrench(output.time, "base_link", output.nominal, ZERO))
        heard("/cmd_safe", messages.wrench(output.time, "base_link", output.force, ZERO))
        heard(STEPS, account_message(output, flown.supervisor))
        sent[-3:] = [each._replace(time=each.time - SECOND) for each in sent[-3:]]

    flown.corrupt(publish).fly(70.0, each=answer)
    bag = demo_bag(tmp_path / "bag", sent, **flown.parameters.to_mapping())
    assert_identical(replayed(bag)[1], 70)


def test_a_jump_of_years_in_the_stamps_is_not_ticked_through(tmp_path):
    times = [0, SECOND, WALL, WALL + SECOND]
    sent = [Sent("/state", time, odometry(time, (0, 0, 5000))) for time in times]
    outcome = replayed(demo_bag(tmp_path / "bag", sent))[1]
    assert outcome.modes["dead_reckoning"] > 0 and outcome.ticks < 200


def test_the_audit_finds_a_dip_between_two_states_and_a_craft_inside_the_body(tmp_path):
    past = [odometry(n * SECOND, (x, 0, 420), (800, 0, 0)) for n, x in enumerate((-400, 400))]
    sent = [Sent("/state", n * SECOND, state) for n, state in enumerate(past)]
    audit = replayed(demo_bag(tmp_path / "past", sent))[0].audit
    assert audit.closest == pytest.approx(20, abs=1) and audit.within == 1
    inside = demo_bag(tmp_path / "inside", [Sent("/state", 0, odometry(0, (0, 0, 1)))])
    assert "in the body" in str(replayed(inside)[1])


def test_unsound_states_are_counted_and_the_rest_replayed(tmp_path):
    sent = list(flight(lockstep=True))
    sent.insert(40, Sent("/state", sent[40].time, odometry(sent[40].time - 1, (np.nan, 0, 0))))
    replay, outcome = replayed(demo_bag(tmp_path / "bag", sent))
    assert_identical(outcome)
    assert replay.audit.dropped == 1


def test_topics_that_cannot_be_told_apart_are_listed_and_can_be_named(tmp_path):
    bag = strangers_bag(tmp_path / "bag", flight(), {"/cmd_nominal": "/a", "/cmd_safe": "/b"})
    with pytest.raises(FileError, match="any of /a, /b; choose with --nominal-topic"):
        replayed(bag, **SETTINGS)
    with pytest.raises(FileError, match=r"no .*WrenchStamped topic /c. It has: /a \(240 "):
        replayed(bag, {"nominal": "/c"}, **SETTINGS)
    assert_identical(replayed(bag, {"nominal": "a"}, **SETTINGS)[1])


def test_of_two_craft_the_state_topic_picks_one(tmp_path):
    sent = [e._replace(topic=f"/one{e.topic}") for e in flight(lockstep=True)]
    sent += [e._replace(topic=f"/two{e.topic}") for e in flight()]
    replay, outcome = replayed(demo_bag(tmp_path / "bag", sent), {"state": "/one/state"})
    assert_identical(outcome)
    assert replay.topics.steps == f"/one{STEPS}"


def test_the_files_of_a_list_are_found_beside_the_bag_and_keep_their_places(tmp_path, field):
    shutil.copy(field / "target_mm.obj", tmp_path)
    shape = [f"{tmp_path}/gone/target_mm.obj@0,0,-9", "box:1,1,1@5,0,0"]
    vertices = replayed(demo_bag(tmp_path / "bag", shape=shape))[0].supervisor.filter.shape.vertices
    assert (vertices[:, 2].min(), vertices[:, 0].max()) == (-9.2, 5.5)


def test_a_shape_file_that_moved_is_found_beside_the_bag_or_asked_for(tmp_path):
    corners = "v 9 0 -3\nv -5 8 -3\nv -5 -8 -3\nv 0 0 9\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"
    (tmp_path / "rock.obj").write_text(corners)
    bag = demo_bag(tmp_path / "bag", shape=str(tmp_path / "gone" / "rock.obj"), shape_units="m")
    assert len(replayed(bag)[0].supervisor.filter.shape.plates) == 4
    shutil.move(tmp_path / "rock.obj", tmp_path / "other.obj")
    with pytest.raises(FileError, match=r"rock.obj, which is not here.*--set shape=PATH"):
        replayed(bag)
