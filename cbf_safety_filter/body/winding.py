"""Which way each plate faces, and which plates form one piece."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Indices, cone_volumes, edge_keys, is_closed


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


def wind_outward(vertices: Array, plates: Indices) -> tuple[Indices, int]:
    """Plates wound like their neighbours and, if closed, outward; and how many were turned."""
    flip, patch, bordered = _agree(plates, len(vertices))
    wound = _flipped(plates, flip)
    if is_closed(wound):
        # A patch with a border has no inside of its own: it turns with those that it touches.
        joined = bordered[patch]
        if joined.any():
            patch[joined] = pieces(wound[joined]) + len(bordered)
        volumes = np.bincount(patch, cone_volumes(vertices - vertices.mean(axis=0), wound))
        flip ^= volumes[patch] < 0
        wound = _flipped(plates, flip)
    return wound, int(flip.sum())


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
    return flip, patch, 2 * np.bincount(patch[first], minlength=len(sizes)) != 3 * sizes


def _shared_edges(plates: Indices, count: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Both places in ``plates.ravel()`` where each edge of exactly two plates starts."""
    keys = edge_keys(plates, count).ravel()
    order = keys.argsort().astype(np.int32)
    keys.sort()
    same = np.r_[False, keys[1:] == keys[:-1], False]
    pair = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    return order[pair], order[pair + 1]
