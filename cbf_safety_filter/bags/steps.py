"""The node's ``~/steps`` topic, on which each tick tells what it used and what it found."""

import json
import math
from typing import Any, NamedTuple

from cbf_safety_filter.bags import messages
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.settings.parameters import IN_FLIGHT, NODE_NAME
from cbf_safety_filter.sim.log import CLOSED, stored_funnel
from cbf_safety_filter.supervision.handover import Handover
from cbf_safety_filter.supervision.messages import SECOND, Command
from cbf_safety_filter.supervision.other_craft import Sightings
from cbf_safety_filter.supervision.output import Output
from cbf_safety_filter.supervision.spread import UNITS, Bounds
from cbf_safety_filter.supervision.supervisor import Supervisor

TOPIC = f"/{NODE_NAME}/steps"


class Arrival(NamedTuple):
    """An input that reached the node since its last tick."""

    order: int  # among those of both kinds
    checksum: int
    age: int  # ns from its arrival to the tick


class Used(NamedTuple):
    """The input of one kind that a tick used. With no such input, stamp and age are None."""

    stamp: int | None
    age: int | None  # ns
    dropped: int  # by the node, since it started
    arrivals: tuple[Arrival, ...] | None = None  # None in a bag from before version 0.4


class Account(NamedTuple):
    """What the node said of one tick."""

    state: Used
    command: Used
    in_flight: dict[str, Any]  # parameters by name; an older node tells fewer
    mode: str
    certified: bool
    barrier: float
    step_time: float
    retreat_requested: bool
    site_state: str
    site_opening: dict[str, Any] | None
    funnel: Funnel | None
    flown: Command | None  # in a bag that a replay wrote: what its states answer to
    others: Sightings | None = None
    wiring: str = ""  # what the node found wrong with its topics
    jitter: int | None = None  # ns by which the tick was late on its beat
    fuel_before: float | None = None  # m/s, the count as the tick found it
    restart: Handover | None = None  # what it began with, if it was a flight's or a node's first
    on_times: tuple[float, ...] = ()  # s, with modulate
    delay: float | None = None  # s after the tick that its command went out
    sized_jitter: float = 0.0  # s, the bound that stood in for a max_jitter of 0
    failure_waits: bool = False
    failure_taken: bool = False
    others_spread: Bounds | None = None
    sim_time: bool = True


def read_account(message: Any) -> Account | None:
    """None for a message that is not the filter's."""
    try:
        values = {pair.key: pair.value for pair in message.status[0].values}
        arrivals = json.loads(values.get("arrivals", "null"))
        state, command = (
            Used(
                int(values[f"{kind}_stamp"]) if values[f"{kind}_stamp"] else None,
                round(float(values[f"{kind}_age"]) * SECOND) if values[f"{kind}_stamp"] else None,
                int(values[f"dropped_{kind}s"]),
                None if arrivals is None else _arrivals(arrivals, kind),
            )
            for kind in ("state", "command")
        )
        return Account(
            state,
            command,
            {name: json.loads(values[name]) for name in IN_FLIGHT if name in values},
            values["mode"],
            values["certified"] == "true",
            float(values["barrier"]),
            float(values.get("step_time", math.nan)),
            values.get("retreat_requested") == "true",
            values.get("site_state", CLOSED),
            dict(json.loads(values["site_opening"])) if "site_opening" in values else None,
            stored_funnel(json.loads(values["funnel"])) if "funnel" in values else None,
            _command(*json.loads(values["flown"])) if "flown" in values else None,
            _sightings(json.loads(values["others"])) if "others" in values else None,
            values.get("wiring", ""),
            round(float(values["jitter"]) * SECOND) if "jitter" in values else None,
            float(values["fuel_before"]) if "fuel_before" in values else None,
            Handover.from_mapping(json.loads(values["restart"])) if "restart" in values else None,
            tuple(map(float, json.loads(values.get("on_times", "[]")))),
            round(float(values["delay"]) * SECOND) / SECOND if "delay" in values else None,
            max(round(float(values.get("sized_jitter", 0)) * SECOND), 0) / SECOND,
            "failure_waits" in values,
            "failure_taken" in values,
            _bounds(json.loads(values.get("others_spread", "{}"))),
            values.get("sim_time") != "false",
        )
    except (IndexError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
        return None


def _arrivals(told: list[Any], wanted: str) -> tuple[Arrival, ...]:
    return tuple(
        Arrival(order, int(checksum), int(age))
        for order, (kind, checksum, age) in enumerate(told)
        if kind == wanted
    )


def _sightings(told: dict[str, Any]) -> Sightings:
    found: Sightings = dict.fromkeys(dict(told))
    for topic in filter(told.get, told):
        (x, y, z), (u, v, w), age = told[topic]
        if not math.hypot(x, y, z, u, v, w, age) < 1e15:
            raise ValueError(topic)
        found[topic] = (x, y, z), (u, v, w), age
    return found


def _bounds(told: dict[str, Any]) -> Bounds:
    return {name: float(told[name]) for name in UNITS if name in told and told[name] > 0}


def _command(frame: str, x: float, y: float, z: float) -> Command:
    return Command(0, str(frame), (float(x), float(y), float(z)))


def account_message(output: Output, supervisor: Supervisor, flown: Command | None = None) -> Any:
    """What a replayed tick must say of itself for the new bag to replay exactly in its turn."""
    values = {
        "mode": output.mode,
        "certified": str(output.certified).lower(),
        "barrier": math.nan if output.result is None else float(output.result.barrier),
        "state_age": output.state_age,
        "command_age": output.command_age,
        "state_stamp": output.state_stamp,
        "command_stamp": output.command_stamp,
        **output.in_flight,
        **output.findings,
        **output.receipts,
        "dropped_states": supervisor.intake.dropped_states,
        "dropped_commands": supervisor.intake.dropped_commands,
    }
    if flown and (flown.frame_id, flown.force) != (output.frame_id, output.force):
        values["flown"] = json.dumps([flown.frame_id, *flown.force])
    texts = {key: "" if value is None else str(value) for key, value in values.items()}
    return messages.diagnostics(output.time, f"/{NODE_NAME}", output.level, output.fault, texts)
