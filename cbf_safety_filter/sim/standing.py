"""The judge of a planar craft: an upright line from its floor to its reported point.

That line is as far from a plate as its top is from the plate swept upward. So each plate is swept
on its own, which shares no code, and no method, with the filter's walls.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.sim.judge import Judge

_LEVEL = 2e-5  # the slope that rounding may leave on a floor


class _StandingJudge(Judge):
    """Measures from the swept plates. They have no inside, so that is the ``solid``'s."""

    def __init__(self, swept: Shape, solid: Shape) -> None:
        super().__init__(swept)
        self._solid = solid

    def inside(self, position: ArrayLike) -> bool:
        return Judge(self._solid).inside(position)


def standing_judge(
    shape: Shape, position: Array, error: float = 0.0, part: Shape | None = None
) -> Judge | None:
    """For a craft that stays as high as ``position``, to within ``error``. None if all is floor.

    With a ``part`` of the shape, only that is judged.
    """
    triangles = shape.vertices[shape.plates]
    level = triangles[_are_level(triangles)]
    arms = level[..., :2] - position[:2]
    following = np.roll(arms, -1, axis=1)
    turns = arms[..., 0] * following[..., 1] - arms[..., 1] * following[..., 0]
    beneath = ((turns >= 0).all(axis=1) | (turns <= 0).all(axis=1)) & turns.any(axis=1)
    beneath &= level[..., 2].min(axis=1) <= position[2] + error
    floor = level[beneath, :, 2].max(initial=-math.inf)
    return _judge(part or shape, float(floor), float(position[2]))


@functools.lru_cache(maxsize=16)
def _judge(shape: Shape, floor: float, height: float) -> Judge | None:
    triangles = shape.vertices[shape.plates]
    tops = triangles[..., 2].max(axis=1)
    is_ceiling = _are_level(triangles) & (tops >= height)
    triangles = triangles[(tops > floor + _LEVEL * shape.radius) & ~is_ceiling]
    if not len(triangles):
        return None
    lids, raised = triangles.copy(), triangles.copy()
    lids[..., 2] = np.maximum(lids[..., 2], height)
    raised[..., 2] = max(height, tops.max()) + shape.radius
    a, b, over_a, over_b = (np.roll(t, k, axis=1) for t in (triangles, raised) for k in (0, 1))
    sides = np.stack([a, b, over_b, a, over_b, over_a], axis=2)
    points = np.vstack([each.reshape(-1, 3) for each in (triangles, lids, sides)])
    return _StandingJudge(Shape(points, np.arange(len(points)).reshape(-1, 3), shape.name), shape)


def _are_level(triangles: Array) -> NDArray[np.bool_]:
    sides = np.ptp(triangles, axis=1)
    return sides[:, 2] <= _LEVEL * sides.max(axis=1)
