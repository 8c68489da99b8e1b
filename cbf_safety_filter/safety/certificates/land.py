"""The way out in a landing site's funnel: brake in a straight line, within its walls.

The path may run into the ground, but is slow wherever it could meet any. The funnel was checked
against the mesh when it was opened, so nothing here searches. Its tube and braking are those of
``s.constants``.
"""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificates import brake
from cbf_safety_filter.safety.certificates.reference import (
    Origin,
    after_period,
    fresh_origin,
    held_origin,
    in_held_tube,
)
from cbf_safety_filter.safety.motion import braking_for, clipped
from cbf_safety_filter.safety.records import LAND, NONE, Memory, Site

_BISECTIONS = 8


@kernel
def certify(s: Site, m: Memory, origin: Origin, command: Vector) -> bool:
    c, (start, start_velocity, _) = s.constants, origin
    position, velocity = after_period(c, m.now, origin, command)
    control, stop = (
        along(start, start_velocity, c.period / 2),
        brake.stop_from(c, position, velocity),
    )
    for point in (start, control, position, stop):
        if not (room_at(s, point) >= 0.0 and math.sqrt(point[0] ** 2 + point[1] ** 2) <= c.reach):
            return False
    speed, above = norm(velocity), height_of(s, position) - s.level
    low = min(height_of(s, start), height_of(s, control)) <= s.level or above <= 0.0
    most = min(s.slow, c.speed_limit) if low else c.speed_limit
    if not (norm(start_velocity) <= most and speed <= most):
        return False
    if speed <= s.slow or height_of(s, stop) > s.level:
        return True
    braking, way = braking_for(c, speed), above / -dot(load(s.axis), unit(velocity))
    return speed**2 - 2 * braking * way + (braking * c.period) ** 2 / 4 <= s.slow**2


@kernel
def hold(s: Site, m: Memory, origin: Origin, command: Vector) -> None:
    brake.hold(s.constants, m, origin, command)
    m.best.way, m.best.room = LAND, max(room_at(s, load(m.best.stop)), 0.0)


@kernel
def still_holds(s: Site, m: Memory) -> bool:
    return in_held_tube(m, s.constants.tube)


@kernel
def fall_back(s: Site, m: Memory, blend: bool) -> tuple[Origin, Vector, bool]:
    """The QP's command if it is certified, or else one on the line to it from braking.

    ``is_open`` must hold. The last says whether the command had to fall back.
    """
    c, origin, wanted = s.constants, fresh_origin(m.now), load(m.qp.command)
    if certify(s, m, origin, wanted):
        return origin, wanted, False
    if m.held.way == LAND and certify(s, m, held_origin(c, m), wanted):
        return held_origin(c, m), wanted, False
    if not _can_brake(s, m, origin):
        origin = held_origin(c, m)
    good = brake.braking_command(c, m.now, origin)
    for _ in range(_BISECTIONS if blend else 0):
        middle = clipped(along(good, sub(wanted, good), 0.5), load(c.box))
        if certify(s, m, origin, middle):
            good = middle
        else:
            wanted = middle
    return origin, good, True


@kernel
def is_open(s: Site, m: Memory) -> bool:
    """Whether this way out can be had. A craft that holds none may be given a reference for it.

    A touch can leave the craft too near a wall for a reference at the estimate. One that lies
    inward of it by less than P - ε_r has the truth in its tube too.
    """
    tube, position = s.constants.tube, load(m.now.position)
    if m.held.way == LAND or _can_brake(s, m, fresh_origin(m.now)):
        return True
    if m.held.way != NONE:
        return False
    aside = along(sub(position, load(s.position)), load(s.axis), -height_of(s, position))
    shift = -min(tube.radius - tube.position_noise, norm(aside))
    velocity = along(load(m.now.velocity), unit(aside), -shift * tube.closing_rate)
    store(m.held.position, along(position, unit(aside), shift))
    store(m.held.velocity, velocity)
    if recertify(s, m):
        m.held.way = LAND
    return m.held.way == LAND


@kernel
def report(m: Memory) -> tuple[float, Vector]:
    return max(m.held.room, m.ground.barrier), load(m.held.stop)


@kernel
def recertify(s: Site, m: Memory) -> bool:
    return _can_brake(s, m, (load(m.held.position), load(m.held.velocity), ZERO))


@kernel
def room_at(s: Site, point: Vector) -> float:
    """How far inside the funnel a tube round ``point`` is."""
    room = math.inf
    for wall in range(len(s.walls)):
        room = min(room, dot(load(s.walls[wall]), point) + s.walls[wall, 3])
    return room if dot(point, point) < math.inf else -math.inf


@kernel
def height_of(s: Site, point: Vector) -> float:
    return dot(load(s.axis), sub(point, load(s.position)))


@kernel
def _can_brake(s: Site, m: Memory, origin: Origin) -> bool:
    return certify(s, m, origin, brake.braking_command(s.constants, m.now, origin))
