"""Flying a path ahead, for hours, through a model of the body.

Vectors are in the inertial frame that is the body-fixed one at time zero.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, gravity_at, grid_of
from cbf_safety_filter.body.moon import Binary, moon_of
from cbf_safety_filter.body.queries import nearest_anywhere
from cbf_safety_filter.body.room import body_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.swept import in_orbit
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    about_z,
    along,
    cross,
    dot,
    load,
    norm,
    scale,
    unit,
)
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety.config import FilterConfig

HORIZON = 86_400.0  # s for which a path that does not escape is followed
MODEL_ERROR = 0.02  # share of gravity, and of thrust, that a plan always allows for
STRUCK, FELL_BACK, STAYED_CLEAR, ESCAPED = range(4)  # how a path ends

_MOST_STEPS = 3000
_WEDGES = 128
_GAUSS = ((0.4558481560, 0.3023576462), (0.8774851773, 0.6976423538))  # along a cone, from its tip
_MASSES: "WeakKeyDictionary[Shape, Array]" = WeakKeyDictionary()

# The body's discs, corners, ticks, values and masses; then the first four of a moon in its orbit.
Arrays = tuple[Array, Array, Array, Array, Array, Array, Array, Array, Array]
Numbers = tuple[float, float, float, float]  # GM, spin, bounding radius, standoff
# A moon's GM, orbit radius (0 for none), mean motion, angle at time zero, radius, and error.
Orbit = tuple[float, float, float, float, float, float]
# Of position; of the thrust, as a share; a pull at the surface; a drag; a slew's rate, and its age.
Errors = tuple[float, Vector, float, float, Vector, float]


class World(NamedTuple):
    """The body, as the kernels take it."""

    arrays: Arrays
    numbers: Numbers
    orbit: Orbit

    @property
    def radius(self) -> float:
        """Of a sphere that holds any moon too."""
        return max(self.numbers[2], self.orbit[1] + self.orbit[4] + self.orbit[5])

    def at(self, time: float) -> "World":
        """With its time zero so much later."""
        gm, distance, rate, angle, size, error = self.orbit
        if not distance:
            return self
        angle += (rate - self.numbers[1]) * time
        return World(self.arrays, self.numbers, (gm, distance, rate, angle, size, error))


def world_of(shape: Shape, config: FilterConfig, real: FilterConfig | None = None) -> World:
    """If ``config`` is a twin's, ``real`` has the body's own gravity and orientation."""
    real, moon = real or config, moon_of(shape)
    shape = shape.body if isinstance(shape, Binary) else shape
    body = body_of(shape) or shape
    tree, grid = tree_of(shape), grid_of(body) if real.gm > 0 else NO_GRAVITY
    if real.gm > 0 and shape not in _MASSES:
        _MASSES[shape] = _point_masses(body)
    masses = _MASSES[shape] if real.gm > 0 else np.zeros((0, 4))
    own, orbit = (tree.discs, tree.corners, grid.ticks, grid.values), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    other = own
    if moon is not None:
        placed = in_orbit(moon.shape, moon.orbit_radius)
        tree, grid = tree_of(placed), grid_of(placed) if moon.gm else NO_GRAVITY
        other = tree.discs, tree.corners, grid.ticks, grid.values
        error = moon.position_error + real.orientation_error * placed.radius
        orbit = moon.gm, moon.orbit_radius, moon.mean_motion, moon.phase, moon.shape.radius, error
    numbers = real.gm, config.spin_rate, float(shape.radius), config.standoff
    return World((*own, masses, *other), numbers, orbit)


def _point_masses(shape: Shape) -> Array:
    """Rows of position and share of the mass: two for each wedge from the origin to some plates.

    The filter's grid is too coarse, far out, to follow an orbit.
    """
    corners, rows = tree_of(shape).corners, []
    for wedge in np.array_split(corners, min(_WEDGES, len(corners))):
        a, b, c = wedge[:, :3], wedge[:, 3:6], wedge[:, 6:]
        signed = np.einsum("ij,ij->i", a, np.cross(b, c))
        for volumes in (signed.clip(min=0.0), signed.clip(max=0.0)):
            if volume := volumes.sum():
                centre = volumes @ (a + b + c) / (3 * volume)
                rows += [(*(place * centre), share * volume) for place, share in _GAUSS]
    masses = np.array(rows)
    masses[:, 3] /= masses[:, 3].sum()
    return masses


@entry
def gravity(
    arrays: Arrays, numbers: Numbers, orbit: Orbit, position: Vector, time: float
) -> Vector:
    """The filter's grid within the bounding sphere, and point masses beyond it."""
    (gm, spin, radius, _), masses = numbers, arrays[4]
    point, pull = about_z(position, -spin * time), ZERO
    if norm(point) <= radius:
        pull = gravity_at(arrays[2], arrays[3], point)
    else:
        for row in range(len(masses)):
            arm = along(load(masses[row]), point, -1.0)
            squared = dot(arm, arm)
            pull = along(pull, arm, masses[row, 3] / (squared * math.sqrt(squared)))
    pull = about_z(scale(pull, gm), spin * time)
    return along(pull, _moon_gravity(arrays, orbit, position, time), 1.0) if orbit[0] else pull


@kernel
def _moon_gravity(arrays: Arrays, orbit: Orbit, position: Vector, time: float) -> Vector:
    """Less its pull on the body, whose centre the frame follows."""
    gm, distance, rate, angle, size, _ = orbit
    point = about_z(position, -angle - rate * time)
    arm = along((distance, 0.0, 0.0), point, -1.0)
    near = norm(arm) <= 2 * size
    pull = gravity_at(arrays[7], arrays[8], point) if near else scale(arm, norm(arm) ** -3)
    return about_z(scale(along(pull, (1.0, 0.0, 0.0), -(distance**-2)), gm), angle + rate * time)


@kernel
def _moon_doubt(orbit: Orbit, position: Vector, time: float, astray: float) -> float:
    """By how much the moon's pull may differ, as it and the craft may be elsewhere, m/s²."""
    gm, distance, rate, angle, size, error = orbit
    centre = about_z((distance, 0.0, 0.0), angle + rate * time)
    arm = max(norm(along(position, centre, -1.0)), size)
    return gm / max(arm - error - astray, size / 2) ** 2 - gm / arm**2


@entry
def ground(
    arrays: Arrays, numbers: Numbers, orbit: Orbit, position: Vector, time: float
) -> tuple[float, Vector, bool]:
    """The distance from the nearest surface, the way from it, and whether it is the moon's."""
    height, up = _above(arrays[0], arrays[1], position, numbers[1] * time)
    if orbit[1]:
        other, away = _above(arrays[5], arrays[6], position, orbit[3] + orbit[2] * time)
        if other < height:
            return other, away, True
    return height, up, False


@kernel
def _above(discs: Array, corners: Array, position: Vector, angle: float) -> tuple[float, Vector]:
    offset = nearest_anywhere(discs, corners, about_z(position, -angle))[1]
    return norm(offset), about_z(unit(offset), angle)


@kernel
def _moon_ahead(
    arrays: Arrays, orbit: Orbit, position: Vector, velocity: Vector, time: float, near: float
) -> tuple[float, Vector, float]:
    """At most the distance from the moon, the way from it, and the speed past it."""
    _, distance, rate, angle, size, error = orbit
    angle += rate * time
    centre = about_z((distance, 0.0, 0.0), angle)
    arm = along(position, centre, -1.0)
    height, away, carried = norm(arm) - size, unit(arm), centre
    if height < max(0.2 * size, near) + error:
        (height, away), carried = _above(arrays[5], arrays[6], position, angle), position
    return height - error, away, norm(along(velocity, (-carried[1], carried[0], 0.0), -rate))


@entry
def fly(
    arrays: Arrays,
    numbers: Numbers,
    orbit: Orbit,
    position: Vector,
    velocity: Vector,
    legs: Array,
    errors: Errors,
    must_escape: bool,
    tolerated: float,
) -> tuple[int, float, float, float]:
    """Fly ``legs``, which are rows of end time and thrust, and coast on.

    Returns how the path ends and when, its least clearance, and its shortfall: how far it came
    back into the standoff. One of more than ``tolerated`` counts as a strike.
    """
    gm, spin, radius, standoff = numbers
    gm, outermost = gm + orbit[0], max(radius, orbit[1] + orbit[4] + orbit[5])
    astray, thrust_error, push, drag, slew, slew_age = errors
    time, leg, least, highest, shortfall = 0.0, 0, math.inf, 0.0, 0.0
    flown, pulled, bent = 0.0, 0.0, 0.0  # the path's length, and ∫ and ∬ of gravity's size
    tugged, swerved = 0.0, 0.0  # ∫ and ∬ of the doubt in a moon's pull
    pull = gravity(arrays, numbers, orbit, position, time)
    for _ in range(_MOST_STEPS):
        distance = norm(position)
        height, up, speed = distance - radius, unit(position), norm(velocity)
        if height < max(0.2 * radius, 2 * standoff):
            height, up = _above(arrays[0], arrays[1], position, spin * time)
            speed = norm(along(velocity, (-position[1], position[0], 0.0), -spin))
        heights, speeds = (height, math.inf), (speed, 0.0)
        if orbit[1]:
            other, away, past = _moon_ahead(arrays, orbit, position, velocity, time, 2 * standoff)
            heights, speeds = (height, other), (speed, past)
            height, up = (other, away) if other < height else (height, up)
        # In a long orbit, most of the model's error lies harmlessly along the track.
        clearance = height - astray - swerved - MODEL_ERROR * min(flown, bent, 10 * distance)
        least, highest = min(least, clearance), max(highest, min(clearance, standoff))
        shortfall = max(shortfall, highest - clearance)
        if not (clearance > 0.01 * highest and shortfall <= tolerated):
            return STRUCK, time, least, shortfall

        while leg < len(legs) and legs[leg, 0] <= time:
            leg += 1
        thrust = load(legs[leg, 1:]) if leg < len(legs) else ZERO
        if leg == len(legs):
            beyond, rising = distance - outermost, dot(unit(position), velocity)
            if beyond > standoff and rising >= math.sqrt(2 * gm / beyond):
                return ESCAPED, time, least, shortfall
            if must_escape and beyond > outermost and dot(velocity, velocity) < 2 * gm / distance:
                break
            if time >= HORIZON and not (must_escape and beyond > outermost):
                return FELL_BACK if must_escape else STAYED_CLEAR, time, least, shortfall

        disturbed = 1.0 if leg < len(legs) or distance < outermost + standoff else 0.0
        most, step = norm(pull) + norm(thrust) + disturbed * (push + drag), math.inf
        for body in range(2 if orbit[1] else 1):
            reach = 0.25 * heights[body]
            step = min(step, reach / (speeds[body] + math.sqrt(reach * most) + 1e-300))
        if orbit[1] and distance < 3 * outermost:
            step = min(step, 0.2 / abs(orbit[2]))
        step = min(step, 0.05 * math.sqrt(max(distance, radius) / (norm(pull) + 1e-300)))
        if distance < 3 * radius:
            step = min(step, 0.2 / (abs(spin) + 1e-300), HORIZON)
        if leg < len(legs):
            step = min(step, 0.2 / (norm(slew) + 1e-300), legs[leg, 0] - time + 1e-9)
        thrust = _turned(thrust, scale(slew, slew_age + time + step / 2))
        thrust = along(thrust, thrust_error, norm(thrust))
        thrust = along(along(thrust, up, -disturbed * push), unit(velocity), -disturbed * drag)
        velocity = along(velocity, along(thrust, pull, 1.0), step / 2)
        position, time = along(position, velocity, step), time + step
        pull = gravity(arrays, numbers, orbit, position, time)
        flown, pulled = flown + norm(velocity) * step, pulled + norm(pull) * step / 2
        bent, pulled = bent + pulled * step, pulled + norm(pull) * step / 2
        if orbit[0]:
            tug = _moon_doubt(orbit, position, time, astray + swerved) * step
            swerved, tugged = swerved + (tugged + tug / 2) * step, tugged + tug
        velocity = along(velocity, along(thrust, pull, 1.0), step / 2)
    return FELL_BACK, time, least, shortfall


@kernel
def _turned(vector: Vector, turn: Vector) -> Vector:
    axis, angle = unit(turn), norm(turn)
    once = cross(axis, vector)
    return along(along(vector, once, math.sin(angle)), cross(axis, once), 1 - math.cos(angle))
