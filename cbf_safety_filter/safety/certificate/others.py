"""Other craft: where each one's braking path may lie, and whether a new path keeps clear of it.

"Other craft" in docs/theory/guarantee.md has the proof, and the symbols.
"""

from cbf_safety_filter.body.triangle import Triangle, fraction_nearest
from cbf_safety_filter.body.vectors import Vector, along, clamp, dot, load, norm, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import Others
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.dynamics import braking_for


@kernel
def level_with(height: float, others: Others) -> None:
    """Planar craft stand on the floor, so they meet however high each one is reported."""
    for index in range(others.count):
        others.reports[index, 2], others.reports[index, 5] = height, 0.0


@kernel
def bound_paths(c: Constants, clock: int, others: Others) -> None:
    """Write each craft's capsule: it holds the reference that the craft has last certified."""
    like, others.silent = c.like, 0
    for index in range(others.count):
        report, capsule = others.reports[index], others.capsules[index]
        position, velocity = load(report), (report[3], report[4], report[5])
        age = report[6] + (clock - others.heard) * c.period
        if age > like.patience:
            age, others.silent = like.patience, index + 1
        span = max(max(age, 0.0) + like.delay + c.period, -age)  # L
        faster = like.velocity_error + like.acceleration * span
        speed = min(norm(velocity) + faster + 2 * c.tube.slide, c.speed_limit)
        time = speed / (2 * braking_for(c, speed)) + c.period / 2  # σ
        moved = like.position_error + (like.velocity_error + faster) * span / 2 + faster * time
        store(capsule.start, along(position, velocity, min(age + like.delay, 0.0)))
        store(capsule.end, along(position, velocity, span + time))
        capsule.radius = moved + c.tube.radius * max(1.0, 2 * c.tube.closing_rate * time - 1)


@kernel
def seen_too_near(c: Constants, clock: int, others: Others) -> bool:
    """Whether a report shows that the held reference is not apart from that craft's."""
    like, least, near = c.like, c.path_standoff + c.standoff - c.spacing.slack, False
    for index in range(others.count):
        report = others.reports[index]
        time = report[6] + (clock - others.heard) * c.period + like.delay
        place = along(load(report), (report[3], report[4], report[5]), time)
        moved = (like.velocity_error + like.acceleration * abs(time) / 2) * abs(time)
        near = near or norm(sub(place, load(others.anchor))) + like.position_error + moved < least
    return near


@kernel
def passes(c: Constants, others: Others, arc: Triangle, stop: Vector) -> tuple[bool, bool]:
    """Whether the path brings no craft too near, and whether all are then proved apart."""
    apart = others.silent == 0
    for index in range(others.count):
        capsule = others.capsules[index]
        start, end, radius = load(capsule.start), load(capsule.end), capsule.radius
        wanted = 2 * c.path_standoff + radius
        if not (
            _gap(start, end, arc) >= wanted and _gap(start, end, (arc[2], stop, stop)) >= wanted
        ):
            anchor = load(others.anchor)
            for point in (arc[0], arc[1], arc[2], stop):
                way = sub(point, anchor)
                lead = min(dot(way, sub(anchor, start)), dot(way, sub(anchor, end)))
                if not lead >= radius * norm(way):  # it does not lead away from all the capsule
                    return False, False
            apart = apart and others.anchored
    return True, apart


@kernel
def _gap(start: Vector, end: Vector, hull: Triangle) -> float:
    """The width of a slab between a segment and a hull, so never more than their distance."""
    span, chord, arm = sub(end, start), sub(hull[2], hull[0]), sub(hull[0], start)
    across = dot(span, span) * dot(chord, chord) - dot(span, chord) ** 2
    share = dot(arm, span) * dot(chord, chord) - dot(arm, chord) * dot(span, chord)
    point = along(start, span, clamp(share / across, 0.0, 1.0) if across > 0.0 else 0.0)
    near = along(hull[0], chord, fraction_nearest(point, hull[0], chord))
    normal = unit(sub(near, along(start, span, fraction_nearest(near, start, span))))
    least = min(dot(normal, hull[0]), dot(normal, hull[1]), dot(normal, hull[2]))
    return least - max(dot(normal, start), dot(normal, end))
