"""A landing site's funnel, in which a reference needs no clearance from the plates.

It must instead be gentle wherever it could meet the ground. The funnel was checked against the
mesh when it was fitted, so nothing here searches.
"""

import math

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.constants import Site
from cbf_safety_filter.safety.model.dynamics import braking_for


@kernel
def inside_by(s: Site, point: Vector) -> float:
    """How far inside the funnel a tube round ``point`` is."""
    least = math.inf
    for wall in range(len(s.walls)):
        least = min(least, dot(load(s.walls[wall]), point) + s.walls[wall, 3])
    return least if dot(point, point) < math.inf else -math.inf


@kernel
def height_of(s: Site, point: Vector) -> float:
    return dot(load(s.axis), sub(point, load(s.position)))


@kernel
def off_axis(s: Site, velocity: Vector) -> float:
    """How far it is from one that leads straight up."""
    return norm(along(velocity, load(s.axis), -max(dot(velocity, load(s.axis)), 0.0)))


@kernel
def way_out(s: Site, start: Vector, end: Vector) -> Vector:
    """Where a segment from inside the funnel leaves it, or else its end."""
    share, way = 1.0, sub(end, start)
    for wall in range(len(s.walls)):
        inward = load(s.walls[wall])
        if dot(inward, way) < 0.0:
            share = min(share, (dot(inward, start) + s.walls[wall, 3]) / -dot(inward, way))
    return along(start, way, max(share, 0.0))


@kernel
def is_gentle(s: Site, lowest: float, first: Vector, last: Vector, error: float) -> bool:
    """Of a leg that comes so low, between these velocities: it is high, rises, or is slow."""
    rises = max(off_axis(s, first), off_axis(s, last)) <= s.rising
    return lowest > s.level or rises or max(norm(first), norm(last)) + error <= s.contact


@kernel
def line_is_gentle(s: Site, position: Vector, velocity: Vector, stop: Vector, error: float) -> bool:
    """The same of a braking line. The velocity's ``error`` grows along it."""
    if not (inside_by(s, position) >= 0.0 and inside_by(s, stop) >= 0.0):
        return False
    k, speed, above = s.constants, norm(velocity), height_of(s, position) - s.level
    slow = s.contact - s.speed_error  # a reference that is no faster may stay low for ever
    if speed <= slow or off_axis(s, velocity) <= s.rising:
        return True
    if above > 0.0 and height_of(s, stop) > s.level:
        return True
    braking, squared = braking_for(k, speed), speed**2  # of the speed at which the line is low
    if above > 0.0:
        way = above / -dot(load(s.axis), unit(velocity))
        squared = min(squared, squared - 2 * braking * way + (braking * k.period) ** 2 / 4)
    if squared <= slow**2 and slow >= 0.0:
        return True
    for then in (math.sqrt(max(squared, 0.0)), slow):  # the sum is linear in between
        time = (speed - then) / braking + (k.period if slow < braking * k.period else 0.0)
        if not then + error + s.speed_growth * time <= s.contact:
            return False
    return slow >= 0.0
