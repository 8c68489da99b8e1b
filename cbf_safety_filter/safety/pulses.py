"""The pulses that the filter fires itself, and how far they have put the craft from its twin.

"Pulses that the filter knows" in docs/theory/guarantee.md has the proof, and the symbols. A *jet*
is a thruster in one sense. Vectors are in the body-fixed frame as it is when a period begins.
"""

import math
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, about_z, as_vector
from cbf_safety_filter.safety.model.bounds.twin import return_rate
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.dynamics import relative_velocity
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations, jets_of
from cbf_safety_filter.safety.model.model import Model

SENSES = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)], float)
_NONE = np.zeros(3)


class Firing(NamedTuple):
    """The pulses of one period."""

    pushes: Array  # m/s², a row for each jet
    times: Array  # s, for which each fires
    carried: Array  # m/s, that each then owes
    before: Array  # m/s, by which the craft leads its twin as the period begins,
    after: Array  # and as it ends
    offset: Array  # m, η as it begins
    dropped: float  # m/s, of what was owed, that new settings did not allow


class Pulses:
    """The firings of a flight, by the number of their command.

    Attributes:
        unsure_until: the first step that counts on no period in which the twin may have jumped.
    """

    def __init__(self, firings: dict[int, Firing] | None = None, unsure_until: int = 0) -> None:
        self._firings, self.unsure_until = firings or {}, unsure_until

    def copy(self) -> "Pulses":
        return Pulses(dict(self._firings), self.unsure_until)

    def fire(self, model: Model, clock: int, pushes: Array, duties: Array) -> Array:
        """Each jet's on-time for this command, in place of any that it had.

        What is under half the shortest pulse is carried to the next period, and so is what a pulse
        gives too much.
        """
        config, last, sizes = model.config, self._last_before(clock), sizes_of(pushes)
        period, least = config.period, config.min_pulse
        owed, before, offset, dropped = duties * period, _NONE, _NONE, 0.0
        if last:
            turn = -config.spin_rate * period
            before = np.array(about_z(as_vector(last.after), turn))
            offset = np.array(about_z(as_vector(_lead(config, last, period)[0]), turn))
            kept, dropped = _kept(last, sizes, least)
            owed += kept / sizes
            if math.hypot(*(before + last.carried / sizes @ pushes)) > model.slip:
                lag = config.max_state_age + config.max_jitter + config.command_delay
                self.unsure_until = clock + math.ceil(lag / period) + 2
        times = np.where((duties > 0) & (owed >= least / 2), owed.clip(least, period), 0.0)
        left = owed - times
        after = -left @ pushes
        self._firings[clock] = Firing(pushes, times, left * sizes, before, after, offset, dropped)
        self._firings.pop(clock - model.history, None)
        return times

    def owed(self, config: FilterConfig, clock: int) -> float:
        """By how much the fuel that is burnt is behind the commands, under these settings, m/s."""
        if (last := self._last_before(clock)) is None:
            return 0.0
        return float(_kept(last, sizes_of(jets(config)[0]), config.min_pulse)[0].sum())

    def burn(self, config: FilterConfig, clock: int, count: int) -> float:
        """What the last ``count`` commands' on-times burn with the thrusters of these settings."""
        sizes = sizes_of(jets(config)[0])
        return float(sum(firing.times @ sizes for firing in self._recent(clock, count)))

    def upset(self, config: FilterConfig, clock: int, count: int) -> float:
        """The most that these settings change the twin's thrust by, m/s².

        The on-times of the last ``count`` commands are sent, whatever their jets now give.
        """
        if (last := self._last_before(clock)) is None:
            return 0.0
        pushes, _, working = jets(config)
        sizes, most, recent = sizes_of(pushes), 0.0, self._recent(clock, count)
        for firing in recent:  # the pulses begin together, so those that fire are the longest
            longest = np.argsort(-firing.times)[: np.count_nonzero(firing.times)]
            changes = firing.pushes * (working * sizes / sizes_of(firing.pushes) - 1)[:, None]
            most = max(most, sizes_of(changes[longest].cumsum(axis=0)).max(initial=0.0))
        dropped = max([_kept(last, sizes, config.min_pulse)[1], *(f.dropped for f in recent)])
        most += dropped / config.period
        return most if most > 1e-9 * config.least_thrust else 0.0

    def lead(self, config: FilterConfig, clock: int, lag: float) -> tuple[Vector, Vector]:
        """By how much the craft is ahead of its twin, ``lag`` before this command is due.

        They are a position and a velocity in the body-fixed frame of that moment.
        """
        back = max(math.ceil(lag / config.period), 1)
        if (firing := self._firings.get(clock - back)) is None:
            return (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        time = back * config.period - lag
        turn, leads = -config.spin_rate * time, _lead(config, firing, min(time, config.period))
        position, velocity = (about_z(as_vector(each), turn) for each in leads)
        return position, relative_velocity(config.spin_rate, position, velocity)

    def _last_before(self, clock: int) -> Firing | None:
        earlier = (firing for at, firing in reversed(self._firings.items()) if at < clock)
        return next(earlier, None)

    def _recent(self, clock: int, count: int) -> list[Firing]:
        return [firing for at, firing in self._firings.items() if at >= clock - count]


def jets(config: FilterConfig) -> tuple[Array, list[int], Array]:
    """Each jet's full acceleration in the craft's axes; the thrusters that reverse; 1 if it works.

    The jets in reverse come last.
    """
    if isinstance(layout := config.max_acceleration, Accelerations):
        forces, back = jets_of(layout.thrusters)
        working = np.ones(len(layout.thrusters))
        working[[number - 1 for number in layout.thrusters.failed]] = 0.0
        return forces / layout.mass, back, np.concatenate((working, working[back]))
    low, high = config.axis_limits
    full = np.c_[high, -low].ravel()
    return SENSES * np.where(full > 0, full, 1.0)[:, None], [], 1.0 * (full > 0)


def sizes_of(rows: Array) -> Array:
    return np.sqrt((rows * rows).sum(axis=1))  # type: ignore[no-any-return]


def _kept(last: Firing, sizes: Array, least: float) -> tuple[Array, float]:
    """What jets of these sizes may still owe, as new settings may allow less; and what is lost."""
    kept = last.carried.clip(-least / 2 * sizes, least / 2 * sizes)
    return kept, float(np.abs(last.carried - kept).sum())


def _lead(config: FilterConfig, firing: Firing, time: float) -> tuple[Array, Array]:
    """η, and the inertial velocity z − μη, so long after the period began."""
    (pushes, times, _, before, after, offset, _), period = firing, config.period
    rate, share = return_rate(config), time / period
    steady = ((before + after) / 2 + times * (period - times) / (2 * period) @ pushes) / rate
    offset = steady + (offset - steady) * math.exp(-rate * time)
    ripple = (np.minimum(time, times) - times * share) @ pushes
    return offset, before + (after - before) * share + ripple - rate * offset
