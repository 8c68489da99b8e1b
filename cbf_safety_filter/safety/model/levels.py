"""Levels of thrust. Errors grow with the thrust that is used, so more of it is not always better.

A craft does most of its work without an outsized engine, and may creep closest with less thrust
still. "Levels of thrust" in docs/theory/guarantee.md has the proof.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations

_OUTSIZED = 2.0  # times the thrust of the rest
_STEPS = 24  # down the ladder of thrusts
GENTLE, USUAL, ENGINES = -1, 0, 1  # the ranks. A craft has the usual level, and perhaps the others.


class Level(NamedTuple):
    """What is left out of the thrust set."""

    rank: int = USUAL
    unused: tuple[int, ...] = ()  # thrusters of a layout, numbered from 1
    cap: float = (
        math.inf
    )  # a multiple of the weakest thrust: for each sense of a box, or a layout's share

    def of(self, config: FilterConfig) -> FilterConfig:
        """Raises ``ConfigError`` if the thrusters that are left cannot push every way."""
        bound = config.max_acceleration
        if not self.unused and self.cap == math.inf:
            return config
        if isinstance(bound, Accelerations):
            kept = bound.thrusters
            if self.unused:
                kept = dataclasses.replace(kept, max_torque=kept.torque_reserve).without(
                    *self.unused
                )
            bound = Accelerations(kept, bound.mass, min(self.cap, 1.0))
        else:
            bound = np.minimum(bound, self.cap * config.least_thrust).tolist()
        return dataclasses.replace(config, max_acceleration=bound)


WHOLE = Level()


def without_engines(config: FilterConfig) -> Level:
    """A driver's own pulses, and those of a box, are as strong whatever it is asked for."""
    bound = config.max_acceleration
    if not isinstance(bound, Accelerations):
        sizes = np.ravel(bound) / config.least_thrust
        usual = float(sizes[sizes <= _OUTSIZED].max())
        return WHOLE if config.valves or usual == sizes.max() else Level(cap=usual)
    thrusters = bound.thrusters
    sizes = np.maximum(thrusters.max_force, np.negative(thrusters.min_force))
    unused = {*(1 + np.flatnonzero(sizes > _OUTSIZED * np.median(sizes))).tolist()}
    if config.valves and not config.modulate:
        return WHOLE
    return Level(unused=tuple(sorted(unused - {*thrusters.failed})))


def throttled(config: FilterConfig, level: Level) -> Iterator[Level]:
    """Ever gentler levels than this. Valves have none, as their pulses stay as strong.

    All craft have the same ladder of thrusts, so a stronger one has each level of a weaker.
    """
    weakest = config.least_thrust
    top = math.ceil(2 * math.log2(weakest * min(level.cap, 1.0))) - 1
    for step in range(0 if config.valves else _STEPS):
        yield level._replace(cap=2 ** ((top - step) / 2) / weakest)
