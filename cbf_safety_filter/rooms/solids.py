"""Between shapes and the solids of manifold3d, which does the booleans."""

import itertools
from collections.abc import Iterable

import numpy as np
from manifold3d import MIN_RELATIVE_PRECISION, Manifold, Mesh64, OpType

from cbf_safety_filter.body.shape import Array, Indices, Shape

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


def solid_of(piece: Shape, as_air: bool = False) -> Manifold:
    """A curved obstacle lies round its true surface, and curved air lies within it."""
    vertices = piece.inscribed if as_air and piece.inscribed is not None else piece.vertices
    return Manifold(Mesh64(np.array(vertices), piece.plates.astype(np.uint64)))


def arrays_of(solid: Manifold) -> tuple[Array, Indices]:
    mesh = solid.simplify().to_mesh64()
    return np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, np.int64)


def union(solids: Iterable[Manifold]) -> Manifold:
    return Manifold.batch_boolean(list(solids), OpType.Add)


def cube(half: float, centre: Array | float = 0.0) -> Manifold:
    return _hull(centre + half * _CORNERS)


def thickened(triangles: Array, half: float) -> Manifold:
    """All that is within ``half`` of the (n, 3, 3) triangles along each axis."""
    return union(_hull(triangle[:, None] + half * _CORNERS) for triangle in triangles)


def contains(solid: Manifold, point: Array) -> bool:
    return bool(solid.winding_number(point[None])[0])


def stoutness(solid: Manifold) -> float:
    """Volume over area: half the thickness of a slab, and a quarter of the width of a rod."""
    return float(solid.volume() / (solid.surface_area() or 1.0))


def bounds(solid: Manifold) -> Array:
    """The lowest corner of its box, and the highest."""
    return np.reshape(solid.bounding_box(), (2, 3))


def _hull(points: Array) -> Manifold:
    return Manifold.hull_points(points.reshape(-1, 3)).with_precision(MIN_RELATIVE_PRECISION)
