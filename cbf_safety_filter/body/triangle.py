"""Closest points between one triangle and a point or a segment. Slivers are allowed."""

from cbf_safety_filter.body.vectors import Vector, along, clamp, cross, dot, sub
from cbf_safety_filter.jit import kernel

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
    least, offset = -1.0, normal
    for _ in range(3):
        edge, arm = sub(b, a), sub(point, a)
        if sliver or dot(cross(edge, arm), normal) < 0.0:
            candidate = along(arm, edge, -fraction_nearest(point, a, edge))
            if least < 0.0 or dot(candidate, candidate) < least:
                least, offset = dot(candidate, candidate), candidate
        a, b, c = b, c, a
    if least >= 0.0:
        return offset
    height = dot(sub(point, a), normal) / size
    return normal[0] * height, normal[1] * height, normal[2] * height


@kernel
def segment_offset_from(triangle: Triangle, start: Vector, span: Vector) -> tuple[Vector, float]:
    """The shortest vector from the triangle to a segment that misses it, and where that ends."""
    offset, fraction = offset_from(triangle, start), 0.0
    candidate = offset_from(triangle, along(start, span, 1.0))
    if dot(candidate, candidate) < dot(offset, offset):
        offset, fraction = candidate, 1.0
    a, b, c = triangle
    for _ in range(3):
        edge = sub(b, a)
        across = cross(span, edge)
        share = clamp(dot(cross(sub(a, start), edge), across) / dot(across, across), 0.0, 1.0)
        on_edge = along(a, edge, fraction_nearest(along(start, span, share), a, edge))
        share = fraction_nearest(on_edge, start, span)
        candidate = sub(along(start, span, share), on_edge)
        if dot(candidate, candidate) < dot(offset, offset):
            offset, fraction = candidate, share
        a, b, c = b, c, a
    return offset, fraction


@kernel
def height_over(triangle: Triangle, point: Vector, direction: Vector) -> float:
    """How far ``point`` lies beyond the whole triangle, along a unit ``direction``."""
    a, b, c = triangle
    return min(
        dot(sub(point, a), direction), dot(sub(point, b), direction), dot(sub(point, c), direction)
    )
