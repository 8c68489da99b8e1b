"""Noticing that the filter has long held the craft back. It does not steer round anything."""

import math

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.messages import SECOND

_LONG = 60.0  # s, or thirty periods


class Stall:
    def __init__(self, parameters: Parameters) -> None:
        self._standoff, self._period = parameters.standoff, parameters.period
        self._start: tuple[int, Vector] | None = None
        self._spent = 0.0  # m/s

    def follow(self, time: int, position: Vector | None, held_back: bool, thrust: float) -> str:
        """After each tick. Returns the stall in words, once it is long."""
        if position is None or not held_back:
            self._start = None
            return ""
        if self._start is None or math.dist(position, self._start[1]) > self._standoff / 2:
            self._start, self._spent = (time, position), 0.0
        self._spent += thrust * self._period
        if (span := (time - self._start[0]) / SECOND) < max(_LONG, 30 * self._period):
            return ""
        return (
            f"the craft has been held back in one place for {span:.0f} s, which has cost "
            f"{self._spent:.3g} m/s: give the planner a way round"
        )
