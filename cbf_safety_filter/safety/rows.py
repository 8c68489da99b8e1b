"""The QP's rows, found one at a time: only those that the present command breaks."""

from cbf_safety_filter.body.tree import triangle_at
from cbf_safety_filter.body.triangle import offset_from
from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import Slack, barrier_slack, least_acceleration
from cbf_safety_filter.safety.motion import onto_row, to_craft, to_frame
from cbf_safety_filter.safety.records import Constants, Memory, Problem, Terrain
from cbf_safety_filter.safety.survey import search_plates

TOLERANCE = 1e-8  # of the thrust: a row that is broken by less is met
FULL = 1 - 1e-6  # of the thrust: the most that a row asks, so that each can be met alone
_PARALLEL = 1e-6  # radians

# What became of the command when a row was offered.
MET, MOVED, NEEDS_SOLVER, NO_ROOM = range(4)


@kernel
def aim_rows(c: Constants, m: Memory, terrain: Terrain) -> None:
    """Set the distance that the rows keep: ``row_standoff``, unless the craft is already past it.

    Noise or a fall-back can leave a barrier negative. Winning a share of a large deficit back each
    period would take more thrust than exists, so the rows are moved in until the deficit is small.
    """
    velocity, period = load(m.now.velocity), c.horizon
    bearable = -m.now.braking * period**2 / (4 * c.decay)
    m.qp.standoff = c.row_standoff
    if m.ground.barrier - (c.row_standoff - c.standoff) - norm(velocity) * period / 2 < bearable:
        slack = barrier_slack(
            load(m.now.position), velocity, c.row_standoff, m.now.braking, period / 2
        )
        _, least = search_plates(m, terrain, slack, bearable)
        m.qp.standoff += least - bearable


@kernel
def offer_likely_rows(c: Constants, m: Memory, terrain: Terrain) -> int:
    """Guess the rows that will bind, to save searches and solves. It cannot change the answer."""
    outcome = MET
    for guess in range(m.qp.limiting_count + 1):
        slot = m.qp.limiting[guess - 1] if guess else m.ground.worst
        normal, demand = plate_row(c, m, terrain, slot)
        offered = offer_row(c, m, normal, min(demand, FULL * c.thrust), slot)
        outcome = outcome if offered == MET else offered
    return outcome


@kernel
def plate_row(c: Constants, m: Memory, terrain: Terrain, slot: int) -> tuple[Vector, float]:
    """The plate's row, normal · thrust ≥ demand, in the body-fixed frame."""
    offset = offset_from(triangle_at(terrain.corners, slot), load(m.now.position))
    normal = unit(offset)
    room, closing = dot(offset, normal) - m.qp.standoff, -dot(normal, load(m.now.velocity))
    least = least_acceleration(room, closing, m.now.braking, c.horizon, c.decay)
    return normal, least - dot(normal, load(m.now.drift)) + c.tube.disturbance


@kernel
def offer_worst_row(c: Constants, m: Memory, terrain: Terrain) -> int:
    """Offer the row that the command breaks most."""
    period, velocity, thrust = c.horizon, load(m.now.velocity), to_frame(m.now, load(m.qp.command))
    net = along(thrust, load(m.now.drift), 1.0)
    push = c.tube.disturbance - TOLERANCE * c.thrust  # towards each plate
    slack = Slack(
        load(m.now.position),
        velocity,
        along(scale(velocity, period), net, period**2 / 2),
        along(velocity, net, period),
        push * period,
        m.qp.standoff + push * period**2 / (2 * c.decay),
        c.decay,
        m.now.braking,
        period / 2,
        thrust,
        (FULL - TOLERANCE) * c.thrust,
    )
    slot, _ = search_plates(m, terrain, slack, 0.0)
    if slot < 0:
        return MET
    normal, demand = plate_row(c, m, terrain, slot)
    return offer_row(c, m, normal, min(demand, FULL * c.thrust), slot)


@kernel
def offer_row(c: Constants, m: Memory, normal: Vector, demand: float, slot: int) -> int:
    """Add a row with a unit normal if the command breaks it.

    Where that row alone decides the QP, the answer has a closed form and the command is moved.
    """
    normal, tolerance = to_craft(m.now, normal), TOLERANCE * c.thrust / 2
    if dot(normal, load(m.qp.command)) >= demand - tolerance:
        return MET
    place = m.qp.count
    for row in range(m.qp.count):
        # The command meets the old row and breaks the new, so the new one is the tighter.
        if norm(sub(load(m.qp.rows[row]), normal)) < _PARALLEL:
            place = row
    if place == len(m.qp.rows):
        return NO_ROOM
    m.qp.count = max(m.qp.count, place + 1)
    store(m.qp.rows[place], normal)
    m.qp.rows[place, 3], m.qp.slots[place] = demand, slot

    command = onto_row(load(m.qp.nominal), load(c.box), normal, demand)
    if shortfall(m.qp, command) > tolerance:
        return NEEDS_SOLVER
    store(m.qp.command, command)
    return MOVED


@kernel
def shortfall(qp: Problem, command: Vector) -> float:
    """By how much the command breaks the worst of the rows so far."""
    worst = 0.0
    for row in range(qp.count):
        worst = max(worst, qp.rows[row, 3] - dot(load(qp.rows[row]), command))
    return worst
