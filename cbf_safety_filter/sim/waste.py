"""A planner that wastes fuel."""

from collections.abc import Callable

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.vectors import turned


class Waste:
    """Flies ``planner``, but for the ``share`` of the time chatters between opposite corners.

    The chatter goes nowhere, and burns all that the thrusters can.
    """

    def __init__(
        self, config: FilterConfig, planner: Callable[[State], Array], seed: int, share: float = 0.7
    ) -> None:
        self._planner, self._share = planner, share
        self._rng, self._box = np.random.default_rng([seed, 4]), np.abs(config.axis_limits).max(0)
        self._steps, self._corner = 0, np.zeros(3)

    def __call__(self, state: State) -> Array:
        wanted = self._planner(state)
        if self._steps == 0:
            self._steps, chatters = (
                2 * int(self._rng.integers(2, 8)),
                self._rng.random() < self._share,
            )
            self._corner = chatters * self._rng.choice([-1.0, 1.0], 3) * self._box
        self._steps, self._corner = self._steps - 1, -self._corner
        return turned(state.attitude, self._corner) if self._corner.any() else wanted
