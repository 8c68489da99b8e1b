"""Holding the states against the declared bounds, and asking the estimator once they break them."""

import math

from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls, Reckoning, short_gap
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import assumptions, causes, estimator
from cbf_safety_filter.supervision.dispute import Dispute, flip_after, jump_of
from cbf_safety_filter.supervision.drift import Drift, by_positions
from cbf_safety_filter.supervision.estimator import NOTHING, Estimate, Estimator
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.history import SPANS, History, grain
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import GROSS, SECOND, State
from cbf_safety_filter.supervision.residuals import Gap, Ground, Physics, Sample
from cbf_safety_filter.supervision.spread import spreads
from cbf_safety_filter.supervision.stillness import Stillness
from cbf_safety_filter.supervision.thrusts import Thrusts
from cbf_safety_filter.supervision.trust import Event, Trust, after

_STILL = 1e-9  # a state that changed by less had come to rest, and may repeat
_STRAYS = 2  # states in a row that may be outliers
_OFTEN, _FADE = 4.0, 0.98  # strays that are too many, and how each good state lessens their count
_FAR_OUT = 2.0  # times the bounds: such a state counts for two, and is not flown on
_REFIT = 8  # states between fits that are not surprised
_SETTLED = 4  # states that must have come, before they have a better claim than a new one
_SOUND = (Trust.AGREED, Trust.SUSPECT)


class Agreement:
    """Give it each new state that a tick uses.

    Attributes:
        trust: how far the states are trusted.
        fault: why the states are not within the declared bounds; empty if they are.
        gap: over the window that last broke them, while there is a fault.
        advice: the settings that would cover what is seen, while there is a fault.
        attitude_fix: the latest state whose attitude was news, with the turn that was seen.
        turn: that turn's rate, if the states do not report it.
        substitute: what to fly on in place of the latest state, if anything.
        estimate: the errors and the thrust to fly on. Noise counts only while there is a fault.
        cornered: whether a drift has gone on for so long that no margin covers it.
        dispute: while the states are ones that the thrust could not have produced.
        probing: whether the craft should be pushed, to tell a hover from a state that has stuck.
    """

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self._assumed, self._estimator = Controls(safety_filter).declared, Estimator()
        self._physics, self._parameters = Physics(safety_filter, parameters), parameters
        self._window = short_gap(parameters.period) / 2  # for which states must agree again
        self.trust, self.fault = Trust.AGREED, ""
        self._cause = ""  # of the fault
        self.gap: Gap | None = None
        self.advice: dict[str, float] = {}
        self.attitude_fix: Fix | None = None
        self.turn: Vector | None = None
        self.substitute: Reckoning | None = None
        self._other: Reckoning | None = None  # by the velocities of drifting states, if lower
        self.estimate, self.cornered = Estimate(), False
        self.dispute: Dispute | None = None
        self._stillness: Stillness
        self._noise = ""  # the fault from before that, which stands after it
        self.probing, self._corrected = False, 0.0  # m, the last jump that was believed
        self._fix: Fix | None = None  # the latest, even if it was a stray
        self._moved, self._still, self._lately, self._unfitted = False, True, 0.0, 0

    def configure(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        old, self._physics = self._physics.config, Physics(safety_filter, parameters)
        self._parameters, self._assumed = parameters, Controls(safety_filter).declared
        if old.max_acceleration != self._physics.config.max_acceleration and self.gain != 1:
            # The gain was that of the old mass.
            self._estimator, self.estimate, self._fix = Estimator(), NOTHING, None

    @property
    def gain(self) -> float:
        return self._estimator.estimate.gain

    def best_guess(self) -> tuple[Reckoning, int]:
        """The state to reckon on from, and its time."""
        last, e = self._last, self.estimate
        if self.dispute:
            return self.dispute.guess, self.dispute.time
        if self.trust is Trust.FROZEN:
            return self._frozen
        if (guess := self._other or self.substitute) and self._fix:
            return guess, self._fix.time
        rounded = last is not self._history.latest and grain(last.fix.state.position)
        guess = self._physics.reckoned(last if rounded else self._history.latest, last, e.gain)
        errors = max(guess.position_error, e.position / 2), max(guess.velocity_error, e.velocity)
        return Reckoning(guess.position, guess.velocity, *errors, guess.time), last.fix.time

    def is_stuck(self, fix: Fix) -> bool:
        """Whether a state that used to move now repeats."""
        return self._moved and self._fix is not None and _repeats(self._fix.state, fix.state)

    def add(self, fix: Fix, thrusts: Thrusts, touched: Ground | None, longest: float) -> None:
        """``touched`` is the ground that the craft may be on.

        Across a silence of more than ``longest`` seconds, too little is known to judge by.
        """
        self._check(fix, thrusts, touched, longest)
        e, self._other, self.cornered = self._estimator.estimate, None, False
        unheeded = self._unheeded(fix)
        if e is NOTHING and not (self.substitute or self._parameters.attitude_error or unheeded):
            self.estimate = e
            return
        if self.trust in _SOUND:
            lasting = e.gain != 1 or e.pulse  # a coast agrees with the physics, but mends nothing
            e = Estimate(0.0, 0.0, e.gain, e.gain_error, pulse=e.pulse) if lasting else NOTHING
        elif self.substitute:
            e = e._replace(velocity=self.substitute.velocity_error)
            if self.trust is Trust.DRIFTING:
                e = e._replace(position=max(e.position, 2 * self._go_by_velocity(self.substitute)))
        if askew := assumptions.askew_velocity(fix, self._parameters):
            if not (self.substitute or self.dispute) and self._last.fix is fix:
                guess = by_positions(self._history, self._physics, e.position)
                if guess and guess.velocity_error < askew / 2:
                    self.substitute, askew = guess, guess.velocity_error
            e = e._replace(velocity=max(e.velocity, askew))
        self.estimate = e._replace(**{k: max(v, getattr(e, k)) for k, v in unheeded.items()})

    def _unheeded(self, fix: Fix) -> dict[str, float]:
        """The noise that a covariance tells of, where the filter could not take it as a bound."""
        p = self._parameters
        if not (p.check_states and any(fix.state.sigmas)):
            return {}
        asked = spreads(fix.state, self._physics.config.planar)
        return {
            name: times * spread
            for name, times in (("position", 1.5), ("velocity", 1.0))
            if getattr(p, bound := f"{name}_error") * (1 + 1e-9)
            < (spread := asked[bound])
            < math.inf
        }

    def _go_by_velocity(self, first: Reckoning) -> float:
        """Form that opinion if it is nearer the ground than the ``first``. Returns its error."""
        other = self._drift.by_velocities(self._last, self._physics)
        error, most = other.position_error, self._parameters.standoff / 2
        high, low = (self._assumed.height(each.position, first.time) for each in (first, other))
        if low >= high:
            return 0.0
        self._other = other._replace(position_error=min(error, most))
        self.cornered = error > most and high - low > 2 * most
        return min(error, most, high - low)

    def _check(self, fix: Fix, thrusts: Thrusts, touched: Ground | None, longest: float) -> None:
        before, self._fix, physics = self._fix, fix, self._physics
        if before is None or not self._parameters.check_states:
            self.attitude_fix = fix
            return self._begin(fix)
        silence, same_clock = (fix.time - before.time) / SECOND, fix.offset == before.offset
        if self.dispute and silence <= max(longest, 2 * self._window):
            return self._follow(self.dispute, before, fix, thrusts)
        if self.dispute:
            self.dispute, self.attitude_fix = None, fix
            return self._begin(fix)
        last, believed = self._last, self.attitude_fix
        repeats = before is last.fix and _repeats(before.state, fix.state)
        if not repeats or fix.state.orientation != before.state.orientation:
            self.attitude_fix = fix._replace(turn_rate=self.turn) if self.turn else fix
        sound = self.trust in _SOUND
        if touched and sound and physics.ground_explains(last, fix, thrusts, touched, repeats):
            self._moved, self._still = self._moved or not repeats, True
            return self._begin(fix)
        if not repeats:
            self._still = _is_still(before.state, fix.state)
            if silence > longest or not same_clock:
                # A tracker may fall silent before it lies. Only a large jump shows across that.
                brief = same_clock and silence <= 2 * self._window and self.trust is Trust.AGREED
                if brief and believed and self._moved:
                    sample = physics.next(last, fix, thrusts)
                    if self._disputes(sample, believed, self._parameters.standoff):
                        return None
                return self._begin(fix)

        sample = physics.next(last, fix, thrusts)
        if believed and self._moved and self._disputes(sample, believed):
            return None
        if repeats:
            return self._add_repeat(sample)
        if not self._moved:
            gap = physics.gap(last, sample)
            by_hand = last is not self._history.latest or gap.position > self._parameters.standoff
            if by_hand and gap.position - gap.position_allowed > GROSS * self._parameters.standoff:
                return self._begin(fix)  # the old one has no better claim
            self._moved = True
        if self.trust is Trust.FROZEN:
            self._happen(Event.THAW)
        return self._add_news(sample)

    def _disputes(self, sample: Sample, believed: Fix, least: float = 0.0) -> bool:
        """Open a dispute, if the state has stuck, or has jumped by more than ``least`` metres."""
        physics, recent, fix = self._physics, self._history.levels[0], sample.fix
        e, self.probing = self._estimator.estimate, False
        if not self._stillness.holds(fix):
            self._stillness = Stillness(sample, physics, e)
        if self.trust is Trust.FROZEN:
            return False
        still, start, size, turn, stuck = self._stillness, recent[-1], 0.0, 0.0, None
        borne_out = len(recent) > 1 or (self._last.time > self._window and self._last is not start)
        if len(recent) >= _SETTLED or (self.trust in _SOUND and borne_out):
            turn = flip_after(recent, fix, physics)
            # A lone jump of the position may be an outlier, which is only left out.
            if self.trust is Trust.DOUBTED or (
                self.trust in _SOUND and (turn or self._strays or least)
            ):
                size = jump_of(recent, sample, physics, e, max(least, 2 * self._corrected))
        if size or turn:
            fault = causes.jumped(size, turn)
        elif still.first is sample:
            return False
        elif still.has_stuck(sample, physics):
            start, e, stuck = still.first, still.estimate, still
            moving = math.hypot(*fix.velocity) > 2 * physics.velocity_error + physics.rounding[1]
            fault = causes.stuck(sample.time - start.time, bool(self._parameters.gm or moving))
            self._estimator = Estimator(e)  # what it has learnt since was of no real craft
        else:
            doubt = still.doubt(sample, physics) / self._parameters.standoff
            if doubt > GROSS / 4 and sample.time - still.first.time > still.window:
                height = self._assumed.height(fix.position, fix.since_epoch)
                self.probing = doubt > (height / self._parameters.standoff - 1) / 4
            return False
        guess = physics.reckoned(start, sample, e.gain)
        self.dispute, self.attitude_fix = Dispute(guess, believed, sample, size, stuck), believed
        self._noise = self.fault * (self.trust is Trust.DOUBTED and not stuck)
        self.trust, self.fault, self.substitute = Trust.DOUBTED, fault, None
        self.gap = physics.gap(start, sample)
        return True

    def _follow(self, dispute: Dispute, before: Fix, fix: Fix, thrusts: Thrusts) -> None:
        repeats, on = _repeats(before.state, fix.state), (self._assumed, self._physics)
        if dispute.is_over(fix, repeats, thrusts, on, self._estimator.estimate):
            miss = math.dist(dispute.guess.position, fix.position)
            self._corrected = min(miss, dispute.size, self._parameters.standoff / 2)
            fault = self._noise or self.fault * (miss > GROSS * self._parameters.standoff)
            self.dispute, self.attitude_fix, gap = None, fix, self.gap
            self._begin(fix)
            if fault and gap:
                self._doubt(self._last, gap._replace(span=0.0))
                self.fault, self._unfitted = fault, 0
        else:
            self.attitude_fix = dispute.attitude_fix

    def _happen(self, event: Event) -> None:
        self.trust = after(self.trust, event)

    def _begin(self, fix: Fix) -> None:
        self._last = self._physics.first(fix)
        self._history, self._drift, self._strays = History(self._last), Drift(), 0
        self._stillness = Stillness(self._last, self._physics, self._estimator.estimate)
        self.probing = False
        self._broken_at = self._doubted_until = self._fitted_at = -math.inf
        self.trust, self.fault, self.gap, self.substitute = Trust.AGREED, "", None, None

    def _judge(self, sample: Sample, since: float) -> Gap | None:
        """The shortest window that breaks the bounds, of those that begin no earlier than that."""
        history = self._history
        quiet = not self.fault and sample.time - history.marks[0].time < SPANS[1]
        marks = history.marks[:3] if quiet else history.marks  # a long one can wait half a second
        return self._physics.first_break((history.latest, *marks), sample, since)

    def _doubt(self, sample: Sample, gap: Gap) -> None:
        """A window that spans this break will say nothing new, and a drift takes as long again."""
        until = sample.time + max(self._window, 2 * gap.span + 2 * self._parameters.period)
        self._broken_at, self._doubted_until = sample.time, max(self._doubted_until, until)
        if self.trust in (*_SOUND, Trust.FROZEN):
            self._unfitted = _REFIT
        self._happen(Event.BREAK)
        self.gap = gap

    def _add_news(self, sample: Sample) -> None:
        history, physics = self._history, self._physics
        gap, self.substitute = self._judge(sample, self._broken_at), None
        known = self._estimator.estimate
        if gap and self.trust in _SOUND and not (known.lag or known.pulse):
            self._strays += 1 + (gap.excess > _FAR_OUT)
            self._lately += 1
            # It is left out, and the next states tell.
            if self._strays <= _STRAYS and self._lately < _OFTEN:
                self._happen(Event.STRAY)
                self._doubted_until = sample.time + self._window
                self.gap, self.fault = gap, causes.describe(gap, "an outlier")
                if gap.excess > _FAR_OUT:
                    self.substitute = physics.reckoned(history.latest, sample, self.gain)
                return
        self._strays, self._lately = 0, _FADE * self._lately
        if gap:
            self._doubt(sample, gap)
        if self.trust not in _SOUND:
            sample = self._drift.counted(history.latest, sample, physics)
        self._last = sample
        if (taken := history.add(sample)) > 2:
            self._watch_turn(taken)
        if self.trust is Trust.AGREED:
            if taken > 1 and self.gain != 1:
                self._estimator.fit(history, physics, True)  # the thrusters may have recovered
            return
        if sample.time >= self._doubted_until:
            self._happen(Event.AGREE)
        if self.trust is Trust.AGREED:
            self.fault, self.gap, self.advice = "", None, {}
        elif self.trust is not Trust.SUSPECT:
            self._explain(sample)

    def _explain(self, sample: Sample) -> None:
        history, physics, p, drift = self._history, self._physics, self._parameters, self._drift
        self._unfitted += 1
        if self._unfitted >= _REFIT or (
            sample.time - self._fitted_at >= SPANS[1] and self._estimator.is_stale(history, physics)
        ):
            drift.look(history, physics)
            self._fitted_at = sample.time
            self._unfitted = _REFIT if drift.marks and not drift.start else 0  # look again at once
            if lie := causes.wrong_velocity(history, physics, p, drift.marks):
                self._happen(Event.MISLEAD)
                self._cause, self.advice = lie, {}
            elif drift.start or not drift.marks:
                self._happen(Event.DRIFT if drift.start else Event.SETTLE)
            self._estimator.fit(history, physics, self.trust is not Trust.POSITIONS)
            if self.trust is not Trust.POSITIONS:
                found = self._estimator.estimate, drift.start
                self._cause, self.advice = causes.likely_cause(history, physics, p, *found)
            assert self.gap is not None
            self.fault = causes.describe(self.gap, self._cause)
        if self.trust is not Trust.DOUBTED:
            self.substitute = by_positions(history, physics, self._estimator.estimate.position)

    def _watch_turn(self, taken: int) -> None:
        """Over steps of 2 s, and of 8 s for a turn that those cannot show."""
        if taken > 3 or self.turn or not any(self._last.fix.state.angular):
            error, levels = self._parameters.thrust_pointing_error, self._history.levels[2:4]
            turns = (estimator.unreported_turn(each, error) for each in levels if len(each) > 2)
            self.turn = next(filter(None, turns), None)

    def _add_repeat(self, sample: Sample) -> None:
        """A repeat is no news. It is frozen once the craft must, or may, have moved away."""
        p, physics, news = self._parameters, self._physics, self._history.latest
        self._last, self.substitute, state = sample, None, sample.fix.state
        # Far out, a state that has never changed was published by hand: no craft is at stake.
        stuck = self._moved or math.hypot(*sample.position) <= self._assumed.radius + p.standoff
        step = grain(state.position) * self._moved
        gap = self._judge(sample, -math.inf if stuck and not step else self._broken_at)
        if gap and not step:
            self._doubt(sample, gap)
            self.fault = causes.describe(gap, causes.FROZEN)
        elif not gap and sample.time >= self._doubted_until:
            self._happen(Event.AGREE)
            if self.trust is Trust.AGREED:
                self.fault, self.gap = "", None
        if not stuck:
            self._history.add(sample)
            return
        if self.trust is Trust.FROZEN or (self._still and not (gap or self.fault)):
            return
        guess = physics.reckoned(news, sample, self.gain)
        unseen, span = guess.position_error - physics.position_error, sample.time - news.time
        if step:  # rounded numbers repeat until the craft has moved by a whole step
            hidden = guess.position_error + 2 * step + min(step, grain(state.linear)) * span
            frozen = (
                math.dist(guess.position, sample.fix.position) > hidden + physics.position_error
            )
        else:
            frozen = bool(gap) or unseen > GROSS * p.standoff
        if frozen:
            self._doubt(sample, gap or physics.gap(news, sample))
            self._happen(Event.FREEZE)
            self._frozen = guess, sample.fix.time
            unsure = f"for {span:.3g} s now, in which the craft may have moved {unseen:.3g} m"
            self.fault = (
                causes.describe(gap, causes.FROZEN) if gap else f"{causes.FROZEN}, {unsure}"
            )
        elif gap:
            self._doubt(sample, gap)
            self.fault = causes.describe(gap, f"rounding: position_error ≥ {step:g} would cover it")


def _repeats(before: State, state: State) -> bool:
    """By speed, as a frozen velocity still changes in the axes of a craft that turns."""
    return state.position == before.position and math.isclose(
        math.hypot(*state.linear), math.hypot(*before.linear), rel_tol=1e-12
    )


def _is_still(before: State, state: State) -> bool:
    return math.dist(before.position, state.position) < _STILL and (
        math.dist((*before.linear, *before.orientation), (*state.linear, *state.orientation))
        < _STILL
    )
