"""The filter's model of motion, and of the thrust box."""

import math

from cbf_safety_filter.body.gravity_grid import gravity_at
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, dot, load, scale
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.records import Constants, Estimate, Terrain


@kernel
def braking_at(authority: float, spin: float, speed: float) -> float:
    """a(v). Coriolis acts across the path, so it comes off in quadrature."""
    return math.sqrt(authority**2 - (2 * spin * speed) ** 2)


@kernel
def braking_for(c: Constants, speed: float) -> float:
    """a(v) of this filter. Past the speed limit, where nothing is certified, it stays at a(V)."""
    return braking_at(c.authority, c.spin, min(speed, c.speed_limit))


@kernel
def stopping_distance(speed: float, braking: float, period: float) -> float:
    """L(v): whole periods at full braking, then one that ends exactly at rest."""
    last = speed % (braking * period)
    return (speed**2 - last**2) / (2 * braking) + last * period / 2


@kernel
def held_for(position: Vector, velocity: Vector, net: Vector, time: float) -> tuple[Vector, Vector]:
    """The state after ``time`` at the constant acceleration ``net``."""
    return along(along(position, velocity, time), net, time**2 / 2), along(velocity, net, time)


@kernel
def frame_velocity(spin: float, position: Vector) -> Vector:
    """ω × r"""
    return -spin * position[1], spin * position[0], 0.0


@kernel
def inertial_velocity(spin: float, position: Vector, velocity: Vector) -> Vector:
    """In the frame's present axes."""
    return along(velocity, frame_velocity(spin, position), 1.0)


@kernel
def seen_later(spin: float, vector: Vector, time: float) -> Vector:
    """An inertially fixed vector, in the body-fixed frame ``time`` later."""
    cos, sin = math.cos(spin * time), math.sin(spin * time)
    return cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0], vector[2]


@kernel
def drift_at(c: Constants, terrain: Terrain, position: Vector, velocity: Vector) -> Vector:
    """D: modelled gravity, centrifugal and Coriolis acceleration."""
    swept = along(frame_velocity(c.spin, position), velocity, 2.0)
    return along(
        scale(gravity_at(terrain.ticks, terrain.values, position), c.gm),
        frame_velocity(c.spin, swept),
        -1.0,
    )


@kernel
def carried_forward(
    c: Constants,
    terrain: Terrain,
    sent: Array,
    count: int,
    position: Vector,
    velocity: Vector,
    lag: float,
) -> tuple[Vector, Vector]:
    """The state ``lag`` later, when the last of ``count`` commands in the ring ``sent`` runs out.

    Each period is flown in the inertial frame, where the spin adds no error however far out.
    """
    periods = 1 if lag < 0.0 else math.ceil(min(lag / c.period, len(sent) + 1.0))
    for back in range(periods, 0, -1):
        time = lag - (periods - 1) * c.period if back == periods else c.period
        thrust = load(sent[(count - back) % len(sent)]) if back <= len(sent) else ZERO
        net = along(thrust, gravity_at(terrain.ticks, terrain.values, position), c.gm)
        inertial = inertial_velocity(c.spin, position, velocity)
        position, inertial = held_for(position, inertial, net, time)
        position, inertial = seen_later(c.spin, position, time), seen_later(c.spin, inertial, time)
        velocity = along(inertial, frame_velocity(c.spin, position), -1.0)
    return position, velocity


@kernel
def to_frame(now: Estimate, vector: Vector) -> Vector:
    """From the craft's axes to the body-fixed frame."""
    rows = now.rotation
    return dot(load(rows[0]), vector), dot(load(rows[1]), vector), dot(load(rows[2]), vector)


@kernel
def to_craft(now: Estimate, vector: Vector) -> Vector:
    rows = now.rotation
    partial = along(scale(load(rows[0]), vector[0]), load(rows[1]), vector[1])
    return along(partial, load(rows[2]), vector[2])


@kernel
def clipped(command: Vector, box: Vector) -> Vector:
    """Exactly within the box, even from NaN. A command that is within it keeps every bit."""
    return (
        clamp(command[0], -box[0], box[0]),
        clamp(command[1], -box[1], box[1]),
        clamp(command[2], -box[2], box[2]),
    )


@kernel
def onto_row(target: Vector, box: Vector, normal: Vector, demand: float) -> Vector:
    """The command nearest to ``target`` in the box with normal · command ≥ demand.

    It is clip(target + μ normal), along which the row is piecewise linear in μ. If no command meets
    the row, this is the one that comes closest.
    """
    low, reached = 0.0, dot(normal, clipped(target, box))
    if reached >= demand:
        return clipped(target, box)
    high, beyond = math.inf, 0.0
    for face in range(6):
        axis = face // 2
        bend = ((box[axis] if face % 2 else -box[axis]) - target[axis]) / normal[axis]
        if low < bend < high and abs(normal[axis]) > 1e-12:
            value = dot(normal, clipped(along(target, normal, bend), box))
            if value < demand:
                low, reached = bend, value
            else:
                high, beyond = bend, value
    if high < math.inf:
        low += (high - low) * (demand - reached) / (beyond - reached)
    return clipped(along(target, normal, low), box)
