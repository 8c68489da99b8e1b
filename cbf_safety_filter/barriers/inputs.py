"""The input set U: a box or a ball."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.checks import positive, vector
from cbf_safety_filter.barriers.symbolic import Expression, sympy
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError


class Box:
    """``Box(limit)`` is |uᵢ| ≤ limit, and ``Box(lower, upper)`` is lower ≤ u ≤ upper.

    Each bound is one number, or one for each input.
    """

    def __init__(self, bound: ArrayLike, upper: ArrayLike | None = None, /) -> None:
        given = [bound] if upper is None else [bound, upper]
        size = max(np.array(side, dtype=object).size for side in given)
        sides = [
            vector("Box", [side] * size if np.isscalar(side) else side, size or 1, ConfigError)
            for side in given
        ]
        self.lower: Array = -sides[0] if upper is None else sides[0]
        self.upper: Array = sides[-1]
        if not (self.lower < self.upper).all():
            raise ConfigError("Box", given, "give limits above 0, or lower bounds below upper ones")
        self.centre: Array = (self.upper + self.lower) / 2
        self.half_width: Array = (self.upper - self.lower) / 2
        self.scale = float(self.half_width.max())

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"

    def nearest(self, u: Array) -> Array:
        """The point of the set that is nearest to u, for u of shape (..., m)."""
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def least(self, gain: Array) -> Array:
        """The minimum of gain·u over the set, for a gain of shape (..., m)."""
        return (gain * self.centre - np.abs(gain) * self.half_width).sum(axis=-1)

    def steepest(self, gain: Array) -> Array:
        """The u that minimises gain·u. An input that has no effect stays at its centre."""
        return self.nearest(self.centre - self.half_width * np.sign(gain))

    def minimiser(self, gain: Expression) -> Expression:
        """The u that minimises gain·u, as a SymPy column."""
        sp = sympy()
        centre, half = (np.broadcast_to(a, len(gain)) for a in (self.centre, self.half_width))
        return sp.Matrix([c - w * sp.sign(g) for c, w, g in zip(centre, half, gain, strict=True)])


class Ball:
    """‖u‖ ≤ radius. It has the methods of ``Box``."""

    def __init__(self, radius: float) -> None:
        self.radius = self.scale = positive("Ball", radius)
        self.centre: Array = np.zeros(1)

    def __repr__(self) -> str:
        return f"Ball({self.radius})"

    def nearest(self, u: Array) -> Array:
        size = np.linalg.norm(u, axis=-1, keepdims=True)
        # A few ulps short, so that rounding never leaves the result outside.
        shrink = self.radius * (1 - 1e-15) / np.maximum(size, self.radius)
        return np.where(size > self.radius, u * shrink, u)

    def least(self, gain: Array) -> Array:
        return -self.radius * np.linalg.norm(gain, axis=-1)

    def steepest(self, gain: Array) -> Array:
        return self.nearest(-self.radius * gain / (np.linalg.norm(gain) or 1.0))

    def minimiser(self, gain: Expression) -> Expression:
        sp = sympy()
        if sum(entry != 0 for entry in gain) == 1:
            # Along one axis the law is a switch, and must be seen as one.
            return Box(self.radius).minimiser(gain)
        return -self.radius * sp.Matrix(list(gain)) / sp.sqrt(sum(entry**2 for entry in gain))


InputSet: TypeAlias = Box | Ball
