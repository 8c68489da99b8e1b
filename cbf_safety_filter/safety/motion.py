"""The filter's model of motion."""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, along, load, scale
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.scene import Scene, gravity
from cbf_safety_filter.safety.stopping import braking_at


@kernel
def braking_for(c: Constants, speed: float) -> float:
    """a(v) of this filter. Past the speed limit, where nothing is certified, it stays at a(V)."""
    return braking_at(c.authority, c.spin, min(speed, c.speed_limit))


@kernel
def is_within(reach: float, point: Vector) -> bool:
    """Whether ``point`` is within ``reach`` of the spin axis."""
    return math.sqrt(point[0] ** 2 + point[1] ** 2) <= reach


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
    return about_z(vector, -spin * time)


@kernel
def frame_forces(spin: float, position: Vector, velocity: Vector) -> Vector:
    """Centrifugal and Coriolis acceleration."""
    return frame_velocity(-spin, along(frame_velocity(spin, position), velocity, 2.0))


@kernel
def drift_at(c: Constants, scene: Scene, position: Vector, velocity: Vector) -> Vector:
    """D: those, and modelled gravity."""
    return along(
        scale(gravity(scene, position, 0.0), c.gm), frame_forces(c.spin, position, velocity), 1.0
    )


@kernel
def propagated(
    c: Constants,
    scene: Scene,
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
        turn = -c.sweep * (time + (back - 1) * c.period)
        net = along(thrust, gravity(scene, position, turn), c.gm)
        inertial = inertial_velocity(c.spin, position, velocity)
        position, inertial = held_for(position, inertial, net, time)
        position, inertial = seen_later(c.spin, position, time), seen_later(c.spin, inertial, time)
        velocity = along(inertial, frame_velocity(c.spin, position), -1.0)
    return position, velocity
