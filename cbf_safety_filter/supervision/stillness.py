"""Telling a state that has stuck, though it may be rounded or jitter, from a craft at rest."""

import math

from cbf_safety_filter.body.vectors import along
from cbf_safety_filter.supervision.estimator import Estimate
from cbf_safety_filter.supervision.history import grain
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.residuals import Physics, Sample, strayed

_JITTER = 0.008, 2e-4  # m, or this share of the standoff
_UNKNOWN = 1 / 3  # of the thrust: a force that nobody has declared may be this strong
_SURE = 3.0  # times the still state's spread


class Stillness:
    """A stretch in which the position has stayed where it was.

    Attributes:
        first, estimate: the sample that began it, and what had been measured by then.
        spread: how far the position may move in it, m.
        window: how long full thrust takes to show that the state has stuck, s.
    """

    def __init__(self, first: Sample, physics: Physics, estimate: Estimate) -> None:
        self.estimate = estimate
        self.first, self._marks, self._unsure = first, (first, first), 0.0
        self._jitter = max(_JITTER[0], _JITTER[1] * physics.config.standoff)
        self.spread = self.window = 0.0

    def holds(self, fix: Fix) -> bool:
        return math.dist(fix.state.position, self.first.fix.state.position) <= self._jitter

    def has_stuck(self, new: Sample, physics: Physics) -> bool:
        """Whether the craft must have left that place, whatever force is unknown."""
        state = new.fix.state
        if not self.spread:
            self.spread = self._jitter + 2 * grain(state.position) * any(state.position)
            self.window = math.sqrt(8 * _SURE * self.spread / physics.thrust)
            self._unsure = min(grain(state.linear) * any(state.linear), self.spread / self.window)
        self._unsure = max(self._unsure, math.dist(new.fix.velocity, self.first.fix.velocity))
        marks = (self.first, *self._marks)
        if new.time - self._marks[1].time >= self.window:
            self._marks = self._marks[1], new
        for old in marks:
            span = new.time - old.time
            hidden = (physics.velocity_error + self._unsure) * span + _SURE * self.spread
            if (
                _miss(old, new)
                > hidden + strayed(old, new) + _UNKNOWN * physics.thrust * span**2 / 2
            ):
                return True
        return False

    def doubt(self, new: Sample, physics: Physics) -> float:
        """How far the craft may have gone since ``first``, if the state has stuck, m.

        A state that jitters is in doubt only as far as it disagrees with the physics.
        """
        old, span = self.first, new.time - self.first.time
        unseen = strayed(old, new)
        if physics.config.gm and new.fix.state.position == old.fix.state.position:
            return (_miss(old, new) + unseen) * (self.spread > self._jitter)
        return _miss(old, new) - unseen - (physics.velocity_error + self._unsure) * span


def _miss(old: Sample, new: Sample) -> float:
    """From the reported position to where ``old`` and the thrust put it."""
    moved = along(along(new.z, old.z, -1.0), along(new.y_sum, old.y_sum, -1.0), 1.0)
    return math.hypot(*along(moved, old.y, old.time - new.time))
