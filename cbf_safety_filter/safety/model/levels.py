"""Levels of thrust. Errors grow with the thrust that is used, so more of it is not always better.

A craft with an outsized engine does its close work without it, and has the whole thrust set as a
second level. "Levels of thrust" in docs/theory/guarantee.md has the proof.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations

_OUTSIZED = 2.0  # times the thrust of the rest
_HALVINGS = 12


class Level(NamedTuple):
    """What is left out of the thrust set. The default is nothing."""

    unused: tuple[int, ...] = ()  # thrusters of a layout, numbered from 1
    cap: float = math.inf  # of each sense of a box, as a multiple of its weakest

    def of(self, config: FilterConfig) -> FilterConfig:
        """Raises ``ConfigError`` if the thrusters that are left cannot push every way."""
        bound = config.max_acceleration
        if self == WHOLE:
            return config
        if isinstance(bound, Accelerations):
            kept = dataclasses.replace(bound.thrusters, max_torque=bound.thrusters.torque_reserve)
            bound = kept.without(*self.unused).accelerations(bound.mass)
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
    return Level(tuple(sorted(unused - {*thrusters.failed})))


def throttled(config: FilterConfig) -> Iterator[Level]:
    """Ever gentler levels, for a box whose whole thrust has errors too large for its period."""
    if not (config.valves or isinstance(config.max_acceleration, Accelerations)):
        yield from (Level(cap=0.5**halving) for halving in range(1, _HALVINGS))
