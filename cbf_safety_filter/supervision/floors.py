"""Deciding when the errors that the states declare become the filter's bounds."""

import math

from cbf_safety_filter.safety.interface import Controls, Work
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.changes import Changes
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.spread import Bounds, widest

_RUNGS = 4  # to a doubling, so that a covariance that wavers seldom changes a bound
_SPELL = 10 * SECOND  # for which a smaller covariance must last
_RETRY = 2 * SECOND  # after a refusal


class Floors:
    """Those under the declared bounds are the most that was asked in this spell or the last.

    Spells go by the node's clock, so craft that hear the same reports change together.
    """

    def __init__(self, changes: Changes) -> None:
        self._changes, self._spell, self._refused_at = changes, 0, -math.inf
        self._last: Bounds = {}
        self._present: Bounds = {}

    def work(self, asked: Bounds, fix: Fix, p: Parameters, now: int) -> Work[bool] | None:
        """That of changing them, if it is due. It ends with whether any has fallen."""
        if (spell := now // _SPELL) != self._spell:
            self._spell, self._last, self._present = spell, self._present, {}
        if abs(now - self._refused_at) < _RETRY or not sum(asked.values()) < math.inf:
            return None
        # A covariance that all but says "unknown" would have the filter flee from the body.
        if (error := asked.get("position_error", 0.0)) > p.standoff:
            height = Controls(self._changes.filter).declared.height(fix.position, fix.since_epoch)
            if p.others or error > height / 4:
                return None
        rungs = {k: math.ceil(_RUNGS * math.log2(v) - 1e-6) for k, v in asked.items()}
        self._present = widest(self._present, {k: 2 ** (n / _RUNGS) for k, n in rungs.items()})
        new = widest(self._last, self._present)
        return None if new == self._changes.floors else self._taken(new, p, now)

    def _taken(self, new: Bounds, p: Parameters, now: int) -> Work[bool]:
        old = self._changes.floors
        if (yield from self._changes.take_floors(p, new)):
            return widest(old, new) != new
        self._refused_at, self._last, self._present = now, old, {}
        return False
