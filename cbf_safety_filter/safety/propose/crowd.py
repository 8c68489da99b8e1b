"""Recovery among other craft. None of them is proved to brake, so the craft nears none of them.

It keeps a *berth*: at first the place where braking alone would stop it. The berth follows the
craft, but only to places that are no nearer to anything that is too near already. Flying to the
berth is therefore always as good as braking would have been, and a command may do no worse.
"""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import to_craft, to_frame
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.dynamics import held_for
from cbf_safety_filter.safety.model.scene import Scene, offset_from_plate
from cbf_safety_filter.safety.model.stopping import least_acceleration
from cbf_safety_filter.safety.model.thrust_set import extent, in_plane, nearest
from cbf_safety_filter.safety.propose.recovery import hardest_braking
from cbf_safety_filter.safety.propose.workspace import CROWD_PLATES, Workspace

_SWEEPS = 8  # of projection onto each half-space in turn
_SLIGHT = 1e-4  # of the standoff
_PLACE, _THRUST = 3, 4  # after a limit's normal: the least of each along it


@kernel
def keep_berth(c: Constants, scene: Scene, m: Workspace) -> None:
    """Move recovery's command until it closes on nothing faster than the berth allows."""
    now, limits = m.now, m.limits
    position, velocity, drift = load(now.position), load(now.velocity), load(now.drift)
    stop, berth = _stop_from(c, m, position, velocity), load(m.berth)
    if not 0 < m.berth_until == now.clock or norm(sub(stop, berth)) > c.standoff:
        berth = stop  # the last one is of another recovery, or the state has jumped

    count, spare = _surroundings(c, scene, m, berth)
    if spare > c.standoff + 2 * norm(sub(stop, position)):
        return  # no other craft is within reach
    berth = _toward(limits[:count], _PLACE, berth, _projected(limits[:count], _PLACE, stop))
    store(m.berth, berth)
    m.berth_until = now.clock + 1

    horizon, way = c.spacing.horizon, sub(berth, position)
    speed = min(norm(way) / (2 * horizon), math.sqrt(c.thrust.inner * norm(way)))
    hold = to_frame(now, hardest_braking(c, m, along(velocity, unit(way), -speed)))
    for row in range(count):
        normal = load(limits[row])
        gap, closing = dot(normal, position) - limits[row, _PLACE], -dot(normal, velocity)
        least = least_acceleration(gap, closing, now.braking, horizon, c.spacing.decay)
        limits[row, _THRUST] = min(least - dot(normal, drift) + c.spacing.push, dot(normal, hold))
    wanted = _projected(limits[:count], _THRUST, to_frame(now, load(m.qp.command)))
    wanted = to_frame(now, nearest(c.thrust, to_craft(now, wanted)))
    wanted = _toward(limits[:count], _THRUST, hold, wanted)

    # Each limit alone may leave thrust for a swerve, where all of them together leave none.
    held, swerved = _stop_after(c, m, hold), _stop_after(c, m, wanted)
    for row in range(count):
        normal = load(limits[row])
        if (
            dot(normal, swerved)
            < min(limits[row, _PLACE], dot(normal, held)) - _SLIGHT * c.standoff
        ):
            wanted = hold
    store(m.qp.command, to_craft(now, wanted))


@kernel
def _stop_from(c: Constants, m: Workspace, position: Vector, velocity: Vector) -> Vector:
    """Where the hardest braking ends."""
    hover, back = scale(load(m.now.drift), -1.0), scale(unit(velocity), -1.0)
    braking = extent(c.thrust, to_craft(m.now, hover), to_craft(m.now, back), c.thrust.inner / 2)
    return along(position, velocity, norm(velocity) / (2 * braking))


@kernel
def _stop_after(c: Constants, m: Workspace, thrust: Vector) -> Vector:
    net = along(thrust, load(m.now.drift), 1.0)
    position, velocity = held_for(load(m.now.position), load(m.now.velocity), net, c.period)
    return _stop_from(c, m, position, velocity)


@kernel
def _surroundings(c: Constants, scene: Scene, m: Workspace, berth: Vector) -> tuple[int, float]:
    """Write the half-spaces of the places that are no worse than the berth.

    Returns how many, and the least that the craft may move toward another.
    """
    now, count, least = m.now, 0, math.inf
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
            spare = norm(offset) / 2 - c.row_standoff  # the other half is the other craft's
            count, least = _limit(c, m.limits, count, offset, berth, spare), min(least, spare)
    return count, least


@kernel
def _limit(
    c: Constants, limits: Array, count: int, offset: Vector, berth: Vector, spare: float
) -> int:
    normal = unit(in_plane(c.thrust, offset))
    store(limits[count], normal)
    limits[count, _PLACE] = dot(normal, berth) - max(spare, 0.0)
    return count + 1


@kernel
def _projected(limits: Array, column: int, point: Vector) -> Vector:
    """Near to ``point``, and nearly within every normal · x ≥ limit."""
    for _ in range(_SWEEPS):
        for row in range(len(limits)):
            normal = load(limits[row])
            point = along(point, normal, max(limits[row, column] - dot(normal, point), 0.0) * 1.001)
    return point


@kernel
def _toward(limits: Array, column: int, start: Vector, goal: Vector) -> Vector:
    """As far as the limits allow, from a ``start`` that is within them."""
    way, share = sub(goal, start), 1.0
    for row in range(len(limits)):
        normal = load(limits[row])
        rate = -dot(normal, way)
        if rate > 0.0:
            share = min(share, max(dot(normal, start) - limits[row, column], 0.0) / rate)
    return along(start, way, share)
