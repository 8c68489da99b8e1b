"""One small model of what the physics leaves unexplained. With y, z and u as in ``residuals``,

    Δy = (gain − 1) Δ∫u − gain · lag · Δu + force · Δt + noise        Δz = drift · Δt + noise

It is fitted at each spacing of the history, and the spacing that fits best speaks. It chooses the
response to a fault, and never what is certified.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import about_z, along
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import ZERO, Vector
from cbf_safety_filter.supervision.history import History
from cbf_safety_filter.supervision.residuals import Physics, Sample

NO_EFFECT = 0.1  # of the thrust
_LEVELS = 4  # that are fitted: over longer steps, a force is no longer steady
_FEWEST = 6  # steps that can show a trend
_SIGMAS = 4.0
_SETTLING = 60.0  # s: a force that takes longer to outgrow the noise may be a Kalman filter's own
_LONGEST_LAG = 10.0  # s
_SHARP = 0.1  # a gain that is known this well is taken, whatever it is
_STRONG = 0.3  # of the thrust. A weaker command that gains too much may just be a short pulse.
_TURN = 0.01  # rad, by which the attitude must outrun the reported rate


class Estimate(NamedTuple):
    """What was measured beyond the declared bounds. The default is nothing."""

    position: float = 0.0  # m, the widest step of the position's noise
    velocity: float = 0.0  # m/s, and of the velocity's
    gain: float = 1.0  # the share of the thrust sent that acts
    gain_error: float = 0.0
    lag: float = 0.0  # s beyond command_delay
    pulse: float = 0.0  # s, the step in which the thrusters fire
    force: float = 0.0  # m/s²

    def covering(self, bounds: dict[str, float]) -> "Estimate":
        """With the noise that a covariance tells of, where the filter cannot take these bounds."""
        if not (bounds := {name: each for name, each in bounds.items() if each < math.inf}):
            return self
        position = max(self.position, 1.5 * bounds.get("position_error", 0.0))
        return self._replace(
            position=position, velocity=max(self.velocity, bounds.get("velocity_error", 0.0))
        )


NOTHING = Estimate()


class _Level:
    """The fit to the steps between the samples of one level. Each error is of four sigma."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        rows = [(*s.y, *s.z, *s.y_sum, *s.impulse, *s.thrust, s.time, s.unforced) for s in samples]
        table, self.last = np.array(rows), samples[-1]
        steps = table[1:] - table[:-1]
        self.y, z, y_sum, self.impulse, self.change = (steps[:, i : i + 3] for i in range(0, 15, 3))
        self.span, self.unforced = steps[:, 15:16], float(steps[:, 16].sum() / steps[:, 15].sum())
        # z + ∫y owes nothing to the reported velocity, and z nothing to the thrust.
        self.position = min(self.trend(z)[1], self.trend(z + y_sum)[1])

        y, x, w = self.y.ravel(), self.impulse.ravel(), self.change.ravel()
        xx, ww, xw, xy, wy = x @ x + 1e-30, w @ w + 1e-30, x @ w, x @ y, w @ y
        det = max(xx * ww - xw * xw, 1e-9 * xx * ww)
        a, c = (xy * ww - wy * xw) / det, (wy * xx - xy * xw) / det
        rest = y - a * x - c * w
        noise = _SIGMAS * math.sqrt(rest @ rest / (len(y) - 2)) if len(y) > 6 else math.inf
        unforced = self.unforced * math.sqrt((self.span**2).sum())
        self.gain, self.delay = float(1 + a), float(-c)
        self.gain_error = float(noise * math.sqrt(ww / det) + unforced / math.sqrt(xx))
        self.delay_error = float(noise * math.sqrt(xx / det) + unforced / math.sqrt(ww))
        self.thrust = math.sqrt(xx / (self.span**2).sum())

    def trend(self, steps: Array) -> tuple[float, float]:
        """The steady rate that they surely have, and the largest step that their mean leaves."""
        rate, time = steps.sum(axis=0) / self.span.sum(), float(self.span.sum())
        squares = ((steps - rate * self.span) ** 2).sum(axis=1)
        sure = math.hypot(*rate) - _SIGMAS * math.sqrt(squares.sum()) / time
        return sure * (len(steps) >= _FEWEST), math.sqrt(squares.max())


class Estimator:
    """The gain and the lag are kept until a later fit says otherwise, as a coast tells nothing.

    Attributes:
        turn: the attitude's rate, if the states do not report it.
    """

    def __init__(self, known: Estimate = NOTHING) -> None:
        self.estimate, self._lag_error = known, 0.0
        self._eager = _FEWEST  # fits that are still to follow closely
        self._levels: dict[int, _Level] = {}
        self.turn: Vector | None = None

    def watch_turn(self, history: History, physics: Physics, slowly: bool) -> None:
        """Over steps of 2 s, and ``slowly`` of 8 s, for a turn that those cannot show."""
        if slowly or self.turn or not any(history.latest.fix.state.angular):
            error, levels = physics.parameters.thrust_pointing_error, history.levels[2:4]
            turns = (_unreported_turn(each, error) for each in levels if len(each) > 2)
            self.turn = next(filter(None, turns), None)

    def is_stale(self, history: History, physics: Physics) -> bool:
        """Whether the last step is beyond the estimate, or has changed it lately."""
        recent, e = history.levels[0], self.estimate
        old, new = recent[-min(len(recent), 2)], recent[-1]
        gap, sent = physics.gap(old, new), along(new.impulse, old.impulse, -1.0)
        rest = math.dist(along(old.y, sent, e.gain - 1), new.y)
        if (
            gap.position > gap.position_allowed + e.position
            or rest > gap.velocity_allowed + e.velocity
        ):
            self._eager = _FEWEST
        return self._eager > 0

    def fit(self, history: History, physics: Physics, trust_velocity: bool) -> None:
        """Only the levels that have changed are fitted again."""
        self._eager -= 1
        newest = list(history.levels[0])[-_FEWEST:]  # so that a sudden change soon shows alone
        for index, samples in enumerate((newest, *history.levels[:_LEVELS])):
            if len(samples) < 2:
                self._levels.pop(index, None)
            elif index not in self._levels or self._levels[index].last is not samples[-1]:
                self._levels[index] = _Level(samples)
        if not (levels := list(self._levels.values())):
            return
        position = max(level.position for level in levels)
        if not trust_velocity:
            self.estimate = Estimate(position)
            return
        pulses = _pulse(history.levels[0], physics), self.estimate.pulse
        pulse = min(filter(None, pulses), default=0.0)
        # Over a step that is short beside the lag, thrust that is still rising looks weak.
        long = [level for level in levels if level.span.max() > 3 * self.estimate.lag] or levels
        gain, error = self._gain(min(long, key=lambda level: level.gain_error), physics, pulse)
        lag = self._lag(min(levels, key=lambda level: level.delay_error), physics, gain)
        velocity = force = 0.0
        for level in [] if pulse else levels[1:]:  # pulses account for both
            rest = level.y - (gain - 1) * level.impulse + gain * lag * level.change
            rate, step = level.trend(rest)
            velocity = max(velocity, step - 2 * level.unforced * float(level.span.max()))
            force = max(force, rate - level.unforced - (physics.share + error) * level.thrust)
        force *= force * _SETTLING > velocity
        self.estimate = Estimate(position, velocity, gain, error, lag, pulse, force)

    def _gain(self, fit: _Level, physics: Physics, pulse: float) -> tuple[float, float]:
        """And its error. Too much thrust is harder to believe, as the filter would count on it."""
        old, miss = self.estimate, abs(fit.gain - 1)
        if pulse and not old.pulse:  # small commands that were rounded away passed for weak thrust
            old = NOTHING
        rounding = pulse / physics.config.period * physics.corner / fit.thrust
        differs = abs(fit.gain - old.gain) > fit.gain_error + rounding
        if miss <= physics.share + fit.gain_error + rounding:
            return (1.0, 0.0) if differs else (old.gain, old.gain_error)
        if fit.gain < 1:
            credible = fit.gain_error < max(_SHARP, min(miss, 1.0) / 2)
        else:
            credible = fit.gain_error < _SHARP and fit.thrust > _STRONG * physics.thrust
        if credible and (differs or fit.gain_error < old.gain_error):
            return max(fit.gain, 0.0), fit.gain_error
        return old.gain, old.gain_error

    def _lag(self, fit: _Level, physics: Physics, gain: float) -> float:
        if gain < NO_EFFECT:
            return 0.0
        lag, error = fit.delay / gain, fit.delay_error / gain
        # A rise time looks shorter while the thrust chatters, so the longest lag is kept.
        longer = abs(lag) - error > abs(self.estimate.lag)
        sharper = max(error, abs(lag - self.estimate.lag)) < self._lag_error
        if physics.config.period / 4 < abs(lag) < _LONGEST_LAG and error < abs(lag) / 2:
            if longer or sharper:
                self._lag_error = error
                return lag
        elif abs(lag) <= error < abs(self.estimate.lag) / 4:
            return 0.0
        return self.estimate.lag


def _pulse(samples: Sequence[Sample], physics: Physics) -> float:
    """The time of which every firing was a multiple, though the commands were not; or 0."""
    bound, period = physics.config.axis_limits[1], physics.config.period
    rows, recent = [], list(samples)[-9:]
    gaps = [physics.gap(old, new) for old, new in pairwise(recent)]
    ripple = physics.corner * period**2 / 4  # a pulse may come early or late in its period
    if all(gap.velocity <= gap.velocity_allowed for gap in gaps) or any(
        gap.velocity > 2 * physics.thrust * period or gap.position > gap.position_allowed + ripple
        for gap in gaps
    ):
        return 0.0
    for old, new in pairwise(recent):
        sent = along(new.impulse, old.impulse, -1.0)
        missing = along(new.y, old.y, -1.0)
        turn = -physics.config.spin_rate * new.time
        rows.append([frames.unrotate(new.fix.attitude, about_z(v, turn)) for v in (sent, missing)])
    sent_for, error = np.array(rows).transpose(1, 0, 2) / bound
    share = (sent_for * error).sum() / ((sent_for**2).sum() or 1.0)
    by_gain = np.abs(error - share * sent_for).max()  # steady commands may fit either
    throttled = np.abs(sent_for) < 0.99 * period
    fired, error = np.abs(sent_for + error)[throttled], np.abs(error[throttled])
    least = max(float(error.max(initial=0.0)) / 2, period / 50)
    if len(fired) < 12 or not (fired > least).any() or np.ptp(fired) < least:
        return 0.0
    if by_gain < 0.05 * error.max():  # a steady command fits some step by chance
        return 0.0
    for step in fired[fired > least].min() / np.arange(1, 5):
        off = np.abs(fired - step * np.round(fired / step)).max()
        if off < min(0.1 * step, 0.2 * error.max(), by_gain):  # any finer step would fit too
            return float(step) if 0.4 * step < error.max() < 1.1 * step else 0.0
    return 0.0


def _unreported_turn(samples: Sequence[Sample], pointing_error: float) -> Vector | None:
    """The attitude's rate, if over both of the last two steps it outran the one reported."""
    rates = []
    for old, new in ((samples[-2], samples[-1]), (samples[-3], samples[-2])):
        turn = frames.turn_between(old.fix.attitude, new.fix.attitude)
        if math.hypot(*turn) <= 2 * (new.turned - old.turned + pointing_error) + _TURN:
            return None
        rates.append(along(ZERO, turn, 1 / (new.time - old.time)))
    return rates[0] if math.dist(*rates) < math.hypot(*rates[0]) / 2 else None
