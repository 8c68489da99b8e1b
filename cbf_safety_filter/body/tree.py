"""A balanced bounding-volume tree over the plates.

Each node is bounded by a disc with thickness, tilted to follow the surface. On a smooth patch the
disc thins with the square of its width, so a search visits a few nodes a level however fine the
mesh is. Node i has the children 2i + 1 and 2i + 2, and the leaves share the plates evenly.

The searches of a step go down three levels at a time, and take the eight discs there at once, each
in a lane. They end at the parents of the leaves, whose plates they take in the same way.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.triangle import Triangle
from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, cross, dot, norm, sub, unit
from cbf_safety_filter.jit import entry, inlined, kernel
from cbf_safety_filter.jit.lanes import (
    LANES,
    column,
    lane,
    lanes_where,
    least_lane,
    lowest_bit,
    pick,
)

Disc = tuple[Vector, Vector, float, float]  # centre, axis, radius, half thickness
Indices = NDArray[np.int64]

LEAF_SIZE = LANES // 2
VISIT = 4  # the work of taking eight discs or plates at once, where one alone is 1


@dataclass(frozen=True, eq=False)
class Tree:
    """``discs`` has a row a node, ``corners`` a row a slot, and ``plates`` each slot's plate."""

    discs: Array
    corners: Array
    plates: Indices


_TREES: "WeakKeyDictionary[Shape, Tree]" = WeakKeyDictionary()


def tree_of(shape: Shape) -> Tree:
    """The shape's tree, built once."""
    if shape not in _TREES:
        count = len(shape.plates)
        leaves = 1 << max(0, math.ceil(math.log2(count / LEAF_SIZE)))
        centres = np.zeros((count, 3))
        for corner in range(3):
            centres += shape.vertices[shape.plates[:, corner]]
        order = np.arange(count, dtype=np.int64)
        _split_all(centres, order, leaves)
        del centres
        corners = np.asarray(shape.vertices[shape.plates[order]], np.float64).reshape(count, 9)
        discs = np.empty((2 * leaves - 1, 8))
        _fit_all(corners, discs)
        _TREES[shape] = Tree(discs, corners, order)
    return _TREES[shape]


@kernel
def triangle_at(corners: Array, slot: int) -> Triangle:
    return (
        (corners[slot, 0], corners[slot, 1], corners[slot, 2]),
        (corners[slot, 3], corners[slot, 4], corners[slot, 5]),
        (corners[slot, 6], corners[slot, 7], corners[slot, 8]),
    )


@kernel
def disc_at(discs: Array, node: int) -> Disc:
    centre = (discs[node, 0], discs[node, 1], discs[node, 2])
    return centre, (discs[node, 3], discs[node, 4], discs[node, 5]), discs[node, 6], discs[node, 7]


@kernel
def slots_of(leaf: int, nodes: int, count: int) -> tuple[int, int]:
    """First and last-but-one slot of a leaf, in a tree of ``nodes`` nodes and ``count`` plates."""
    leaves = (nodes + 1) // 2
    place = leaf - (leaves - 1)
    return place * count // leaves, (place + 1) * count // leaves


@kernel
def extent(disc: Disc, direction: Vector) -> float:
    """The most that direction · (p - centre) can be, for p in the disc."""
    _, axis, radius, thickness = disc
    rise = dot(direction, axis)
    return abs(rise) * thickness + norm(along(direction, axis, -rise)) * radius


@inlined
def offset_from_disc(disc: Disc, point: Vector) -> Vector:
    """The vector from the disc's closest point to ``point``."""
    centre, axis, radius, thickness = disc
    arm = sub(point, centre)
    rise = dot(arm, axis)
    lateral = along(arm, axis, -rise)
    width = norm(lateral)
    above, beside = along(ZERO, axis, rise - clamp(rise, -thickness, thickness)), width > radius
    return pick(beside, along(above, lateral, 1.0 - radius / pick(beside, width, 1.0)), above)


@inlined
def under(node: int, nodes: int, count: int) -> tuple[bool, int, int]:
    """Whether a search goes on from a node to plates or to nodes; their first and last-but-one."""
    nodes = max(nodes // 2, 1)  # without the leaves
    if node >= nodes // 2:
        first, last = slots_of(node, nodes, count)
        return True, first, last
    if node > 0:
        return False, LANES * (node + 1) - 1, LANES * (node + 2) - 1
    width = (nodes + 1) // 2  # the root makes up the depth to a multiple of three
    while width > LANES:
        width //= LANES
    return False, width - 1, 2 * width - 1


@inlined
def discs_at(discs: Array, first: int, last: int) -> Disc:
    """In lanes."""
    centre, axis = _vectors_at(discs, first, last, 0), _vectors_at(discs, first, last, 3)
    return centre, axis, column(discs, first, last, 6), column(discs, first, last, 7)


@inlined
def triangles_at(corners: Array, first: int, last: int) -> Triangle:
    """In lanes."""
    a, b = _vectors_at(corners, first, last, 0), _vectors_at(corners, first, last, 3)
    return a, b, _vectors_at(corners, first, last, 6)


@inlined
def _vectors_at(rows: Array, first: int, last: int, place: int) -> Vector:
    x, y = column(rows, first, last, place), column(rows, first, last, place + 1)
    return x, y, column(rows, first, last, place + 2)


@inlined
def push_lanes(stack: Array, size: int, first: int, last: int, bounds: float, limit: float) -> int:
    """Stack the nodes whose bounds are under ``limit``, the least on top. Returns the size."""
    # Written so that a NaN bound is searched, not pruned.
    wanted = ~lanes_where(bounds >= limit) & ((1 << (last - first)) - 1)
    top = wanted & (1 << least_lane(bounds))
    for bits in (wanted - top, top):
        while bits:
            place = lowest_bit(bits)
            stack[size, 0], stack[size, 1] = first + place, lane(bounds, place)
            size, bits = size + 1, bits & (bits - 1)
    return size


@kernel
def push_children(
    stack: Array, size: int, node: int, left: float, right: float, limit: float
) -> int:
    """Stack the children whose bounds are under ``limit``, the lower on top. Returns the size."""
    first, second = 2 * node + 2, 2 * node + 1
    if right < left:
        first, second, left, right = second, first, right, left
    # Written so that a NaN bound is searched, not pruned.
    if not right >= limit:
        stack[size, 0], stack[size, 1] = first, right
        size += 1
    if not left >= limit:
        stack[size, 0], stack[size, 1] = second, left
        size += 1
    return size


@kernel
def push_root(stack: Array) -> None:
    """Begin a search's stack, of rows of (node, bound)."""
    stack[0, 0], stack[0, 1] = 0.0, -math.inf


@entry
def _split_all(centres: Array, order: Indices, leaves: int) -> None:
    count, parts = len(order), 1
    while parts < leaves:
        for part in range(parts):
            start, stop = part * count // parts, (part + 1) * count // parts
            _partition(centres, order, start, (2 * part + 1) * count // (2 * parts), stop)
        parts *= 2


@kernel
def _partition(centres: Array, order: Indices, start: int, middle: int, stop: int) -> None:
    """Quickselect along the longest side, so that ``middle`` divides the range."""
    axis, longest = 0, -1.0
    for side in range(3):
        least, most = math.inf, -math.inf
        for i in range(start, stop):
            least, most = min(least, centres[i, side]), max(most, centres[i, side])
        if most - least > longest:
            axis, longest = side, most - least
    low, high, draw = start, stop - 1, stop
    while low < high:
        # Meshes come sorted in many ways; a scrambled pivot is quick on all of them.
        draw = (draw * 48271 + 1) % 2147483647
        pivot = centres[low + draw % (high - low + 1), axis]
        i, j = low, high
        while i <= j:
            while centres[i, axis] < pivot:
                i += 1
            while centres[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for side in range(3):
                    centres[i, side], centres[j, side] = centres[j, side], centres[i, side]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)


@entry
def _fit_all(corners: Array, discs: Array) -> None:
    count, parts = len(corners), 1
    while parts <= len(discs):
        for part in range(parts):
            start, stop = part * count // parts, (part + 1) * count // parts
            centre, axis, radius, thickness = _fit(corners, start, stop)
            row = discs[parts - 1 + part]
            row[0], row[1], row[2] = centre
            row[3], row[4], row[5] = axis
            row[6], row[7] = radius, thickness
        parts *= 2


@kernel
def _fit(corners: Array, start: int, stop: int) -> Disc:
    centre, axis = ZERO, ZERO
    for slot in range(start, stop):
        a, b, c = triangle_at(corners, slot)
        centre = along(centre, along(along(a, b, 1.0), c, 1.0), 1.0 / (3 * (stop - start)))
        axis = along(axis, cross(sub(b, a), sub(c, a)), 1.0)
    axis = unit(axis)
    low, high, width = math.inf, -math.inf, 0.0
    for slot in range(start, stop):
        for corner in triangle_at(corners, slot):
            rise = dot(sub(corner, centre), axis)
            lateral = along(sub(corner, centre), axis, -rise)
            low, high, width = min(low, rise), max(high, rise), max(width, dot(lateral, lateral))
    return along(centre, axis, (low + high) / 2), axis, math.sqrt(width), (high - low) / 2
