"""The simulator's flight log and bag."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message

from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.files import claim
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.sim.binary_judge import with_moon_track
from cbf_safety_filter.sim.log import CLOSED, FLIGHT_LOG, UNFILTERED, Recorder
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.supervision.messages import nanoseconds


class Bag:
    """Messages as they were on the wire, each at the simulated time that it came."""

    def __init__(self, folder: str, parameters: Mapping[str, Any]) -> None:
        self._stack = contextlib.ExitStack()
        self._writer = self._stack.enter_context(BagWriter(os.path.expanduser(folder), parameters))

    def add(self, topic: str, message: Any, now: int) -> None:
        kind = f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"
        self._writer.write(topic, kind, now, serialize_message(message))

    def close(self) -> None:
        self._stack.close()


class Log:
    """A row for each command obeyed: the plant's truth, joined by stamp to the filter's facts."""

    def __init__(
        self,
        path: str,
        plant: Plant,
        settings: Mapping[str, Any],
        filtered: bool,
        funnel: Funnel | None,
        force: bool,
    ) -> None:
        self._path, self._plant, self._force = os.path.expanduser(path), plant, force
        self._settings, self._filtered, self._funnel = settings, filtered, funnel
        self._rows: dict[int, dict[str, Any]] = {}
        self._facts: dict[int, tuple[int | None, dict[str, Any]]] = {}
        self._nominals: dict[int | None, Array] = {}
        self._knots: list[Array] = []
        claim(self._path, FLIGHT_LOG, force=force)

    def add_nominal(self, stamp: int, nominal: Array) -> None:
        self._nominals[stamp] = self._nominals[None] = nominal

    def add_facts(self, message: DiagnosticArray) -> None:
        facts = {pair.key: pair.value for pair in message.status[0].values}
        self._facts[nanoseconds(message.header.stamp)] = (
            int(facts["command_stamp"]) if facts["command_stamp"] else None,
            {
                "mode": facts["mode"],
                "certified": facts["certified"] == "true",
                "barrier": float(facts["barrier"]),
                "step_time": float(facts["step_time"]),
                "site_state": facts.get("site_state", CLOSED),
                **{key: float(facts[key]) for key in ("fuel", "reserve") if key in facts},
            },
        )

    def add_command(self, stamp: int, command: Array) -> None:
        plant = self._plant
        self._rows[stamp] = {
            "time": plant.time,
            "position": plant.position,
            "velocity": plant.velocity,
            "attitude": plant.attitude,
            "clearance": plant.clearance,
            "fuel": plant.thrusters.left,
            "nominal": self._nominals.get(None, np.zeros(3)),
            # What a filter sent is kept as it was, so that thrust beyond the bound would show.
            "command": command if self._filtered else plant.thrusters.saturated(command),
            "mode": "unknown" if self._filtered else UNFILTERED,
            "site_state": CLOSED if plant.site is None else "open",
        }

    def add_path(self, path: Array) -> None:
        self._knots.extend(path[1:] if self._knots else path)

    def save(self, outcome: str) -> None:
        recorder = Recorder(self._settings)
        for stamp, row in self._rows.items():
            asked, facts = self._facts.get(stamp, (None, {}))
            if asked is not None and asked in self._nominals:
                facts = facts | {"nominal": self._nominals[asked]}
            recorder.add(**(row | facts))
        log = recorder.finish(outcome, self._funnel, self._plant.contacts)
        closest, outside = log.clearance.copy(), np.full(len(log), np.inf)
        if len(log) and len(self._knots) > 1:
            path, judge = np.array(self._knots), self._plant.judge
            row_of_arc = np.searchsorted(log.time, path[:-1, 0], side="right") - 1
            standoff = self._settings["standoff"]
            np.minimum.at(closest, row_of_arc, judge.closest_each(path, standoff))
            if self._funnel is not None:
                np.minimum.at(outside, row_of_arc, judge.closest_each(path, standoff, self._funnel))
        if self._plant.impacted:
            closest[-1] = 0.0
        outside[log.site_state == CLOSED] = np.nan
        log = dataclasses.replace(log, closest=closest, closest_outside=outside)
        with_moon_track(log, self._plant.judge).save(self._path, self._force)
