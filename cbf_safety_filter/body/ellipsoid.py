"""Built-in spheres and ellipsoids."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cbf_safety_filter.body.shape import Shape, cone_volumes, subdivide

_SUBDIVISIONS = 4  # 5120 plates


def ellipsoid(semi_axes: Sequence[float], name: str) -> Shape:
    """A mesh that encloses the ellipsoid, so that a standoff from it holds for the true surface.

    It is at most 0.12% larger. Its ``inscribed`` vertices lie on the ellipsoid.
    """
    ball = _icosahedron()
    for _ in range(_SUBDIVISIONS):
        ball = subdivide(ball)
        ball = Shape(ball.vertices / np.linalg.norm(ball.vertices, axis=1)[:, None], ball.plates)
    a, b, c = ball.vertices[ball.plates.T]
    normals = np.cross(b - a, c - a)
    nearest_plane = ((a * normals).sum(axis=1) / np.linalg.norm(normals, axis=1)).min()
    on_surface = ball.vertices * np.asarray(semi_axes)
    return Shape(on_surface / nearest_plane, ball.plates, name, inscribed=on_surface)


def _icosahedron() -> Shape:
    golden = (1 + 5**0.5) / 2
    rectangle = [(0, y, z) for y in (-1, 1) for z in (-golden, golden)]
    vertices = np.vstack([np.roll(rectangle, turn, axis=1) for turn in range(3)])
    adjacent = np.isclose(np.linalg.norm(vertices[:, None] - vertices, axis=2), 2)
    triples = combinations(range(12), 3)
    plates = np.array([t for t in triples if all(adjacent[pair] for pair in combinations(t, 2))])
    inward = cone_volumes(vertices, plates) < 0
    plates[inward] = plates[inward, ::-1]
    return Shape(vertices / np.hypot(1, golden), plates)
