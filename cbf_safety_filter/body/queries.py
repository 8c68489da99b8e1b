"""Exact searches of the tree.

Each takes the ``work`` that it may spend, in nodes and plates, and returns what is left. Less than
zero means that it gave up, and that its answer must not be trusted.

The search for the nearest plate leaves a *cover* of its point: rows of (node, least distance) that
hold every plate between them. Later searches near that point start there, and not from the root.
"""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.tree import (
    Disc,
    disc_at,
    extent,
    offset_from_disc,
    push_children,
    push_root,
    slots_of,
    triangle_at,
)
from cbf_safety_filter.body.triangle import (
    Triangle,
    fraction_nearest,
    height_over,
    offset_from,
    segment_offset_from,
)
from cbf_safety_filter.body.vectors import ZERO, Vector, along, cross, dot, load, norm, sub, unit
from cbf_safety_filter.jit import entry, kernel, local_pairs


@entry
def nearest_anywhere(discs: Array, corners: Array, point: Vector) -> tuple[int, Vector]:
    """As ``nearest_plate``, with no cover and no limit to the work."""
    slot, offset, _ = nearest_within(discs, corners, point, 0, math.inf, 1 << 62)
    return slot, offset


@kernel
def nearest_plate(
    discs: Array, corners: Array, point: Vector, cover: Array, work: int
) -> tuple[int, Vector, int, int]:
    """The nearest plate's slot, the vector from it to ``point``, and the rows put in ``cover``.

    If it gives up, the cover is still true: it is the root, with a lower bound on the distance.
    """
    nearest, offset = 0, offset_from(triangle_at(corners, 0), point)
    least, covered = dot(offset, offset), 0
    stack, size = local_pairs(), 1
    push_root(stack)
    while size > 0 and work >= 0:
        size -= 1
        node, squared = int(stack[size, 0]), stack[size, 1]
        if squared < least and node < len(discs) // 2:
            left = offset_from_disc(disc_at(discs, 2 * node + 1), point)
            right = offset_from_disc(disc_at(discs, 2 * node + 2), point)
            size = push_children(stack, size, node, dot(left, left), dot(right, right), math.inf)
            work -= 2
            continue
        if squared < least:
            first, last = slots_of(node, len(discs), len(corners))
            work -= last - first
            squared = math.inf
            for slot in range(first, last):
                candidate = offset_from(triangle_at(corners, slot), point)
                squared = min(squared, dot(candidate, candidate))
                if squared < least:
                    nearest, offset, least = slot, candidate, squared
        if covered < len(cover):
            cover[covered, 0], cover[covered, 1] = node, math.sqrt(squared)
        covered += 1
    if covered > len(cover) or work < 0:
        for unseen in range(size):
            least = min(least, stack[unseen, 1])
        cover[0, 0], cover[0, 1], covered = 0.0, math.sqrt(max(least, 0.0)), 1
    return nearest, offset, covered, work


@kernel
def nearest_within(
    discs: Array, corners: Array, point: Vector, guess: int, limit: float, work: int
) -> tuple[int, Vector, int]:
    """As ``nearest_plate``, with no cover. Gives the slot ``guess`` if none is in ``limit``."""
    nearest, offset = guess, offset_from(triangle_at(corners, guess), point)
    least = min(dot(offset, offset), limit**2)
    stack, size = local_pairs(), 1
    push_root(stack)
    while size > 0 and work >= 0:
        size -= 1
        node = int(stack[size, 0])
        if stack[size, 1] >= least:
            continue
        if node < len(discs) // 2:
            left = offset_from_disc(disc_at(discs, 2 * node + 1), point)
            right = offset_from_disc(disc_at(discs, 2 * node + 2), point)
            size = push_children(stack, size, node, dot(left, left), dot(right, right), least)
            work -= 2
            continue
        first, last = slots_of(node, len(discs), len(corners))
        work -= last - first
        for slot in range(first, last):
            candidate = offset_from(triangle_at(corners, slot), point)
            if dot(candidate, candidate) < least:
                nearest, offset, least = slot, candidate, dot(candidate, candidate)
    return nearest, offset, work


@kernel
def is_inside(
    discs: Array, corners: Array, point: Vector, away: Vector, work: int
) -> tuple[bool, int]:
    """Whether a closed mesh winds round ``point``, by a ray roughly along the unit ``away``."""
    for attempt in range(1, 9):
        askew = (math.sin(1.7 * attempt), math.cos(2.9 * attempt), math.sin(4.3 * attempt))
        winding, work = _winding(discs, corners, point, unit(along(away, askew, 0.3)), work)
        if winding == winding:
            return winding != 0.0, work
    return True, work


@kernel
def winding_round(
    discs: Array, corners: Array, point: Vector, away: Vector, lift: float, work: int
) -> tuple[float, int]:
    """How often a closed mesh winds round ``point``, or NaN. The ray is as for ``is_inside``.

    With a ``lift`` it is level, and about that much higher, so the level plates may be missing.
    """
    winding = math.nan
    for attempt in range(1, 9):
        askew = (math.sin(1.7 * attempt), math.cos(2.9 * attempt), math.sin(4.3 * attempt))
        x, y, z = along(away, askew, 0.3)
        start, ray = (point[0], point[1], point[2] + attempt * lift), (x, y, 0.0 if lift else z)
        winding, work = _winding(discs, corners, start, unit(ray), work)
        if winding == winding:
            break
    return winding, work


@entry
def winding_numbers(discs: Array, corners: Array, points: Array, ray: Vector, work: int) -> Array:
    """How often a closed mesh winds round each point. NaN if its ray grazes or runs out of work."""
    numbers = np.empty(len(points))
    for index in range(len(points)):
        winding, left = _winding(discs, corners, load(points[index]), ray, work)
        numbers[index] = winding if left >= 0 else math.nan
    return numbers


@kernel
def _winding(
    discs: Array, corners: Array, point: Vector, ray: Vector, work: int
) -> tuple[float, int]:
    """Exits less entries along the ray; NaN if it grazes an edge."""
    winding = 0.0
    stack, size = local_pairs(), 1
    push_root(stack)
    while size > 0 and work >= 0:
        size -= 1
        work -= 1
        node = int(stack[size, 0])
        centre, _, radius, thickness = disc_at(discs, node)
        arm = sub(centre, point)
        if norm(along(arm, ray, -max(dot(arm, ray), 0.0))) > 1.001 * math.hypot(radius, thickness):
            continue
        if node < len(discs) // 2:
            size = push_children(stack, size, node, 0.0, 0.0, 1.0)
            continue
        first, last = slots_of(node, len(discs), len(corners))
        work -= last - first
        for slot in range(first, last):
            winding += _crossing(triangle_at(corners, slot), point, ray)
    return winding, work


@kernel
def _crossing(triangle: Triangle, point: Vector, ray: Vector) -> float:
    a, b, c = sub(triangle[0], point), sub(triangle[1], point), sub(triangle[2], point)
    sides = dot(cross(a, b), ray), dot(cross(b, c), ray), dot(cross(c, a), ray)
    low, high = min(sides[0], sides[1], sides[2]), max(sides[0], sides[1], sides[2])
    rounding = 1e-14 * max(dot(a, a), dot(b, b), dot(c, c))
    if (low < -rounding and high > rounding) or (low == 0.0 and high == 0.0):
        return 0.0
    if low <= rounding and high >= -rounding:
        return math.nan
    if dot(cross(a, b), c) * high <= 0.0:  # behind the point
        return 0.0
    return 1.0 if high > 0.0 else -1.0


@kernel
def tightest_plate(
    discs: Array,
    corners: Array,
    cover: Array,
    point: Vector,
    hull: Triangle,
    wanted: float,
    work: int,
    blocking: float,
) -> tuple[int, float, Vector, float, int]:
    """The plate that a path comes closest to, if any is nearer than ``wanted``.

    The path lies in the ``hull`` of its start, a control point and its end. A plate is cleared only
    by showing a slab of the width ``wanted`` between the two, so a poor closest point can reject a
    good path but never pass a bad one. A plate that is not cleared, and is nearer than
    ``blocking``, ends the search.

    Returns the slot or -1, the gap, the slab's normal, and where along the path the gap is least.
    """
    tightest, normal, fraction = -1, ZERO, 0.0
    spread = max(norm(sub(hull[0], point)), norm(sub(hull[1], point)), norm(sub(hull[2], point)))
    stack, size, begun = local_pairs(), 0, 0
    # Once the path touches the surface, no plate is worse than another.
    while (size > 0 or begun < len(cover)) and work >= 0 and wanted > 0.0:
        if size == 0:
            node, begun = int(cover[begun, 0]), begun + 1
            if cover[begun - 1, 1] - spread >= wanted:
                continue
            gap, work = _gap_to_disc(disc_at(discs, node), hull, wanted), work - 1
        else:
            size -= 1
            node, gap = int(stack[size, 0]), stack[size, 1]
        if gap >= wanted:
            continue
        if node < len(discs) // 2:
            left = _gap_to_disc(disc_at(discs, 2 * node + 1), hull, wanted)
            right = _gap_to_disc(disc_at(discs, 2 * node + 2), hull, wanted)
            size = push_children(stack, size, node, left, right, wanted)
            work -= 2
            continue
        first, last = slots_of(node, len(discs), len(corners))
        work -= last - first
        for slot in range(first, last):
            gap, direction, share = _gap_to_plate(triangle_at(corners, slot), hull, wanted)
            if not gap >= wanted:
                tightest, wanted, normal, fraction = slot, gap, direction, share
        if tightest >= 0 and wanted < blocking:
            break
    return tightest, wanted, normal, fraction, work


@kernel
def _gap_to_disc(disc: Disc, hull: Triangle, enough: float) -> float:
    start, span = hull[0], sub(hull[2], hull[0])
    target, gap = disc[0], -math.inf
    for _ in range(2):
        point = along(start, span, fraction_nearest(target, start, span))
        offset = offset_from_disc(disc, point)
        direction = unit(offset)
        beyond = height_over(hull, disc[0], (-direction[0], -direction[1], -direction[2]))
        gap = max(gap, beyond - extent(disc, direction))
        if gap >= enough:
            break
        target = sub(point, offset)
    return gap


@kernel
def _gap_to_plate(plate: Triangle, hull: Triangle, enough: float) -> tuple[float, Vector, float]:
    # The plane that faces the start is cheap, and the best one for a path that curves away.
    facing = unit(offset_from(plate, hull[0]))
    gap = _slab(plate, hull, facing)
    if gap >= enough:
        return gap, facing, 0.0
    offset, fraction = segment_offset_from(plate, hull[0], sub(hull[2], hull[0]))
    return max(gap, _slab(plate, hull, unit(offset))), unit(offset), fraction


@kernel
def _slab(plate: Triangle, hull: Triangle, direction: Vector) -> float:
    return min(
        height_over(plate, hull[0], direction),
        height_over(plate, hull[1], direction),
        height_over(plate, hull[2], direction),
    )
