"""A bag as a flight log, for reports."""

import bisect
import dataclasses
import math
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

import numpy as np

from cbf_safety_filter.bags.other_craft import with_other_craft
from cbf_safety_filter.bags.outcome import Outcome
from cbf_safety_filter.bags.replay import Replay, Step
from cbf_safety_filter.body.moon import Moon
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import CLOSED, FlightLog
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.assumptions import has_no_epoch
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.messages import SECOND

_PLACING = attrgetter("spin_epoch", "moon_phase")


def flight_log(replay: Replay, steps: Iterable[Step]) -> tuple[FlightLog, list[str]]:
    """The flight as it was recorded, and notes on what the replay had to supply.

    ``replay`` must keep its distances.
    """
    outcome, ticks = Outcome(replay), []
    places, times, masses, standoffs = [], [], set(), set()
    in_force: list[Parameters] = []
    for step in steps:
        outcome.add(step)
        output, account, state = step.output, step.tick.account, step.state
        if output is None or state is None or state.fix is None:
            continue
        sent = step.tick.recorded or output
        barrier = math.nan if output.result is None else output.result.barrier
        row = dict(
            time=outcome.elapsed,
            position=state.fix.position,
            velocity=state.fix.velocity,
            attitude=state.fix.attitude,
            nominal=_acceleration(replay, step, output.frame_id, output.nominal),
            command=_acceleration(replay, step, sent.frame_id, sent.force),
            mode=(account or output).mode,
            certified=(account or output).certified,
            barrier=account.barrier if account else barrier,
            step_time=account.step_time if account else math.nan,
            fuel=output.fuel,
            reserve=output.reserve,
            drift_time=output.drift_time if output.parameters.passive_time else math.nan,
            site_state=account.site_state if account else CLOSED,
        )
        ticks.append(row)
        places.append(state.place)
        times.append(state.fix.time)
        in_force.append(output.parameters)
        masses.add(output.mass)
        standoffs.add(output.parameters.standoff)
    if not places:
        reason = replay.audit.refusal or "the node never ticked with one"
        raise FileError(replay.bag.path, f"has no state to draw: {reason}")

    # Each row answers for every state until the next row's, so that none is left unjudged.
    audit, rows = replay.audit, [0, *places[1:]]
    closest, kept = (np.minimum.reduceat(each, rows) for each in (audit.each, audit.each_kept))
    crashed = kept[-1] == 0 or not all(contact.touch for contact in audit.contacts.values())
    settings = {**replay.parameters.to_mapping(), "standoff": min(standoffs)}
    ended = "impact" if crashed else "completed"
    log = FlightLog.from_rows(ticks, settings=settings, outcome=ended, funnel=audit.funnel)
    contacts = []
    for place, contact in audit.contacts.items():
        index = bisect.bisect_right(rows, place) - 1
        time = log.time[index] + contact.time - times[index] / SECOND
        contacts.append(dataclasses.replace(contact, time=float(time)))
    notes = ["Contacts are read from the recorded states, so they have their errors."] * bool(
        contacts
    )
    if not outcome.compared:
        notes.append("Thrust and modes are what the filter would have given, not what was flown.")
    elif outcome.differing:
        notes.append(
            f"Replayed with these settings, {outcome.differing} of {outcome.compared} commands "
            "differ from the recorded ones, which are drawn."
        )
    if replay.origin != "from the bag":
        notes.append(f"Parameters: {replay.origin}.")
    if len(masses) > 1:
        notes.append("The mass changed in flight. Δv is for the first mass.")
    if len(standoffs) > 1:
        notes.append(
            f"The standoff changed in flight, up to {max(standoffs):g} m. The least is drawn."
        )
    log = dataclasses.replace(
        log,
        closest=closest,
        closest_outside=np.where(log.site_state == CLOSED, math.nan, kept),
        contacts=tuple(contacts),
    )
    moon = replay.supervisor.filter.moon
    if moon is not None and not has_no_epoch(times[-1], in_force[-1]):
        log = _with_moon(log, moon, times, in_force)
        notes.append("The moon is drawn and judged where its circle puts it.")
    log, of_others = with_other_craft(log, replay, times)
    return log, [*notes, *of_others, *replay.warnings]


def _with_moon(
    log: FlightLog, moon: Moon, times: list[int], in_force: list[Parameters]
) -> FlightLog:
    """With the moon's track. Rows from before it had an epoch take the last one."""
    last = in_force[-1]
    known = [last if has_no_epoch(time, p) else p for time, p in zip(times, in_force, strict=True)]
    poses, own = np.zeros((len(log), 7)), np.c_[log.time, log.position, log.velocity]
    for (epoch, phase), group in groupby(range(len(log)), lambda k: _PLACING(known[k])):
        rows, circle = list(group), TrueMoon(dataclasses.replace(moon, phase=phase), last.spin_rate)
        own[rows, 0] = [times[k] / SECOND - epoch for k in rows]
        poses[rows], own[rows] = circle.poses(own[rows, 0]), circle.to_moon(own[rows])
    clearance = Judge(moon.shape).of_ball(last.craft_radius).distance_at(own[:, 1:4], own[:, 0])
    return dataclasses.replace(
        log, moon_position=poses[:, :3], moon_attitude=poses[:, 3:], moon_clearance=clearance
    )


def _acceleration(replay: Replay, step: Step, frame: str, force: Vector) -> list[float]:
    """In the craft's axes, and by the first mass, so that a report gets the newtons back."""
    assert step.output and step.state and step.state.fix
    if frame != replay.parameters.craft_frame and frame:
        output = dataclasses.replace(step.output, frame_id=frame)
        force = frames.unrotate(step.state.fix.attitude, replay.supervisor.to_body(output, force))
    return [part / replay.parameters.mass for part in force]
