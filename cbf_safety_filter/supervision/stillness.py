"""Telling a state that has stuck, though it may be rounded or jitter, from a craft at rest."""

import math

from cbf_safety_filter.body.vectors import along
from cbf_safety_filter.supervision.estimator import Estimate
from cbf_safety_filter.supervision.history import grain
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import GROSS, State
from cbf_safety_filter.supervision.residuals import Physics, Sample, strayed

SURE = 3.0  # times the still state's spread
_JITTER = 0.008, 2e-4  # m, or this share of the standoff
_UNKNOWN = 1 / 3  # of the thrust: a force that nobody has declared may be this strong
_STILL = 1e-9  # a state that changed by less had come to rest, and may repeat


class Stillness:
    """A stretch in which the position has stayed where it was.

    Attributes:
        first, estimate: the sample that began it, and what had been measured by then.
        jitter: how far the position may move in it, m.
        probed: the sample since which the craft should be pushed, to tell a hover from a freeze.
        suspect: the one at which the state has stuck, unless an undeclared force holds the craft.
    """

    def __init__(self, first: Sample, physics: Physics, estimate: Estimate) -> None:
        self.first, self.estimate, self.jitter = first, estimate, jitter_at(physics.config.standoff)
        self.probed: Sample | None = None
        self.suspect: Sample | None = None
        self._marks, self._same = (first, first), first  # since that one, the speed has repeated
        self._spread = self._window = self._unsure = 0.0

    def holds(self, fix: Fix) -> bool:
        return math.dist(fix.state.position, self.first.fix.state.position) <= self.jitter

    def add(self, new: Sample, physics: Physics) -> Sample | None:
        """The sample at which the state has stuck, if it has, whatever force is unknown."""
        state, first = new.fix.state, self.first
        if lone := not self._spread:
            self._spread = spread_of(state, self.jitter)
            self._window = math.sqrt(8 * SURE * self._spread / physics.thrust)
            self._unsure = min(grain(state.linear) * any(state.linear), self._spread / self._window)
        self._unsure = max(self._unsure, math.dist(new.fix.velocity, first.fix.velocity))
        same = self._same = self._same if _same_speed(self._same.fix.state, state) else new
        if lone and same is new:  # noise may cancel one step's motion by chance
            return None
        unsure = physics.velocity_error + self._unsure
        for old in (self.probed or self._marks[1], *self._marks[::-1], first):
            span = new.time - old.time
            hidden = (unsure + _UNKNOWN * physics.thrust * span / 2) * span + SURE * self._spread
            if _miss(old, new) > hidden + strayed(old, new):
                return same if same.time < old.time else old
        if new.time - self._marks[1].time >= self._window:
            self._marks = self._marks[1], new
        gap, standoff = physics.gap(first, new), physics.parameters.standoff
        if gap.span <= self._window:
            return None
        if gap.velocity > gap.velocity_allowed + 2 * self._unsure:
            self.suspect = self.suspect or (first if same is new else same)
        # How far the craft may have gone unseen. If its speed changes, only against the physics.
        doubt = _miss(first, new) - strayed(first, new) - unsure * gap.span
        doubt, height = max(doubt, _miss(same, new) + strayed(same, new)), math.inf
        if doubt > GROSS * standoff / 4:
            height = physics.assumed.height(new.fix.position, new.fix.since_epoch)
        self.probed = (self.probed or new) if doubt > (height - standoff) / 4 else None
        return None


def jitter_at(standoff: float) -> float:
    """How far a position that has stuck may still move, m."""
    return max(_JITTER[0], _JITTER[1] * standoff)


def spread_of(state: State, jitter: float) -> float:
    """That, and what its rounding hides."""
    return jitter + 2 * grain(state.position) * any(state.position)


def repeats(before: State, state: State) -> bool:
    return state.position == before.position and _same_speed(before, state)


def is_at_rest(before: State, state: State) -> bool:
    old, new = ((*each.position, *each.linear, *each.orientation) for each in (before, state))
    return math.dist(old, new) < _STILL


def _same_speed(before: State, state: State) -> bool:
    """A frozen velocity still changes in the axes of a craft that turns."""
    return math.isclose(math.hypot(*state.linear), math.hypot(*before.linear), rel_tol=1e-12)


def _miss(old: Sample, new: Sample) -> float:
    """From the reported position to where ``old`` and the thrust put it."""
    moved = along(along(new.z, old.z, -1.0), along(new.y_sum, old.y_sum, -1.0), 1.0)
    return math.hypot(*along(moved, old.y, old.time - new.time))
