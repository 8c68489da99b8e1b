"""States that the thrust could not have produced. They are an opinion, and not yet the truth."""

import math
from collections.abc import Sequence
from itertools import pairwise

from cbf_safety_filter.safety.interface import Reckoning
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.estimator import Estimate
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.jumps import NOISY, is_jump
from cbf_safety_filter.supervision.messages import GROSS, SECOND
from cbf_safety_filter.supervision.residuals import Gap, Physics, Sample
from cbf_safety_filter.supervision.stillness import repeats
from cbf_safety_filter.supervision.thrusts import Thrusts

_FLIP = 0.5  # rad
_FOLLOWS = 0.02  # rad: an attitude that moves by less is still this craft's
_LONGEST = 45.0  # s for which states that agree among themselves are disputed


def jump_of(
    recent: Sequence[Sample], new: Sample, physics: Physics, e: Estimate, least: float
) -> float:
    """How far ``new`` is from where the last state and the thrust put it; 0 if that is no jump."""
    gap, standoff = physics.gap(recent[-1], new), physics.config.standoff
    allowed = 2 * gap.position_allowed + max(least - GROSS * standoff, 0.0)
    if not is_jump(gap.position, allowed, standoff):
        return 0.0
    miss = math.dist(physics.reckoned(recent[-1], new, e.gain).position, new.fix.position)
    noise = max([e.position, *(math.dist(old.z, then.z) for old, then in pairwise(recent))])
    return miss if is_jump(miss, allowed, standoff, noise) else 0.0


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
    return turn * (turn > NOISY * max((math.hypot(*step) for step in steps), default=0.0))


class Dispute:
    """Dead reckoning from the last state that was believed, beside the states that came after.

    Attributes:
        guess, time: the reckoning, and the flight time of the latest state, in ns.
        attitude_fix: the latest state whose attitude followed on from the believed one.
        belied: whether the disputed states disagree with the thrust too, or repeat.
        fault, gap: what began it.
        size: of the position's jump, m.
        place: if the state has stuck, where; and how far it may jitter there, m.
    """

    def __init__(
        self,
        guess: Reckoning,
        attitude_fix: Fix,
        first: Sample,
        fault: str,
        gap: Gap,
        size: float,
        place: tuple[frames.Vector, float] | None,
    ) -> None:
        self.guess, self.attitude_fix, self.fault, self.gap = guess, attitude_fix, fault, gap
        self.size, self.place, self.belied = size, place, place is not None
        self.time = self.since = first.fix.time
        self._first = self._last = first  # since the disputed states last jumped

    def is_stuck(self, fix: Fix) -> bool:
        if self.place:
            return math.dist(fix.state.position, self.place[0]) <= self.place[1]
        return self.size > 0 and repeats(self._last.fix.state, fix.state)

    def is_over(self, fix: Fix, thrusts: Thrusts, physics: Physics, e: Estimate) -> bool:
        """Take in a state. True if it is to be believed."""
        last, first, stuck = self._last, self._first, self.is_stuck(fix)
        guess = self.guess = thrusts.reckon(
            physics.assumed, e.gain, self.guess, self.time, fix.time
        )
        self.time, standoff = fix.time, physics.config.standoff
        self._last = new = physics.next(last, fix, thrusts)
        near = guess.position_error + physics.position_error + e.position + GROSS * standoff / 2
        apart = math.dist(guess.position, fix.position) > near
        flip = flip_of(self.attitude_fix, fix, physics)
        news = fix.state.orientation != last.fix.state.orientation or not stuck
        if news and not flip_of(self.attitude_fix, fix, physics, _FOLLOWS):
            self.attitude_fix = fix
        if not (apart or flip or stuck):
            return True

        step = physics.gap(last, new)
        if stuck or is_jump(step.position, 2 * step.position_allowed, standoff, e.position):
            self._first, self.belied = new, True
            noise = self.size > 0 and max(self.size, step.position) < standoff
            return noise and not (stuck or flip)
        gap, speed = physics.gap(first, new), math.sqrt(physics.thrust * standoff)
        slack = gap.velocity_allowed + NOISY * e.velocity + GROSS * speed
        effort = new.effort - first.effort
        follows = gap.velocity <= slack + (abs(e.gain - 1) + GROSS) * effort
        # The thrust is turned by the old attitude, so states that follow it bear that out.
        refuted = follows and math.sin(flip / 2) * effort > slack
        self.belied = refuted or not follows
        return not self.belied and gap.span >= _LONGEST
