"""The barrier of one plate, its sampled-data constraint, and the search for the worst plate.

With d the distance to the triangle, n the direction from it, c = -n·v and a the braking,

    -H' = B = d - standoff - φ(c),    φ(c) = c₊²/2a + h c₊.

The paper has h = 0. The constraints use h = T/2, which covers braking with held commands. It also
damps the sampled double integrator, whose speed would otherwise flip sign each period.
"""

from typing import NamedTuple

from cbf_safety_filter.body.tree import (
    VISIT,
    Disc,
    discs_at,
    extent,
    offset_from_disc,
    push_lanes,
    push_root,
    triangles_at,
    under,
)
from cbf_safety_filter.body.triangle import offset_from
from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, greater, norm, scale, sub, unit
from cbf_safety_filter.jit import kernel, local_pairs
from cbf_safety_filter.jit.lanes import lane, lanes_where, least_lane, pick, sqrt
from cbf_safety_filter.safety.model.scene import Scene, Search
from cbf_safety_filter.safety.model.stopping import stopping_length


class Slack(NamedTuple):
    """A quantity of each plate, in metres, of the form

        decay (d - standoff) + n·step - φ(surge - n·next_velocity) + (1 - decay) φ(-n·velocity).

    That is B⁺ - (1 - decay) B for a command, and B itself where decay is 1 and nothing moves.
    """

    position: Vector
    velocity: Vector
    step: Vector
    next_velocity: Vector
    surge: float
    standoff: float
    decay: float
    braking: float
    hold: float
    # Plates that ``thrust`` pushes away from by ``enough`` can ask for no more, and are skipped.
    thrust: Vector
    enough: float


@kernel
def barrier_slack(
    position: Vector, velocity: Vector, standoff: float, braking: float, hold: float
) -> Slack:
    """B itself."""
    return Slack(position, velocity, ZERO, velocity, 0.0, standoff, 1.0, braking, hold, ZERO, 1.0)


@kernel
def slack_at(s: Slack, distance: float, normal: Vector) -> float:
    return (
        s.decay * (distance - s.standoff)
        + dot(normal, s.step)
        - stopping_length(s.surge - dot(normal, s.next_velocity), s.braking, s.hold)
        + (1 - s.decay) * stopping_length(-dot(normal, s.velocity), s.braking, s.hold)
    )


@kernel
def _most_lost(s: Slack) -> float:
    """The most by which the slack can fall short of decay · d: heading straight at the plate."""
    head_on = stopping_length(s.surge + norm(s.next_velocity), s.braking, s.hold)
    return s.decay * s.standoff + norm(s.step) + head_on


@kernel
def _slack_floors(s: Slack, disc: Disc, most_lost: float, enough: float) -> float:
    """Lower bounds on the slack of every point in each disc, tight to second order in its width."""
    nearest = norm(offset_from_disc(disc, s.position))
    floor = s.decay * nearest - most_lost
    arm = sub(s.position, disc[0])
    distance, width = norm(arm), sqrt(disc[2] * disc[2] + disc[3] * disc[3])
    if not lanes_where((floor < enough) & (width < distance)):
        return floor

    # Expand about the centre. φ is convex, so the (1 - decay) φ term lies above its tangent.
    normal = scale(arm, 1 / distance)
    closing, outward = -dot(normal, s.velocity), dot(normal, s.next_velocity)
    next_closing = s.surge - outward
    later = pick(next_closing > 0.0, next_closing / s.braking + s.hold, 0.0)
    now = pick(closing > 0.0, (s.decay - 1) * (closing / s.braking + s.hold), 0.0)
    gradient = along(along(s.step, s.next_velocity, later), s.velocity, now)  # by n
    radial = dot(gradient, normal)
    sideways = along(gradient, normal, -radial)
    linear = extent(disc, along(scale(normal, s.decay), sideways, 1 / distance))

    sine = width / distance  # of the widest angle between n and the centre's n
    bend = norm(sideways) * sine * width / nearest + greater(radial, 0.0) * (sine * sine)
    swing = norm(along(s.next_velocity, normal, -outward)) * sine + abs(outward) * (sine * sine)
    curve = swing * swing / (2 * s.braking) + s.hold * greater(swing - abs(next_closing), 0.0)
    tight = slack_at(s, distance, normal) - linear - bend - curve
    return pick(width < distance, greater(floor, tight), floor)


@kernel
def worst_plate(
    scene: Scene, search: Search, s: Slack, limit: float, near: bool = True
) -> tuple[int, float]:
    """The slot with the least slack and that slack, or -1 and ``limit`` if none is under it.

    ``near`` says that the slack's position is the search's point.
    """
    discs, corners, work = scene.discs, scene.corners, search.work
    worst, most = -1, _most_lost(s)
    if near and s.decay * search.distance - most >= limit:
        return worst, limit
    stack, size = local_pairs(), 1
    push_root(stack)
    while size > 0 and work >= 0:
        size -= 1
        if stack[size, 1] >= limit:
            continue
        plates, first, last = under(int(stack[size, 0]), len(discs), len(corners))
        work -= VISIT
        if not plates:
            floors = _slack_floors(s, discs_at(discs, first, last), most, limit)
            size = push_lanes(stack, size, first, last, floors, limit)
            continue
        offsets = offset_from(triangles_at(corners, first, last), s.position)
        normals = unit(offsets)
        slacks = slack_at(s, dot(offsets, normals), normals)
        slacks = pick((slacks < limit) & (dot(normals, s.thrust) < s.enough), slacks, limit)
        best = least_lane(slacks)
        if lane(slacks, best) < limit:
            worst, limit = first + best, lane(slacks, best)
    search.work = work
    return worst, limit
