"""The barrier of one plate, its sampled-data constraint, and the search for the worst plate.

With d the distance to the triangle, n the direction from it, c = -n·v and a the braking,

    -H' = B = d - standoff - φ(c),    φ(c) = c₊²/2a + h c₊.

The paper has h = 0. The constraints use h = T/2, which covers braking with held commands. It also
damps the sampled double integrator, whose speed would otherwise flip sign each period.
"""

import math
from typing import NamedTuple

from cbf_safety_filter.body.tree import (
    Disc,
    disc_at,
    extent,
    offset_from_disc,
    push_children,
    slots_of,
    triangle_at,
)
from cbf_safety_filter.body.triangle import offset_from
from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, norm, scale, sub, unit
from cbf_safety_filter.jit import kernel, local_pairs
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
def slack_floor(s: Slack, disc: Disc, most_lost: float, enough: float) -> float:
    """A lower bound on the slack of every point in the disc, tight to second order in its width."""
    nearest = norm(offset_from_disc(disc, s.position))
    floor = s.decay * nearest - most_lost
    arm = sub(s.position, disc[0])
    distance, width = norm(arm), math.sqrt(disc[2] ** 2 + disc[3] ** 2)
    if floor >= enough or width >= distance:
        return floor

    # Expand about the centre. φ is convex, so the (1 - decay) φ term lies above its tangent.
    normal = scale(arm, 1 / distance)
    closing, outward = -dot(normal, s.velocity), dot(normal, s.next_velocity)
    next_closing = s.surge - outward
    gradient = s.step  # by n
    if next_closing > 0.0:
        gradient = along(gradient, s.next_velocity, next_closing / s.braking + s.hold)
    if closing > 0.0:
        gradient = along(gradient, s.velocity, (s.decay - 1) * (closing / s.braking + s.hold))
    radial = dot(gradient, normal)
    sideways = along(gradient, normal, -radial)
    linear = extent(disc, along(scale(normal, s.decay), sideways, 1 / distance))

    sine = width / distance  # of the widest angle between n and the centre's n
    bend = norm(sideways) * sine * width / nearest + max(radial, 0.0) * sine**2
    swing = norm(along(s.next_velocity, normal, -outward)) * sine + abs(outward) * sine**2
    curve = swing**2 / (2 * s.braking) + s.hold * max(swing - abs(next_closing), 0.0)
    return max(floor, slack_at(s, distance, normal) - linear - bend - curve)


@kernel
def worst_plate(
    scene: Scene, search: Search, s: Slack, limit: float, near: bool = True
) -> tuple[int, float]:
    """The slot with the least slack and that slack, or -1 and ``limit`` if none is under it.

    ``near`` says that the slack's position is the search's point.
    """
    discs, corners, work = scene.discs, scene.corners, search.work
    cover = search.cover[: search.covered] if near else search.root[:]
    worst, most = -1, _most_lost(s)
    stack, size, begun = local_pairs(), 0, 0
    while (size > 0 or begun < len(cover)) and work >= 0:
        if size == 0:
            node, begun = int(cover[begun, 0]), begun + 1
            if s.decay * cover[begun - 1, 1] - most >= limit:
                continue
            floor, work = slack_floor(s, disc_at(discs, node), most, limit), work - 1
        else:
            size -= 1
            node, floor = int(stack[size, 0]), stack[size, 1]
        if floor >= limit:
            continue
        if node < len(discs) // 2:
            left = slack_floor(s, disc_at(discs, 2 * node + 1), most, limit)
            right = slack_floor(s, disc_at(discs, 2 * node + 2), most, limit)
            size = push_children(stack, size, node, left, right, limit)
            work -= 2
            continue
        first, last = slots_of(node, len(discs), len(corners))
        work -= last - first
        for slot in range(first, last):
            offset = offset_from(triangle_at(corners, slot), s.position)
            normal = unit(offset)
            slack = slack_at(s, dot(offset, normal), normal)
            if slack < limit and dot(normal, s.thrust) < s.enough:
                worst, limit = slot, slack
    search.work = work
    return worst, limit
