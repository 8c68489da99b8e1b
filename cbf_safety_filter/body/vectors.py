"""3-vectors as tuples, which compiled code keeps in registers and never allocates."""

import math
from collections.abc import Sequence

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.lanes import lane, pick, sqrt

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@kernel
def load(array: Array | Sequence[float]) -> Vector:
    return array[0], array[1], array[2]


@kernel
def store(array: Array, a: Vector) -> None:
    array[0], array[1], array[2] = a


@kernel
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def along(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor · b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return sqrt(dot(a, a))


@kernel
def unit(a: Vector) -> Vector:
    """The direction of ``a``; +z if it has none."""
    length = norm(a)
    some = length > 1e-150
    return pick(some, scale(a, 1.0 / pick(some, length, 1.0)), (0.0, 0.0, 1.0))


@kernel
def clamp(value: float, low: float, high: float) -> float:
    """NaN gives ``low``."""
    return pick(value > high, high, pick(value >= low, value, low))


@kernel
def lesser(a: float, b: float) -> float:
    """As ``min``, for lanes too."""
    return pick(b < a, b, a)


@kernel
def greater(a: float, b: float) -> float:
    return pick(b > a, b, a)


@kernel
def in_lane(a: Vector, place: int) -> Vector:
    return lane(a[0], place), lane(a[1], place), lane(a[2], place)


@kernel
def about_z(a: Vector, angle: float) -> Vector:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


def as_vector(array: Array) -> Vector:
    x, y, z = array.tolist()
    return x, y, z
