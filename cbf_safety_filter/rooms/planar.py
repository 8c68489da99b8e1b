"""What a planar craft can meet. It stands on its floor, so all that is under it counts.

"Rooms, planar craft and speed" in docs/theory/guarantee.md says why these walls are enough.
"""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Indices, Shape, edge_keys
from cbf_safety_filter.body.winding import components
from cbf_safety_filter.errors import ConfigError

TALLEST = 100.0  # m, from a floor to the reported point of a craft that has no room
_LEVEL = 1e-5  # a plate that slopes less was level before its file was rounded
_WALLS: "WeakKeyDictionary[Shape, tuple[Shape, Indices]]" = WeakKeyDictionary()


def walls_of(shape: Shape) -> tuple[Shape, Indices]:
    """The shape drawn upward, less its level plates, and the plate that each wall comes from."""
    if shape not in _WALLS:
        _WALLS[shape] = _drawn_upward(shape)
    return _WALLS[shape]


def _drawn_upward(shape: Shape) -> tuple[Shape, Indices]:
    plates, room = shape.plates, room_of(shape)
    vertices = _levelled(shape)
    a, b, c = vertices[plates.T]
    heights, upward = vertices[plates, 2], np.cross(b - a, c - a)[:, 2]
    level = np.ptp(heights, axis=1) == 0
    if level.all():
        raise ConfigError("shape", shape.name, "it is all level, so no planar craft meets it")
    # A room's vertices come last. Nothing under its lowest floor is beside a craft.
    lowest = vertices[-len(room.vertices) :, 2].min() if room else -np.inf
    above = heights.max(axis=1) > lowest
    if room and not (level & (upward > 0) & (heights[:, 0] >= lowest)).any():
        remedy = "it has no level floor for a planar craft: list a thin box across it, as its floor"
        raise ConfigError("room", room.name, remedy)
    if shape.closed:
        # A slope goes to the top, where it is level, and its rim follows it. So the mesh stays
        # closed, and winds round all that is above the slope.
        raised = ~level & (upward > 0) & above
        ledges = _rim(plates, level & (upward > 0) & above)
        edges = np.vstack([_rim(plates, raised), ledges, ledges[:, [1, 0, 2]]])
    else:
        raised = np.zeros(len(plates), bool)
        facing_up = np.where(upward[:, None] < 0, plates[:, ::-1], plates)
        edges = np.vstack([_edges(plates, ~level), _rim(facing_up, level)])
    edges = edges[(vertices[edges[:, 0], :2] != vertices[edges[:, 1], :2]).any(axis=1)]
    ends, lower = np.unique(edges[:, :2], return_inverse=True)
    start, end = edges[:, :2].T
    over_start, over_end = lower.reshape(-1, 2).T + len(vertices)
    top = vertices[:, 2].max() + (0.0 if room else TALLEST)
    vertices = np.vstack([vertices, np.c_[vertices[ends, :2], np.full(len(ends), top)]])
    kept = np.flatnonzero(~level & ~raised)
    walls = np.vstack(
        [plates[kept], np.c_[start, end, over_end], np.c_[start, over_end, over_start]]
    )
    return Shape(vertices, walls, shape.name), np.r_[kept, edges[:, 2], edges[:, 2]]


def _levelled(shape: Shape) -> Array:
    """The vertices, with each patch of plates that is level but for rounding made exactly so."""
    vertices, points = shape.vertices.copy(), shape.vertices[shape.plates]
    widths = np.ptp(points[..., :2], axis=1).max(axis=1)
    level = shape.plates[np.ptp(points[..., 2], axis=1) <= _LEVEL * widths]
    patch = components(len(vertices), level[:, :2].ravel(), level[:, 1:].ravel())
    lowest = np.full(patch.max() + 1, np.inf)
    np.minimum.at(lowest, patch, vertices[:, 2])
    vertices[:, 2] = lowest[patch]
    return vertices


def _edges(plates: Indices, chosen: NDArray[np.bool_]) -> Indices:
    """Rows of an edge's start, its end and its plate."""
    own = plates[chosen]
    return np.c_[own.ravel(), np.roll(own, -1, axis=1).ravel(), np.flatnonzero(chosen).repeat(3)]


def _rim(plates: Indices, chosen: NDArray[np.bool_]) -> Indices:
    """The edges of the chosen plates that no other of them walks the other way."""
    edges, keys = _edges(plates, chosen), edge_keys(plates[chosen], int(plates.max()) + 1).ravel()
    way = np.sign(edges[:, 1] - edges[:, 0])
    _, edge = np.unique(keys, return_inverse=True)
    surplus = np.bincount(edge, way).astype(np.int64)
    leading = np.flatnonzero(way * surplus[edge] > 0)
    _, first = np.unique(edge[leading], return_index=True)
    return edges[leading[first]].repeat(np.abs(surplus[edge[leading[first]]]), axis=0)
