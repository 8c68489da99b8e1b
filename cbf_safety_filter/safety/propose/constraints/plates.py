"""The constraints of H', found one at a time: only those that the present command breaks."""

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import to_frame
from cbf_safety_filter.safety.model.bounds.spacing import SHORT_LINE
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.dynamics import is_within
from cbf_safety_filter.safety.model.scene import Scene, begin_rough, end_rough, offset_from_plate
from cbf_safety_filter.safety.model.stopping import least_acceleration
from cbf_safety_filter.safety.propose.constraints.barrier import (
    Slack,
    barrier_slack,
    slack_at,
    worst_plate,
)
from cbf_safety_filter.safety.propose.constraints.rows import FULL, MET, TOLERANCE, offer_row
from cbf_safety_filter.safety.propose.workspace import Workspace


@kernel
def measure_barrier(c: Constants, scene: Scene, m: Workspace, braking: bool, away: Vector) -> None:
    """Choose the kind of constraints, and find the least -H' if they are those.

    ``braking`` says that the craft holds that policy. ``away`` leads from the nearest plate.
    """
    now, barrier, search = m.now, m.barrier, m.scratch.search
    position, velocity = load(now.position), load(now.velocity)
    barrier.near = braking or (is_within(c, c.reach, position) and norm(velocity) <= c.speed_limit)
    slow = norm(velocity) ** 2 <= 2 * now.braking * SHORT_LINE * c.standoff
    barrier.fast, barrier.slot = barrier.near and not slow, now.nearest
    # No plate can be worse than the nearest would be, head on.
    barrier.value = now.clearance - c.standoff - dot(velocity, velocity) / (2 * now.braking)
    if barrier.fast or not barrier.near:
        return  # H' would count plates that the craft will fly past
    slack = barrier_slack(position, velocity, c.standoff, now.braking, 0.0)
    nearest = slack_at(slack, now.clearance, away)
    if not (now.inside or search.rough) and nearest > barrier.value + 1e-10 * c.standoff:
        rest = begin_rough(c, search)
        slot, least = worst_plate(scene, search, slack, nearest)
        end_rough(search, rest)
        barrier.slot = slot if slot >= 0 else now.nearest
        barrier.value = barrier.value if search.rough else least


@kernel
def aim_rows(c: Constants, scene: Scene, m: Workspace) -> None:
    """Set the distance that the rows keep: ``barrier.kept``, unless the craft is already past it.

    Noise or a fall-back can leave a barrier negative. Winning a share of a large deficit back each
    period would take more thrust than exists, so the rows are moved in until the deficit is small.
    """
    velocity, period = load(m.now.velocity), c.spacing.horizon
    bearable = -m.now.braking * period**2 / (4 * c.spacing.decay)
    m.qp.standoff = m.barrier.kept
    if m.barrier.value - (m.barrier.kept - c.standoff) - norm(velocity) * period / 2 < bearable:
        slack = barrier_slack(
            load(m.now.position), velocity, m.barrier.kept, m.now.braking, period / 2
        )
        _, least = worst_plate(scene, m.scratch.search, slack, bearable)
        m.qp.standoff += least - bearable


@kernel
def offer_likely_rows(c: Constants, scene: Scene, m: Workspace) -> int:
    """Guess the rows that will bind, to save searches and solves. It cannot change the answer."""
    outcome = MET
    for guess in range(m.qp.limiting_count + 1):
        slot = m.qp.limiting[guess - 1] if guess else m.barrier.slot
        normal, demand = plate_row(c, scene, m, slot)
        offered = offer_row(c, m, normal, min(demand, FULL * c.thrust.inner), slot)
        outcome = outcome if offered == MET else offered
    return outcome


@kernel
def plate_row(c: Constants, scene: Scene, m: Workspace, slot: int) -> tuple[Vector, float]:
    """The plate's row, normal · thrust ≥ demand, in the body-fixed frame."""
    offset = offset_from_plate(scene, slot, load(m.now.position))
    normal = unit(offset)
    gap, closing = dot(offset, normal) - m.qp.standoff, -dot(normal, load(m.now.velocity))
    least = least_acceleration(gap, closing, m.now.braking, c.spacing.horizon, c.spacing.decay)
    return normal, least - dot(normal, load(m.now.drift)) + c.spacing.push


@kernel
def offer_worst_row(c: Constants, scene: Scene, m: Workspace) -> int:
    """Offer the row that the command breaks most."""
    period, velocity, thrust = (
        c.spacing.horizon,
        load(m.now.velocity),
        to_frame(m.now, load(m.qp.command)),
    )
    net = along(thrust, load(m.now.drift), 1.0)
    push = c.spacing.push - TOLERANCE * c.thrust.inner  # towards each plate
    slack = Slack(
        load(m.now.position),
        velocity,
        along(scale(velocity, period), net, period**2 / 2),
        along(velocity, net, period),
        push * period,
        m.qp.standoff + push * period**2 / (2 * c.spacing.decay),
        c.spacing.decay,
        m.now.braking,
        period / 2,
        thrust,
        (FULL - TOLERANCE) * c.thrust.inner,
    )
    slot, _ = worst_plate(scene, m.scratch.search, slack, 0.0)
    if slot < 0:
        return MET
    normal, demand = plate_row(c, scene, m, slot)
    return offer_row(c, m, normal, min(demand, FULL * c.thrust.inner), slot)
