"""The way out that coasts on: follow gravity past the body, until another way out holds.

The reference is a chain of *legs*. Each lasts a whole number of periods, at the drift of its
middle, so following it takes little more thrust than the tube's feedback. The drift changes faster
at speed, so each leg has the first tube of ``c.tubes`` that was sized for its speed, and never a
smaller one than the leg before.
"""

import math

from cbf_safety_filter.body.queries import tightest_plate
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
from cbf_safety_filter.safety.certificates import brake, plane
from cbf_safety_filter.safety.certificates.reference import (
    Verdict,
    after_period,
    fresh_origin,
    held_origin,
    in_held_tube,
)
from cbf_safety_filter.safety.motion import (
    clipped,
    drift_at,
    held_for,
    inertial_velocity,
    seen_later,
    to_craft,
    to_frame,
)
from cbf_safety_filter.safety.records import (
    AMPLE,
    BRAKE,
    COAST,
    MAX_LEGS,
    PLANE,
    Constants,
    Memory,
    Terrain,
)

_LEG_WORK = 8  # a leg costs about as much as this many nodes
_REUSE = 0.25  # standoffs that a leg may lie from one that was cleared, and not be searched again


@kernel
def certify(c: Constants, m: Memory, terrain: Terrain, command: Vector, spare: float) -> Verdict:
    """Plan the coast that follows ``command`` in ``m.trial``, with ``spare`` metres to spare.

    A coast with room to spare must also last for ``look_ahead``.
    """
    origin = fresh_origin(m.now)
    net = along(to_frame(m.now, command), origin[2], 1.0)
    clear, normal, lacking, slot = _plan(c, m, terrain, origin[0], origin[1], net, 0, spare)
    return clear, normal, dot(normal, to_frame(m.now, command)) + lacking, slot


@kernel
def hold(c: Constants, m: Memory, command: Vector, resumed: bool) -> None:
    """The coast in ``m.trial``, or with ``resumed`` the held one, a period further on."""
    best = m.best
    best.coast = m.held.coast if resumed else m.trial
    coast, leg = best.coast, best.coast.legs[best.coast.leg]
    if resumed:
        start = load(m.held.position), load(m.held.velocity)
        position, velocity = held_for(start[0], start[1], load(leg.acceleration), c.period)
    else:
        position, velocity = after_period(c, m.now, fresh_origin(m.now), command)
    store(best.position, position)
    store(best.velocity, velocity)
    store(best.stop, load(coast.stop))
    leg.periods -= 1
    coast.leg += leg.periods == 0
    best.way, best.room = COAST, coast.room
    if coast.leg == coast.count:
        best.way, best.keep_out = coast.end, coast.keep_out
        store(best.normal, load(coast.normal))


@kernel
def still_holds(c: Constants, m: Memory) -> bool:
    return in_held_tube(m, c.tubes[m.held.coast.legs[m.held.coast.leg].tube].tube)


@kernel
def fall_back(c: Constants, m: Memory) -> Vector:
    """The thrust that follows the held coast."""
    leg = m.held.coast.legs[m.held.coast.leg]
    thrust = sub(load(leg.acceleration), held_origin(c, m)[2])
    return clipped(to_craft(m.now, thrust), load(c.box))


@kernel
def report(m: Memory) -> tuple[float, Vector]:
    return m.held.room, load(m.held.stop)


@kernel
def recertify(c: Constants, old: Constants, m: Memory, terrain: Terrain) -> bool:
    """Plan anew from the reference, in the first tube that holds the old one."""
    leg = m.held.coast.legs[m.held.coast.leg]
    was, tube = old.tubes[leg.tube].tube, 0
    while tube < c.tube_count and not (
        c.tubes[tube].tube.slide >= was.slide
        and c.tubes[tube].tube.position_noise >= was.position_noise
        and c.tubes[tube].tube.velocity_noise >= was.velocity_noise
    ):
        tube += 1
    position, velocity = load(m.held.position), load(m.held.velocity)
    if not _plan(c, m, terrain, position, velocity, (math.nan, 0.0, 0.0), tube, 0.0)[0]:
        return False
    m.held.coast, m.held.room = m.trial, m.trial.room
    store(m.held.stop, load(m.trial.stop))
    return True


@kernel
def _plan(
    c: Constants,
    m: Memory,
    terrain: Terrain,
    position: Vector,
    velocity: Vector,
    first: Vector,
    tube: int,
    spare: float,
) -> Verdict:
    """Fill ``m.trial`` with legs until a way out holds, or one is not clear.

    The first leg is one period at the acceleration ``first``, unless that is NaN. The verdict's row
    says how much more of it, and in which direction, should clear the leg that was not.
    """
    trial, clock, least = m.trial, m.sent, clamp(m.ground.clearance, c.standoff, AMPLE * c.standoff)
    drift = drift_at(c, terrain, position, velocity)
    # Ends are dear to try, so a coast that is being flown looks for none before its last.
    earliest = m.sent + (c.look_ahead / c.period if spare > 0.0 else 2)
    earliest = max(earliest, m.held.coast.until if m.held.way == COAST else 0)
    for index in range(MAX_LEGS):
        if tube >= c.tube_count or m.work < 0:
            break
        commanded = index == 0 and first[0] == first[0]
        periods = 1 if commanded else _periods(c, position, velocity, drift, tube, clock)
        time = periods * c.period
        middle, middle_velocity = held_for(position, velocity, drift, time / 2)
        drift = drift_at(c, terrain, middle, middle_velocity)
        acceleration = first if commanded else drift
        end, end_velocity = held_for(position, velocity, acceleration, time)
        hull = position, along(position, velocity, time / 2), end
        tube = _tube_for(c, hull, max(norm(velocity), norm(end_velocity)), tube)
        if tube == c.tube_count:
            break
        moved = max(norm(sub(hull[0], middle)), norm(sub(hull[1], middle)), norm(sub(end, middle)))
        sped = max(norm(sub(velocity, middle_velocity)), norm(sub(end_velocity, middle_velocity)))
        if not (commanded or c.slope * moved + 2 * abs(c.spin) * sped <= c.tubes[tube].spare):
            break

        wanted = c.path_standoff + (c.tubes[tube].tube.radius - c.tube.radius) + spare
        slot, gap, normal, share = _gap(c, m, terrain, hull, wanted, least, clock + periods)
        if not (gap >= wanted and m.work >= 0):
            if not gap > 0.0 or slot < 0:
                break
            wait = (clock - m.sent) * c.period + share * time
            lacking = (wanted + c.row_standoff - c.path_standoff - gap) / c.period
            return False, seen_later(c.spin, normal, -wait), lacking / max(wait, c.period / 2), slot

        leg = trial.legs[index]
        leg.periods, leg.tube = periods, tube
        store(leg.acceleration, acceleration)
        position, velocity, clock, least = end, end_velocity, clock + periods, min(least, gap)
        if clock >= earliest and _ends(c, m, terrain, position, velocity, tube, spare):
            trial.leg, trial.count, trial.until = 0, index + 1, clock
            trial.room = least - c.standoff
            return True, ZERO, 0.0, -1
    return False, ZERO, 0.0, -1


@kernel
def _periods(
    c: Constants, position: Vector, velocity: Vector, drift: Vector, tube: int, clock: int
) -> int:
    """A leg's length. Legs end on multiples of a power of two, so the next plan shares them."""
    bulge = max(c.standoff, 0.02 * (norm(position) - c.radius))
    change = c.slope * norm(velocity) + 2 * abs(c.spin) * norm(drift)
    longest = min(math.sqrt(bulge / norm(drift)), c.tubes[tube].spare / change)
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
    m: Memory,
    terrain: Terrain,
    hull: Triangle,
    wanted: float,
    least: float,
    end: int,
) -> tuple[int, float, Vector, float]:
    """As ``tightest_plate``. The gap is a lower bound, and tight where it is under ``least``."""
    m.work -= _LEG_WORK
    out = unit(hull[1])
    gap = min(dot(out, hull[0]), dot(out, hull[1]), dot(out, hull[2])) - c.radius
    if gap >= max(wanted, least):
        return -1, gap, ZERO, 0.0
    cleared, moved = m.cleared[end % len(m.cleared)], 0.0
    for point in range(3):
        moved = max(moved, norm(sub(hull[point], load(cleared.hull[point]))))
    if moved <= _REUSE * c.standoff and cleared.gap - moved >= wanted:
        return -1, cleared.gap - moved, ZERO, 0.0
    enough = max(wanted, least) + _REUSE * c.standoff
    slot, gap, normal, share, m.work = tightest_plate(
        terrain.discs, terrain.corners, m.root, hull[0], hull, enough, m.work, False
    )
    if m.work >= 0 and gap > 0.0:
        cleared.gap = gap
        for point in range(3):
            store(cleared.hull[point], hull[point])
    return slot, gap, normal, share


@kernel
def _ends(
    c: Constants,
    m: Memory,
    terrain: Terrain,
    position: Vector,
    velocity: Vector,
    tube: int,
    spare: float,
) -> bool:
    """Whether another way out holds for all that the tube round this state may hold."""
    trial, inertial = m.trial, inertial_velocity(c.spin, position, velocity)
    store(trial.stop, position)
    if dot(position, inertial) >= 0.0:  # on the way in, the next leg will seldom do worse
        m.work -= 8 * _LEG_WORK
        normal, bounds = plane.best_plane(c, position, inertial, ZERO)[0], c.tubes[tube].tube
        astray = bounds.radius + (c.path_standoff - c.standoff) + spare
        faster = 2 * bounds.slide + abs(c.spin) * bounds.radius
        room, trial.keep_out = plane.room_beyond(c, position, inertial, normal, astray, faster)
        if room >= 0.0:
            trial.end = PLANE
            store(trial.normal, normal)
            return True
    # Braking has the first tube, which no other fits in.
    trial.end, stop = BRAKE, brake.stop_from(c, position, velocity)
    if tube > 0 or math.sqrt(stop[0] ** 2 + stop[1] ** 2) > c.reach:
        return False
    store(trial.stop, stop)
    line, wanted = (position, position, stop), c.path_standoff + spare
    slot, _, _, _, m.work = tightest_plate(
        terrain.discs, terrain.corners, m.root, position, line, wanted, m.work, True
    )
    return slot < 0 and m.work >= 0
