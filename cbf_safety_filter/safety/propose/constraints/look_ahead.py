"""The constraints of a craft that is fast enough to fly over plates which H' would stop it for.

They watch points of the braking line. A point at the share φ of it lies at p = r + σv, with
σ = φ(|v|/2a + T/2). Let its nearest plate be d away, in the direction -n, and let e be the heading.
Then the net acceleration α, held for T, changes the margin d - standoff by

    T n·v + (T²/2 + σT) n·α + (φ|v|T/2a)(n·e)(e·α).

A row lets that use a share of the margin: ``barrier_decay`` of it head on, as H' does, and only as
much as passes in ``look_ahead`` where the line runs low along the ground.
"""

import math

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import to_frame
from cbf_safety_filter.safety.model.constants import AMPLE, Constants
from cbf_safety_filter.safety.model.scene import (
    Scene,
    begin_rough,
    end_rough,
    gap_to,
    nearest_within,
)
from cbf_safety_filter.safety.propose.constraints.plates import plate_row
from cbf_safety_filter.safety.propose.constraints.rows import FULL, MET, NEEDS_SOLVER, offer_row
from cbf_safety_filter.safety.propose.workspace import POINTS, Workspace

_SLIGHT = 0.02  # of the thrust: once the command has moved, a row that lacks less is let go
_HEAD_ON = 0.9  # cosine of the angle within which the craft is heading for a plate


@kernel
def measure_line(c: Constants, scene: Scene, m: Workspace) -> None:
    """The barrier of a fast craft: the margin that its braking line leaves."""
    now, barrier, search = m.now, m.barrier, m.scratch.search
    if not barrier.fast or now.inside or search.rough:
        return
    position, velocity = load(now.position), load(now.velocity)
    line = position, position, along(position, velocity, norm(velocity) / (2 * now.braking))
    wanted, rest = min(now.clearance, AMPLE * c.standoff), begin_rough(c, search)
    slot, gap, normal, barrier.share = gap_to(scene, search, line, wanted, -math.inf, True)
    end_rough(search, rest)
    barrier.slot = slot if slot >= 0 else now.nearest
    store(barrier.offset, scale(normal, max(gap, 0.0)))
    if not search.rough:
        barrier.value = max(barrier.value, max(gap, 0.0) - c.standoff)


@kernel
def line_is_blocked(m: Workspace) -> bool:
    """Whether it is too late to begin braking."""
    return m.barrier.fast and m.barrier.value < 0.0 and not m.scratch.search.rough


@kernel
def offer_rows_ahead(c: Constants, scene: Scene, m: Workspace) -> int:
    """Offer the rows that the command breaks, the most broken first."""
    position, velocity, rows, count = load(m.now.position), load(m.now.velocity), m.ahead, 0
    time = norm(velocity) / (2 * m.now.braking) + c.spacing.horizon / 2
    m.qp.standoff = m.barrier.kept
    points = min(math.ceil(time * norm(velocity) / c.standoff), POINTS)
    for point in range(points):
        share = (points - point) / points
        place, limit = along(position, velocity, share * time), _range(c, m, share * time)
        slot, offset = nearest_within(scene, m.scratch.search, place, m.watched[point], limit)
        m.watched[point] = slot
        if norm(offset) < limit:
            normal, demand = _row(c, m, offset, share, time)
            count = _keep(c, m, normal, demand, slot, count)
            if point == 0 and -dot(unit(offset), unit(velocity)) >= _HEAD_ON:
                normal, demand = plate_row(c, scene, m, slot)
                count = _keep(c, m, normal, demand, slot, count)
    offset, share = load(m.barrier.offset), m.barrier.share
    if dot(offset, offset) > 0.0 and 0.0 < share < 1.0:
        normal, demand = _row(c, m, offset, share, time)
        count = _keep(c, m, normal, demand, m.barrier.slot, count)

    outcome = MET
    for _ in range(count):
        thrust, worst, most = to_frame(m.now, load(m.qp.command)), -1, 0.0
        for row in range(count):
            lacking = rows[row, 3] - dot(load(rows[row]), thrust)
            if lacking > most:
                worst, most = row, lacking
        if worst < 0 or (outcome != MET and most < _SLIGHT * c.thrust.inner):
            break
        offered = offer_row(c, m, load(rows[worst]), rows[worst, 3], int(rows[worst, 4]))
        rows[worst, 3] = -math.inf
        outcome = outcome if offered == MET or outcome == NEEDS_SOLVER else offered
    return outcome


@kernel
def _range(c: Constants, m: Workspace, time: float) -> float:
    """From a point this far along the line, a plate farther than this has no row that can bind."""
    most = c.thrust.outer + norm(load(m.now.drift)) + c.spacing.push
    rate = norm(load(m.now.velocity)) + (c.spacing.horizon / 2 + 2 * time) * most
    glancing = (rate * c.look_ahead * c.standoff**2) ** (1 / 3)
    return m.barrier.kept + rate * c.spacing.horizon / c.spacing.decay + glancing


@kernel
def _keep(c: Constants, m: Workspace, normal: Vector, demand: float, slot: int, count: int) -> int:
    row = m.ahead[count]
    row[0], row[1], row[2] = normal
    row[3], row[4] = min(demand, FULL * c.thrust.inner), slot
    return count + 1


@kernel
def line_row(
    c: Constants,
    m: Workspace,
    normal: Vector,
    allowed: float,
    share: float,
    time: float,
    push: float,
) -> tuple[Vector, float]:
    """The point at ``share`` of the line closes on a plane no faster than ``allowed``."""
    velocity, heading = load(m.now.velocity), unit(load(m.now.velocity))
    lever = scale(normal, c.spacing.horizon / 2 + share * time)
    lever = along(lever, heading, share * (time - c.spacing.horizon / 2) * dot(normal, heading))
    demand = -(allowed + dot(normal, velocity)) / norm(lever)
    return unit(lever), demand - dot(unit(lever), load(m.now.drift)) + push


@kernel
def _row(
    c: Constants, m: Workspace, offset: Vector, share: float, time: float
) -> tuple[Vector, float]:
    normal, period = unit(offset), c.spacing.horizon
    rise = dot(normal, unit(load(m.now.velocity)))
    gap = max(norm(offset) - m.barrier.kept, -m.now.braking * period**2 / (4 * c.spacing.decay))
    glance = (1.0 - min(rise, 0.0) ** 2) / (1.0 + (gap / c.standoff) ** 2)
    allowed = gap / (period / c.spacing.decay + glance * c.look_ahead)
    return line_row(c, m, normal, allowed, share, time, c.spacing.push)
