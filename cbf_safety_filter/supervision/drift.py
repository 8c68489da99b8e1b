"""A position that leaves its own velocity, and the two opinions that this gives of the craft."""

import math

from cbf_safety_filter.body.vectors import ZERO, along, scale
from cbf_safety_filter.safety.interface import Reckoning
from cbf_safety_filter.supervision.history import History
from cbf_safety_filter.supervision.residuals import Physics, Sample

_MEMORY = 600.0  # s over which the largest jump is forgotten
_OVER = 8.0  # times the span that first showed a drift: if only longer windows do, it has ended


class Drift:
    """Tells it from noise. A navigation filter's corrections add up too, but as a random walk.

    Attributes:
        marks: the samples since which the states have drifted, latest first.
        start: where the present drift began, once two looks in a row have seen it.
    """

    def __init__(self) -> None:
        self.marks: list[Sample] = []
        self.start: Sample | None = None
        self._rate, self._jump, self._span = ZERO, 0.0, math.inf  # the rate is z's, lately

    def counted(self, old: Sample, new: Sample, physics: Physics) -> Sample:
        """With its jump: a large step of z, as far as that does not continue the last one."""
        gap, step = physics.gap(old, new), along(new.z, old.z, -1.0)
        jump = min(gap.position, math.hypot(*along(step, self._rate, -gap.span)))
        jump *= gap.position > gap.position_allowed / 2
        self._rate = scale(step, 1 / (gap.span or math.inf))
        self._jump = max(jump, self._jump * math.exp(-gap.span / _MEMORY))
        return new._replace(jumps=new.jumps + jump**2)

    def look(self, history: History, physics: Physics) -> None:
        new, seen = history.latest, bool(self.marks)
        self.marks = marks = [old for old in history.marks if self._shows(old, new, physics)]
        if not marks:
            self.start, self._span = None, math.inf
        elif new.time - marks[0].time > _OVER * self._span:
            self.start, self.marks = None, []
        elif seen and self.start is None:
            self.start = max(marks, key=lambda old: math.dist(old.z, new.z))
            self._span = new.time - marks[0].time

    def by_velocities(self, new: Sample, physics: Physics) -> Reckoning:
        """Where the velocities alone have taken the craft since the drift began."""
        old = self.start or new
        guess = physics.reckoned(new, new, shift=along(old.z, new.z, -1.0))
        error = guess.position_error + guess.velocity_error * (new.time - old.time)
        return guess._replace(position_error=error)

    def _shows(self, old: Sample, new: Sample, physics: Physics) -> bool:
        gap, jump = physics.gap(old, new), self._jump
        walk = min(3 * math.sqrt(new.jumps - old.jumps), jump * (2 + 1.5 * math.sqrt(gap.span)))
        walk = max(walk, 1.5 * jump)  # the filter may be taking a jump back
        ripple = (new.effort - old.effort) * physics.config.period / 2  # of pulses
        return gap.position > gap.position_allowed + physics.position_error / 2 + walk + ripple


def by_positions(history: History, physics: Physics, noise: float) -> Reckoning | None:
    """The latest position, with the velocity that earlier ones and the thrust give it."""
    new, least, boost = history.latest, math.inf, ZERO
    for old in (history.levels[0][0], *history.marks):
        if (span := new.time - old.time) > 0:
            error = max(2 * physics.position_error, noise) / span + (new.unknown - old.unknown) / 2
            if error < least:
                moved = along(along(new.z, old.z, -1.0), along(new.y_sum, old.y_sum, -1.0), 1.0)
                least, boost = error, along(scale(moved, 1 / span), new.y, -1.0)
    guess = physics.reckoned(new, new, boost=boost)
    return guess._replace(velocity_error=least) if least < math.inf else None
