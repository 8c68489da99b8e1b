"""The last check of a certificate: its tube keeps the standoff, or is gentle in a funnel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.triangle import Triangle, offset_from
from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import displaced
from cbf_safety_filter.safety.certificate import funnel, others
from cbf_safety_filter.safety.certificate.drift import time_clear
from cbf_safety_filter.safety.certificate.drift_errors import Drift
from cbf_safety_filter.safety.certificate.estimate import Estimate
from cbf_safety_filter.safety.certificate.legs import hull_of, move
from cbf_safety_filter.safety.certificate.records import (
    CLIMBING,
    ESCAPE,
    HOVER,
    OPEN,
    Certificate,
    constants_for,
)
from cbf_safety_filter.safety.certificate.terminal import drift_of
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.packing import Triple
from cbf_safety_filter.safety.model.scene import Gap, Scene, Search, gap_to

RAY = 0  # the place among the cleared hulls that the legs of a ray share
_PLACES = 251  # for other legs, by the time of their end: a prime, as that is a power of two's
_LEG_WORK = 8  # a leg costs about as much as this many nodes
_PATIENCE = 4.0  # rad of an orbit, within which a drift must have parted from the body
_REUSE = 0.25  # standoffs that a search looks beyond what it must, so that the next can be skipped


@dataclass
class Cleared:
    """A hull whose distance from the surface is known."""

    corners: Annotated[Array, float, (3, 3)]  # m
    gap: float  # m, at most that distance


@dataclass
class Scratch:
    """All that a check may write, besides the certificate."""

    search: Search
    drift: Drift
    cleared: Annotated[Sequence[Cleared], Cleared, 1 + _PLACES]
    displacement: int  # bytes to where those really are. A batch keeps each craft's in place.
    # What stopped the last check. A proposal may use it to mend itself.
    slot: int  # of the plate, or -1 if it was none
    lacking: float  # m, of clearance; infinite if the path touches the plate
    normal: Triple  # the direction from the plate
    share: float  # of the leg or of the braking line, at which it is nearest
    on_line: bool  # whether that is the braking line


class Effort(NamedTuple):
    """How to search. Any is sound."""

    spare: float  # m of clearance that the path must have to spare
    measure: float  # m: measure each leg's gap up to this, and remember it. 0 does neither.
    tightest: bool  # whether to find the plate that is most in the way, or only the first


@kernel
def check(
    c: Constants,
    s: Site,
    scene: Scene,
    scratch: Scratch,
    now: Estimate,
    effort: Effort,
    out: Certificate,
) -> bool:
    """Whether the draft is a certificate."""
    scratch.slot, scratch.on_line, apart = -1, False, False
    if out.terminal == OPEN:
        return False
    if out.terminal == HOVER:
        position, stop = load(out.end.position), load(out.stop)
        if out.in_funnel:
            velocity = load(out.end.velocity)
            if not funnel.line_is_gentle(s, position, velocity, stop, out.speed_error):
                return False
        else:
            wanted, near = c.path_standoff + max(effort.spare, 0.0), effort.measure == 0.0
            blocking = -math.inf if effort.tightest else math.inf
            gap = gap_to(scene, scratch.search, (position, position, stop), wanted, blocking, near)
            scratch.on_line = True
            if not (_is_clear(scratch, gap, wanted) and out.outside):
                return False
        if out.cleared == 0 and out.leg == out.count == 1 and not out.in_funnel:
            arc = hull_of(out.frontier, load(out.legs[0].acceleration), c.period)
            passes, apart = others.passes(c, now.others, arc, stop)
            if not passes:
                return False
    out.apart = now.others.count if apart else 0
    clear = clear_legs(c, s, scene, scratch, effort, out)
    if clear and out.terminal == ESCAPE and c.tide.rate > 0.0:
        (start, thrusts), lasting = drift_of(out), (out.lasting + 1) * c.period
        given = scratch.search, scratch.drift, start, thrusts, lasting, _PATIENCE / c.tide.rate
        clear = time_clear(c, scene, *given) >= lasting
    out.proved = clear and (out.may_touch or not (out.in_funnel and out.terminal == HOVER))
    return out.proved


@kernel
def clear_legs(
    c: Constants, s: Site, scene: Scene, scratch: Scratch, effort: Effort, out: Certificate
) -> bool:
    """Those that are not yet cleared. A proposal may call it early, to give up early."""
    k, scratch.slot, scratch.on_line = constants_for(c, s, out), -1, False
    while out.cleared < out.count:
        leg = out.legs[out.cleared]
        net, time = load(leg.acceleration), leg.periods * c.period
        hull, searched = hull_of(out.frontier, net, time), True
        if out.may_touch and funnel.inside_by(s, hull[0]) >= -1e-12 * c.radius:
            gentle, searched, hull = _through_funnel(s, out, hull, net, time)
            if not gentle:
                return False
            out.outside = out.outside or searched
        if searched:
            wanted = k.path_standoff + (k.tubes[leg.tube].tube.radius - k.tube.radius)
            wanted += max(effort.spare, 0.0)
            if effort.measure > 0.0:
                end = int((out.frontier.clock + leg.periods) % _PLACES)
                place = RAY if leg.stage == CLIMBING else 1 + end
                gap = survey(c, scene, scratch, place, hull, wanted, effort)
            else:
                gap = gap_to(scene, scratch.search, hull, wanted, math.inf, True)
            if not (_is_clear(scratch, gap, wanted) and out.outside):
                return False
            out.margin = min(out.margin, gap[1] - c.standoff)
            out.may_touch = out.may_touch and out.cleared < out.leg  # the command's may lead in
        move(k, out.frontier, net, leg.periods)
        out.cleared += 1
    return True


@kernel
def survey(
    c: Constants,
    scene: Scene,
    scratch: Scratch,
    place: int,
    hull: Triangle,
    wanted: float,
    effort: Effort,
) -> Gap:
    """As ``gap_to``, with no search if the hull that was cleared at this ``place`` is near enough.

    The gap is a lower bound.
    """
    search, outward = scratch.search, unit(hull[1])
    known = displaced(scratch.cleared[place], scratch.displacement)
    search.work -= _LEG_WORK
    size = norm(hull[0]) + norm(hull[1]) + norm(hull[2])
    if not size < math.inf:  # such a hull would seem near to any other
        return -1, -math.inf, ZERO, 0.0
    gap = min(dot(outward, hull[0]), dot(outward, hull[1]), dot(outward, hull[2])) - c.radius
    if gap >= max(wanted, effort.measure) and not c.thrust.planar:  # whose walls are raised
        return -1, gap, ZERO, 0.0
    corners, moved = (load(known.corners[0]), load(known.corners[1]), load(known.corners[2])), 0.0
    for point in hull:
        moved = max(moved, norm(offset_from(corners, point)))
    if moved <= _REUSE * c.standoff and known.gap - moved >= wanted:
        return -1, known.gap - moved, ZERO, 0.0
    enough = max(wanted, effort.measure) + _REUSE * c.standoff
    found = gap_to(scene, search, hull, enough, -math.inf if effort.tightest else wanted, False)
    if search.work >= 0 and found[1] > 0.0 and (effort.tightest or found[1] >= wanted):
        known.gap = found[1]
        for corner in range(3):
            store(known.corners[corner], hull[corner])
    return found


@kernel
def _through_funnel(
    s: Site, out: Certificate, hull: Triangle, net: Vector, time: float
) -> tuple[bool, bool, Triangle]:
    """Of a leg that starts in the funnel: whether it is gentle there, and leaves; and the rest.

    Only a straight leg may leave, and only above all the ground, so outside the body.
    """
    (start, control, end), first = hull, load(out.frontier.velocity)
    leaves = not (funnel.inside_by(s, control) >= 0.0 and funnel.inside_by(s, end) >= 0.0)
    if leaves:
        bent = norm(offset_from((start, start, end), control))
        control = end = funnel.way_out(s, start, end)
        if not (bent <= 1e-12 * s.constants.radius and funnel.height_of(s, end) > s.level):
            return False, True, hull
    lowest = min(funnel.height_of(s, start), funnel.height_of(s, control), funnel.height_of(s, end))
    gentle = funnel.is_gentle(s, lowest, first, along(first, net, time), out.speed_error)
    return gentle, leaves, (end, end, hull[2])


@kernel
def _is_clear(scratch: Scratch, gap: Gap, wanted: float) -> bool:
    slot, distance, normal, scratch.share = gap
    if scratch.search.work >= 0 and distance >= wanted:
        return True
    scratch.slot, scratch.lacking = slot, wanted - distance if distance > 0.0 else math.inf
    store(scratch.normal, normal)
    return False
