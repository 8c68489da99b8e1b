"""From a file's triangles to a mesh with shared vertices, wound outward.

No step removes an obstacle: a plate goes only if the others cover it. Plates keep their order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Indices, edge_keys
from cbf_safety_filter.body.winding import components, wind_outward

# As a share of the body's width: about the rounding of single precision and of printed tables.
TOLERANCE = 1e-6
_SAME_BOX = 0.1  # of a side, between the faces of two boxes
_MIX = np.uint64(0x9E3779B97F4A7C15)


def merge_vertices(vertices: NDArray[Any], plates: Indices) -> tuple[Array, Indices, int, int]:
    """Each used position once. Also returns how many vertices were repeats, and how many unused."""
    count = len(vertices)
    first = _first_equal(vertices)
    repeated = count - int((first == np.arange(count)).sum())
    vertices, plates = _used(vertices, first[plates])
    return vertices.astype(np.float64), plates, repeated, count - repeated - len(vertices)


def repair(vertices: Array, plates: Indices) -> tuple[Array, Indices, bool, list[str]]:
    """A mesh that is closed if it can be, whether it is, and a note of each repair."""
    notes = []
    plates, dropped = _drop_collapsed(plates, len(vertices))
    single = _first_equal(np.sort(plates, axis=1)) == np.arange(len(plates))
    wound, flipped, closed = wind_outward(vertices, plates if single.all() else plates[single])
    if not closed and not single.all():
        # Pieces that touch face to face need both copies of the plates between them.
        whole, turned, both_close = wind_outward(vertices, plates)
        if both_close and single.sum() * 2 > len(plates):
            wound, flipped, closed = whole, turned, True
    dropped += len(plates) - len(wound)
    if not closed:
        tolerance = TOLERANCE * float(np.ptp(vertices, axis=0).max())
        mended = _drop_stray_slivers(vertices, plates[single], tolerance)
        mended, _ = _drop_collapsed(_close_cracks(vertices, mended, tolerance), len(vertices))
        if not np.array_equal(mended, plates[single]):
            mended, turned, closed = wind_outward(vertices, mended)
            if closed:
                dropped += len(wound) - len(mended)
                wound, flipped = mended, turned
                notes.append(f"closed gaps narrower than {tolerance:.2g} m")
    if dropped:
        notes.append(f"dropped {dropped} repeated or empty plates")
    if flipped:
        notes.append(f"turned {flipped} plates to face outward")
    return *_used(vertices, wound), closed, notes


def coarser_copies(vertices: Array, plates: Indices, parts: NDArray[Any]) -> dict[int, int]:
    """Each part that fills nearly the same box as one with more plates, and that one.

    ``parts`` has a label for each plate. Only the largest few are compared.
    """
    labels, counts = np.unique(parts, return_counts=True)
    boxes: dict[int, Array] = {}
    copies = {}
    for part in labels[np.argsort(-counts, kind="stable")[:16]].tolist() if len(labels) > 1 else []:
        points = vertices[np.unique(plates[parts == part])]
        box = np.array([points.min(axis=0), points.max(axis=0)])
        same = [k for k, b in boxes.items() if (abs(box - b) <= _SAME_BOX * (b[1] - b[0])).all()]
        if same:
            copies[part] = same[0]
        else:
            boxes[part] = box
    return copies


def _used(vertices: NDArray[Any], plates: Indices) -> tuple[NDArray[Any], Indices]:
    used = np.zeros(len(vertices), bool)
    used[plates] = True
    return (vertices, plates) if used.all() else (vertices[used], (np.cumsum(used) - 1)[plates])


def _first_equal(rows: NDArray[Any]) -> Indices:
    """For each row, the index of the first that equals it.

    Sorting one hash is several times quicker than sorting three columns. A collision can only
    leave two equal rows apart.
    """
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        hashes ^= np.add(column, 0.0, dtype=np.float64).view(np.uint64)  # -0.0 becomes 0.0
        for _ in range(2):
            hashes ^= hashes >> np.uint64(32)
            hashes *= _MIX
    order = hashes.argsort()
    del hashes
    new = np.zeros(len(rows), bool)
    new[0] = True
    for column in rows.T:
        values = column[order]
        new[1:] |= values[1:] != values[:-1]
    starts = np.flatnonzero(new)
    first = np.empty_like(order)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(rows)))
    return first


def _drop_collapsed(plates: Indices, count: int) -> tuple[Indices, int]:
    """Drop plates that name a vertex twice, unless they stand out from the rest as a spike."""
    collapsed = (plates == np.roll(plates, 1, axis=1)).any(axis=1)
    if not collapsed.any():
        return plates, 0
    low, high = plates[collapsed].min(axis=1), plates[collapsed].max(axis=1)
    others = plates[~collapsed]
    on_edge = np.isin(low * count + high, edge_keys(others, count))
    collapsed[collapsed] = np.where(low == high, np.isin(low, others), on_edge)
    return plates[~collapsed], int(collapsed.sum())


def _edge_uses(plates: Indices, count: int) -> Indices:
    """(m, 3): how many plates share each edge."""
    keys = edge_keys(plates, count).ravel()
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    return uses[edge].reshape(-1, 3)


def _drop_stray_slivers(vertices: Array, plates: Indices, tolerance: float) -> Indices:
    """Drop loose plates of no width that lie along an edge of the others."""
    uses = _edge_uses(plates, len(vertices))
    loose = np.flatnonzero((uses == 1).any(axis=1) & (uses > 2).any(axis=1))
    points = vertices[plates[loose]]
    edges = np.roll(points, -1, axis=1) - points
    lengths = np.linalg.norm(edges, axis=2)
    area = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    thin = area <= tolerance * lengths.max(axis=1)
    longest = edge_keys(plates[loose], len(vertices))[np.arange(len(loose)), lengths.argmax(axis=1)]
    if not thin.any():
        return plates
    held = np.isin(longest, edge_keys(np.delete(plates, loose[thin], axis=0), len(vertices)))
    return np.delete(plates, loose[thin & held], axis=0)


def _close_cracks(vertices: Array, plates: Indices, tolerance: float) -> Indices:
    """Join the ends of open edges that rounding has left a hair apart."""
    from scipy.spatial import KDTree

    open_edge = _edge_uses(plates, len(vertices)) == 1
    rim = np.unique(plates[open_edge | np.roll(open_edge, 1, axis=1)])
    if not len(rim):
        return plates
    points = vertices[rim]
    near = KDTree(points).query(points, k=8, distance_upper_bound=tolerance)[1]
    found = near < len(rim)
    group = components(len(rim), np.nonzero(found)[0], near[found])
    leader = np.unique(group, return_index=True)[1][group]
    close = np.linalg.norm(points - points[leader], axis=1) <= tolerance
    target = np.arange(len(vertices))
    target[rim[close]] = rim[leader[close]]
    return target[plates]
