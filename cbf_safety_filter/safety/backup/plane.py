"""The backup policy that steps aside: stay beyond a plane that the spinning body lies behind.

The plane is fixed in inertial space, so the spin does not matter, and neither does speed along it.
That leaves orbits and flybys alone. Gravity counts as a disturbance here. It is weaker farther
from the plane, so a certificate also chooses a *keep-out*: how far beyond the plane to stay.
"""

import math

from cbf_safety_filter.body.vectors import Vector, along, cross, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup.certificate import PLANE, Certificate
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.estimate import Estimate, to_craft, to_frame
from cbf_safety_filter.safety.motion import inertial_velocity, seen_later
from cbf_safety_filter.safety.scene import support
from cbf_safety_filter.safety.stopping import stopping_room
from cbf_safety_filter.safety.thrust_set import nearest

_POLE = (0.0, 0.0, 1.0)
_ROUNDS = 14  # of the search for the best plane


@kernel
def certify(
    c: Constants, now: Estimate, normal: Vector, keep_out: int, command: Vector, out: Certificate
) -> bool:
    (room, closing), period = at_worst(c, now, normal, keep_out), c.period
    net = dot(normal, to_frame(now, command)) - c.far.disturbances[keep_out]
    next_room, next_closing = room - (closing - net * period / 2) * period, closing - net * period
    if closing > 0.0 > next_closing:  # it turns round within the period
        room -= closing**2 / (2 * net)
    stops = next_room >= stopping_room(next_closing, braking_beyond(c, keep_out), 0.0)
    strong = c.thrust.inner > c.far.disturbances[keep_out] and not c.brakes_only
    if not (room >= 0.0 and stops and strong and abs(dot(normal, normal) - 1.0) < 1e-9):
        return False
    _record(c, normal, keep_out, command, out)
    return True


@kernel
def resume(c: Constants, now: Estimate, held: Certificate, out: Certificate) -> None:
    command = nearest(c.thrust, to_craft(now, scale(load(held.normal), c.thrust.inner)))
    _record(c, load(held.normal), held.keep_out, command, out)


@kernel
def still_holds(c: Constants, now: Estimate, held: Certificate) -> bool:
    """Whether the state, at its most hopeful, is where the certificate promised."""
    room, closing = beyond(c, now, load(held.normal), held.keep_out)
    stop = stopping_room(closing - c.far.velocity_noise, braking_beyond(c, held.keep_out), 0.0)
    return room + c.far.position_noise >= stop


@kernel
def recertify(
    c: Constants, old: Constants, held: Certificate, harder: bool, out: Certificate
) -> bool:
    """The plane stands if it is no farther out, and some new keep-out is no farther or weaker.

    More thrust does not help the commands under way. If things are ``harder`` for them, the
    disturbance itself may not have grown.
    """
    normal = load(held.normal)
    if support(c, normal) <= support(old, normal) and not c.brakes_only:
        for keep_out in range(c.far.count):
            no_farther = c.far.distances[keep_out] <= old.far.distances[held.keep_out]
            no_weaker = braking_beyond(c, keep_out) >= braking_beyond(old, held.keep_out)
            grown = c.far.disturbances[keep_out] > old.far.disturbances[held.keep_out]
            if no_farther and no_weaker and not (harder and grown):
                out.keep_out = keep_out
                return True
    return False


@kernel
def best_plane(
    c: Constants, position: Vector, velocity: Vector, guess: Vector
) -> tuple[Vector, float]:
    """The normal that leaves most room for this inertial state, as nearly as a short search finds.

    Any normal is sound, so the search only has to be good. Returns that room too.
    """
    speed, heading, braking = norm(velocity), unit(velocity), braking_beyond(c, c.far.count - 1)
    to_go = -dot(position, heading)
    miss = along(position, heading, to_go)
    over = scale(unit(along(_POLE, heading, -heading[2])), math.copysign(1.0, miss[2]))
    # Round a sphere, the best normal leans back from square to the velocity by this much.
    lean = -max(to_go, 0.0) / (norm(miss) + speed**2 / braking + 1e-300)
    best = unit(position)
    most = room_beyond(c, position, velocity, best, 0.0, 0.0)[0]
    starts = guess, unit(along(unit(miss), heading, lean)), unit(along(over, heading, lean))
    for normal in starts:
        room = room_beyond(c, position, velocity, normal, 0.0, 0.0)[0]
        if room > most and abs(dot(normal, normal) - 1.0) < 1e-9:
            best, most = unit(normal), room

    # Room falls off sharply as the normal leans into the velocity, and slowly as it swings round.
    tilt, swing = min(0.4, math.sqrt(braking * c.radius) / speed), 0.4
    for _ in range(_ROUNDS):
        sideways = unit(cross(best, heading))
        best, most, tilt = _climb(c, position, velocity, best, most, cross(sideways, best), tilt)
        best, most, swing = _climb(c, position, velocity, best, most, sideways, swing)
        if most + 2 * (abs(tilt) + abs(swing)) * (norm(position) + c.radius) < 0.0:
            break  # hopeless
    return best, most


@kernel
def room_beyond(
    c: Constants, position: Vector, velocity: Vector, normal: Vector, astray: float, faster: float
) -> tuple[float, int]:
    """The most room that a keep-out leaves after stopping, for a state this wrong; and which."""
    height = dot(normal, position) - support(c, normal) - astray
    closing, most, best = faster - dot(normal, velocity), -math.inf, 0
    for keep_out in range(c.far.count):
        room = height - c.far.distances[keep_out]
        room -= stopping_room(closing, braking_beyond(c, keep_out), 0.0)
        if room > most and c.thrust.inner > c.far.disturbances[keep_out]:
            most, best = room, keep_out
    return most, best


@kernel
def _climb(
    c: Constants,
    position: Vector,
    velocity: Vector,
    normal: Vector,
    most: float,
    direction: Vector,
    step: float,
) -> tuple[Vector, float, float]:
    """Turn the normal a step either way if that gives more room, or else halve the step."""
    for signed in (step, -step):
        turned = unit(along(normal, direction, signed))
        room = room_beyond(c, position, velocity, turned, 0.0, 0.0)[0]
        if room > most:
            return turned, room, signed
    return normal, most, step / 2


@kernel
def braking_beyond(c: Constants, keep_out: int) -> float:
    """a_s. It is tiny, and so certifies no approach, where the budget leaves none."""
    return max(c.thrust.inner - c.far.disturbances[keep_out], 1e-300)


@kernel
def beyond(c: Constants, now: Estimate, normal: Vector, keep_out: int) -> tuple[float, float]:
    """Room outside the keep-out, and inertial closing speed."""
    position = load(now.position)
    room = dot(normal, position) - support(c, normal) - c.far.distances[keep_out]
    return room, -dot(normal, inertial_velocity(c.spin, position, load(now.velocity)))


@kernel
def at_worst(c: Constants, now: Estimate, normal: Vector, keep_out: int) -> tuple[float, float]:
    """With the tube's radius to spare, so that the plates can take over anywhere."""
    room, closing = beyond(c, now, normal, keep_out)
    spare = c.far.position_noise + (c.path_standoff - c.standoff)
    return room - spare, closing + c.far.velocity_noise


@kernel
def _record(c: Constants, normal: Vector, keep_out: int, command: Vector, out: Certificate) -> None:
    out.policy, out.keep_out, out.room = PLANE, keep_out, 0.0
    store(out.command, command)
    store(out.normal, seen_later(c.spin, normal, c.period))
