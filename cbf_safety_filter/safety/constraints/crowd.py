"""Recovery among other craft. None of them is proved to brake, so the craft nears none of them.

It keeps a *berth*: at first the place where braking alone would stop it. The berth follows the
craft, but only to places that are no nearer to anything that is too near already. Flying to the
berth is therefore always as good as braking would have been, and a command may do no worse.
"""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.constraints.recovery import hardest_braking
from cbf_safety_filter.safety.estimate import to_craft, to_frame
from cbf_safety_filter.safety.memory import CROWD_PLATES, Memory
from cbf_safety_filter.safety.scene import Scene, offset_from_plate
from cbf_safety_filter.safety.stopping import least_acceleration
from cbf_safety_filter.safety.thrust_set import extent, in_plane, nearest

_SWEEPS = 8  # of projection onto each half-space in turn


@kernel
def keep_berth(c: Constants, scene: Scene, m: Memory) -> None:
    """Move recovery's command until it closes on nothing faster than the berth allows."""
    now, limits = m.now, m.limits
    position, velocity, drift = load(now.position), load(now.velocity), load(now.drift)
    back = to_craft(now, scale(unit(velocity), -1.0))
    braking = extent(c.thrust, to_craft(now, scale(drift, -1.0)), back, c.thrust.inner / 2)
    stop, berth = along(position, velocity, norm(velocity) / (2 * braking)), load(m.berth)
    if not 0 < m.berth_until == now.clock or norm(sub(stop, berth)) > c.standoff:
        berth = stop  # the last one is of another recovery, or the state has jumped

    count = _surroundings(c, scene, m, berth)
    berth = _toward(limits, count, berth, _projected(limits, count, stop))
    store(m.berth, berth)
    m.berth_until = now.clock + 1

    horizon, way = c.spacing.horizon, sub(berth, position)
    speed = min(norm(way) / (2 * horizon), math.sqrt(c.thrust.inner * norm(way)))
    hold = to_frame(now, hardest_braking(c, m, along(velocity, unit(way), -speed)))
    for row in range(count):  # from limits on the place, to limits on the thrust
        normal = load(limits[row])
        room, closing = dot(normal, position) - limits[row, 3], -dot(normal, velocity)
        least = least_acceleration(room, closing, now.braking, horizon, c.spacing.decay)
        stopping = closing**2 / (2 * max(room, closing * c.period / 2)) if closing > 0.0 else 0.0
        enough = max(stopping - dot(normal, drift), dot(normal, hold))
        limits[row, 3] = min(least - dot(normal, drift) + c.spacing.push, enough)
    wanted = _projected(limits, count, to_frame(now, load(m.qp.command)))
    wanted = to_frame(now, nearest(c.thrust, to_craft(now, wanted)))
    store(m.qp.command, to_craft(now, _toward(limits, count, hold, wanted)))


@kernel
def _surroundings(c: Constants, scene: Scene, m: Memory, berth: Vector) -> int:
    """Write the half-spaces of the places that are no worse than the berth. Returns how many."""
    now, count = m.now, 0
    for index in range(min(m.qp.count + 1, CROWD_PLATES)):
        slot = m.qp.slots[index - 1] if index else now.nearest
        offset = offset_from_plate(scene, max(slot, 0), load(now.position))
        distance = norm(offset) + dot(unit(offset), sub(berth, load(now.position)))
        count = _limit(c, m.limits, count, offset, berth, distance - c.row_standoff)
    for index in range(now.others.count):
        report = now.others.reports[index]
        velocity = report[3], report[4], report[5]
        age = min(report[6] + (now.clock - now.others.heard) * c.period, c.like.patience)
        for braking in (c.thrust.inner, c.thrust.outer):  # it stops between these two places
            time = age + c.like.delay + norm(velocity) / (2 * braking)
            offset = sub(berth, along(load(report), velocity, time))
            # The other craft may use the other half of what lies between them.
            count = _limit(c, m.limits, count, offset, berth, norm(offset) / 2 - c.row_standoff)
    return count


@kernel
def _limit(
    c: Constants, limits: Array, count: int, offset: Vector, berth: Vector, spare: float
) -> int:
    normal = unit(in_plane(c.thrust, offset))
    store(limits[count], normal)
    limits[count, 3] = dot(normal, berth) - max(spare, 0.0)
    return count + 1


@kernel
def _projected(limits: Array, count: int, point: Vector) -> Vector:
    """Near to ``point``, and nearly within every normal · x ≥ limit."""
    for _ in range(_SWEEPS):
        for row in range(count):
            normal = load(limits[row])
            point = along(point, normal, max(limits[row, 3] - dot(normal, point), 0.0) * 1.001)
    return point


@kernel
def _toward(limits: Array, count: int, start: Vector, goal: Vector) -> Vector:
    """From ``start``, as far as the limits allow. One that it breaks is broken no further."""
    way, share = sub(goal, start), 1.0
    for row in range(count):
        normal = load(limits[row])
        rate = -dot(normal, way)
        if rate > 0.0:
            share = min(share, max(dot(normal, start) - limits[row, 3], 0.0) / rate)
    return along(start, way, share)
