"""Exact searches of the tree.

Each takes the ``work`` that it may spend on nodes and plates, and returns what is left. Less than
zero means that it gave up, and that its answer must not be trusted.
"""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.tree import (
    VISIT,
    Disc,
    disc_at,
    discs_at,
    extent,
    offset_from_disc,
    push_children,
    push_lanes,
    push_root,
    slots_of,
    triangle_at,
    triangles_at,
    under,
)
from cbf_safety_filter.body.triangle import (
    Triangle,
    fraction_nearest,
    height_over,
    offset_from,
    segment_offset_from,
)
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    cross,
    dot,
    greater,
    in_lane,
    lesser,
    load,
    norm,
    sub,
    unit,
)
from cbf_safety_filter.jit import entry, inlined, kernel, local_pairs
from cbf_safety_filter.jit.lanes import lane, lanes_where, least_lane

_FARTHEST = 1e100  # m: within this, no gap of a plate overflows, and so none is NaN


@entry
def nearest_anywhere(discs: Array, corners: Array, point: Vector) -> tuple[int, Vector]:
    """As ``nearest_plate``, with no limit to the work."""
    slot, offset, _, _ = nearest_plate(discs, corners, point, 0, math.inf, 1 << 62)
    return slot, offset


@kernel
def nearest_plate(
    discs: Array, corners: Array, point: Vector, guess: int, limit: float, work: int
) -> tuple[int, Vector, float, int]:
    """The nearest plate's slot, or ``guess`` if none is in ``limit``; and the vector from it.

    The third answer is at most the distance from any plate, even if the search gives up.
    """
    nearest, offset = guess, offset_from(triangle_at(corners, guess), point)
    least = min(dot(offset, offset), limit**2)
    stack, size = local_pairs(), 1
    push_root(stack)
    while size > 0 and work >= 0:
        size -= 1
        if not stack[size, 1] < least:
            continue
        plates, first, last = under(int(stack[size, 0]), len(discs), len(corners))
        work -= VISIT
        if plates:
            offsets = offset_from(triangles_at(corners, first, last), point)
            squares = dot(offsets, offsets)
            best = least_lane(squares)
            if lane(squares, best) < least:
                nearest, offset, least = first + best, in_lane(offsets, best), lane(squares, best)
        else:
            gaps = offset_from_disc(discs_at(discs, first, last), point)
            size = push_lanes(stack, size, first, last, dot(gaps, gaps), least)
    for unseen in range(size):
        least = min(least, stack[unseen, 1])
    return nearest, offset, math.sqrt(max(least, 0.0)), work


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
    discs: Array, corners: Array, hull: Triangle, wanted: float, work: int, blocking: float
) -> tuple[int, float, Vector, float, int]:
    """The plate that a path comes closest to, if any is nearer than ``wanted``.

    The path lies in the ``hull`` of its start, a control point and its end. A plate is cleared only
    by showing a slab of the width ``wanted`` between the two, so a poor closest point can reject a
    good path but never pass a bad one. A plate that is not cleared, and is nearer than
    ``blocking``, ends the search.

    Returns the slot or -1, the gap, the slab's normal, and where along the path the gap is least.
    """
    tightest, normal, fraction = -1, ZERO, 0.0
    if not norm(hull[0]) + norm(hull[1]) + norm(hull[2]) < _FARTHEST:
        return tightest, -math.inf, normal, fraction, work
    stack, size = local_pairs(), 1
    push_root(stack)
    # Once the path touches the surface, no plate is worse than another.
    while size > 0 and work >= 0 and wanted > 0.0:
        size -= 1
        if stack[size, 1] >= wanted:
            continue
        plates, first, last = under(int(stack[size, 0]), len(discs), len(corners))
        work -= VISIT
        if not plates:
            bounds = _gaps_to_discs(discs_at(discs, first, last), hull, wanted)
            size = push_lanes(stack, size, first, last, bounds, wanted)
            continue
        triangles = triangles_at(corners, first, last)
        if tightest >= 0 and not lanes_where(_slab(triangles, hull, normal) < wanted):
            continue  # the tightest plate's own slab clears these, as it does most on a hill
        gaps, directions, shares = _gaps_to_plates(triangles, hull, wanted)
        best = least_lane(gaps)
        if not lane(gaps, best) >= wanted:
            tightest, wanted = first + best, lane(gaps, best)
            normal, fraction = in_lane(directions, best), lane(shares, best)
            if wanted < blocking:
                break
    return tightest, wanted, normal, fraction, work


@inlined
def _gaps_to_discs(discs: Disc, hull: Triangle, enough: float) -> float:
    gaps, nearer = _gaps_from(discs, hull, discs[0])
    return greater(gaps, _gaps_from(discs, hull, nearer)[0]) if lanes_where(gaps < enough) else gaps


@inlined
def _gaps_from(discs: Disc, hull: Triangle, target: Vector) -> tuple[float, Vector]:
    """Across slabs that face the chord where it passes ``target``; and a better target."""
    start, span = hull[0], sub(hull[2], hull[0])
    point = along(start, span, fraction_nearest(target, start, span))
    offset = offset_from_disc(discs, point)
    direction = unit(offset)
    beyond = height_over(hull, discs[0], (-direction[0], -direction[1], -direction[2]))
    return beyond - extent(discs, direction), sub(point, offset)


@inlined
def _gaps_to_plates(plates: Triangle, hull: Triangle, enough: float) -> tuple[float, Vector, float]:
    # The plane that faces the start is cheap, and the best one for a path that curves away.
    first = offset_from(plates, hull[0])
    facing = unit(first)
    gaps = _slab(plates, hull, facing)
    if not lanes_where(gaps < enough):
        return gaps, facing, 0.0 * gaps
    offset, fraction = segment_offset_from(plates, hull[0], sub(hull[2], hull[0]), first)
    direction = unit(offset)
    return greater(gaps, _slab(plates, hull, direction)), direction, fraction


@inlined
def _slab(plate: Triangle, hull: Triangle, direction: Vector) -> float:
    near = lesser(lesser(dot(hull[0], direction), dot(hull[1], direction)), dot(hull[2], direction))
    far = greater(dot(plate[0], direction), dot(plate[1], direction))
    return near - greater(far, dot(plate[2], direction))
