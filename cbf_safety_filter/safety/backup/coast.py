"""The backup policy that coasts on: follow gravity past the body, until another policy holds.

The reference is a chain of *legs*. Each lasts a whole number of periods, at the drift of its
middle plus a constant *lift*, so following it takes little more thrust than that and the tube's
feedback. The drift changes faster at speed, so each leg has the first tube of ``c.tubes`` that was
sized for its speed, and never a smaller one than the leg before.
"""

import math

from cbf_safety_filter.body.triangle import Triangle
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    clamp,
    dot,
    load,
    norm,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup import brake, plane
from cbf_safety_filter.safety.backup.certificate import (
    BRAKE,
    COAST,
    MAX_LEGS,
    PLANE,
    Certificate,
    Scratch,
    Verdict,
)
from cbf_safety_filter.safety.backup.reference import held_origin, in_tube
from cbf_safety_filter.safety.constants import AMPLE, Constants
from cbf_safety_filter.safety.estimate import Estimate, to_craft, to_frame
from cbf_safety_filter.safety.motion import (
    drift_at,
    held_for,
    inertial_velocity,
    is_within,
    seen_later,
)
from cbf_safety_filter.safety.scene import Gap, Scene, gap_to
from cbf_safety_filter.safety.thrust_set import nearest

_LEG_WORK = 8  # a leg costs about as much as this many nodes
_REUSE = 0.25  # standoffs that a leg may lie from one that was cleared, and not be searched again


@kernel
def certify(
    c: Constants,
    scene: Scene,
    scratch: Scratch,
    now: Estimate,
    held: Certificate,
    command: Vector,
    lift: Vector,
    spare: float,
    out: Certificate,
) -> Verdict:
    """With ``spare`` metres to spare. A coast that has any must also last for ``look_ahead``."""
    if now.inside:
        return False, ZERO, 0.0, -1
    position, velocity, thrust = load(now.position), load(now.velocity), to_frame(now, command)
    net = along(thrust, load(now.drift), 1.0)
    clear, normal, lacking, slot = _plan(
        c, scene, scratch, now, held, position, velocity, net, lift, 0, spare
    )
    if clear:
        out.coast = scratch.plan
        _fly_period(c, position, velocity, command, out)
    return clear, normal, dot(normal, thrust) + lacking, slot


@kernel
def resume(c: Constants, now: Estimate, held: Certificate, out: Certificate) -> None:
    leg = held.coast.legs[held.coast.leg]
    thrust = to_craft(now, sub(load(leg.acceleration), held_origin(c, now, held).drift))
    out.coast = held.coast
    _fly_period(c, load(held.position), load(held.velocity), nearest(c.thrust, thrust), out)


@kernel
def still_holds(c: Constants, now: Estimate, held: Certificate) -> bool:
    return in_tube(c.tubes[held.coast.legs[held.coast.leg].tube].tube, now, held)


@kernel
def recertify(
    c: Constants,
    old: Constants,
    scene: Scene,
    scratch: Scratch,
    now: Estimate,
    held: Certificate,
    out: Certificate,
) -> bool:
    """Plan anew from the reference, in the first tube that holds the old one."""
    was, tube = old.tubes[held.coast.legs[held.coast.leg].tube].tube, 0
    while tube < c.tube_count and not (
        c.tubes[tube].tube.slide >= was.slide
        and c.tubes[tube].tube.position_noise >= was.position_noise
        and c.tubes[tube].tube.velocity_noise >= was.velocity_noise
    ):
        tube += 1
    position, velocity, free = load(held.position), load(held.velocity), (math.nan, 0.0, 0.0)
    if not _plan(
        c, scene, scratch, now, held, position, velocity, free, load(held.coast.lift), tube, 0.0
    )[0]:
        return False
    out.coast, out.room = scratch.plan, scratch.plan.room
    store(out.stop, load(scratch.plan.stop))
    return True


@kernel
def _fly_period(
    c: Constants, position: Vector, velocity: Vector, command: Vector, out: Certificate
) -> None:
    """Move ``out`` a period along its coast, from this state. At the end, the next policy holds."""
    coast, leg = out.coast, out.coast.legs[out.coast.leg]
    position, velocity = held_for(position, velocity, load(leg.acceleration), c.period)
    store(out.command, command)
    store(out.position, position)
    store(out.velocity, velocity)
    store(out.stop, load(coast.stop))
    leg.periods -= 1
    coast.leg += leg.periods == 0
    out.policy, out.room, out.apart = COAST, coast.room, 0
    if coast.leg == coast.count:
        out.policy, out.keep_out = coast.end, coast.keep_out
        store(out.normal, load(coast.normal))


@kernel
def _plan(
    c: Constants,
    scene: Scene,
    scratch: Scratch,
    now: Estimate,
    held: Certificate,
    position: Vector,
    velocity: Vector,
    first: Vector,
    lift: Vector,
    tube: int,
    spare: float,
) -> Verdict:
    """Fill ``scratch.plan`` with legs until another policy holds, or one is not clear.

    The first leg is one period at the acceleration ``first``, unless that is NaN. The verdict
    says how much more of it, and in which direction, should clear the leg that was not.
    """
    plan, search, clock = scratch.plan, scratch.search, now.clock
    least = clamp(now.clearance, c.standoff, AMPLE * c.standoff)
    drift = drift_at(c, scene, position, velocity)
    # Ends are dear to try, so a coast that is being flown looks for none before its last.
    earliest = now.clock + (c.look_ahead / c.period if spare > 0.0 else 2)
    earliest = max(earliest, held.coast.until if held.policy == COAST else 0)
    for index in range(MAX_LEGS):
        if tube >= c.tube_count or search.work < 0:
            break
        commanded = index == 0 and first[0] == first[0]
        left = c.tubes[tube].spare - norm(lift)
        periods = 1 if commanded else _periods(c, position, velocity, drift, left, clock)
        time = periods * c.period
        middle, middle_velocity = held_for(position, velocity, along(drift, lift, 1.0), time / 2)
        drift = drift_at(c, scene, middle, middle_velocity)
        acceleration = first if commanded else along(drift, lift, 1.0)
        end, end_velocity = held_for(position, velocity, acceleration, time)
        hull = position, along(position, velocity, time / 2), end
        tube = _tube_for(c, hull, max(norm(velocity), norm(end_velocity)), tube)
        if tube == c.tube_count:
            break
        moved = max(norm(sub(hull[0], middle)), norm(sub(hull[1], middle)), norm(sub(end, middle)))
        sped = max(norm(sub(velocity, middle_velocity)), norm(sub(end_velocity, middle_velocity)))
        thrust = c.slope * moved + 2 * abs(c.spin) * sped + norm(lift)
        if not (commanded or thrust <= c.tubes[tube].spare):
            break

        wanted = c.path_standoff + (c.tubes[tube].tube.radius - c.tube.radius) + spare
        slot, gap, normal, share = _gap(c, scene, scratch, hull, wanted, least, clock + periods)
        if not (gap >= wanted and search.work >= 0):
            if not gap > 0.0 or slot < 0:
                break
            wait = (clock - now.clock) * c.period + share * time
            lacking = (wanted + c.row_standoff - c.path_standoff - gap) / c.period
            return False, seen_later(c.spin, normal, -wait), lacking / max(wait, c.period / 2), slot

        leg = plan.legs[index]
        leg.periods, leg.tube = periods, tube
        store(leg.acceleration, acceleration)
        position, velocity, clock, least = end, end_velocity, clock + periods, min(least, gap)
        if clock >= earliest and _ends(c, scene, scratch, position, velocity, tube, spare):
            plan.leg, plan.count, plan.until = 0, index + 1, clock
            plan.room = least - c.standoff
            store(plan.lift, lift)
            return True, ZERO, 0.0, -1
    return False, ZERO, 0.0, -1


@kernel
def _periods(
    c: Constants, position: Vector, velocity: Vector, drift: Vector, thrust: float, clock: int
) -> int:
    """A leg's length. Legs end on multiples of a power of two, so the next plan shares them."""
    bulge = max(c.standoff, 0.02 * (norm(position) - c.radius))
    change = c.slope * norm(velocity) + 2 * abs(c.spin) * norm(drift)
    longest = min(math.sqrt(bulge / norm(drift)), thrust / change)
    longest = min(longest, max(2 * c.look_ahead, 0.2 * norm(position) / norm(velocity)))
    periods = 1
    while 2 * periods * c.period <= longest and periods < 1 << 30:
        periods *= 2
    return periods - clock % periods


@kernel
def _tube_for(c: Constants, hull: Triangle, speed: float, least: int) -> int:
    """The first tube from ``least`` on that was sized for this leg; ``c.tube_count`` if none."""
    reach = 0.0
    for point in hull:
        reach = max(reach, math.sqrt(point[0] ** 2 + point[1] ** 2))
    for tube in range(least, c.tube_count):
        if speed <= c.tubes[tube].speed and reach <= c.tubes[tube].reach:
            return tube
    return c.tube_count


@kernel
def _gap(
    c: Constants,
    scene: Scene,
    scratch: Scratch,
    hull: Triangle,
    wanted: float,
    least: float,
    end: int,
) -> Gap:
    """As ``gap_to``. The gap is a lower bound, and tight where it is under ``least``."""
    search, out = scratch.search, unit(hull[1])
    search.work -= _LEG_WORK
    gap = min(dot(out, hull[0]), dot(out, hull[1]), dot(out, hull[2])) - c.radius
    if gap >= max(wanted, least):
        return -1, gap, ZERO, 0.0
    cleared, moved = scratch.cleared[end % len(scratch.cleared)], 0.0
    for point in range(3):
        moved = max(moved, norm(sub(hull[point], load(cleared.hull[point]))))
    if moved <= _REUSE * c.standoff and cleared.gap - moved >= wanted:
        return -1, cleared.gap - moved, ZERO, 0.0
    enough = max(wanted, least) + _REUSE * c.standoff
    slot, gap, normal, share = gap_to(scene, search, hull, enough, -math.inf, False)
    if search.work >= 0 and gap > 0.0:
        cleared.gap = gap
        for point in range(3):
            store(cleared.hull[point], hull[point])
    return slot, gap, normal, share


@kernel
def _ends(
    c: Constants,
    scene: Scene,
    scratch: Scratch,
    position: Vector,
    velocity: Vector,
    tube: int,
    spare: float,
) -> bool:
    """Whether another policy holds for all that the tube round this state may hold."""
    plan, search = scratch.plan, scratch.search
    inertial = inertial_velocity(c.spin, position, velocity)
    store(plan.stop, position)
    if dot(position, inertial) >= 0.0:  # on the way in, the next leg will seldom do worse
        search.work -= 8 * _LEG_WORK
        normal, bounds = plane.best_plane(c, position, inertial, ZERO)[0], c.tubes[tube].tube
        astray = bounds.radius + (c.path_standoff - c.standoff) + spare
        faster = 2 * bounds.slide + abs(c.spin) * bounds.radius
        room, plan.keep_out = plane.room_beyond(c, position, inertial, normal, astray, faster)
        if room >= 0.0:
            plan.end = PLANE
            store(plan.normal, normal)
            return True
    # Braking has the first tube, which no other fits in.
    plan.end, stop = BRAKE, brake.stop_from(c, position, velocity)
    if tube > 0 or not is_within(c.reach, stop):
        return False
    store(plan.stop, stop)
    line, wanted = (position, position, stop), c.path_standoff + spare
    return gap_to(scene, search, line, wanted, math.inf, False)[0] < 0 and search.work >= 0
