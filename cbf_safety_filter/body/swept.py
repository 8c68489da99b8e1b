"""Meshes that hold what a body or its moon sweeps about +z. ρ is the distance from that axis."""

import math
from functools import lru_cache

import numpy as np

from cbf_safety_filter.body.ellipsoid import ellipsoid
from cbf_safety_filter.body.shape import Shape

_FACETS = 128  # round a ring
_SIDES = 24  # of its profile
_ROUNDING = 1e-3  # of the profile's height, by which it is grown so that no side has zero length
_WIDTHS = 1.002, 1.01, 1.03, 1.06, 1.1, 1.15, 1.2  # of a spheroid, for each unit of the body's


@lru_cache(maxsize=4)
def in_orbit(moon: Shape, orbit_radius: float) -> Shape:
    """A moon in the frame that turns with its orbit: out along +x, and facing the origin."""
    vertices = moon.vertices * (-1.0, -1.0, 1.0) + (orbit_radius, 0.0, 0.0)
    return Shape(vertices, moon.plates, moon.name)


def ring(moon: Shape, error: float) -> Shape:
    """Round every point within ``error`` of a moon that is ``in_orbit``, at every angle.

    It is a convex profile in (ρ, z), turned in flat facets. A facet measures ρ along its own
    normal, so it finds a point of the moon between x cos(π/facets) and the true ρ.
    """
    (x, y, z), inscribed = moon.vertices.T, math.cos(math.pi / _FACETS)
    points = np.r_[np.c_[np.hypot(x, y), z], np.c_[x * inscribed, z]]
    angles = np.arange(_SIDES) * 2 * math.pi / _SIDES
    normals = np.c_[np.cos(angles), np.sin(angles)]
    heights = np.array([(points @ n).max() for n in normals]) + error + _ROUNDING * np.ptp(z)
    pairs = (np.stack([each, np.roll(each, -1, 0)], 1) for each in (normals, heights[:, None]))
    across, up = np.linalg.solve(*pairs)[..., 0].T  # where each side meets the next

    side, facet = (each.ravel() for each in np.mgrid[:_SIDES, :_FACETS])
    turn, out = facet * 2 * math.pi / _FACETS, across[side] / inscribed
    low, high, following = side * _FACETS, (side + 1) % _SIDES * _FACETS, (facet + 1) % _FACETS
    a, b, c, d = low + facet, low + following, high + following, high + facet
    vertices = np.c_[out * np.cos(turn), out * np.sin(turn), up[side]]
    return Shape(vertices, np.r_[np.c_[a, b, c], np.c_[a, c, d]])


@lru_cache(maxsize=2)
def spheroid(body: Shape) -> Shape:
    """A small one that holds the body at every phase of its spin."""
    x, y, z = body.vertices.T
    across, middle, choices = np.hypot(x, y), (z.max() + z.min()) / 2, []
    for width in across.max() * np.array(_WIDTHS):
        height = (np.abs(z - middle) / np.sqrt(1 - (across / width) ** 2)).max()
        choices.append((width**3 * height, width, height))  # a gap toward the moon counts more
    _, width, height = min(choices)
    mesh = ellipsoid((width, width, height), body.name)
    return Shape(np.add(mesh.vertices, (0.0, 0.0, middle)), mesh.plates)


def joined(first: Shape, second: Shape) -> Shape:
    vertices = np.r_[first.vertices, second.vertices]
    return Shape(vertices, np.r_[first.plates, second.plates + len(first.vertices)], first.name)
