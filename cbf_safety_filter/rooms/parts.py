"""A mesh taken apart: the closed pieces that it was built of, and the open sheets that remain."""

import numpy as np

from cbf_safety_filter.body.shape import Indices, Shape, edge_keys
from cbf_safety_filter.body.winding import pieces, wind_outward

_FLAT = 1e-12  # of the cube of a piece's width: a smaller volume is that of a two-sided sheet


def take_apart(shape: Shape) -> tuple[list[Shape], Indices]:
    """Each closed piece, wound outward, and the plates of all that is open."""
    closed, sheets = [], np.ones(len(shape.plates), bool)
    for run in _even_runs(shape.plates):
        used, plates = np.unique(shape.plates[run], return_inverse=True)
        vertices = shape.vertices[used]
        plates, _, is_closed = wind_outward(vertices, plates.reshape(-1, 3))
        inscribed = None if shape.inscribed is None else shape.inscribed[used]
        piece = Shape(vertices, plates, inscribed=inscribed)
        if is_closed and piece.volume > _FLAT * np.ptp(vertices, axis=0).max() ** 3:
            closed.append(piece)
            sheets[run] = False
    return closed, shape.plates[sheets]


def _even_runs(plates: Indices) -> list[Indices]:
    """The shortest runs of connected plates that use each of their edges an even number of times.

    Pieces that touch have come to share vertices, but a file lists one piece after another. Each
    edge gets a random number, so the running XOR of them repeats just across such a run.
    """
    order = np.argsort(pieces(plates), kind="stable")
    edges, edge = np.unique(edge_keys(plates[order], int(plates.max()) + 1), return_inverse=True)
    tokens = np.random.default_rng(0).integers(1 << 62, size=len(edges))
    sums = np.r_[0, np.bitwise_xor.accumulate(tokens[edge.ravel()])[2::3]]
    _, value, counts = np.unique(sums, return_inverse=True, return_counts=True)
    runs, seen = [], dict[int, int]()
    for end in np.flatnonzero(counts[value] > 1).tolist():
        if (start := seen.get(sums[end])) is not None:
            runs.append(order[start:end])
            seen.clear()
        seen[sums[end]] = end
    return runs
