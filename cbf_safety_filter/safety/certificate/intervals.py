"""Interval arithmetic. Each result holds all that its arguments' members can give."""

import math

from cbf_safety_filter.jit import kernel

Interval = tuple[float, float]  # the least and the most


@kernel
def around(middle: float, radius: float) -> Interval:
    return middle - radius, middle + radius


@kernel
def middle_and_radius(a: Interval) -> tuple[float, float]:
    return (a[0] + a[1]) / 2, (a[1] - a[0]) / 2


@kernel
def line(offset: float, slope: float, a: Interval) -> Interval:
    """offset + slope · a, for a slope that is not negative."""
    return offset + slope * a[0], offset + slope * a[1]


@kernel
def plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


@kernel
def minus(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


@kernel
def times(a: Interval, b: Interval) -> Interval:
    products = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return min(products), max(products)


@kernel
def over(a: Interval, b: Interval) -> Interval:
    """For a divisor that is above zero."""
    return times(a, (1 / b[1], 1 / b[0]))


@kernel
def squares(a: Interval, b: Interval) -> Interval:
    """a² + b²"""
    least = max(a[0], -a[1], 0.0) ** 2 + max(b[0], -b[1], 0.0) ** 2
    return least, max(-a[0], a[1]) ** 2 + max(-b[0], b[1]) ** 2


@kernel
def root(a: Interval) -> Interval:
    return math.sqrt(a[0]), math.sqrt(a[1])
