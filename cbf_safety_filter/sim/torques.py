"""What attitude control asks of a layout's thrusters: a torque in the craft's axes, in N·m."""

from collections.abc import Callable

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.vectors import random_direction, unit

Torque = Callable[[State], Array]
_LONGEST_SPELL = 30  # periods


def no_torque(state: State) -> Array:
    """As for a craft whose wheels hold its attitude."""
    return np.zeros(3)


class HostileTorque:
    """Spells of no torque, of the whole reserve, and of a share of it, each about a random axis.

    In half of the spells it reverses at every step. A small share keeps pulses near the shortest.
    """

    def __init__(self, config: FilterConfig, seed: int = 0) -> None:
        layout = config.max_acceleration
        self._most = layout.thrusters.torque_reserve if isinstance(layout, Accelerations) else 0.0
        self._axes = np.array([0.0, 0.0, 1.0]) if config.planar else np.ones(3)
        self._rng = np.random.default_rng([seed, 8])
        self._steps, self._sense, self._torque = 0, 1.0, np.zeros(3)

    def __call__(self, state: State) -> Array:
        rng = self._rng
        if self._steps == 0:
            self._steps, self._sense = int(rng.integers(1, _LONGEST_SPELL)), rng.choice([-1.0, 1.0])
            share = rng.choice([0.0, 1 - 1e-12, 1 - 1e-12, rng.random() ** 2])
            self._torque = share * self._most * unit(random_direction(rng) * self._axes)
        self._steps, self._torque = self._steps - 1, self._sense * self._torque
        return self._torque
