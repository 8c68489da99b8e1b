"""The planes behind which the body lies at every phase of its spin.

Swept about +z, it lies behind n·r = h(n), where h(n) = max(ρ|n_xy| + z n_z) over the vertices and ρ
is the distance from the axis. The table holds h for the directions (|n_xy|, n_z) = (1 - |s|, s), at
even steps of s from -1 to 1. h is convex, so interpolation can only overstate it.
"""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.body.vectors import Vector
from cbf_safety_filter.jit import kernel

ENVELOPE_SIZE = 257  # odd, as the directions turn a corner at s = 0
_ENVELOPES: "WeakKeyDictionary[Shape, tuple[float, ...]]" = WeakKeyDictionary()


def envelope_of(shape: Shape) -> tuple[float, ...]:
    """The shape's table, built once."""
    if shape not in _ENVELOPES:
        x, y, z = shape.vertices.T
        across, along = np.hypot(x, y), np.ascontiguousarray(z)
        shares = np.linspace(-1, 1, ENVELOPE_SIZE)
        _ENVELOPES[shape] = tuple(float((across * (1 - abs(s)) + along * s).max()) for s in shares)
    return _ENVELOPES[shape]


def typical_gap(shape: Shape) -> float:
    """How far a typical plate lies behind the plane that faces as it does, m."""
    a, b, c = shape.vertices[shape.plates[:: len(shape.plates) // 200 + 1]].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
    size = np.hypot(normals[:, 0], normals[:, 1]) + np.abs(normals[:, 2]) + 1e-300
    planes = size * np.interp(
        normals[:, 2] / size, np.linspace(-1, 1, ENVELOPE_SIZE), envelope_of(shape)
    )
    planes = np.minimum(planes, shape.radius)
    return float(np.median(planes - np.einsum("ij,ij->i", normals, a)))


@kernel
def support(envelope: Sequence[float], normal: Vector) -> float:
    """At least h(normal)."""
    size = math.sqrt(normal[0] ** 2 + normal[1] ** 2) + abs(normal[2])
    place = (normal[2] / size + 1) * (ENVELOPE_SIZE - 1) / 2
    row = min(int(place), ENVELOPE_SIZE - 2) if place > 0.0 else 0
    return size * (envelope[row] + (place - row) * (envelope[row + 1] - envelope[row]))


@kernel
def encloses(envelope: Sequence[float], point: Vector, margin: float) -> bool:
    """Whether ``point`` is surely less than ``margin`` beyond every plane of the table."""
    across, half = math.sqrt(point[0] ** 2 + point[1] ** 2), ENVELOPE_SIZE // 2
    for first in (0, half):  # how far beyond is concave on each side of the equator
        low, high = first, first + half
        while low < high:
            row = (low + high) // 2
            rising = _beyond(envelope, across, point[2], row + 1) > _beyond(
                envelope, across, point[2], row
            )
            low, high = (row + 1, high) if rising else (low, row)
        if not _beyond(envelope, across, point[2], low) < 0.7 * margin:  # |direction| ≥ 0.7
            return False
    return True


@kernel
def _beyond(envelope: Sequence[float], across: float, along: float, row: int) -> float:
    share = row * (2 / (ENVELOPE_SIZE - 1)) - 1
    return across * (1 - abs(share)) + along * share - envelope[row]
