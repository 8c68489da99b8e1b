"""Taking the errors that the states themselves declare as the bounds, where they are larger."""

import math

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, SIGMAS, State

BOUNDED = ("position_error", "velocity_error", "thrust_pointing_error")  # by each of the sigmas
_RUNGS = 4  # to a doubling, so that a covariance that wavers seldom changes a bound
_SETTLED = 10 * SECOND  # for which a smaller covariance must last
_RETRY = 2 * SECOND  # after a refusal


def spreads(state: State, planar: bool) -> dict[str, float]:
    """What the state's covariance asks of each bound."""
    sigmas = state.plane_sigmas if planar else state.sigmas
    return {name: SIGMAS * sigma for name, sigma in zip(BOUNDED, sigmas, strict=True)}


class Spread:
    """Decides when the bounds change. A larger one is wanted at once."""

    def __init__(self) -> None:
        self._widest: dict[str, float] = {}  # since the time of ``_since``
        self._since = self._asked = -math.inf

    def wanted(
        self, asked: dict[str, float], declared: Parameters, floors: dict[str, float], time: int
    ) -> dict[str, float] | None:
        """The floors to put under the declared bounds, if they should change from these now."""
        needed = {
            name: 2 ** (math.ceil(_RUNGS * math.log2(value) - 1e-6) / _RUNGS)
            for name, value in asked.items()
            if getattr(declared, name) * (1 + 1e-9) < value < math.inf
        }
        for name, value in needed.items():
            self._widest[name] = max(value, self._widest.get(name, 0.0))
        if abs(time - self._asked) < _RETRY:
            return None
        new = None
        if any(value > floors.get(name, 0.0) for name, value in needed.items()):
            new = floors | {k: v for k, v in needed.items() if v > floors.get(k, 0.0)}
        elif abs(time - self._since) < _SETTLED:
            return None
        elif any(self._widest.get(name, 0.0) < value / 1.3 for name, value in floors.items()):
            new = self._widest
        self._widest, self._since = dict(needed), time
        return new

    def refused(self, time: int) -> None:
        self._asked = time
