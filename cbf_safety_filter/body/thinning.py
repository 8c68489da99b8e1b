"""A huge mesh made small enough to draw. Nothing that safety rests on is ever thinned."""

import numpy as np

from cbf_safety_filter.body.shape import Array, Indices, Shape, corners

_CELLS_TO_FOCUS = 8  # a cell is at most this share of its distance from the focus
_FINEST = 7  # halvings of the cell towards the focus


def thin_mesh(shape: Shape, limit: int, focus: Array | None = None) -> tuple[Array, Indices]:
    """Vertices and at most ``limit`` plates. The surface nearest to ``focus`` keeps its detail.

    The vertices in each cell of a grid merge into their mean. That takes one sort, where
    simplifying edge by edge would take longer than the flight did.
    """
    vertices, plates = shape.vertices, shape.plates
    if len(plates) <= limit:
        return vertices, plates
    area = sum(
        np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
        for a, b, c in corners(vertices, plates)
    )
    cell = max(np.sqrt(4 * area / limit), np.ptp(vertices) / 4000)
    distance = np.full(len(vertices), np.inf)
    if focus is not None:
        nearest = vertices[np.argmin(np.linalg.norm(vertices - focus, axis=1))]
        distance = np.linalg.norm(vertices - nearest, axis=1)
    reach = float(_CELLS_TO_FOCUS)
    while True:
        halvings = np.ceil(np.log2((cell * reach / distance.clip(min=1e-9)).clip(1, 2**_FINEST)))
        merged, kept = _merge(vertices, plates, cell, halvings.astype(np.int64))
        if len(kept) <= limit:
            return merged, kept
        cell *= 1.05 * np.sqrt(len(kept) / limit)
        reach *= 0.8


def _merge(
    vertices: Array, plates: Indices, cell: float, halvings: Indices
) -> tuple[Array, Indices]:
    grid = ((vertices - vertices.min(axis=0)) / cell * 2.0 ** halvings[:, None]).astype(np.int64)
    keys = ((grid[:, 0] << 40 | grid[:, 1] << 20 | grid[:, 2]) << 3) | halvings
    _, cluster, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(cluster, axis) / sizes for axis in vertices.T])
    merged = cluster[plates]
    merged = merged[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
    _, first = np.unique(np.sort(merged, axis=1), axis=0, return_index=True)
    merged = merged[first]
    # Merging folds a few slivers over, and those would be lit from behind.
    own, shared = normals(means, merged)
    folded = np.einsum("ij,ij->i", own, shared[merged].sum(axis=1)) < 0
    merged[folded] = merged[folded, ::-1]
    return means, merged


def normals(vertices: Array, plates: Indices) -> tuple[Array, Array]:
    """Each plate's normal, as long as twice its area, and each vertex's unit normal."""
    a, b, c = vertices[plates.T]
    own, shared = np.cross(b - a, c - a), np.zeros_like(vertices)
    np.add.at(shared, plates, own[:, None])
    return own, shared / np.linalg.norm(shared, axis=1, keepdims=True).clip(min=1e-300)
