"""Which way each plate faces, and which plates form one piece."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Indices, cone_volumes, is_closed


def components(count: int, first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int32]:
    """A label from 0 for each of ``count`` nodes, the same wherever the pairs link them."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    links = coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def pieces(plates: Indices) -> NDArray[np.int32]:
    """A label from 0 for each plate, the same for plates joined through their vertices."""
    label = components(int(plates.max()) + 1, plates[:, :2].ravel(), plates[:, 1:].ravel())
    return np.unique(label[plates[:, 0]], return_inverse=True)[1].astype(np.int32)


def wind_outward(vertices: Array, plates: Indices) -> tuple[Indices, int, bool]:
    """Plates wound like their neighbours and, if closed, outward.

    Also returns how many were turned, and whether the mesh is closed.
    """
    flip, patch, bordered = _agree(plates, len(vertices))
    wound = _flipped(plates, flip)
    closed = not bordered.any() or is_closed(wound)
    if closed:
        # A patch that is open has no inside of its own: it turns with those that it touches.
        joined = bordered[patch]
        if joined.any():
            joined = np.isin(patch, _open_patches(wound[joined], patch[joined], len(vertices)))
        if joined.any():
            patch[joined] = pieces(wound[joined]) + len(bordered)
        volumes = np.bincount(patch, cone_volumes(vertices - vertices.mean(axis=0), wound))
        flip ^= volumes[patch] < 0
        wound = _flipped(plates, flip)
    return wound, int(flip.sum()), closed


def _open_patches(plates: Indices, patch: NDArray[np.int32], count: int) -> Indices:
    """The patches that walk some edge more often one way than the other."""
    # With vertices numbered patch by patch, sorting keeps each patch's edges together.
    owners, start = np.unique(patch[:, None] * np.int64(count) + plates, return_inverse=True)
    start = start.reshape(-1, 3)
    end, size = np.roll(start, -1, axis=1), len(owners)
    forward, backward = np.sort(start * size + end, None), np.sort(end * size + start, None)
    return owners[forward[forward != backward] // size] // count


def _flipped(plates: Indices, flip: NDArray[np.bool_]) -> Indices:
    return np.where(flip[:, None], plates[:, ::-1], plates) if flip.any() else plates


def _agree(
    plates: Indices, count: int
) -> tuple[NDArray[np.bool_], NDArray[np.int32], NDArray[np.bool_]]:
    """The fewest flips that make neighbours agree, each plate's patch, and which have a border.

    Neighbours share an edge that no third plate has. A patch is a connected set of neighbours.
    """
    first, second = _shared_edges(plates, count)
    rising = (plates < np.roll(plates, -1, axis=1)).ravel()
    agree = rising[first] != rising[second]
    first, second = first // 3, second // 3
    region = components(len(plates), first[agree], second[agree])
    # Node 2r is region r as it is, and 2r + 1 is it flipped. A quarrel links opposite nodes.
    a, b = 2 * region[first[~agree]], 2 * region[second[~agree]]
    side = components(2 * int(region.max()) + 2, np.r_[a, a + 1], np.r_[b + 1, b])
    kept, turned = side[0::2][region], side[1::2][region]
    votes = np.bincount(kept, minlength=len(side))
    flip = (votes[turned] > votes[kept]) | ((votes[turned] == votes[kept]) & (turned < kept))
    patch = np.minimum(kept, turned)
    sizes = np.bincount(patch)
    inner = np.bincount(patch[first], (kept != turned)[first], len(sizes))  # none, if one-sided
    return flip, patch, 2 * inner != 3 * sizes


def _shared_edges(plates: Indices, count: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Both places in ``plates.ravel()`` where each edge of exactly two plates starts."""
    from scipy.sparse import csr_matrix

    start = plates.astype(np.int32)
    start, end = start.ravel(), np.roll(start, -1, axis=1).ravel()
    # Transposing a sparse matrix sorts the edges by their lower vertex in linear time.
    ends = np.maximum(start, end), np.minimum(start, end), np.arange(len(end) + 1, dtype=np.int32)
    by_low = csr_matrix(ends, shape=(len(end), count)).tocsc()
    del start, end, ends
    edges = csr_matrix((by_low.indices, by_low.data, by_low.indptr), shape=(count, count))
    edges.sort_indices()
    same = np.r_[False, edges.indices[1:] == edges.indices[:-1], False]
    same[edges.indptr] = False
    pair = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    return edges.data[pair], edges.data[pair + 1]
