"""What to do where no certificate holds: get one back as soon as the thrust allows."""

import math
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.tree import triangle_at
from cbf_safety_filter.body.triangle import offset_from
from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import barrier_slack, worst_plate
from cbf_safety_filter.safety.motion import clipped, held_for, onto_row, to_craft, to_frame
from cbf_safety_filter.safety.rows import FULL, MET, MOVED, offer_row, plate_row


@kernel
def start_recovery(m: Any, discs: Array, corners: Array) -> int:
    """Choose the command to stay near, and offer the worst plate's row."""
    position, velocity, box = load(m.position), load(m.velocity), load(m.box)
    target = clipped(load(m.nominal), box)
    thrust = to_frame(m, target)
    m.row_count, m.aimed_standoff = 0, m.row_standoff
    far = not m.near and norm(position) > m.sphere_radius + m.row_standoff
    if m.inside or far:
        # One direction is all that matters: to the nearest way out, or away from the sphere.
        out = unit(position) if far else load(m.away)
        store(m.command, _full_thrust(m, out, target if dot(out, thrust) > 0.0 else ZERO))
        return MET

    slack = barrier_slack(position, velocity, m.row_standoff, m.braking, 0.0)
    slot, barrier, m.work = worst_plate(
        discs, corners, m.cover[: m.covered], slack, math.inf, m.work
    )
    slot = max(slot, 0)
    normal = unit(offset_from(triangle_at(corners, slot), position))
    if barrier >= 0.0:
        # Each plate alone could be avoided, so speed is the trouble, unless it is carrying us out.
        if not (not m.near and dot(position, velocity) > 0.0 and dot(position, thrust) > 0.0):
            target = _hardest_braking(m)
    elif dot(normal, thrust) < -1e-6 * norm(thrust):  # a command along a wall may be the way out
        target = ZERO
    store(m.nominal, target)
    store(m.command, target)
    outcome = _offer(m, corners, slot)
    return MOVED if outcome == MET else outcome


@kernel
def continue_recovery(m: Any, discs: Array, corners: Array) -> int:
    """Offer the rows of the nearest plate, and of the one that the command would leave worst."""
    outcome = _offer(m, corners, m.nearest)
    if outcome != MET:
        return outcome
    net = along(to_frame(m, load(m.command)), load(m.drift), 1.0)
    position, velocity = held_for(load(m.position), load(m.velocity), net, m.period)
    slack = barrier_slack(position, velocity, m.row_standoff, m.braking, 0.0)
    root = np.zeros((1, 2))  # covers any point
    slot, _, m.work = worst_plate(discs, corners, root, slack, 0.0, m.work)
    return MET if slot < 0 else _offer(m, corners, slot)


@kernel
def _offer(m: Any, corners: Array, slot: int) -> int:
    """A plate's row: all the thrust while closing on it, a firm push once leaving."""
    for row in range(m.row_count):
        if m.row_slots[row] == slot:
            return MET
    normal, demand = plate_row(m, corners, slot)
    most = _most_along(m, normal)
    if dot(normal, load(m.velocity)) >= 0.0:
        most = min(most, m.braking / 2 - dot(normal, load(m.drift)) + m.disturbance)
    return offer_row(m, normal, min(demand, most), slot)


@kernel
def _hardest_braking(m: Any) -> Vector:
    """Straight-line braking with all that the box gives now, which is more than the budget's."""
    velocity, box = load(m.velocity), load(m.box)
    hover, back = to_craft(m, scale(load(m.drift), -1.0)), to_craft(m, scale(unit(velocity), -1.0))
    braking = math.inf
    for axis in range(3):
        room = box[axis] - hover[axis] * math.copysign(1.0, back[axis])
        braking = min(braking, max(room, m.thrust / 2) / abs(back[axis]))
    return clipped(along(hover, back, min(braking, norm(velocity) / m.period)), box)


@kernel
def _most_along(m: Any, direction: Vector) -> float:
    x, y, z = to_craft(m, direction)
    return FULL * dot((abs(x), abs(y), abs(z)), load(m.box))


@kernel
def _full_thrust(m: Any, direction: Vector, target: Vector) -> Vector:
    closing = dot(direction, load(m.velocity)) < 0.0
    demand = _most_along(m, direction) if closing else FULL * m.thrust
    return onto_row(target, load(m.box), to_craft(m, direction), demand)
