"""The plant's arithmetic, compiled. Like the plant, it shares no code with the filter.

A knot is one row of numbers that describes the craft at an instant, laid out by the offsets below.
One Runge-Kutta-Nyström step of order four is ``begin``, ``halfway`` and ``finish``. Before each of
the last two, the caller writes into ``PULL`` the body-fixed gravity at ``POSITION``.
"""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.sim.triples import (
    Triple,
    about,
    get,
    inner,
    length,
    mix,
    outer,
    put,
    spun,
    times,
    turned,
)

TIME, POSITION, VELOCITY = 0, 1, 4  # body-fixed: these seven are a row of the judge's path
INERTIAL = 7  # position, then velocity
AXES = 13  # quaternion from the craft's axes to the inertial frame
TURN = 17  # the inertial turn rate that led here
PULL = 20  # body-fixed gravity
_FIRST, _MIDDLE, _LAST = 23, 26, 29  # inertial accelerations of the step that led here
SIZE = 32


@kernel
def _turn_axes(knot: Array, turn: Triple, duration: float) -> None:
    rate = length(turn)
    if rate > 0:
        part = times(math.sin(rate * duration / 2) / rate, turn)
        scalar, old, w = math.cos(rate * duration / 2), get(knot, AXES), knot[AXES + 3]
        put(knot, AXES, mix(1.0, mix(scalar, old, w, part), 1.0, outer(part, old)))
        knot[AXES + 3] = scalar * w - inner(part, old)


@kernel
def _unit(a: Triple) -> Triple:
    """Zero for a vector so short that the reciprocal of its length would overflow."""
    size = length(a)
    return times(1 / size if size > 1e-300 else 0.0, a)


@kernel
def _across(a: Triple, b: Triple) -> Triple:
    """The unit axis about which ``a`` turns towards ``b``; any, if they are parallel."""
    axis = outer(a, b)
    if length(axis) <= 1e-6 * length(a) * length(b):
        line = a if length(a) > 0 else b
        x, y, z = abs(line[0]), abs(line[1]), abs(line[2])
        least = 0 if x <= min(y, z) else 1 if y <= z else 2
        axis = outer(line, (1.0 * (least == 0), 1.0 * (least == 1), 1.0 * (least == 2)))
    return _unit(axis)


@kernel
def _harm(down: Array, aim: Array, angle: float) -> Triple:
    """Where errors push, inertially: ``aim`` is an inertial direction, then a share of ``down``."""
    return mix(1.0, get(aim, 0), aim[3], spun(get(down, 0), angle))


@entry
def harm_in_axes(knot: Array, down: Array, aim: Array, spin: float) -> Array:
    """Where errors push, in the craft's axes."""
    harm = _harm(down, aim, spin * knot[TIME])
    return np.array(turned(get(knot, AXES), -knot[AXES + 3], harm))


@kernel
def _to_body(knot: Array, spin: float) -> None:
    position, angle = get(knot, INERTIAL), -spin * knot[TIME]
    velocity = mix(1.0, get(knot, INERTIAL + 3), spin, (position[1], -position[0], 0.0))
    put(knot, POSITION, spun(position, angle))
    put(knot, VELOCITY, spun(velocity, angle))


@entry
def begin(
    old: Array,
    new: Array,
    command: Array,
    down: Array,
    aim: Array,
    spin: float,
    errors: tuple[float, float, float, float],
    planar: bool,
) -> None:
    """Start the step to ``new[TIME]``, with the thrust as wrong as ``errors`` allow.

    The floor of a ``planar`` craft takes every push along z, and lets it turn only about z.
    """
    push, scale_error, pointing_error, turn_rate = errors
    step, harm = new[TIME] - old[TIME], _harm(down, aim, spin * old[TIME])
    if planar:
        harm = _unit((harm[0], harm[1], 0.0))
    thrust = turned(get(old, AXES), old[AXES + 3], get(command, 0))
    thrust = times(1 + math.copysign(scale_error, inner(thrust, harm)), thrust)
    axis = _across(thrust, harm)
    if planar:
        axis = 0.0, 0.0, math.copysign(1.0, outer(thrust, harm)[2])
    gap = math.atan2(length(outer(thrust, harm)), inner(thrust, harm))
    thrust = about(axis, min(gap, pointing_error), thrust)
    for at, share in ((_FIRST, 0.0), (_MIDDLE, 0.5), (_LAST, 1.0)):
        put(new, at, mix(1.0, about(axis, share * step * turn_rate, thrust), push, harm))
    for at in range(AXES, AXES + 4):
        new[at] = old[at]
    put(new, TURN, times(turn_rate, axis))
    _turn_axes(new, get(new, TURN), step)
    first = mix(1.0, get(new, _FIRST), 1.0, spun(get(old, PULL), spin * old[TIME]))
    put(new, _FIRST, first)
    way = mix(step / 2, get(old, INERTIAL + 3), step * step / 8, first)
    middle = mix(1.0, get(old, INERTIAL), 1.0, way)
    put(new, POSITION, spun(middle, -spin * (new[TIME] - step / 2)))


@entry
def halfway(old: Array, new: Array, spin: float) -> None:
    step = new[TIME] - old[TIME]
    pull = spun(get(new, PULL), spin * (new[TIME] - step / 2))
    middle = mix(1.0, get(new, _MIDDLE), 1.0, pull)
    put(new, _MIDDLE, middle)
    bend = mix(1.0, get(new, _FIRST), 2.0, middle)
    way = mix(step, get(old, INERTIAL + 3), step * step / 6, bend)
    put(new, INERTIAL, mix(1.0, get(old, INERTIAL), 1.0, way))
    put(new, POSITION, spun(get(new, INERTIAL), -spin * new[TIME]))


@entry
def finish(old: Array, new: Array, spin: float) -> float:
    """End the step. Returns a bound on the length of its body-fixed path."""
    step = new[TIME] - old[TIME]
    last = mix(1.0, get(new, _LAST), 1.0, spun(get(new, PULL), spin * new[TIME]))
    total = mix(1.0, mix(1.0, get(new, _FIRST), 4.0, get(new, _MIDDLE)), 1.0, last)
    put(new, INERTIAL + 3, mix(1.0, get(old, INERTIAL + 3), step / 6, total))
    _to_body(new, spin)
    # A cubic is no longer than its Bézier control polygon.
    handles = step * (length(get(old, VELOCITY)) + length(get(new, VELOCITY))) / 3
    return length(mix(1.0, get(new, POSITION), -1.0, get(old, POSITION))) + 2 * handles


@entry
def between(start: Array, end: Array, row: Array, at: int) -> None:
    """Put at ``at`` the position and velocity at ``row[TIME]``, on the cubic between two others."""
    span = end[TIME] - start[TIME]
    s = (row[TIME] - start[TIME]) / span
    for k in range(at, at + 3):
        slope, first, last = (end[k] - start[k]) / span, start[k + 3], end[k + 3]
        square, cube = 3 * slope - 2 * first - last, first + last - 2 * slope
        row[k] = start[k] + span * s * (first + s * (square + s * cube))
        row[k + 3] = first + s * (2 * square + 3 * s * cube)


@entry
def recall(before: Array, after: Array, time: float, spin: float) -> Array:
    """The knot at ``time``, between two others."""
    knot = after.copy()
    knot[TIME] = time
    between(before, after, knot, INERTIAL)
    _turn_axes(knot, get(after, TURN), time - after[TIME])
    _to_body(knot, spin)
    return knot


@entry
def reframed(knot: Array, turn: Array, spin: float) -> Array:
    """The knot as it seems if the inertial frame is turned by ``turn`` and the spin is ``spin``."""
    knot, angle = knot.copy(), length(get(turn, 0))
    axis = times(1 / (angle or 1.0), get(turn, 0))
    for at in (INERTIAL, INERTIAL + 3):
        put(knot, at, about(axis, -angle, get(knot, at)))
    _turn_axes(knot, axis, -angle)
    _to_body(knot, spin)
    return knot


@entry
def misreport(
    state: Array, down: Array, aim: Array, angle: float, errors: tuple[float, float]
) -> None:
    """Move a position and velocity by ``errors``, to look safer than they are."""
    harm = spun(_harm(down, aim, angle), -angle)
    for k in range(3):
        state[k] -= errors[0] * harm[k]
        state[3 + k] -= errors[1] * harm[k]


@entry
def align(knot: Array, turn: Array, angle: float) -> None:
    """Give the craft the axes of a frame that has spun by ``angle`` and is then turned."""
    put(knot, AXES, (0.0, 0.0, math.sin(angle / 2)))
    knot[AXES + 3] = math.cos(angle / 2)
    _turn_axes(knot, get(turn, 0), 1.0)


@entry
def attitude(knot: Array, angle: float) -> Array:
    """The craft's quaternion in the frame that has spun by ``angle``, its largest part positive."""
    knot = knot.copy()
    _turn_axes(knot, (0.0, 0.0, -1.0), angle)
    quaternion, largest = knot[AXES : AXES + 4], 0.0
    for part in quaternion:
        largest = part if abs(part) > abs(largest) else largest
    size = math.copysign(math.hypot(length(get(knot, AXES)), quaternion[3]), largest)
    for k in range(4):
        quaternion[k] /= size
    return quaternion
