"""Meshes that hold all that a body or its moon sweeps about +z.

Each is a convex profile in (ρ, z), turned about the axis in flat facets. ρ is the distance from
the axis. A facet's own ρ is measured along its normal, and so is at least ρ cos(π/N).
"""

import math
from functools import lru_cache

import numpy as np

from cbf_safety_filter.body.shape import Array, Indices, Shape

_FACETS = 128  # N
_SIDES = 48  # of a ring's profile. A solid's has half, and one.
_INSCRIBED = math.cos(math.pi / _FACETS)
_ROUNDING = 1e-3  # of the profile's height, by which it is grown so that no side has zero length


@lru_cache(maxsize=4)
def in_orbit(moon: Shape, orbit_radius: float) -> Shape:
    """A moon in the frame that turns with its orbit: out along +x, and facing the origin."""
    vertices = moon.vertices * (-1.0, -1.0, 1.0) + (orbit_radius, 0.0, 0.0)
    return Shape(vertices, moon.plates, moon.name)


def ring(moon: Shape, error: float) -> Shape:
    """Round every point within ``error`` of a moon that is ``in_orbit``, at every angle."""
    x, y, z = moon.vertices.T
    points = np.r_[np.c_[np.hypot(x, y), z], np.c_[x * _INSCRIBED, z]]
    profile = _profile(points, np.arange(_SIDES + 1) * 2 * math.pi / _SIDES, error)
    return Shape(_turned(profile), _bands(len(profile), len(profile)))


def solid(body: Shape) -> Shape:
    """Round a body at every phase of its spin."""
    x, y, z = body.vertices.T
    angles = np.linspace(-math.pi / 2, math.pi / 2, _SIDES // 2 + 1)
    profile = _profile(np.c_[np.hypot(x, y), z], angles, 0.0)
    rows, poles = len(profile), [(0.0, 0.0, profile[0, 1]), (0.0, 0.0, profile[-1, 1])]
    rim, pole = np.arange(_FACETS), np.full(_FACETS, rows * _FACETS)
    following, top = np.roll(rim, -1), (rows - 1) * _FACETS
    caps = np.c_[pole, following, rim], np.c_[pole + 1, top + rim, top + following]
    return Shape(np.r_[_turned(profile), poles], np.vstack([_bands(rows, rows - 1), *caps]))


def joined(first: Shape, second: Shape) -> Shape:
    vertices = np.r_[first.vertices, second.vertices]
    return Shape(vertices, np.r_[first.plates, second.plates + len(first.vertices)], first.name)


def _profile(points: Array, angles: Array, margin: float) -> Array:
    """Where the lines meet that face these ways, each ``margin`` beyond all the points."""
    normals = np.c_[np.cos(angles), np.sin(angles)]
    margin += _ROUNDING * np.ptp(points[:, 1])
    heights = np.array([(points @ normal).max() + margin for normal in normals])
    pairs = np.stack([normals[:-1], normals[1:]], axis=1)
    return np.asarray(np.linalg.solve(pairs, np.c_[heights[:-1], heights[1:]][..., None])[..., 0])


def _turned(profile: Array) -> Array:
    turns = np.arange(_FACETS) * 2 * math.pi / _FACETS
    across, z = profile[:, :1] / _INSCRIBED, np.repeat(profile[:, 1], _FACETS)
    return np.c_[(across * np.cos(turns)).ravel(), (across * np.sin(turns)).ravel(), z]


def _bands(rows: int, count: int) -> Indices:
    """Plates that join each of the first ``count`` circles of vertices to the next."""
    row, turn = (each.ravel() for each in np.mgrid[:count, :_FACETS])
    low, high, following = row * _FACETS, (row + 1) % rows * _FACETS, (turn + 1) % _FACETS
    a, b, c, d = low + turn, low + following, high + following, high + turn
    return np.r_[np.c_[a, b, c], np.c_[a, c, d]]
