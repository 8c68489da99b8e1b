"""The backup policy near the body: hold the command, then brake in a straight line.

The certificate is a reference path that clears every plate by the standoff plus the tube's radius.
"""

import math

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
from cbf_safety_filter.safety.backup import others
from cbf_safety_filter.safety.backup.certificate import BRAKE, Certificate, Verdict
from cbf_safety_filter.safety.backup.reference import (
    Origin,
    after_period,
    bare_origin,
    held_origin,
    in_tube,
)
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.estimate import Estimate, to_craft, to_frame
from cbf_safety_filter.safety.motion import braking_for, is_within
from cbf_safety_filter.safety.scene import Scene, Search, gap_to
from cbf_safety_filter.safety.stopping import stopping_distance
from cbf_safety_filter.safety.thrust_set import nearest


@kernel
def certify(
    c: Constants,
    scene: Scene,
    search: Search,
    now: Estimate,
    origin: Origin,
    command: Vector,
    mend: bool,
    out: Certificate,
) -> Verdict:
    """Only with ``mend`` does a refusal come with the constraint of the tightest plate."""
    position, velocity = after_period(c, now, origin, command)
    start, stop = origin.position, stop_from(c, position, velocity)
    control = along(start, origin.velocity, c.period / 2)  # the held arc is a Bézier curve
    speed, heading, thrust = norm(velocity), unit(velocity), to_frame(now, command)
    if not (norm(origin.velocity) <= c.speed_limit and search.work >= 0):
        return False, ZERO, 0.0, -1
    if not speed <= c.speed_limit:
        excess = (speed - 0.999 * c.speed_limit) / c.period
        return False, scale(heading, -1.0), excess - dot(heading, thrust), -1

    line, blocking = (position, position, stop), -math.inf if mend else math.inf
    slot, gap, normal, share = gap_to(scene, search, line, c.path_standoff, blocking, True)
    if mend and slot >= 0 and gap > 0.0:
        # How the tightest point moves with the thrust: L grows as v², and turns with v.
        lever = share * c.period * norm(sub(stop, position)) / max(speed, 1e-300)
        row = along(scale(normal, c.period**2 / 2 + lever), heading, lever * dot(normal, heading))
        deficit = (c.path_standoff + c.row_standoff) / 2 - gap
        return False, unit(row), dot(unit(row), thrust) + deficit / norm(row), slot
    if slot < 0:
        arc = start, control, position
        slot = gap_to(scene, search, arc, c.path_standoff, math.inf, True)[0]
    clear = slot < 0 and search.work >= 0 and origin.outside
    for point in (start, control, position, stop):
        clear = clear and is_within(c.reach, point)
    passes, apart = others.passes(c, now.others, (start, control, position), stop)
    if clear := clear and passes:
        record(c, now, origin, command, out)
        out.apart = now.others.count * apart
    return clear, ZERO, 0.0, slot


@kernel
def resume(c: Constants, now: Estimate, held: Certificate, out: Certificate) -> None:
    origin = held_origin(c, now, held)
    record(c, now, origin, braking_command(c, now, origin), out)
    out.apart = now.others.count * now.others.anchored


@kernel
def still_holds(c: Constants, now: Estimate, held: Certificate) -> bool:
    return in_tube(c.tube, now, held)


@kernel
def recertify(
    c: Constants, scene: Scene, search: Search, now: Estimate, held: Certificate, spare: Certificate
) -> bool:
    origin = bare_origin(load(held.position), load(held.velocity), math.inf)
    return certify(c, scene, search, now, origin, braking_command(c, now, origin), False, spare)[0]


@kernel
def braking_command(c: Constants, now: Estimate, origin: Origin) -> Vector:
    speed = norm(origin.velocity)
    net = scale(unit(origin.velocity), -min(braking_for(c, speed), speed / c.period))
    return nearest(c.thrust, to_craft(now, sub(net, origin.drift)))


@kernel
def stop_from(c: Constants, position: Vector, velocity: Vector) -> Vector:
    speed = norm(velocity)
    length = stopping_distance(speed, braking_for(c, speed), c.period)
    return along(position, unit(velocity), length)


@kernel
def record(c: Constants, now: Estimate, origin: Origin, command: Vector, out: Certificate) -> None:
    """Write the path down. It checks nothing, so only the backup policies call it."""
    position, velocity = after_period(c, now, origin, command)
    out.policy, out.room = BRAKE, c.tube.radius
    store(out.command, command)
    store(out.position, position)
    store(out.velocity, velocity)
    store(out.stop, stop_from(c, position, velocity))
