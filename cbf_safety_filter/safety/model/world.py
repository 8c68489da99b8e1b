"""The real bodies, with gravity that is good enough to follow an orbit. Dead reckoning uses it.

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
    dot,
    load,
    norm,
    scale,
    unit,
)
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.hill import tide_at

_WEDGES = 128
_GAUSS = ((0.4558481560, 0.3023576462), (0.8774851773, 0.6976423538))  # along a cone, from its tip
_MASSES: "WeakKeyDictionary[Shape, Array]" = WeakKeyDictionary()

# The body's discs, corners, ticks, values and masses; then the first four of a moon in its orbit.
Arrays = tuple[Array, Array, Array, Array, Array, Array, Array, Array, Array]
# GM, spin, bounding radius, standoff, and the rate at which the body circles any planet.
Numbers = tuple[float, float, float, float, float]
# A moon's GM, orbit radius (0 for none), mean motion, angle at time zero, radius, and error.
Orbit = tuple[float, float, float, float, float, float]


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
    numbers = real.gm, config.spin_rate, float(shape.radius), config.standoff, config.orbit_rate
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
    """The filter's grid within the bounding sphere, and point masses beyond it; and any tide."""
    (gm, spin, radius, _, rate), masses = numbers, arrays[4]
    point, pull = about_z(position, -spin * time), ZERO
    if norm(point) <= radius:
        pull = gravity_at(arrays[2], arrays[3], point)
    else:
        for row in range(len(masses)):
            arm = along(load(masses[row]), point, -1.0)
            squared = dot(arm, arm)
            pull = along(pull, arm, masses[row, 3] / (squared * math.sqrt(squared)))
    pull = about_z(along(tide_at(rate, point), pull, gm), spin * time)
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


@entry
def ground(
    arrays: Arrays, numbers: Numbers, orbit: Orbit, position: Vector, time: float
) -> tuple[float, Vector, bool]:
    """The distance from the nearest surface, the way from it, and whether it is the moon's."""
    height, up = above(arrays[0], arrays[1], position, numbers[1] * time)
    if orbit[1]:
        angle = orbit[3] + orbit[2] * time
        if norm(along(position, about_z((orbit[1], 0.0, 0.0), angle), -1.0)) - orbit[4] >= height:
            return height, up, False
        other, away = above(arrays[5], arrays[6], position, angle)
        if other < height:
            return other, away, True
    return height, up, False


@kernel
def above(discs: Array, corners: Array, position: Vector, angle: float) -> tuple[float, Vector]:
    offset = nearest_anywhere(discs, corners, about_z(position, -angle))[1]
    return norm(offset), about_z(unit(offset), angle)
