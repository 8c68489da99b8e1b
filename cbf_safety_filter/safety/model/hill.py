"""Free motion in a frame that circles a planet at the rate n: Hill's equations, solved.

    ẍ = 3n²x + 2nẏ,    ÿ = −2nẋ,    z̈ = −n²z.

With n = 0 the frame is inertial, and the motion is a straight line.
"""

import math
from typing import NamedTuple

from cbf_safety_filter.body.vectors import Vector
from cbf_safety_filter.jit import kernel


class Lapse(NamedTuple):
    """A time t, as the solution takes it."""

    rate: float  # n
    time: float  # t
    sin: float  # of nt
    fall: float  # 1 − cos nt
    ahead: float  # s, sin nt / n
    aside: float  # s, (1 − cos nt) / n


@kernel
def tide_at(rate: float, position: Vector) -> Vector:
    """The planet's pull, less its pull on the body, to first order."""
    return 2 * rate**2 * position[0], -(rate**2) * position[1], -(rate**2) * position[2]


@kernel
def lapse_of(rate: float, time: float) -> Lapse:
    if rate == 0.0:
        return Lapse(0.0, time, 0.0, 0.0, time, 0.0)
    sin, cos = math.sin(rate * time / 2), math.cos(rate * time / 2)
    sin, fall = 2 * sin * cos, 2 * sin * sin
    return Lapse(rate, time, sin, fall, sin / rate, fall / rate)


@kernel
def after(lapse: Lapse, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
    (n, t, sin, fall, ahead, aside), (x, y, z), (u, v, w) = lapse, position, velocity
    return (
        x + 3 * fall * x + ahead * u + 2 * aside * v,
        y + 6 * (sin - n * t) * x - 2 * aside * u + (4 * ahead - 3 * t) * v,
        z - fall * z + ahead * w,
    ), (
        3 * n * sin * x + u - fall * u + 2 * sin * v,
        -6 * n * fall * x - 2 * sin * u + v - 4 * fall * v,
        -n * sin * z + w - fall * w,
    )


@kernel
def by_position(lapse: Lapse, normal: Vector) -> Vector:
    """The gradient of normal · r(t) by the first position."""
    (n, t, sin, fall, _, _), (x, y, z) = lapse, normal
    return x + 3 * fall * x + 6 * (sin - n * t) * y, y, z - fall * z


@kernel
def by_velocity(lapse: Lapse, normal: Vector) -> Vector:
    """The same by the first velocity, s."""
    (_, t, _, _, ahead, aside), (x, y, z) = lapse, normal
    return ahead * x - 2 * aside * y, 2 * aside * x + (4 * ahead - 3 * t) * y, ahead * z


@kernel
def position_gain(rate: float, time: float) -> float:
    """The most by which a first offset has been magnified, until ``time`` or as long before."""
    turn = rate * time
    return 1 + turn * turn * (1.5 + turn)


@kernel
def speed_gain(rate: float, time: float) -> float:
    """The same for the speed that it has caused, 1/s."""
    return 12 * rate * math.sin(min(rate * time, math.pi) / 2)
