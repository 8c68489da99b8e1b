"""The QP's rows, found one at a time: only those that the present command breaks."""

from typing import Any

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.tree import triangle_at
from cbf_safety_filter.body.triangle import offset_from
from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import Slack, barrier_slack, least_acceleration, worst_plate
from cbf_safety_filter.safety.motion import onto_row, to_craft, to_frame

TOLERANCE = 1e-8  # of the thrust: a row that is broken by less is met
FULL = 1 - 1e-6  # of the thrust: the most that a row asks, so that each can be met alone
_PARALLEL = 1e-6  # radians

# What became of the command when a row was offered.
MET, MOVED, NEEDS_SOLVER, NO_ROOM = range(4)


@kernel
def aim_rows(m: Any, discs: Array, corners: Array) -> None:
    """Set the distance that the rows keep: ``row_standoff``, unless the craft is already past it.

    Noise or a fall-back can leave a barrier negative. Winning a share of a large deficit back each
    period would take more thrust than exists, so the rows are moved in until the deficit is small.
    """
    velocity, period = load(m.velocity), m.horizon
    bearable = -m.braking * period**2 / (4 * m.decay)
    m.aimed_standoff = m.row_standoff
    if m.barrier - (m.row_standoff - m.standoff) - norm(velocity) * period / 2 < bearable:
        slack = barrier_slack(load(m.position), velocity, m.row_standoff, m.braking, period / 2)
        _, least, m.work = worst_plate(
            discs, corners, m.cover[: m.covered], slack, bearable, m.work
        )
        m.aimed_standoff += least - bearable


@kernel
def offer_likely_rows(m: Any, corners: Array) -> int:
    """Guess the rows that will bind, to save searches and solves. It cannot change the answer."""
    outcome = MET
    for guess in range(m.limiting_count + 1):
        slot = m.limiting[guess - 1] if guess else m.worst
        normal, demand = plate_row(m, corners, slot)
        offered = offer_row(m, normal, min(demand, FULL * m.thrust), slot)
        outcome = outcome if offered == MET else offered
    return outcome


@kernel
def plate_row(m: Any, corners: Array, slot: int) -> tuple[Vector, float]:
    """The plate's row, normal · thrust ≥ demand, in the body-fixed frame."""
    offset = offset_from(triangle_at(corners, slot), load(m.position))
    normal = unit(offset)
    room, closing = dot(offset, normal) - m.aimed_standoff, -dot(normal, load(m.velocity))
    least = least_acceleration(room, closing, m.braking, m.horizon, m.decay)
    return normal, least - dot(normal, load(m.drift)) + m.disturbance


@kernel
def offer_worst_row(m: Any, discs: Array, corners: Array) -> int:
    """Offer the row that the command breaks most."""
    period, velocity, thrust = m.horizon, load(m.velocity), to_frame(m, load(m.command))
    net = along(thrust, load(m.drift), 1.0)
    push = m.disturbance - TOLERANCE * m.thrust  # towards each plate
    slack = Slack(
        load(m.position),
        velocity,
        along(scale(velocity, period), net, period**2 / 2),
        along(velocity, net, period),
        push * period,
        m.aimed_standoff + push * period**2 / (2 * m.decay),
        m.decay,
        m.braking,
        period / 2,
        thrust,
        (FULL - TOLERANCE) * m.thrust,
    )
    slot, _, m.work = worst_plate(discs, corners, m.cover[: m.covered], slack, 0.0, m.work)
    if slot < 0:
        return MET
    normal, demand = plate_row(m, corners, slot)
    return offer_row(m, normal, min(demand, FULL * m.thrust), slot)


@kernel
def offer_row(m: Any, normal: Vector, demand: float, slot: int) -> int:
    """Add a row with a unit normal if the command breaks it.

    Where that row alone decides the QP, the answer has a closed form and the command is moved.
    """
    normal, tolerance = to_craft(m, normal), TOLERANCE * m.thrust / 2
    if dot(normal, load(m.command)) >= demand - tolerance:
        return MET
    place = m.row_count
    for row in range(m.row_count):
        # The command meets the old row and breaks the new, so the new one is the tighter.
        if norm(sub(load(m.rows[row]), normal)) < _PARALLEL:
            place = row
    if place == len(m.rows):
        return NO_ROOM
    m.row_count = max(m.row_count, place + 1)
    store(m.rows[place], normal)
    m.rows[place, 3], m.row_slots[place] = demand, slot

    command = onto_row(load(m.nominal), load(m.box), normal, demand)
    if shortfall(m, command) > tolerance:
        return NEEDS_SOLVER
    store(m.command, command)
    return MOVED


@kernel
def shortfall(m: Any, command: Vector) -> float:
    """By how much the command breaks the worst of the rows so far."""
    worst = 0.0
    for row in range(m.row_count):
        worst = max(worst, m.rows[row, 3] - dot(load(m.rows[row]), command))
    return worst
