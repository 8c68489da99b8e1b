"""The other craft of a bag, for a report: where each was, and how near they came."""

import dataclasses
import math

import numpy as np

from cbf_safety_filter.bags.audit import Audit
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.bags.topics import STATES
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim.log import OBSERVED, FlightLog
from cbf_safety_filter.sim.separation import separations
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import SECOND, State


def with_other_craft(
    log: FlightLog, replay: Replay, times: list[int]
) -> tuple[FlightLog, list[str]]:
    """The replayed craft's ``log`` with each of ``others`` that has odometry, and notes on them.

    ``times`` are those of the states in the log's rows, in ns.
    """
    p, own = replay.parameters, replay.topics.state
    # A relative name is in the namespace of the node, which is taken to be that of its odometry.
    space = own.rpartition("/")[0]
    listed = [topic if topic.startswith("/") else f"{space}/{topic}" for topic in p.others]
    topics = [own, *(topic for topic in listed if topic != own)]
    if len(topics) == 1:
        return log, []
    audits, fixes = _audited(replay, topics)
    known = [topic for topic in topics if len(fixes[topic]) > 1]
    notes = [
        f"The bag has no odometry on {topic}, so that craft is neither drawn nor judged."
        for topic in topics[1:]
        if topic not in known
    ]
    if own not in known or len(known) == 1:
        return log, notes
    start = times[0] - round(log.time[0] * SECOND)
    paths = [
        np.array([((f.time - start) / SECOND, *f.position, *f.velocity) for f in fixes[topic]])
        for topic in known
    ]
    gaps = separations(paths, 2 * p.standoff, p.filter_config().planar, p.state_timeout)
    # Each row answers for every state until the next row's.
    rows = np.searchsorted([time - start for time in times], paths[0][:-1, 0] * SECOND, "right")
    separation = np.full(len(log), math.inf)
    np.minimum.at(separation, (rows - 1).clip(0, len(log) - 1), gaps[0])
    fleet = [dataclasses.replace(log, name=_name(own), separation=separation)]
    for topic, path, gap in zip(known[1:], paths[1:], gaps[1:], strict=True):
        fleet.append(_observed(log, _name(topic), path, np.array(audits[topic].each), gap))
    notes.append(f"Thrust and modes are those of {own}. Choose another craft with --state-topic.")
    return FlightLog.together(fleet), notes


def _audited(replay: Replay, topics: list[str]) -> tuple[dict[str, Audit], dict[str, list[Fix]]]:
    """Each topic's sound states, for as long as their stamps go forward."""
    p, bag = replay.parameters, replay.bag
    audits = {topic: Audit(replay.supervisor.filter.shape, p, keep=True) for topic in topics}
    fixes: dict[str, list[Fix]] = {topic: [] for topic in topics}
    recorded = {t for t in topics if t in bag.topics and bag.topics[t].kind in STATES}
    for record in bag.read(recorded):
        # Each craft names its own frame as it likes.
        state = State.from_message(record.message)._replace(child_frame_id=p.craft_frame)
        if fix := audits[record.topic].add(state, record.time):
            fixes[record.topic].append(fix)
    for topic, own in fixes.items():
        audits[topic].finish()
        turns = [k for k in range(1, len(own)) if own[k].time <= own[k - 1].time]
        del own[min(turns, default=len(own)) :]
    return audits, fixes


def _observed(log: FlightLog, name: str, path: Array, closest: Array, gaps: Array) -> FlightLog:
    unknown = np.full((len(path), 3), math.nan)
    return FlightLog(
        time=path[:, 0],
        position=path[:, 1:4],
        velocity=path[:, 4:],
        nominal=unknown,
        command=unknown,
        mode=np.full(len(path), OBSERVED),
        closest=closest[: len(path)],
        separation=np.append(gaps, math.inf),
        settings=log.settings,
        outcome=log.outcome,
        name=name,
    )


def _name(topic: str) -> str:
    return topic.rpartition("/")[0].strip("/") or topic
