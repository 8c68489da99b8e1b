"""The way out near the body: hold the command, then brake in a straight line.

The certificate is a reference path that clears every plate by the standoff plus the tube's radius.
"""

import math

from cbf_safety_filter.body.queries import tightest_plate
from cbf_safety_filter.body.triangle import Triangle
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificates.reference import (
    Origin,
    Verdict,
    after_period,
    fresh_origin,
    held_origin,
    in_held_tube,
)
from cbf_safety_filter.safety.motion import (
    braking_for,
    clipped,
    stopping_distance,
    to_craft,
    to_frame,
)
from cbf_safety_filter.safety.records import BRAKE, Constants, Estimate, Memory, Terrain

_BISECTIONS = 8


@kernel
def certify(
    c: Constants, m: Memory, terrain: Terrain, origin: Origin, command: Vector, mend: bool
) -> Verdict:
    """Only with ``mend`` does a refusal come with the row of the tightest plate."""
    start, start_velocity, _ = origin
    position, velocity = after_period(c, m.now, origin, command)
    stop = stop_from(c, position, velocity)
    control = along(start, start_velocity, c.period / 2)  # the held arc is a Bézier curve
    speed, heading, thrust = norm(velocity), unit(velocity), to_frame(m.now, command)
    if not (norm(start_velocity) <= c.speed_limit and m.work >= 0):
        return False, ZERO, 0.0, -1
    if not speed <= c.speed_limit:
        excess = (speed - 0.999 * c.speed_limit) / c.period
        return False, scale(heading, -1.0), excess - dot(heading, thrust), -1

    slot, gap, normal, fraction = _tightest(c, m, terrain, (position, position, stop), mend)
    if mend and slot >= 0 and gap > 0.0:
        # How the tightest point moves with the thrust: L grows as v², and turns with v.
        lever = fraction * c.period * norm(sub(stop, position)) / max(speed, 1e-300)
        row = along(scale(normal, c.period**2 / 2 + lever), heading, lever * dot(normal, heading))
        deficit = (c.path_standoff + c.row_standoff) / 2 - gap
        return False, unit(row), dot(unit(row), thrust) + deficit / norm(row), slot
    if slot < 0:
        slot = _tightest(c, m, terrain, (start, control, position), False)[0]
    clear = slot < 0 and m.work >= 0
    for point in (start, control, position, stop):
        clear = clear and math.sqrt(point[0] ** 2 + point[1] ** 2) <= c.reach
    return clear, ZERO, 0.0, slot


@kernel
def hold(c: Constants, m: Memory, origin: Origin, command: Vector) -> None:
    position, velocity = after_period(c, m.now, origin, command)
    m.best.way, m.best.room = BRAKE, c.tube.radius
    store(m.best.position, position)
    store(m.best.velocity, velocity)
    store(m.best.stop, stop_from(c, position, velocity))


@kernel
def still_holds(c: Constants, m: Memory) -> bool:
    return in_held_tube(m, c.tube)


@kernel
def fall_back(
    c: Constants, m: Memory, terrain: Terrain, blend: bool
) -> tuple[bool, Origin, Vector]:
    """A certified command on the line from braking to the QP's, if braking is certified."""
    origin = fresh_origin(m.now)
    if not certify(c, m, terrain, origin, braking_command(c, m.now, origin), False)[0]:
        if m.held.way != BRAKE:
            return False, origin, ZERO
        origin = held_origin(c, m)
    good, bad = braking_command(c, m.now, origin), load(m.qp.command)
    for _ in range(_BISECTIONS if blend else 0):
        middle = clipped(along(good, sub(bad, good), 0.5), load(c.box))
        if certify(c, m, terrain, origin, middle, False)[0]:
            good = middle
        else:
            bad = middle
    return True, origin, good


@kernel
def report(c: Constants, m: Memory) -> tuple[float, Vector]:
    if m.held.way == BRAKE:
        return m.ground.barrier, load(m.held.stop)
    position, velocity = after_period(c, m.now, fresh_origin(m.now), load(m.qp.command))
    return m.ground.barrier, stop_from(c, position, velocity)


@kernel
def recertify(c: Constants, m: Memory, terrain: Terrain) -> bool:
    origin = load(m.held.position), load(m.held.velocity), ZERO
    return certify(c, m, terrain, origin, braking_command(c, m.now, origin), False)[0]


@kernel
def braking_command(c: Constants, now: Estimate, origin: Origin) -> Vector:
    _, velocity, drift = origin
    speed = norm(velocity)
    net = scale(unit(velocity), -min(braking_for(c, speed), speed / c.period))
    return clipped(to_craft(now, sub(net, drift)), load(c.box))


@kernel
def stop_from(c: Constants, position: Vector, velocity: Vector) -> Vector:
    speed = norm(velocity)
    length = stopping_distance(speed, braking_for(c, speed), c.period)
    return along(position, unit(velocity), length)


@kernel
def _tightest(
    c: Constants, m: Memory, terrain: Terrain, hull: Triangle, exact: bool
) -> tuple[int, float, Vector, float]:
    cover, point = m.ground.cover[: m.ground.covered], load(m.now.position)
    # Old bags replay with no look_ahead, and their commands depend on where the work ran out.
    any_will_do = not exact and c.look_ahead > 0.0
    slot, gap, normal, fraction, m.work = tightest_plate(
        terrain.discs, terrain.corners, cover, point, hull, c.path_standoff, m.work, any_will_do
    )
    return slot, gap, normal, fraction
