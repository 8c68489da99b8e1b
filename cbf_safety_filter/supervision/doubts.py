"""Every doubt about the reported state, as one of two answers: a margin, or a rival opinion."""

import math
from typing import NamedTuple

from cbf_safety_filter.safety.interface import Reckoning
from cbf_safety_filter.supervision import assumptions, causes
from cbf_safety_filter.supervision.agreement import Agreement
from cbf_safety_filter.supervision.dispute import Dispute, flip_after, jump_of
from cbf_safety_filter.supervision.drift import by_positions
from cbf_safety_filter.supervision.estimator import NOTHING, Estimate, Estimator
from cbf_safety_filter.supervision.history import grain
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import GROSS, SECOND
from cbf_safety_filter.supervision.residuals import Gap, Ground, Physics, Sample
from cbf_safety_filter.supervision.stillness import Stillness, is_at_rest, repeats
from cbf_safety_filter.supervision.thrusts import Thrusts
from cbf_safety_filter.supervision.trust import Trust

_SETTLED = 4  # states that must have come, before they have a better claim than a new one


class Rival(NamedTuple):
    """Where the craft is, if the latest state is wrong. Times are flight time, in ns."""

    state: Reckoning
    time: int
    belied: bool = False  # whether that state is known to be
    since: int | None = None  # when the states jumped or stuck; None if that is not sure


class Doubts:
    """Give it each new state that a tick uses.

    Attributes:
        estimate: the errors and the thrust to fly on. Noise counts only while there is a fault.
        rival: while the states have drifted, jumped or stuck.
        fault, gap, advice, substitute: as in ``Agreement``.
        attitude_fix: the latest state whose attitude was news, with the turn that was seen.
        probing: whether the craft should be pushed, to tell a hover from a state that has stuck.
    """

    _run: Agreement  # once there is a state
    _stillness: Stillness

    def __init__(self, physics: Physics) -> None:
        self._physics, self.estimator, self.estimate = physics, Estimator(), Estimate()
        self.rival: Rival | None = None
        self.dispute: Dispute | None = None
        self.fault, self.probing, self.is_sound, self.is_stray = "", False, True, False
        self.gap: Gap | None = None
        self.advice: dict[str, float] = {}
        self.substitute: Reckoning | None = None
        self.attitude_fix: Fix | None = None
        self._fix: Fix | None = None  # the latest, even if it was a stray
        self._corrected = 0.0  # m, the last jump that was believed
        self._moved, self._at_rest = False, True  # ever; and before the state began to repeat

    def configure(self, physics: Physics) -> None:
        old, self._physics = self._physics.config, physics
        if self._fix is not None:
            self._run.physics = physics
        other_mass = old.max_acceleration != physics.config.max_acceleration
        if other_mass and self.estimator.estimate.gain != 1:
            self.estimator, self.estimate, self._fix = Estimator(), NOTHING, None

    def best_guess(self) -> tuple[Reckoning, int]:
        """The state to reckon on from, and its time."""
        if self.rival:
            return self.rival[:2]
        if self.substitute and self._fix:
            return self.substitute, self._fix.time
        run, e = self._run, self.estimate
        start = (
            run.last if grain(run.last.fix.state.position) else run.history.latest
        )  # if it repeats
        guess = self._physics.reckoned(start, run.last, e.gain)
        errors = max(guess.position_error, e.position / 2), max(guess.velocity_error, e.velocity)
        return Reckoning(guess.position, guess.velocity, *errors, guess.time), run.last.fix.time

    def is_stuck(self, fix: Fix) -> bool:
        """Whether a state that used to move now repeats."""
        return self._moved and self._fix is not None and repeats(self._fix.state, fix.state)

    def add(self, fix: Fix, thrusts: Thrusts, touched: Ground | None, longest: float) -> None:
        """``touched`` is the ground that the craft may be on.

        Across a silence of more than ``longest`` seconds, too little is known to judge by.
        """
        before, self._fix, self.rival = self._fix, fix, None
        if before is None or not self._physics.parameters.check_states:
            self._begin(fix, fix)
        elif self.dispute:
            silent = (fix.time - before.time) / SECOND > max(longest, 2 * self._physics.window)
            self._follow(self.dispute, fix, thrusts, silent)
        else:
            self._check(before, fix, thrusts, touched, longest)
        run, dispute = self._run, self.dispute
        self.is_sound = run.is_sound and not dispute
        self.is_stray = self.is_sound and run.trust is Trust.SUSPECT
        self.fault, self.gap, self.advice = (dispute or run).fault, (dispute or run).gap, run.advice
        self.substitute = None if dispute else run.substitute
        self.estimate, self.probing = (
            self._margin(fix),
            bool(self._stillness.probed and not dispute),
        )
        if dispute:
            self.rival = Rival(dispute.guess, dispute.time, dispute.belied, dispute.since)
            self.attitude_fix = dispute.attitude_fix
        elif run.gap and (suspect := self._stillness.suspect):
            # What the estimator has learnt meanwhile may be of no real craft.
            self.estimate, gain = self._stillness.estimate, self._stillness.estimate.gain
            self.rival = Rival(self._physics.reckoned(suspect, run.last, gain), run.last.fix.time)
            self.fault, self.advice = causes.describe(run.gap, causes.STILL), {}
        elif run.trust is Trust.DRIFTING:
            self.rival = self._by_velocities(fix)

    def _margin(self, fix: Fix) -> Estimate:
        """It also takes the velocity from the positions, if the twist's axes are too unsure."""
        e, run, physics = self.estimator.estimate, self._run, self._physics
        if self.is_sound:
            lasting = e.gain != 1 or e.pulse  # a coast agrees with the physics, but mends nothing
            e = Estimate(0.0, 0.0, e.gain, e.gain_error, pulse=e.pulse) if lasting else NOTHING
        elif self.substitute:
            e = e._replace(velocity=self.substitute.velocity_error)
        if askew := assumptions.askew_velocity(fix, physics.parameters):
            if not (self.substitute or self.dispute) and run.last.fix is fix:
                guess = by_positions(run.history, physics, e.position)
                if guess and guess.velocity_error < askew / 2:
                    self.substitute, askew = guess, guess.velocity_error
            e = e._replace(velocity=max(e.velocity, askew))
        return e

    def _by_velocities(self, fix: Fix) -> Rival:
        """That opinion counts if it is the nearer to the ground. Its error is a margin too."""
        physics, (first, time) = self._physics, self.best_guess()
        other = self._run.drift.by_velocities(self._run.last, physics)
        error, most = other.position_error, physics.parameters.standoff / 2
        high, low = (physics.assumed.height(each.position, first.time) for each in (first, other))
        if low >= high or not self.substitute:
            return Rival(first, time)
        margin = max(self.estimate.position, 2 * min(error, most, high - low))
        self.estimate = self.estimate._replace(position=margin)
        cornered = error > most and high - low > 2 * most
        return Rival(other._replace(position_error=min(error, most)), fix.time, cornered)

    def _begin(self, fix: Fix, attitude_fix: Fix | None) -> None:
        self._run, self.dispute = Agreement(fix, self._physics, self.estimator), None
        self._stillness = Stillness(self._run.last, self._physics, self.estimator.estimate)
        self.attitude_fix = attitude_fix

    def _check(
        self, before: Fix, fix: Fix, thrusts: Thrusts, touched: Ground | None, longest: float
    ) -> None:
        physics, run, believed, turn = (
            self._physics,
            self._run,
            self.attitude_fix,
            self.estimator.turn,
        )
        assert believed is not None
        last, standoff = run.last, physics.parameters.standoff
        same = before is last.fix and repeats(before.state, fix.state)
        if not same or fix.state.orientation != before.state.orientation:
            self.attitude_fix = fix._replace(turn_rate=turn) if turn else fix
        if touched and run.is_sound and physics.ground_explains(last, fix, thrusts, touched, same):
            self._moved, self._at_rest = self._moved or not same, True
            return self._begin(fix, self.attitude_fix)
        silence, same_clock = (fix.time - before.time) / SECOND, fix.offset == before.offset
        if not same:
            self._at_rest = is_at_rest(before.state, fix.state)
        if not same and (silence > longest or not same_clock):
            # A tracker may fall silent before it lies. Only a large jump shows across that.
            brief = same_clock and silence <= 2 * physics.window and run.trust is Trust.AGREED
            if not (brief and self._disputes(physics.next(last, fix, thrusts), believed, standoff)):
                self._begin(fix, self.attitude_fix)
            return None
        sample = physics.next(last, fix, thrusts)
        if same and not (self._moved and grain(fix.state.position)):
            return self._add_repeat(sample)
        if self._disputes(sample, believed):
            return None
        if same:  # rounded numbers repeat until the craft has moved by a whole step
            return run.add_repeat(sample)
        if not self._moved:
            gap = physics.gap(last, sample)
            by_hand = last is not run.history.latest or gap.position > standoff
            if by_hand and gap.position - gap.position_allowed > GROSS * standoff:
                return self._begin(fix, self.attitude_fix)  # the old one has no better claim
        self._moved = True
        return run.add(sample)

    def _add_repeat(self, sample: Sample) -> None:
        """An exact one is frozen once the craft must, or may, have moved away."""
        physics, run, news = self._physics, self._run, self._run.history.latest
        # Far out, a state that has never changed was published by hand: no craft is at stake.
        near = physics.assumed.radius + physics.parameters.standoff
        if at_stake := self._moved or math.hypot(*sample.position) <= near:
            guess = physics.reckoned(news, sample, self.estimator.estimate.gain)
            unseen, gap = guess.position_error - physics.position_error, run.judge(sample)
            resting = self._at_rest and not run.fault
            if gap or (unseen > GROSS * physics.parameters.standoff and not resting):
                fault = causes.repeating(gap, sample.time - news.time, unseen)
                return self._dispute(news, sample, self.attitude_fix, fault, stuck=0.0)
        return run.add_repeat(sample, by_hand=not at_stake)

    def _disputes(self, sample: Sample, believed: Fix, least: float = 0.0) -> bool:
        """Whether the state has stuck, or has jumped by more than ``least`` metres."""
        physics, run, fix, e = self._physics, self._run, sample.fix, self.estimator.estimate
        if not (self._moved and self._stillness.holds(fix)):
            self._stillness = Stillness(sample, physics, e)
        still, recent, size, turn = self._stillness, run.history.levels[0], 0.0, 0.0
        borne_out = len(recent) > 1 or (
            run.last.time > physics.window and run.last is not recent[0]
        )
        if self._moved and (len(recent) >= _SETTLED or (run.is_sound and borne_out)):
            turn = flip_after(recent, fix, physics)
            # A lone jump of the position may be an outlier, which is only left out.
            if run.trust is Trust.DOUBTED or (run.is_sound and (turn or run.strays or least)):
                size = jump_of(recent, sample, physics, e, max(least, 2 * self._corrected))
        if size or turn:
            self._dispute(recent[-1], sample, believed, causes.jumped(size, turn), size)
        elif still.first is not sample and (start := still.add(sample, physics)):
            self.estimator = Estimator(still.estimate)  # what it has learnt since was of no craft
            fault = causes.stuck(sample.time - start.time, fix, physics)
            self._dispute(start, sample, believed, fault, stuck=still.jitter)
        return self.dispute is not None

    def _dispute(
        self,
        start: Sample,
        sample: Sample,
        believed: Fix | None,
        fault: str,
        size: float = 0.0,
        stuck: float | None = None,
    ) -> None:
        assert believed is not None
        guess = self._physics.reckoned(start, sample, self.estimator.estimate.gain)
        place = (
            None
            if stuck is None
            else ((self._stillness.first if stuck else start).fix.state.position, stuck)
        )
        gap = self._physics.gap(start, sample)
        self.dispute = Dispute(guess, believed, sample, fault, gap, size, place)

    def _follow(self, dispute: Dispute, fix: Fix, thrusts: Thrusts, silent: bool) -> None:
        run, standoff = self._run, self._physics.parameters.standoff
        if silent and not dispute.is_stuck(fix):
            self._begin(fix, fix)
        elif dispute.is_over(fix, thrusts, self._physics, self.estimator.estimate):
            miss = math.dist(dispute.guess.position, fix.position)
            self._corrected, self._moved = min(miss, dispute.size, standoff / 2), True
            self._begin(fix, fix)
            # Noise from before the dispute stands after it.
            noise = run.fault if run.trust is Trust.DOUBTED and not dispute.place else ""
            if fault := noise or dispute.fault * (miss > GROSS * standoff):
                self._run.doubt(self._run.last, dispute.gap._replace(span=0.0), fault)
