"""What to do where no certificate holds: get one back as soon as the thrust allows."""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import to_craft, to_frame
from cbf_safety_filter.safety.certificate.reference import fresh_origin
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.dynamics import held_for
from cbf_safety_filter.safety.model.scene import Scene, is_behind_every_plane, offset_from_plate
from cbf_safety_filter.safety.model.thrust_set import extent, nearest, nearest_meeting, support
from cbf_safety_filter.safety.propose.braking import braking_command
from cbf_safety_filter.safety.propose.constraints.barrier import barrier_slack, worst_plate
from cbf_safety_filter.safety.propose.constraints.look_ahead import line_is_blocked
from cbf_safety_filter.safety.propose.constraints.plates import plate_row
from cbf_safety_filter.safety.propose.constraints.rows import (
    FULL,
    MET,
    MOVED,
    ROUNDS,
    clear_rows,
    offer_row,
    solved,
)
from cbf_safety_filter.safety.propose.workspace import Workspace, aim_at, among_others


@kernel
def aim_to_brake(c: Constants, m: Workspace) -> None:
    """Make braking the nominal command, but not far out, where it is the frame that moves."""
    close = c.spin == 0.0 or norm(load(m.now.position)) <= 2 * (c.radius + c.standoff)
    if (m.barrier.near and close) or c.indoors or c.thrust.planar:
        aim_at(c, m, braking_command(c, m.now, fresh_origin(c, m.now)))


@kernel
def recover(c: Constants, scene: Scene, m: Workspace) -> None:
    """Move the command until it meets every row."""
    outcome = _start(c, scene, m)
    for _ in range(ROUNDS):
        if solved(c, m.qp, outcome) != MOVED:
            break
        outcome = _offer_worst(c, scene, m)


@kernel
def _start(c: Constants, scene: Scene, m: Workspace) -> int:
    """Choose the command to stay near, and offer the worst plate's row."""
    position, velocity = load(m.now.position), load(m.now.velocity)
    target = nearest(c.thrust, load(m.qp.nominal))
    thrust = to_frame(m.now, target)
    clear_rows(m.qp)
    m.qp.standoff = m.barrier.kept
    far = not m.barrier.near and (c.reach < 0.0 or norm(position) > c.radius + m.barrier.kept)
    far = far and not c.brakes_only
    if m.now.inside and c.indoors:  # the state or the room is wrong, so no way is known to be free
        store(m.qp.command, hardest_braking(c, m, velocity))
        return MET
    if far and c.tide.rate > 0.0:  # no thrust outruns the tide, so it is kept for a near miss
        closing = max(-dot(unit(position), velocity), 0.0)
        if closing**2 < c.thrust.inner * (norm(position) - c.radius - m.barrier.kept):
            return MET
    if m.now.inside or far:
        # One direction is all that matters: to the nearest exit, or away from the best plane.
        # Among the hills, where a loss of thrust may leave a weak craft, that plane is no guide.
        low = m.now.inside or is_behind_every_plane(c, position)
        out = load(m.now.away) if low else load(m.aim)
        store(m.qp.command, _full_thrust(c, m, out, target if dot(out, thrust) > 0.0 else ZERO))
        return MET

    stopping = dot(velocity, velocity) / (2 * c.thrust.outer)
    hopeless = stopping > norm(position) + c.radius
    hopeless = hopeless or (line_is_blocked(m) and stopping > 2 * m.now.clearance)
    swerve = load(m.swerve)
    if swerve == ZERO and not (is_behind_every_plane(c, position) or among_others(m)):
        swerve = load(m.aim)
    if hopeless and swerve != ZERO and not c.brakes_only:  # only a miss can save it
        way = to_craft(m.now, unit(swerve))
        store(m.qp.command, nearest_meeting(c.thrust, ZERO, way, FULL * support(c.thrust, way)))
        return MET

    slack = barrier_slack(position, velocity, m.barrier.kept, m.now.braking, 0.0)
    slot, barrier = worst_plate(scene, m.scratch.search, slack, math.inf)
    slot = max(slot, 0)
    if m.barrier.fast:  # a blocked line does not say by how much
        m.barrier.value = barrier + (m.barrier.kept - c.standoff)
    normal = unit(offset_from_plate(scene, slot, position))
    if barrier >= 0.0:
        # Each plate alone could be avoided, so speed is the trouble, unless it is carrying us out.
        leaving = dot(position, velocity) > 0.0 and dot(position, thrust) > 0.0
        if m.barrier.near or c.brakes_only or not leaving:
            target = hardest_braking(c, m, velocity)
    elif dot(normal, thrust) < -1e-6 * norm(thrust):  # a command along a wall may be the way out
        target = ZERO
    if barrier < 0.0 and m.now.others.count > 0:  # nothing here keeps the planner from them
        target = hardest_braking(c, m, velocity)
    aim_at(c, m, target)
    outcome = _offer(c, scene, m, slot)
    return MOVED if outcome == MET else outcome


@kernel
def _offer_worst(c: Constants, scene: Scene, m: Workspace) -> int:
    """Offer the rows of the nearest plate, and of the one that the command would leave worst."""
    outcome = _offer(c, scene, m, m.now.nearest)
    if outcome != MET:
        return outcome
    net = along(to_frame(m.now, load(m.qp.command)), load(m.now.drift), 1.0)
    position, velocity = held_for(load(m.now.position), load(m.now.velocity), net, c.period)
    slack = barrier_slack(position, velocity, m.barrier.kept, m.now.braking, 0.0)
    slot, _ = worst_plate(scene, m.scratch.search, slack, 0.0, False)
    return MET if slot < 0 else _offer(c, scene, m, slot)


@kernel
def _offer(c: Constants, scene: Scene, m: Workspace, slot: int) -> int:
    """A plate's row: up to all the thrust while closing on it, and a firm push once leaving."""
    for row in range(m.qp.count):
        if m.qp.slots[row] == slot:
            return MET
    normal, demand = plate_row(c, scene, m, slot)
    most, closing = _most_along(c, m, normal), -dot(normal, load(m.now.velocity))
    # No tube holds the craft now, so the row itself must outpush all that may work against it.
    push = max(c.spacing.push, c.tube.disturbance + c.tube.velocity_noise / c.spacing.horizon)
    demand, against = demand + push - c.spacing.push, push - dot(normal, load(m.now.drift))
    if closing <= 0.0:
        most = min(most, m.now.braking / 2 + against)
    else:  # a row that is calm enough for a noisy state may be too gentle to stop the craft
        distance = norm(offset_from_plate(scene, slot, load(m.now.position)))
        gap = max(distance - c.standoff - c.tube.position_noise, closing * c.period / 2)
        demand = max(demand, closing**2 / (2 * gap) + against)
    return offer_row(c, m, normal, min(demand, most), slot)


@kernel
def hardest_braking(c: Constants, m: Workspace, velocity: Vector) -> Vector:
    """Straight-line braking with all the thrust that there is, which is more than the budget's."""
    hover = to_craft(m.now, scale(load(m.now.drift), -1.0))
    back = to_craft(m.now, scale(unit(velocity), -1.0))
    braking = min(extent(c.thrust, hover, back, c.thrust.inner / 2), norm(velocity) / c.period)
    return nearest(c.thrust, along(hover, back, braking))


@kernel
def _most_along(c: Constants, m: Workspace, direction: Vector) -> float:
    return FULL * support(c.thrust, to_craft(m.now, direction))


@kernel
def _full_thrust(c: Constants, m: Workspace, direction: Vector, target: Vector) -> Vector:
    closing = dot(direction, load(m.now.velocity)) < 0.0
    demand = _most_along(c, m, direction) if closing else FULL * c.thrust.inner
    return nearest_meeting(c.thrust, target, to_craft(m.now, direction), demand)
