"""Closest points between one triangle and a point or a segment. Slivers are allowed.

Nothing here branches, so each kernel also takes a triangle in each of its lanes.
"""

import math

from cbf_safety_filter.body.vectors import Vector, along, clamp, cross, dot, lesser, scale, sub
from cbf_safety_filter.jit import inlined, kernel
from cbf_safety_filter.jit.lanes import pick

Triangle = tuple[Vector, Vector, Vector]


@kernel
def fraction_nearest(point: Vector, start: Vector, span: Vector) -> float:
    """How far along the segment its nearest point to ``point`` lies, from 0 to 1."""
    return clamp(dot(sub(point, start), span) / dot(span, span), 0.0, 1.0)


@kernel
def offset_from(triangle: Triangle, point: Vector) -> Vector:
    """The vector from the triangle's closest point to ``point``."""
    a, b, c = triangle
    normal = cross(sub(b, a), sub(c, a))
    size = dot(normal, normal)
    sliver = size <= 1e-20 * dot(sub(b, a), sub(b, a)) * dot(sub(c, a), sub(c, a))
    least, offset = _past_edge(a, b, point, normal, sliver)
    least, offset = _shorter((least, offset), _past_edge(b, c, point, normal, sliver))
    least, offset = _shorter((least, offset), _past_edge(c, a, point, normal, sliver))
    height = dot(sub(point, a), normal) / pick(sliver, 1.0, size)
    return pick(sliver | (least < math.inf), offset, scale(normal, height))


@kernel
def segment_offset_from(
    triangle: Triangle, start: Vector, span: Vector, first: Vector
) -> tuple[Vector, float]:
    """The shortest vector from the triangle to a segment that misses it, and where that ends.

    ``first`` is the one to its start.
    """
    last = offset_from(triangle, along(start, span, 1.0))
    offset, fraction = pick(dot(last, last) < dot(first, first), (last, 1.0), (first, 0.0))
    a, b, c = triangle
    for _ in range(3):
        edge = sub(b, a)
        across = cross(span, edge)
        share = clamp(dot(cross(sub(a, start), edge), across) / dot(across, across), 0.0, 1.0)
        on_edge = along(a, edge, fraction_nearest(along(start, span, share), a, edge))
        share = fraction_nearest(on_edge, start, span)
        candidate = sub(along(start, span, share), on_edge)
        shorter = dot(candidate, candidate) < dot(offset, offset)
        offset, fraction = pick(shorter, (candidate, share), (offset, fraction))
        a, b, c = b, c, a
    return offset, fraction


@kernel
def height_over(triangle: Triangle, point: Vector, direction: Vector) -> float:
    """How far ``point`` lies beyond the whole triangle, along a unit ``direction``."""
    a, b, c = triangle
    lower = lesser(dot(sub(point, a), direction), dot(sub(point, b), direction))
    return lesser(lower, dot(sub(point, c), direction))


@inlined
def _past_edge(
    a: Vector, b: Vector, point: Vector, normal: Vector, sliver: bool
) -> tuple[float, Vector]:
    """The vector from the edge, after its square. That is infinite if the point is not past it."""
    edge, arm = sub(b, a), sub(point, a)
    offset = along(arm, edge, -fraction_nearest(point, a, edge))
    past = sliver | (dot(cross(edge, arm), normal) < 0.0)
    return pick(past, dot(offset, offset), math.inf), offset


@kernel
def _shorter(a: tuple[float, Vector], b: tuple[float, Vector]) -> tuple[float, Vector]:
    return pick(b[0] < a[0], b, a)
