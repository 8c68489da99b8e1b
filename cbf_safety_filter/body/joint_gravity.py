"""The gravity of two bodies, in a frame in which one is fixed and the other turns about +z."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cbf_safety_filter.body.gravity_grid import GravityGrid, gravity_at
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, about_z, along
from cbf_safety_filter.jit import entry


@dataclass(frozen=True, eq=False, kw_only=True)
class JointGravity(GravityGrid):
    """For a total GM of 1. Its arrays are those of the ``fixed`` grid, and then of the other."""

    fixed: GravityGrid
    turning: GravityGrid

    def holding(self, gm: float, spin_rate: float, reach: float, tidal: bool = False) -> float:
        held = self.fixed.holding(gm * self.shares[0], spin_rate, reach, tidal)
        return held + gm * self.shares[1] * self.turning.strength

    def __reduce__(self) -> tuple[Any, ...]:
        return joint_gravity, (self.fixed, self.turning, self.shares[0], self.error)


def joint_gravity(
    fixed: GravityGrid, turning: GravityGrid, share: float, error: float
) -> JointGravity:
    """The ``fixed`` body has this ``share`` of the mass. ``error`` is the whole model's."""
    return JointGravity(
        *_stacked(fixed, turning, share),
        error=error,
        strength=share * fixed.strength + (1 - share) * turning.strength,
        slope=share * fixed.slope + (1 - share) * turning.slope,
        shares=(share, 1 - share),
        fixed=fixed,
        turning=turning,
    )


@entry
def gravity_when(ticks: Array, values: Array, point: Vector, angle: float) -> Vector:
    """Of one grid, or of a joint one whose second body has turned by ``angle``."""
    if len(ticks) == 3:
        return gravity_at(ticks, values, point)
    half = len(values) // 2
    other = gravity_at(ticks[3:], values[half:], about_z(point, -angle))
    return along(gravity_at(ticks[:3], values[:half], point), about_z(other, angle), 1.0)


@lru_cache(maxsize=4)
def _stacked(fixed: GravityGrid, turning: GravityGrid, share: float) -> tuple[Array, Array]:
    """A grid keeps its faces' values beyond them, so more nodes there do not change it."""
    counts, rows, parts = np.maximum(fixed.values.shape, turning.values.shape), [], []
    for grid, weight in ((fixed, share), (turning, 1 - share)):
        for ticks, count in zip(grid.ticks, grid.values.shape, strict=False):
            more = np.arange(1, counts.max() - count + 1) * (ticks[count - 1] - ticks[0])
            rows.append(np.r_[ticks[:count], ticks[count - 1] + more])
        lacking = [(0, more) for more in counts - grid.values.shape]
        parts.append(weight * np.pad(grid.values, lacking, "edge"))
    return np.array(rows), np.concatenate(parts)
