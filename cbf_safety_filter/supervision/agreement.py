"""Holding the states against the declared bounds, and asking the estimator once they break them."""

import math

from cbf_safety_filter.safety.interface import Reckoning
from cbf_safety_filter.supervision import causes
from cbf_safety_filter.supervision.drift import Drift, by_positions
from cbf_safety_filter.supervision.estimator import Estimator
from cbf_safety_filter.supervision.history import SPANS, History, grain
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.residuals import Gap, Physics, Sample
from cbf_safety_filter.supervision.trust import Event, Trust, after

_STRAYS = 2  # states in a row that may be outliers
_OFTEN, _FADE = 4.0, 0.98  # strays that are too many, and how each good state lessens their count
_FAR_OUT = 2.0  # times the bounds: such a state counts for two, and is not flown on
_REFIT = 8  # states between fits that are not surprised


class Agreement:
    """A run of states that follow on from the ``first``.

    Attributes:
        last: the latest of them that was no stray.
        strays: how many have come since.
        fault: why the states are not within the declared bounds; empty if they are.
        gap: over the window that last broke them, while there is a fault.
        advice: the settings that would cover what is seen, while there is a fault.
        substitute: what to fly on in place of the latest state, if anything.
    """

    def __init__(self, first: Fix, physics: Physics, estimator: Estimator) -> None:
        self.physics, self._estimator, self.last = physics, estimator, physics.first(first)
        self.history, self.drift = History(self.last), Drift()
        self.trust, self.fault, self._cause = Trust.AGREED, "", ""
        self.gap: Gap | None = None
        self.advice: dict[str, float] = {}
        self.substitute: Reckoning | None = None
        self.strays, self._lately, self._unfitted = 0, 0.0, 0
        self._broken_at = self._doubted_until = self._fitted_at = -math.inf

    @property
    def is_sound(self) -> bool:
        return self.trust in (Trust.AGREED, Trust.SUSPECT)

    def add(self, sample: Sample) -> None:
        history, physics, known = self.history, self.physics, self._estimator.estimate
        gap, self.substitute = self.judge(sample, self._broken_at), None
        if gap and self.is_sound and not (known.lag or known.pulse):
            self.strays += 1 + (gap.excess > _FAR_OUT)
            self._lately += 1
            # It is left out, and the next states tell.
            if self.strays <= _STRAYS and self._lately < _OFTEN:
                self._happen(Event.STRAY)
                self._doubted_until = sample.time + physics.window
                self.gap, self.fault = gap, causes.describe(gap, "an outlier")
                if gap.excess > _FAR_OUT:
                    self.substitute = physics.reckoned(history.latest, sample, known.gain)
                return
        self.strays, self._lately = 0, _FADE * self._lately
        if gap:
            self.doubt(sample, gap)
        if not self.is_sound:
            sample = self.drift.counted(history.latest, sample, physics)
        self.last = sample
        if (taken := history.add(sample)) > 2:
            self._estimator.watch_turn(history, physics, taken > 3)
        if self.trust is Trust.AGREED and taken > 1 and known.gain != 1:
            self._estimator.fit(history, physics, True)  # the thrusters may have recovered
        self._recover(sample)
        if not self.is_sound:
            self._explain(sample)

    def add_repeat(self, sample: Sample, by_hand: bool = False) -> None:
        """It is no news, and tells the estimator nothing. One ``by_hand`` has never changed."""
        self.last, self.substitute = sample, None
        step = 0.0 if by_hand else grain(sample.fix.state.position)
        cause = f"a freeze, or rounding, which position_error ≥ {step:g} would cover"
        if gap := self.judge(sample, self._broken_at):
            self.doubt(sample, gap, causes.describe(gap, cause if step else causes.FROZEN))
        self._recover(sample)
        if by_hand:
            self.history.add(sample)

    def judge(self, sample: Sample, since: float = -math.inf) -> Gap | None:
        """The shortest window that breaks the bounds, of those that begin no earlier than that."""
        history = self.history
        quiet = not self.fault and sample.time - history.marks[0].time < SPANS[1]
        marks = history.marks[:3] if quiet else history.marks  # a long one can wait half a second
        return self.physics.first_break((history.latest, *marks), sample, since)

    def doubt(self, sample: Sample, gap: Gap, fault: str = "") -> None:
        """A window that spans this break will say nothing new, and a drift takes as long again."""
        physics = self.physics
        until = sample.time + max(physics.window, 2 * gap.span + 2 * physics.config.period)
        self._broken_at, self._doubted_until = sample.time, max(self._doubted_until, until)
        if self.is_sound and not fault:
            self._unfitted = _REFIT
        self._happen(Event.BREAK)
        self.gap, self.fault = gap, fault or self.fault

    def _happen(self, event: Event) -> None:
        self.trust = after(self.trust, event)

    def _recover(self, sample: Sample) -> None:
        if self.trust is not Trust.AGREED and sample.time >= self._doubted_until:
            self._happen(Event.AGREE)
            if self.is_sound:
                self.fault, self.gap, self.advice = "", None, {}

    def _explain(self, sample: Sample) -> None:
        history, physics, drift, estimator = self.history, self.physics, self.drift, self._estimator
        self._unfitted += 1
        if self._unfitted >= _REFIT or (
            sample.time - self._fitted_at >= SPANS[1] and estimator.is_stale(history, physics)
        ):
            drift.look(history, physics)
            self._fitted_at = sample.time
            self._unfitted = _REFIT if drift.marks and not drift.start else 0  # look again at once
            if lie := causes.wrong_velocity(history, physics, drift.marks):
                self._happen(Event.MISLEAD)
                self._cause, self.advice = lie, {}
            elif drift.start or not drift.marks:
                self._happen(Event.DRIFT if drift.start else Event.SETTLE)
            estimator.fit(history, physics, self.trust is not Trust.POSITIONS)
            if self.trust is not Trust.POSITIONS:
                found = estimator.estimate, drift.start
                self._cause, self.advice = causes.likely_cause(history, physics, *found)
            assert self.gap is not None
            self.fault = causes.describe(self.gap, self._cause)
        if self.trust is not Trust.DOUBTED:
            self.substitute = by_positions(history, physics, estimator.estimate.position)
