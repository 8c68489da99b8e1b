"""States that the thrust could not have produced. They are an opinion, and not yet the truth."""

import math
from collections.abc import Sequence
from itertools import pairwise

from cbf_safety_filter.safety.interface import Assumed, Reckoning
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.estimator import Estimate
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import GROSS, SECOND
from cbf_safety_filter.supervision.residuals import Physics, Sample
from cbf_safety_filter.supervision.stillness import Stillness
from cbf_safety_filter.supervision.thrusts import Thrusts

_FLIP = 0.5  # rad
_FOLLOWS = 0.02  # rad: an attitude that moves by less is still this craft's
_NOISY = 3.0  # times the widest step that has been seen
_LONGEST = 45.0  # s for which states that agree among themselves are disputed


def jump_of(
    recent: Sequence[Sample], new: Sample, physics: Physics, e: Estimate, least: float
) -> float:
    """How far ``new`` is from where the last state and the thrust put it; 0 if that is no jump."""
    gap, gross = physics.gap(recent[-1], new), max(GROSS * physics.config.standoff, least)
    if gap.position <= 2 * gap.position_allowed + gross:
        return 0.0
    miss = math.dist(physics.reckoned(recent[-1], new, e.gain).position, new.fix.position)
    noise = max([e.position, *(math.dist(old.z, then.z) for old, then in pairwise(recent))])
    return miss * (miss > 2 * gap.position_allowed + gross + _NOISY * noise)


def flip_of(old: Fix, new: Fix, physics: Physics, least: float = _FLIP) -> float:
    """By how much the attitude has turned; 0 if the craft can have turned so far."""
    turn, c = math.hypot(*frames.turn_between(old.attitude, new.attitude)), physics.config
    if turn <= least:
        return 0.0
    rate = max(math.hypot(*old.turn_rate), c.max_turn_rate) + abs(c.spin_rate)
    allowed = 2 * (rate * (new.time - old.time) / SECOND + physics.attitude_error)
    return turn * (turn > least + allowed)


def flip_after(recent: Sequence[Sample], new: Fix, physics: Physics) -> float:
    """As ``flip_of``, for a craft that may also be turning at a rate that it does not report."""
    if not (turn := flip_of(recent[-1].fix, new, physics)):
        return 0.0
    steps = (frames.turn_between(a.fix.attitude, b.fix.attitude) for a, b in pairwise(recent))
    return turn * (turn > _NOISY * max((math.hypot(*step) for step in steps), default=0.0))


class Dispute:
    """Dead reckoning from the last state that was believed, beside the states that came after.

    Attributes:
        guess, time: the reckoning, and the flight time of the latest state, in ns.
        attitude_fix: the latest state whose attitude followed on from the believed one.
        belied: whether the disputed states disagree with the thrust too, or repeat.
        size: of the position's jump, m.
    """

    def __init__(
        self,
        guess: Reckoning,
        attitude_fix: Fix,
        first: Sample,
        size: float,
        stuck: Stillness | None,
    ) -> None:
        self.guess, self.attitude_fix, self.size, self._stuck = guess, attitude_fix, size, stuck
        self.time = self.since = first.fix.time
        self.belied = stuck is not None
        self._first = self._last = first  # since the disputed states last jumped

    def is_over(
        self, fix: Fix, repeats: bool, thrusts: Thrusts, on: tuple[Assumed, Physics], e: Estimate
    ) -> bool:
        """Take in a state. True if it is to be believed."""
        (assumed, physics), last, first = on, self._last, self._first
        self.guess = guess = thrusts.reckon(assumed, e.gain, self.guess, self.time, fix.time)
        self.time, standoff = fix.time, physics.config.standoff
        repeats = self._stuck.holds(fix) if self._stuck else repeats and self.size > 0
        self._last = new = physics.next(last, fix, thrusts)
        near = guess.position_error + physics.position_error + e.position + GROSS * standoff / 2
        apart = math.dist(guess.position, fix.position) > near
        flip = flip_of(self.attitude_fix, fix, physics)
        news = fix.state.orientation != last.fix.state.orientation or not repeats
        if news and not flip_of(self.attitude_fix, fix, physics, _FOLLOWS):
            self.attitude_fix = fix
        if not (apart or flip or repeats):
            return True

        step = physics.gap(last, new)
        gross = 2 * step.position_allowed + GROSS * standoff + _NOISY * e.position
        if repeats or step.position > gross:
            self._first, self.belied = new, True
            noise = self.size > 0 and max(self.size, step.position) < standoff
            return noise and not (repeats or flip)
        gap, speed = physics.gap(first, new), math.sqrt(physics.thrust * standoff)
        slack = gap.velocity_allowed + _NOISY * e.velocity + GROSS * speed
        effort = new.effort - first.effort
        follows = gap.velocity <= slack + (abs(e.gain - 1) + GROSS) * effort
        # The thrust is turned by the old attitude, so states that follow it bear that out.
        refuted = follows and math.sin(flip / 2) * effort > slack
        self.belied = refuted or not follows
        return not self.belied and gap.span >= _LONGEST
