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

_NONE = np.zeros(3)


class Firing(NamedTuple):
    """The pulses of one period."""

    pushes: Array  # m/s², a row for each jet
    times: Array  # s, for which each fires
    carried: Array  # m/s, that each then owes
    before: Array  # m/s, by which the craft leads its twin as the period begins,
    after: Array  # and as it ends
    offset: Array  # m, η as it begins


class Pulses:
    """The firings of a flight, by the number of their command."""

    def __init__(self, firings: dict[int, Firing] | None = None) -> None:
        self._firings = firings or {}

    def copy(self) -> "Pulses":
        return Pulses(dict(self._firings))

    def fire(
        self, config: FilterConfig, clock: int, pushes: Array, duties: Array, keep: int
    ) -> Array:
        """Each jet's on-time for this command, in place of any that it had. ``keep`` are kept.

        What is under half the shortest pulse is carried to the next period, and so is what a pulse
        gives too much.
        """
        last, period, least = self._last_before(clock), config.period, config.min_pulse
        sizes = np.sqrt((pushes * pushes).sum(axis=1))
        owed = duties * period
        if last:  # new settings may allow less than was carried
            owed += (last.carried / sizes).clip(-least / 2, least / 2)
        times = np.where((duties > 0) & (owed >= least / 2), owed.clip(least, period), 0.0)
        before, offset = _NONE, _NONE
        if last:
            turn = -config.spin_rate * period
            before = np.array(about_z(as_vector(last.after), turn))
            offset = np.array(about_z(as_vector(_lead(config, last, period)[0]), turn))
        left = owed - times
        self._firings[clock] = Firing(pushes, times, left * sizes, before, -left @ pushes, offset)
        self._firings.pop(clock - keep, None)
        return times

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


def _lead(config: FilterConfig, firing: Firing, time: float) -> tuple[Array, Array]:
    """η, and the inertial velocity z − μη, so long after the period began."""
    (pushes, times, _, before, after, offset), period = firing, config.period
    rate, share = return_rate(config), time / period
    steady = ((before + after) / 2 + times * (period - times) / (2 * period) @ pushes) / rate
    offset = steady + (offset - steady) * math.exp(-rate * time)
    ripple = (np.minimum(time, times) - times * share) @ pushes
    return offset, before + (after - before) * share + ripple - rate * offset
