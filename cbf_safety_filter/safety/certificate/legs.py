"""Laying a certificate's legs. One is added only if its tube and the thrust can fly it."""

import math

from cbf_safety_filter.body.triangle import Triangle
from cbf_safety_filter.body.vectors import ZERO, Vector, along, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import Estimate, to_frame
from cbf_safety_filter.safety.certificate.funnel import inside_by
from cbf_safety_filter.safety.certificate.records import (
    CLIMBING,
    COASTING,
    FAST,
    HOVER,
    IN_FUNNEL,
    MAX_LEGS,
    NO_REFERENCE,
    OPEN,
    SLOW,
    STOPPING,
    WAITING,
    Certificate,
    Point,
    constants_for,
)
from cbf_safety_filter.safety.certificate.reference import Origin, unforced
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import (
    braking_for,
    drift_at,
    frame_forces,
    held_for,
    is_within,
)
from cbf_safety_filter.safety.model.scene import Scene

_ROUNDING = 1 + 1e-10  # of the thrust. The budget holds ten times as much.
_STOP_LEGS = 3


@kernel
def begin(origin: Origin, out: Certificate) -> None:
    out.proved, out.terminal, out.leg, out.count, out.cleared = False, OPEN, 0, 0, 0
    out.in_funnel, out.tube, out.outside = origin.in_funnel, origin.tube, origin.outside
    out.speed_error, out.margin, out.legs_cost = origin.speed_error, math.inf, 0.0
    out.may_touch = origin.in_funnel
    store(out.command, (math.nan, math.nan, math.nan))
    place(out.start, origin.position, origin.velocity, origin.clock)
    out.end = out.frontier = out.start


@kernel
def add_command(c: Constants, s: Site, now: Estimate, command: Vector, out: Certificate) -> bool:
    """The present period, which comes first. The step checks that the thrust set holds it."""
    k, position, growth = constants_for(c, s, out), load(out.end.position), s.speed_growth
    if out.count > 0 or out.end.clock != now.clock:
        return False
    if out.tube == NO_REFERENCE:  # the terminal set must then show that this period is safe
        out.proved, out.terminal = False, OPEN
        out.end.clock += 1.0
    else:
        drift = unforced(k, now, position, load(out.end.velocity))
        net = along(to_frame(now, command), drift, 1.0)
        growth = min(growth, norm(sub(drift, load(now.drift))) + k.tube.disturbance)  # |f| + w
        tube = _tube_for(k, out, net, k.period)
        if tube >= k.tube_count:
            return False
        _append(k, out, COASTING, net, 1.0, tube, 0.0)
    out.start, out.leg = out.end, out.count
    note_command(k, s, out, command, position, out.tube, growth)
    return True


@kernel
def add_leg(
    c: Constants, s: Site, scene: Scene, net: Vector, periods: float, ray: bool, out: Certificate
) -> bool:
    """Whole ``periods`` at the acceleration ``net``. It is part of a ``ray``, or of a coast."""
    k, time = constants_for(c, s, out), periods * c.period
    if c.brakes_only or out.tube == NO_REFERENCE or out.count == MAX_LEGS:
        return False
    tube = _tube_for(k, out, net, time)
    if not (tube < k.tube_count and periods >= 1.0 and periods % 1.0 == 0.0):
        return False
    position, velocity = load(out.end.position), load(out.end.velocity)
    thrust = _following_drift(k, scene, tube, position, velocity, net, time)
    if tube == 0:
        thrust = min(thrust, _against_any_drift(k, velocity, net, time))
    if not thrust <= _ROUNDING * c.thrust.inner:
        return False
    _append(k, out, CLIMBING if ray else COASTING, net, periods, tube, price_within(c, thrust))
    out.speed_error = s.speed_error
    return True


@kernel
def add_stop(c: Constants, s: Site, out: Certificate) -> bool:
    """Write a proved hover out as legs, so that more can follow: its braking, and then a wait.

    They keep the line's first deceleration, so they run to the very end of what was cleared.
    """
    if not (out.proved and out.terminal == HOVER and out.count + _STOP_LEGS <= MAX_LEGS):
        return False
    k, speed = constants_for(c, s, out), norm(load(out.end.velocity))
    heading, braking = unit(load(out.end.velocity)), braking_for(k, speed)
    full = max(whole(speed / (braking * c.period)) - 1.0, 0.0)
    last = (speed - full * braking * c.period) / c.period
    for slowing, periods in ((braking, full), (last, 1.0 if last > 0.0 else 0.0)):
        if periods > 0.0:
            net = scale(heading, -slowing)
            thrust = _against_any_drift(k, load(out.end.velocity), net, periods * c.period)
            _append(k, out, STOPPING, net, periods, 0, price_within(c, thrust))
    store(out.end.velocity, ZERO)
    _append(k, out, WAITING, ZERO, 1.0, 0, 0.0)
    out.cleared, out.frontier, out.speed_error = out.count, out.end, s.speed_error
    return True


@kernel
def note_command(
    k: Constants,
    s: Site,
    out: Certificate,
    command: Vector,
    position: Vector,
    tube: int,
    growth: float,
) -> None:
    """That of a period which began at this ``position`` of the reference, in this tube.

    In a funnel, the error of the reference's velocity grew by at most ``growth`` a second.
    """
    store(out.command, command)
    out.speed_error = min(out.speed_error + growth * k.period, s.speed_error)
    out.regime = SLOW if tube == 0 else FAST
    if tube == 0 and out.in_funnel and inside_by(s, position) >= -1e-12 * k.radius:
        out.regime = IN_FUNNEL


@kernel
def price_within(c: Constants, size: float) -> float:
    """The most that one command of this size costs, at any attitude, m/s."""
    rate = c.thrust.idle_fuel + c.thrust.fuel_factor * min(size, c.thrust.inner)
    price = rate * c.prices.hold + c.prices.thrusters * c.prices.rounding
    return price * (1 + 1e-6)  # far above a sum's rounding


@kernel
def whole(periods: float) -> float:
    """Rounded up. Infinite if it is too many to count, or NaN."""
    return float(math.ceil(periods)) if abs(periods) < 1e15 else math.inf


@kernel
def hull_of(start: Point, net: Vector, time: float) -> Triangle:
    """A leg is a Bézier curve, so it lies in the triangle of these control points."""
    position, velocity = load(start.position), load(start.velocity)
    return position, along(position, velocity, time / 2), held_for(position, velocity, net, time)[0]


@kernel
def place(point: Point, position: Vector, velocity: Vector, clock: float) -> None:
    store(point.position, position)
    store(point.velocity, velocity)
    point.clock = clock


@kernel
def move(k: Constants, point: Point, net: Vector, periods: float) -> None:
    time = periods * k.period
    position, velocity = held_for(load(point.position), load(point.velocity), net, time)
    place(point, position, velocity, point.clock + periods)


@kernel
def is_sized_for(k: Constants, tube: int, point: Point) -> bool:
    slow = norm(load(point.velocity)) <= k.tubes[tube].speed
    return slow and is_within(k, k.tubes[tube].reach, load(point.position))


@kernel
def _tube_for(k: Constants, out: Certificate, net: Vector, time: float) -> int:
    """The first tube that was sized for the leg, and holds the last. ``k.tube_count`` if none."""
    (a, b, end), velocity = hull_of(out.end, net, time), load(out.end.velocity)
    first, last = norm(velocity), norm(along(velocity, net, time))
    for tube in range(out.tube, k.tube_count):
        speed, reach = k.tubes[tube].speed, k.tubes[tube].reach
        near = is_within(k, reach, a) and is_within(k, reach, b) and is_within(k, reach, end)
        if first <= speed and last <= speed and near:
            return tube
    return k.tube_count


@kernel
def _following_drift(
    k: Constants,
    scene: Scene,
    tube: int,
    position: Vector,
    velocity: Vector,
    net: Vector,
    time: float,
) -> float:
    """A bound on the thrust, from the drift at the leg's middle."""
    middle, middle_velocity = held_for(position, velocity, net, time / 2)
    sped = norm(net) * time / 2
    moved = (norm(middle_velocity) + sped / 2) * time / 2
    lift = norm(sub(net, drift_at(k, scene, middle, middle_velocity)))
    return k.thrust.inner - k.tubes[tube].spare + lift + k.slope * moved + 2 * abs(k.spin) * sped


@kernel
def _against_any_drift(k: Constants, velocity: Vector, net: Vector, time: float) -> float:
    """A bound on the thrust in the first tube, whose U − A holds the most weight there can be."""
    first = norm(sub(net, frame_forces(k.spin, ZERO, velocity)))
    last = norm(sub(net, frame_forces(k.spin, ZERO, along(velocity, net, time))))
    return k.thrust.inner - k.authority + max(first, last)


@kernel
def _append(
    k: Constants, out: Certificate, stage: int, net: Vector, periods: float, tube: int, price: float
) -> None:
    leg = out.legs[out.count]
    leg.stage, leg.periods, leg.tube, leg.price = stage, periods, tube, price
    store(leg.acceleration, net)
    move(k, out.end, net, periods)
    out.proved, out.terminal, out.count, out.tube = False, OPEN, out.count + 1, tube
    out.legs_cost += periods * price
