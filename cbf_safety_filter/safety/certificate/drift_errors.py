"""How far the truth can be from a drift's reference.

No feedback holds the craft near it, so the errors grow. They are bounded by direction, as in orbit
they grow mostly along the track. docs/theory/drift.md has the proof, and the symbols.
"""

import math
from dataclasses import dataclass
from typing import Annotated

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, dot, load, norm
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.hill import (
    Lapse,
    after,
    by_position,
    lapse_of,
    position_gain,
    speed_gain,
)
from cbf_safety_filter.safety.model.packing import Triple

# At one time: the part of Q for position, W, that time, the slop and the ball.
Snapshot = tuple[tuple[Vector, Vector, Vector], float, Lapse, float, float]


@dataclass
class Drift:
    """One that is being flown, a sample at a time."""

    time: float  # s since its start
    position: Triple  # m, of the reference
    velocity: Triple  # m/s
    first_error: float  # m, of the position at the start
    impulse: float  # m/s, W: the sum of the sizes of all errors of velocity so far
    spread: Annotated[Array, float, (6, 6)]  # Q: each of those, times the square of its effect
    ball: float  # m, and a bound that ignores direction, which is the better one at first,
    ball_rate: float  # m/s, with that of the velocity
    slop: float  # m, for taking each sample's forces at its ends
    box: Triple  # m, the most error along each axis
    outside: bool  # whether the reference is known not to be in the body
    # Of the last sample:
    most: float  # m/s², at least the truth's acceleration in it
    margin: float  # m, that it is proved to leave outside the standoff; negative if it is not
    normal: Triple  # the direction in which that margin grows,
    when: float  # s, and the time at which it is least
    gap: float  # m, roughly the margin at its end


@kernel
def disturb(d: Drift, size: float) -> None:
    """Add an error of velocity, in any direction."""
    d.impulse, d.ball_rate = d.impulse + size, d.ball_rate + size
    for axis in range(3, 6):
        d.spread[axis, axis] += size


@kernel
def carry(d: Drift, lapse: Lapse) -> None:
    """Q becomes Φ Q Φᵀ."""
    q = d.spread
    for row in range(6):
        position, velocity = after(lapse, load(q[row]), (q[row, 3], q[row, 4], q[row, 5]))
        q[row, 0], q[row, 1], q[row, 2] = position
        q[row, 3], q[row, 4], q[row, 5] = velocity
    for at in range(6):
        column = (q[0, at], q[1, at], q[2, at]), (q[3, at], q[4, at], q[5, at])
        position, velocity = after(lapse, *column)
        q[0, at], q[1, at], q[2, at] = position
        q[3, at], q[4, at], q[5, at] = velocity


@kernel
def snapshot(c: Constants, d: Drift) -> Snapshot:
    block = load(d.spread[0]), load(d.spread[1]), load(d.spread[2])
    return block, d.impulse, lapse_of(c.tide.rate, d.time), d.slop, d.ball


@kernel
def error_along(d: Drift, errors: Snapshot, normal: Vector) -> float:
    """The most error of position along a unit normal, m."""
    (x, y, z), impulse, lapse, slop, ball = errors
    square = dot(normal, (dot(x, normal), dot(y, normal), dot(z, normal)))
    moved = d.first_error * norm(by_position(lapse, normal))
    return min(moved + math.sqrt(impulse * abs(square)), ball) + slop


@kernel
def most_astray(c: Constants, d: Drift) -> float:
    """The most error of position."""
    moved = d.first_error * position_gain(c.tide.rate, d.time)
    return min(min(moved + _widest(d, 0), d.ball) + d.slop, norm(load(d.box)))


@kernel
def most_slip(c: Constants, d: Drift) -> float:
    """The most error of velocity."""
    moved = d.first_error * speed_gain(c.tide.rate, d.time)
    return min(moved + _widest(d, 3), d.ball_rate) + c.tide.rate * d.slop


@kernel
def _widest(d: Drift, first: int) -> float:
    """√(W λ), with λ Gershgorin's bound on a block of Q."""
    q, x, y, z = d.spread, first, first + 1, first + 2
    return math.sqrt(d.impulse * max(max(q[x, x], q[y, y]) + abs(q[x, y]), q[z, z]))


@kernel
def speed_box(c: Constants, d: Drift) -> Vector:
    """The most error of velocity along each axis, m/s."""
    more = d.first_error * speed_gain(c.tide.rate, d.time) + c.tide.rate * d.slop
    q, most = d.spread, most_slip(c, d)
    x, y, z = (
        math.sqrt(d.impulse * q[3, 3]),
        math.sqrt(d.impulse * q[4, 4]),
        math.sqrt(d.impulse * q[5, 5]),
    )
    return min(x + more, most), min(y + more, most), min(z + more, most)
