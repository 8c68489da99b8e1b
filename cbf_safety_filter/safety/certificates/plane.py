"""The way out that steps aside: stay beyond a plane that the whole spinning body lies behind.

The plane is fixed in inertial space, so the spin does not matter, and neither does speed along it.
That leaves orbits and flybys alone. Gravity counts as a disturbance here. It is weaker farther
from the plane, so a certificate also chooses a *keep-out*: how far beyond the plane to stay.
"""

import math

from cbf_safety_filter.body.envelope import encloses, support
from cbf_safety_filter.body.vectors import Vector, along, cross, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import least_acceleration, stopping_room
from cbf_safety_filter.safety.motion import (
    clipped,
    inertial_velocity,
    onto_row,
    seen_later,
    to_craft,
    to_frame,
)
from cbf_safety_filter.safety.records import PLANE, Constants, Estimate, Memory
from cbf_safety_filter.safety.rows import FULL

_POLE = (0.0, 0.0, 1.0)
_ROUNDS = 14  # of the search for the best normal


@kernel
def propose(c: Constants, m: Memory) -> Vector:
    """Choose this step's plane, and put the nominal command through its one row."""
    _aim(c, m)
    normal, keep_out = load(m.aim), m.aim_keep_out
    room, closing = _at_worst(c, m.now, normal, keep_out)
    room -= c.row_standoff - c.path_standoff
    least = least_acceleration(room, closing, _braking(c, keep_out), c.horizon, c.decay)
    demand = min(least + c.far.disturbances[keep_out], FULL * c.thrust)
    return onto_row(load(m.qp.nominal), load(c.box), to_craft(m.now, normal), demand)


@kernel
def certify(c: Constants, m: Memory, command: Vector) -> bool:
    normal, keep_out, period = load(m.aim), m.aim_keep_out, c.period
    room, closing = _at_worst(c, m.now, normal, keep_out)
    net = dot(normal, to_frame(m.now, command)) - c.far.disturbances[keep_out]
    next_room, next_closing = room - (closing - net * period / 2) * period, closing - net * period
    if closing > 0.0 > next_closing:  # it turns round within the period
        room -= closing**2 / (2 * net)
    stops = next_room >= stopping_room(next_closing, _braking(c, keep_out), 0.0)
    return room >= 0.0 and stops and c.thrust > c.far.disturbances[keep_out]


@kernel
def hold(c: Constants, m: Memory) -> None:
    m.best.way, m.best.keep_out, m.best.room = PLANE, m.aim_keep_out, 0.0
    store(m.best.normal, seen_later(c.spin, load(m.aim), c.period))


@kernel
def still_holds(c: Constants, m: Memory) -> bool:
    """Whether the state, at its most hopeful, is where the certificate promised."""
    room, closing = _beyond(c, m.now, load(m.held.normal), m.held.keep_out)
    stop = stopping_room(closing - c.far.velocity_noise, _braking(c, m.held.keep_out), 0.0)
    return room + c.far.position_noise >= stop


@kernel
def fall_back(c: Constants, m: Memory) -> Vector:
    normal, m.aim_keep_out = load(m.held.normal), m.held.keep_out
    store(m.aim, normal)
    return clipped(to_craft(m.now, scale(normal, c.thrust)), load(c.box))


@kernel
def report(c: Constants, m: Memory) -> tuple[float, Vector]:
    """The stop is where thrust would end the approach, leaving out motion along the plane."""
    position, normal = load(m.now.position), load(m.aim)
    room, closing = _beyond(c, m.now, normal, m.aim_keep_out)
    length = stopping_room(closing, _braking(c, m.aim_keep_out), 0.0)
    return room - length, along(position, normal, -min(length, norm(position)))


@kernel
def recertify(c: Constants, old: Constants, m: Memory) -> bool:
    """A held plane stands if it is no weaker. Else the last step's command is certified afresh."""
    if m.held.way == PLANE and (c.look_ahead > 0.0 or old.look_ahead == 0.0):
        for keep_out in range(c.far.count):
            no_farther = c.far.distances[keep_out] <= old.far.distances[m.held.keep_out]
            if no_farther and _braking(c, keep_out) >= _braking(old, m.held.keep_out):
                m.held.keep_out = keep_out
                return True
    _aim(c, m)
    if not certify(c, m, load(m.qp.command)):
        return False
    hold(c, m)
    m.held = m.best
    return True


@kernel
def best_plane(
    c: Constants, position: Vector, velocity: Vector, guess: Vector
) -> tuple[Vector, float]:
    """The normal that leaves most room for this inertial state, as nearly as a short search finds.

    Any normal is sound, so the search only has to be good. Returns that room too.
    """
    speed, heading, braking = norm(velocity), unit(velocity), _braking(c, c.far.count - 1)
    to_go = -dot(position, heading)
    miss = along(position, heading, to_go)
    over = scale(unit(along(_POLE, heading, -heading[2])), math.copysign(1.0, miss[2]))
    # Round a sphere, the best normal leans back from square to the velocity by this much.
    lean = -max(to_go, 0.0) / (norm(miss) + speed**2 / braking + 1e-300)
    best = unit(position)
    most = room_beyond(c, position, velocity, best, 0.0, 0.0)[0]
    for normal in (guess, unit(along(unit(miss), heading, lean)), unit(along(over, heading, lean))):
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
    height = dot(normal, position) - _offset(c, normal) - astray
    closing, most, best = faster - dot(normal, velocity), -math.inf, 0
    for keep_out in range(c.far.count):
        room = height - c.far.distances[keep_out]
        room -= stopping_room(closing, _braking(c, keep_out), 0.0)
        if room > most and c.thrust > c.far.disturbances[keep_out]:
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
def _aim(c: Constants, m: Memory) -> None:
    position = load(m.now.position)
    velocity, normal = inertial_velocity(c.spin, position, load(m.now.velocity)), unit(position)
    if c.look_ahead > 0.0 and not (m.now.near and encloses(c.envelope, position, c.standoff)):
        normal = best_plane(c, position, velocity, load(m.held.normal))[0]
    store(m.aim, normal)
    m.aim_keep_out = room_beyond(c, position, velocity, normal, 0.0, c.far.velocity_noise)[1]


@kernel
def _offset(c: Constants, normal: Vector) -> float:
    """How far from the origin the plane with this normal lies."""
    return min(support(c.envelope, normal), c.radius) if c.look_ahead > 0.0 else c.radius


@kernel
def _braking(c: Constants, keep_out: int) -> float:
    """a_s. It is tiny, and so certifies no approach, where the budget leaves none."""
    return max(c.thrust - c.far.disturbances[keep_out], 1e-300)


@kernel
def _beyond(c: Constants, now: Estimate, normal: Vector, keep_out: int) -> tuple[float, float]:
    """Room outside the keep-out, and inertial closing speed."""
    position = load(now.position)
    room = dot(normal, position) - _offset(c, normal) - c.far.distances[keep_out]
    return room, -dot(normal, inertial_velocity(c.spin, position, load(now.velocity)))


@kernel
def _at_worst(c: Constants, now: Estimate, normal: Vector, keep_out: int) -> tuple[float, float]:
    """With the tube's radius to spare, so that the plates can take over anywhere."""
    room, closing = _beyond(c, now, normal, keep_out)
    spare = c.far.position_noise + (c.path_standoff - c.standoff)
    return room - spare, closing + c.far.velocity_noise
