"""Rotations between the craft's axes, the body-fixed frame and the inertial frame.

Plain tuples, as NumPy costs more than the arithmetic on three numbers. A quaternion is
(x, y, z, w), as in ROS, and turns vectors of the child frame into the parent's axes.
"""

import math

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


def rotate(q: Quaternion, v: Vector) -> Vector:
    """``v`` from the child's axes into the parent's."""
    x, y, z, w = q
    a, b, c = v
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return (
        a + w * tx + y * tz - z * ty,
        b + w * ty + z * tx - x * tz,
        c + w * tz + x * ty - y * tx,
    )


def unrotate(q: Quaternion, v: Vector) -> Vector:
    """``v`` from the parent's axes into the child's."""
    return rotate((-q[0], -q[1], -q[2], q[3]), v)


def compose(outer: Quaternion, inner: Quaternion) -> Quaternion:
    """The rotation ``inner`` followed by ``outer``."""
    a, b, c, d = outer
    x, y, z, w = inner
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def normalised(q: Quaternion) -> Quaternion:
    norm = math.hypot(*q)
    return q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm


def about_z(angle: float) -> Quaternion:
    """A turn about +z."""
    return (0.0, 0.0, math.sin(angle / 2), math.cos(angle / 2))


def turned(q: Quaternion, rate: Vector, duration: float) -> Quaternion:
    """The attitude after turning at a constant ``rate``, given in the child's axes."""
    speed = math.hypot(*rate)
    if speed == 0:
        return q
    half = speed * duration / 2
    scale = math.sin(half) / speed
    return compose(q, (rate[0] * scale, rate[1] * scale, rate[2] * scale, math.cos(half)))


def turn_between(start: Quaternion, end: Quaternion) -> Vector:
    """The shorter turn from one attitude to the other, as a rotation vector in the child's axes."""
    x, y, z, w = compose((-start[0], -start[1], -start[2], start[3]), end)
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / (sine or 1.0), w)
    return (x * scale, y * scale, z * scale)
