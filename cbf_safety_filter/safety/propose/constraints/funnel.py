"""The constraints of a craft in a funnel: its walls, and its speed."""

import math

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import to_frame
from cbf_safety_filter.safety.certificate.funnel import height_of, off_axis
from cbf_safety_filter.safety.model.constants import WALL_DECAY, WALLS, Site
from cbf_safety_filter.safety.model.dynamics import braking_for
from cbf_safety_filter.safety.propose.constraints.look_ahead import line_row
from cbf_safety_filter.safety.propose.constraints.rows import FULL, MET, offer_row
from cbf_safety_filter.safety.propose.workspace import Workspace

_AIMED = 0.55  # cosine of the angle within which thrust is at the site, though clipped to a corner
_SLIGHT = 1e-3  # of the thrust: once the command has moved, a row that lacks less is let go


@kernel
def offer_worst_funnel_row(s: Site, m: Workspace) -> int:
    """Offer the row that the command breaks most: the speed's, or one of a wall's."""
    c, position, velocity = s.constants, load(m.now.position), load(m.now.velocity)
    thrust, braking = to_frame(m.now, load(m.qp.command)), braking_for(c, norm(velocity))
    worst, most = _speed_row(s, m, thrust)
    most = min(most, FULL * c.thrust.inner)
    time = norm(velocity) / (2 * braking) + c.spacing.horizon / 2
    bearable = -braking * c.spacing.horizon**2 / (4 * WALL_DECAY)
    push = c.spacing.share * c.tube.disturbance
    for wall in range(len(s.walls)):
        normal = load(s.walls[wall])
        gap = dot(normal, along(position, velocity, time)) + s.walls[wall, 3] - s.margin
        gap += s.inward if wall < WALLS else 0.0
        row, demand = line_row(
            c, m, normal, max(gap, bearable) * WALL_DECAY / c.spacing.horizon, 1.0, time, push
        )
        demand = min(demand, FULL * c.thrust.inner)
        if demand - dot(row, thrust) > most - dot(worst, thrust):
            worst, most = row, demand
    if m.qp.count > 0 and most - dot(worst, thrust) < _SLIGHT * c.thrust.inner:
        return MET
    return offer_row(c, m, worst, most, -1)


@kernel
def plunges(s: Site, m: Workspace) -> bool:
    """Whether the planner thrusts hard at the site. Any other policy would let it slide past."""
    thrust, toward = to_frame(m.now, load(m.planned)), sub(load(s.position), load(m.now.position))
    return dot(thrust, unit(toward)) > _AIMED * max(norm(thrust), s.constants.thrust.inner / 2)


@kernel
def _speed_row(s: Site, m: Workspace, thrust: Vector) -> tuple[Vector, float]:
    """The speed, a horizon from now, is at most ``Funnel.top_speed`` of the height then.

    That is a ball of commands, and the row is its tangent on the side of ``thrust``.
    """
    horizon, axis, velocity = s.constants.spacing.horizon, load(s.axis), load(m.now.velocity)
    above = height_of(s, load(m.now.position)) - s.crawl_height
    above += min(dot(axis, velocity), 0.0) * horizon
    coasted = along(velocity, load(m.now.drift), horizon)
    heading = unit(along(coasted, thrust, horizon))
    most = math.sqrt(s.crawl**2 + 2 * s.braking * max(above, 0.0))
    soon = along(along(velocity, load(m.now.drift), s.constants.period), thrust, s.constants.period)
    rising = max(off_axis(s, velocity), off_axis(s, soon)) <= 0.9 * s.rising
    if (above > 0.0 or rising) and dot(axis, heading) >= 0.0:
        most = math.inf
    most = min(most, 0.99 * s.constants.speed_limit)
    return scale(heading, -1.0), (dot(heading, coasted) - most) / horizon
