"""The terminal sets. In each, one law keeps the craft safe for good, with no search.

    hover    brake along a straight line, and stay at its end
    plane    thrust along the normal of a plane that the spinning body lies behind
    escape   do so until gravity cannot turn the craft, and then switch the thrusters off

In a planet's tide no plane serves. An escape there is a burn, and a drift that is clear for a time.

A *height* is the distance beyond the plane n·r = h(n), and a *speed* is inertial and along n.
Gravity counts as a disturbance there. It is weaker farther out, so the budget has several
*keep-outs*: distances to stay beyond the plane. A normal is given in the frame as it is at the end
of the legs or, with no legs, at the estimate.
"""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.drift import Start, Thrusts, start_at
from cbf_safety_filter.safety.certificate.estimate import Estimate, to_frame
from cbf_safety_filter.safety.certificate.legs import is_sized_for, price_within, whole
from cbf_safety_filter.safety.certificate.records import (
    ASIDE,
    ESCAPE,
    HOVER,
    NO_REFERENCE,
    PLANE,
    Certificate,
    constants_for,
    stage_of,
)
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import (
    braking_for,
    inertial_velocity,
    is_within,
    seen_later,
)
from cbf_safety_filter.safety.model.scene import support
from cbf_safety_filter.safety.model.stopping import stopping_distance, stopping_length

_BISECTIONS = 7


@kernel
def end_in_hover(c: Constants, s: Site, out: Certificate) -> bool:
    """It is ``check`` that clears the braking line."""
    k, position, velocity = constants_for(c, s, out), load(out.end.position), load(out.end.velocity)
    if not (out.tube == 0 < k.tube_count and norm(velocity) <= k.speed_limit):
        return False
    stop = stop_from(k, position, velocity)
    if not (is_within(k, k.reach, position) and is_within(k, k.reach, stop)):
        return False
    out.proved, out.terminal = False, HOVER
    store(out.stop, stop)
    return True


@kernel
def end_in_plane(
    c: Constants, s: Site, now: Estimate, normal: Vector, spare: float, out: Certificate
) -> bool:
    """With a braking tube's radius to spare, so that a hover can take over; and ``spare`` more."""
    spare = max(spare, 0.0) + c.path_standoff - c.standoff
    height, speed, normal = _at_end(c, s, now, out, normal, spare)
    margin, keep_out = stopping_margin(c, height, speed)
    if not margin >= 0.0:
        return False
    out.proved, out.terminal, out.keep_out = False, PLANE, keep_out
    store(out.normal, normal)
    store(out.stop, load(out.end.position))
    return True


@kernel
def end_in_escape(c: Constants, s: Site, now: Estimate, normal: Vector, out: Certificate) -> bool:
    height, speed, normal = _at_end(c, s, now, out, normal, 0.0)
    burn = burn_periods(c, height, speed)
    if not burn < math.inf:
        return False
    out.proved, out.terminal, out.burn = False, ESCAPE, burn
    out.lasting = c.prices.lasting
    out.cost = out.legs_cost + burn * price_within(c, math.inf)
    store(out.normal, normal)
    return True


@kernel
def end_in_drift(
    c: Constants,
    s: Site,
    now: Estimate,
    normal: Vector,
    burn: float,
    leaves: bool,
    out: Certificate,
) -> bool:
    """The escape of a craft in orbit, with a ``burn`` of whole periods. ``check`` flies it.

    Its drift lasts for a day if the craft ``leaves``, and otherwise for a radian of the orbit.
    """
    k, launch, held = constants_for(c, s, out), out.launch, out.end.clock - now.clock
    if not (c.tide.rate > 0.0 and _can_end(c, k, out, normal) and burn >= 0.0 == burn % 1.0):
        return False
    position, velocity, command = load(out.end.position), load(out.end.velocity), ZERO
    if out.tube != NO_REFERENCE:
        tube, held = k.tubes[out.tube].tube, 0.0
        start = Start(position, velocity, tube.radius, 2 * tube.slide, out.outside)
    elif held == 0.0 or held == 1.0:
        start, command = start_at(c, now), to_frame(now, load(out.command)) if held else ZERO
    else:
        return False
    store(launch.position, start.position)
    store(launch.velocity, start.velocity)
    store(launch.command, command)
    store(launch.burn, scale(normal, c.thrust.inner))
    launch.position_error, launch.velocity_error = start.position_error, start.velocity_error
    launch.hold, launch.duration, out.outside = held * c.period, burn * c.period, start.outside
    out.proved, out.terminal, out.burn, out.margin = False, ESCAPE, burn, 0.0
    out.lasting = c.prices.lasting if leaves else whole(1 / (c.tide.rate * c.period))
    out.cost = out.legs_cost + burn * price_within(c, math.inf)
    store(out.normal, normal)
    return True


@kernel
def drift_of(escape: Certificate) -> tuple[Start, Thrusts]:
    """Of an escape in orbit."""
    launch = escape.launch
    errors = launch.position_error, launch.velocity_error
    start = Start(load(launch.position), load(launch.velocity), *errors, escape.outside)
    return start, Thrusts(load(launch.command), launch.hold, load(launch.burn), launch.duration)


@kernel
def carry_plane(c: Constants, old: Constants, harder: bool, held: Certificate) -> bool:
    """Keep a plane under new constants, if it is no farther out, and no keep-out is worse.

    More thrust does not help the commands under way. If things are ``harder`` for them, the
    disturbance itself may not have grown.
    """
    normal, was = load(held.normal), held.keep_out
    if stage_of(held) == ASIDE and support(c, normal) <= support(old, normal) and not c.brakes_only:
        for keep_out in range(c.far.count):
            no_farther = c.far.distances[keep_out] <= old.far.distances[was]
            no_weaker = braking_beyond(c, keep_out) >= braking_beyond(old, was)
            grown = c.far.disturbances[keep_out] > old.far.disturbances[was]
            if no_farther and no_weaker and not (harder and grown):
                held.keep_out = keep_out
                return True
    return False


@kernel
def braking_law(k: Constants, velocity: Vector) -> Vector:
    """The acceleration of a hover's reference."""
    speed = norm(velocity)
    return scale(unit(velocity), -min(braking_for(k, speed), speed / k.period))


@kernel
def stop_from(k: Constants, position: Vector, velocity: Vector) -> Vector:
    speed = norm(velocity)
    length = stopping_distance(speed, braking_for(k, speed), k.period)
    return along(position, unit(velocity), length)


@kernel
def braking_beyond(c: Constants, keep_out: int) -> float:
    """a_s. It is tiny, and so certifies no approach, where the budget leaves none."""
    return max(c.thrust.inner - c.far.disturbances[keep_out], 1e-300)


@kernel
def beyond(c: Constants, position: Vector, velocity: Vector, normal: Vector) -> tuple[float, float]:
    """The height and the speed of a state."""
    speed = dot(normal, inertial_velocity(c.spin, position, velocity))
    return dot(normal, position) - support(c, normal), speed


@kernel
def stopping_margin(c: Constants, height: float, speed: float) -> tuple[float, int]:
    """The most that stopping leaves outside a keep-out, and which that is."""
    most, best = -math.inf, 0
    for keep_out in range(c.far.count):
        margin = height - c.far.distances[keep_out]
        margin -= stopping_length(-speed, braking_beyond(c, keep_out), 0.0)
        if margin > most and c.thrust.inner > c.far.disturbances[keep_out]:
            most, best = margin, keep_out
    return most, best


@kernel
def escape_speed(c: Constants, height: float) -> float:
    """Against the pull min(g*, GM/x²), from here on."""
    if c.gm == 0.0:
        return c.prices.margin
    x, knee = height - c.prices.offset, math.sqrt(c.gm / c.prices.strongest)
    depth = c.gm / x if x >= knee else c.prices.strongest * (2 * knee - x)
    return math.sqrt(2 * depth) + c.prices.margin


@kernel
def burn_periods(c: Constants, height: float, speed: float) -> float:
    """For how many periods to thrust, from at least this height and speed. Infinite if too late."""
    far, keep_out, time = c.far, -1, 0.0
    for each in range(far.count):
        net = c.thrust.inner - far.disturbances[each]
        if net > 0.0 and height - min(speed, 0.0) ** 2 / (2 * net) >= far.distances[each]:
            keep_out = each
    if keep_out < 0 or speed != speed:
        return math.inf
    if speed >= escape_speed(c, height):
        return 0.0
    if speed < 0.0:
        net = c.thrust.inner - far.disturbances[keep_out]
        height, time, speed = height - speed**2 / (2 * net), -speed / net, 0.0
    for each in range(keep_out, far.count):
        net = c.thrust.inner - far.disturbances[each]
        short, enough = 0.0, max(escape_speed(c, height) - speed, 0.0) / net
        for _ in range(_BISECTIONS):
            middle = (short + enough) / 2
            if speed + net * middle >= escape_speed(
                c, height + (speed + net * middle / 2) * middle
            ):
                enough = middle
            else:
                short = middle
        way = max(far.distances[each + 1] - height, 0.0) if each + 1 < far.count else math.inf
        faster = math.sqrt(speed**2 + 2 * net * way)
        if speed + net * enough <= faster:
            return whole((time + enough) / c.period)
        height, time, speed = height + way, time + (faster - speed) / net, faster
    return math.inf


@kernel
def _can_end(c: Constants, k: Constants, draft: Certificate, normal: Vector) -> bool:
    """Whether any tube that the draft ends in holds the truth, and the normal is a unit."""
    if c.brakes_only or draft.tube >= k.tube_count or not abs(dot(normal, normal) - 1.0) < 1e-9:
        return False
    return draft.tube == NO_REFERENCE or draft.count > 0 or is_sized_for(k, draft.tube, draft.end)


@kernel
def _at_end(
    c: Constants, s: Site, now: Estimate, draft: Certificate, normal: Vector, spare: float
) -> tuple[float, float, Vector]:
    """The least height and speed that the truth can have at the draft's end; and the normal then.

    The height is lowered by ``spare``. It is minus infinity if no plane can serve.
    """
    k = constants_for(c, s, draft)
    if c.tide.rate > 0.0 or not _can_end(c, k, draft, normal):
        return -math.inf, 0.0, normal
    if draft.tube != NO_REFERENCE:
        tube = k.tubes[draft.tube].tube
        height, speed = beyond(c, load(draft.end.position), load(draft.end.velocity), normal)
        slower = 2 * tube.slide + abs(c.spin) * tube.radius
        return height - tube.radius - spare, speed - slower, normal
    height, speed = beyond(c, load(now.position), load(now.velocity), normal)
    height, speed = height - c.far.position_noise - spare, speed - c.far.velocity_noise
    if draft.end.clock == now.clock:
        return height, speed, normal

    # A keep-out's bound counts for the command's period if, under it, the craft stays beyond that.
    thrust, period, best = dot(normal, to_frame(now, load(draft.command))), c.period, -math.inf
    for each in range(c.far.count if draft.end.clock == now.clock + 1 else 0):
        net = thrust - c.far.disturbances[each]
        lowest = min(height, height + (speed + net * period / 2) * period)
        if speed < 0.0 < speed + net * period:  # it turns round within the period
            lowest = height - speed**2 / (2 * net)
        if lowest > c.far.distances[each]:
            best = max(best, net)
    height, speed = height + (speed + best * period / 2) * period, speed + best * period
    return height, speed, seen_later(c.spin, normal, period)
