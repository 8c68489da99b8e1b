"""Vectors as tuples of three, for the simulation's compiled code. The filter has its own."""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import kernel

Triple = tuple[float, float, float]


@kernel
def get(row: Array, at: int) -> Triple:
    return row[at], row[at + 1], row[at + 2]


@kernel
def put(row: Array, at: int, a: Triple) -> None:
    row[at], row[at + 1], row[at + 2] = a


@kernel
def mix(p: float, a: Triple, q: float, b: Triple) -> Triple:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@kernel
def times(p: float, a: Triple) -> Triple:
    return p * a[0], p * a[1], p * a[2]


@kernel
def inner(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def outer(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def length(a: Triple) -> float:
    return math.hypot(math.hypot(a[0], a[1]), a[2])


@kernel
def spun(a: Triple, angle: float) -> Triple:
    c, s = math.cos(angle), math.sin(angle)
    return c * a[0] - s * a[1], s * a[0] + c * a[1], a[2]


@kernel
def turned(part: Triple, scalar: float, a: Triple) -> Triple:
    """``a`` turned by the unit quaternion (``part``, ``scalar``)."""
    once = outer(part, a)
    return mix(1.0, a, 2.0, mix(scalar, once, 1.0, outer(part, once)))


@kernel
def about(axis: Triple, angle: float, a: Triple) -> Triple:
    return turned(times(math.sin(angle / 2), axis), math.cos(angle / 2), a)
