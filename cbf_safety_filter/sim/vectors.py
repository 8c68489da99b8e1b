"""Operations on one short vector, for which NumPy's general ones cost ten times as much."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import StateError


def checked(name: str, value: ArrayLike, size: int = 3) -> Array:
    """A copy of ``value``, if it is ``size`` finite numbers."""
    try:
        vector = np.array(value, dtype=np.float64)
        if vector.shape == (size,) and math.isfinite(norm(vector)):
            return vector
    except (TypeError, ValueError):
        pass
    raise StateError(name, value, f"give {size} finite numbers")


def norm(vector: Array) -> float:
    return math.hypot(*vector.tolist())


def unit(vector: Array) -> Array:
    """``vector`` at length one. Zero stays zero."""
    return vector / (norm(vector) or 1.0)


def cross(first: Array, second: Array) -> Array:
    (a, b, c), (x, y, z) = first.tolist(), second.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def across(first: Array, second: Array) -> Array:
    """The unit axis about which ``first`` turns towards ``second``; any, if they are parallel."""
    axis = cross(first, second)
    if norm(axis) <= 1e-6 * norm(first) * norm(second):
        line = first if first.any() else second
        axis = cross(line, np.eye(3)[np.abs(line).argmin()])
    return unit(axis)


def rotation(turn: Array) -> Array:
    """The matrix that turns by the length of ``turn``, about it."""
    angle = norm(turn)
    x, y, z = (part / (angle or 1.0) for part in turn.tolist())
    c, s = math.cos(angle), math.sin(angle)
    t = 1 - c
    return np.array(
        [
            [c + t * x * x, t * x * y - s * z, t * x * z + s * y],
            [t * x * y + s * z, c + t * y * y, t * y * z - s * x],
            [t * x * z - s * y, t * y * z + s * x, c + t * z * z],
        ]
    )


def turned(quaternion: Array | None, vector: Array, *, back: bool = False) -> Array:
    """``vector`` taken from the craft's axes to the frame's, or ``back``. None turns nothing."""
    if quaternion is None:
        return vector
    (a, b, c, w), (x, y, z) = quaternion.tolist(), vector.tolist()
    w = -w if back else w
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    turn = b * r - c * q, c * p - a * r, a * q - b * p
    return np.array([x + w * p + turn[0], y + w * q + turn[1], z + w * r + turn[2]])


def composed(first: Array, second: Array) -> Array:
    """The quaternion that turns by ``second``, and then by ``first``."""
    (a, b, c, d), (x, y, z, w) = first.tolist(), second.tolist()
    part = (
        d * x + w * a + b * z - c * y,
        d * y + w * b + c * x - a * z,
        d * z + w * c + a * y - b * x,
    )
    return np.array([*part, d * w - a * x - b * y - c * z])


def random_direction(rng: np.random.Generator) -> Array:
    return unit(rng.standard_normal(3))
