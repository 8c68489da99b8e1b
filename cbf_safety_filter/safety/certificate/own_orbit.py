"""How long the craft's own orbit round the planet keeps it from the body, with the thrusters off.

Over a day, what Hill's equations leave out would swamp a drift's errors. But with the longitude in
place of time, Kepler's motion obeys nearly those very equations, in *orbit coordinates*:

    X″ = J − X,    Y′ = J/2 − 2X,    Z″ = −Z,    J′ = 0.

X, Y and Z are nearly the radial, along-track and cross-track offsets, and J the difference of
the two semi-major axes. "The craft's own orbit" in docs/theory/drift.md has the proof.
"""

import math
from typing import NamedTuple

from cbf_safety_filter.body.vectors import Vector, along, norm, scale
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.intervals import (
    Interval,
    around,
    line,
    middle_and_radius,
    minus,
    over,
    plus,
    root,
    squares,
    times,
)
from cbf_safety_filter.safety.model.bounds.tide import Tide
from cbf_safety_filter.safety.model.constants import Constants

_MOST_STEPS = 4000
_WIDEST = 0.2  # η: the orbits may differ from one circle by this share of its radius
_LONGEST = 0.5  # rad, of a step
_PACE = 0.4  # of the room that is left, that a step may cover
_TRACK = (0.0, 1.0, 0.0)
_LAPPED = 5.7  # rad: a craft that falls so far behind may meet the body from the other side


class Errors(NamedTuple):
    """Of a state."""

    position: Vector  # m, along each axis
    velocity: Vector  # m/s
    momentum: float  # m, of 2x + ẏ/n, which Hill's equations keep, so that it is known better


class Coordinates(NamedTuple):
    """In metres. A rate is for each radian of longitude."""

    x: float
    y: float
    z: float
    x_rate: float
    z_rate: float
    axis: float  # J


@kernel
def time_apart(
    c: Constants, position: Vector, velocity: Vector, errors: Errors, wanted: float
) -> float:
    """For how long the standoff is proved from a state with these errors, s; at most ``wanted``."""
    e, k = c.tide.eccentricity, c.drifting
    curvature, rate = c.tide.curvature / (1 - e * e), c.tide.rate / (1 - e * e) ** 1.5
    start, error = coordinates_of(c.tide, position, velocity, errors)
    swing = math.hypot(start.x - start.axis, start.x_rate)
    swing += math.hypot(error.x + error.axis, error.x_rate)
    lift = math.hypot(start.z, start.z_rate) + math.hypot(error.z, error.z_rate)
    axis = abs(start.axis) + error.axis
    size, push = max(axis + swing, lift), k.adrift + (0.0 if c.gm else k.density_error)
    allowed = size / 4 + 5 * push * wanted / rate + c.radius + k.standoff  # that it may grow by
    spread = e + curvature * (size + allowed)  # η
    if not spread <= _WIDEST:
        return 0.0
    pace = math.sqrt(1 - spread) / (rate * (1 + spread) ** 2)  # s, the least that a radian takes
    skew = (
        (1 + 1.74 * spread / (1 - spread)) * (1 + curvature * (axis + allowed / 2)) ** 2 / rate**2
    )
    tilt = 1.5 * curvature * (1 + spread)  # a force on X, for each m² of Z

    angle, impulse, lead = 0.0, 0.0, (0.0, 0.0)  # θ, W, and what the error of Y′ has added
    shaken = 0.0  # the impulse of the tilt, which is radial, and so changes no period
    here, before, speed = _moved(start, error, 0.0)
    gap = _shrink(e, spread) * _nearest(here, here, before) - c.radius
    for _ in range(_MOST_STEPS):
        if angle * pace >= wanted or not gap >= k.standoff:
            break
        room = gap / 2 if c.gm else gap - 0.9 * k.standoff
        step = min(_PACE * room / speed, math.sqrt(_PACE * room / size), _LONGEST)
        there, later, speed = _moved(start, error, angle + step)
        least = max(gap / 2, k.standoff) if c.gm else k.standoff
        force = skew * (k.adrift + most_gravity(c, least)) / (1 - spread) ** 3
        most = impulse + force * step  # for as long as the gap is at least that
        off = max(before[0], later[0]), max(before[1], later[1]), max(before[2], later[2])
        tilted = tilt * (lift + most) ** 2
        shaken, turned = shaken + tilted * step, min(angle + step, 2.0)
        off = along(
            along(off, _response(angle + step), most), (min(turned, 1.0), turned**2, 0.0), shaken
        )
        bend = swing + 2 * most + shaken + force + tilted
        off = along(off, (bend, 2 * bend, lift + most + force), step**2 / 8)
        heights = min(here[0], there[0]) - off[0], max(here[0], there[0]) + off[0]
        local = e + curvature * max(-heights[0], heights[1])
        if not (4 * most + shaken <= allowed and local <= 2 * _WIDEST):
            break
        axes = around(start.axis, error.axis + 2 * most)
        gained = line(0.0, step, _rate_error(e, curvature, heights, axes))
        shift, unsure = middle_and_radius(plus(lead, (min(gained[0], 0.0), max(gained[1], 0.0))))
        ends = along(here, _TRACK, shift), along(there, _TRACK, shift)
        off = along(off, _TRACK, unsure)
        gap = min(_shrink(e, local) * _nearest(*ends, off), 0.45 / curvature) - c.radius
        behind = (max(abs(ends[0][1]), abs(ends[1][1])) + off[1]) * curvature * (1 + e) ** 2
        if not (gap >= least and behind <= _LAPPED):
            break
        force = skew * (k.adrift + most_gravity(c, gap)) / (1 - local) ** 3
        impulse += force * step
        angle, here, before, lead = angle + step, there, later, plus(lead, gained)
        gap = min(_shrink(e, local) * _nearest(ends[1], ends[1], off), 0.45 / curvature) - c.radius
    return min(angle * pace, wanted)


@kernel
def _shrink(e: float, spread: float) -> float:
    """The distance from the body is at least so many times |(X, Y, Z)|."""
    return 0.989 * (1 - spread) * (1 - e) ** 3 - 1.25 * e


@kernel
def most_gravity(c: Constants, gap: float) -> float:
    """So far outside the body's bounding sphere."""
    if c.gm == 0.0:
        return c.drifting.density_error
    return c.gm / (c.radius + gap) ** 2 + beside_point_mass(c, c.radius + gap)


@kernel
def beside_point_mass(c: Constants, distance: float) -> float:
    """By how much true gravity may differ from a point mass's, outside the bounding sphere."""
    k, share, pull = c.drifting, c.radius / distance, c.gm / distance**2
    higher = k.lumps * share**3 * (4 - 3 * share) / (1 - share) ** 2
    shaped = min(2 * k.centre * share + 3 * k.oblate * share**2 + higher, (1 - share) ** -2 - 1)
    fading = share * min(share * math.sqrt(3 - share**2) / (1 - share**2), 1.0)
    return pull * shaped + fading * k.density_error


@kernel
def coordinates_of(
    tide: Tide, position: Vector, velocity: Vector, errors: Errors
) -> tuple[Coordinates, Coordinates]:
    """Those of a state, and how wrong each may be, wherever the body is on its ellipse."""
    e, n = tide.eccentricity, tide.rate
    curvature, rate = tide.curvature / (1 - e * e), n / (1 - e * e) ** 1.5
    reach, rates = _sizes(position, errors.position), _sizes(velocity, errors.velocity)
    off, slip = _by_turn(tide, reach), _by_turn(tide, rates)  # to the frame that faces the planet
    slip = along(along(slip, off, n), (1.0, 1.0, 1.0), tide.spin_error * norm(reach))
    x, y, z = _box(position, along(errors.position, off, 1.0), 1.0)
    u, v, w = _box(velocity, along(errors.velocity, slip, 1.0), 1 / rate)
    phase = around(0.0, e)  # e cos ν, or e sin ν
    near = line(1.0, 1.0, phase)  # σ
    bend = line(0.0, curvature, near)
    out, ahead = line(1.0, 1.0, times(bend, x)), times(bend, y)  # ξ and ζ
    radius, climb = root(squares(out, ahead)), plus(times(out, u), times(ahead, v))
    bulge = times(bend, squares(x, y))
    doubled = plus(line(0.0, 2.0, x), bulge)
    # H is 2x + v, and terms that are small.
    unsure = (
        errors.momentum + abs(1 / rate - 1 / n) * errors.velocity[1] + 2 * off[0] + slip[1] / rate
    )
    momentum = around(2 * position[0] + velocity[1] / rate, unsure)
    momentum = plus(momentum, plus(times(phase, line(0.0, 2.0, x)), times(near, bulge)))
    sweep = minus(times(minus(times(bend, x), phase), v), times(ahead, u))
    momentum = plus(minus(momentum, times(phase, y)), over(sweep, near))
    ratio = line(1.0, curvature, momentum)
    height = plus(over(doubled, line(1.0, 1.0, radius)), minus(times(phase, x), times(phase, y)))
    slope, wobble = over(ahead, out), plus(times(phase, out), times(phase, ahead))
    longitude = math.atan(slope[0]) / curvature, math.atan(slope[1]) / curvature
    rise = minus(climb, plus(times(phase, times(near, y)), times(momentum, wobble)))
    outward = over(plus(times(phase, out), line(0.0, curvature, climb)), radius)
    a, da = middle_and_radius(over(times(near, height), radius))
    b, db = middle_and_radius(over(longitude, times(near, near)))
    c, dc = middle_and_radius(over(times(near, z), radius))
    d, dd = middle_and_radius(over(rise, times(radius, ratio)))
    f, df = middle_and_radius(over(minus(over(times(w, radius), near), times(z, outward)), ratio))
    j, dj = middle_and_radius(over(times(momentum, line(1.0, 1.0, ratio)), times(ratio, ratio)))
    if not (out[0] > 0.5 and ratio[0] > 0.5):  # too far round the planet, or too fast
        dj = math.inf
    return Coordinates(a, b, c, d, f, j), Coordinates(da, db, dc, dd, df, dj)


@kernel
def _sizes(middle: Vector, error: Vector) -> Vector:
    return abs(middle[0]) + error[0], abs(middle[1]) + error[1], abs(middle[2]) + error[2]


@kernel
def _by_turn(tide: Tide, sizes: Vector) -> Vector:
    """How much each part of a vector may change, turned by 2ē about +z and by θ any way."""
    turn = 2 * tide.swing
    more = (tide.askew + turn * (turn + tide.askew)) * norm(sizes)
    return turn * sizes[1] + more, turn * sizes[0] + more, more


@kernel
def _box(middle: Vector, error: Vector, factor: float) -> tuple[Interval, Interval, Interval]:
    (x, y, z), (dx, dy, dz) = scale(middle, factor), scale(error, factor)
    return around(x, dx), around(y, dy), around(z, dz)


@kernel
def _moved(start: Coordinates, error: Coordinates, angle: float) -> tuple[Vector, Vector, float]:
    """With no force: (X, Y, Z) at this angle, the error of each, and the size of their rate."""
    sin, cos, (x, y, z, x_rate, z_rate, axis) = math.sin(angle), math.cos(angle), start
    fall, slide = 1 - cos, 2 * sin - 1.5 * angle
    height = axis * fall + x * cos + x_rate * sin
    place = height, y + axis * slide - 2 * (x * sin + x_rate * fall), z * cos + z_rate * sin
    rate = (axis - x) * sin + x_rate * cos, axis / 2 - 2 * height, z_rate * cos - z * sin
    sin, cos = abs(sin), abs(cos)
    off = (
        error.axis * fall + error.x * cos + error.x_rate * sin,
        error.y + error.axis * abs(slide) + 2 * (error.x * sin + error.x_rate * fall),
        error.z * cos + error.z_rate * sin,
    )
    return place, off, norm(rate)


@kernel
def _response(angle: float) -> Vector:
    """The most that a unit impulse has moved each coordinate, up to this angle later."""
    half = math.sin(min(angle, math.pi) / 2)
    radial, track = 2 * half * math.sqrt(1 + 3 * half**2), angle * min(1 + angle**2 / 3, 4.0)
    return radial, min(track, 3 * angle + 4.5), min(angle, 1.0)


@kernel
def _rate_error(e: float, curvature: float, heights: Interval, axes: Interval) -> Interval:
    """Y′ − (J/2 − 2X), for any X and J in these."""
    near = around(1.0, e)  # σ
    own = minus(near, line(0.0, curvature, heights))  # the same of the craft
    by_height = over(plus(near, own), times(times(near, near), times(own, own)))
    slower = line(1.0, 1.0, root(minus((1.0, 1.0), line(0.0, curvature, axes))))
    by_axis = over((1.0, 1.0), times(slower, times(own, own)))
    return minus(times(axes, line(-0.5, 1.0, by_axis)), times(heights, line(-2.0, 1.0, by_height)))


@kernel
def _nearest(first: Vector, last: Vector, off: Vector) -> float:
    """The distance from the origin to the box that holds both, grown by ``off``."""
    total = 0.0
    for axis in range(3):
        beyond = max(min(first[axis], last[axis]), -max(first[axis], last[axis])) - off[axis]
        total += 0.0 if beyond <= 0.0 else beyond * beyond
    return math.sqrt(total)
