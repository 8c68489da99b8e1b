"""The filter's equations of motion. In a frame that spins about +z at ω,

    r̈ = thrust + g(r) + n² diag(2, −1, −1) r − 2ω×v − ω×(ω×r).

The third term is the tide of a planet that the body circles at the rate n. With one, ω is n.
The certificates take g from a ``Scene``, and dead reckoning from a ``World``.
"""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, along, load, norm, scale
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.hill import tide_at
from cbf_safety_filter.safety.model.scene import Scene, gravity
from cbf_safety_filter.safety.model.stopping import braking_at
from cbf_safety_filter.safety.model.world import World
from cbf_safety_filter.safety.model.world import gravity as real_gravity


@kernel
def braking_for(c: Constants, speed: float) -> float:
    """a(v) of this filter. Past the speed limit, where nothing is certified, it stays at a(V)."""
    return braking_at(c.authority, c.spin, min(speed, c.speed_limit))


@kernel
def is_within(c: Constants, reach: float, point: Vector) -> bool:
    """Whether the frame pulls no harder at ``point`` than at x = ``reach``. The set is convex."""
    if c.tide.rate > 0.0:
        return math.sqrt(point[0] ** 2 + point[2] ** 2 / 9) <= reach and norm(point) <= c.tide.span
    return math.sqrt(point[0] ** 2 + point[1] ** 2) <= reach


@kernel
def held_for(position: Vector, velocity: Vector, net: Vector, time: float) -> tuple[Vector, Vector]:
    """The state after ``time`` at the constant acceleration ``net``."""
    return along(along(position, velocity, time), net, time**2 / 2), along(velocity, net, time)


@kernel
def inertial_velocity(spin: float, position: Vector, velocity: Vector) -> Vector:
    """v + ω×r, in the frame's present axes."""
    return velocity[0] - spin * position[1], velocity[1] + spin * position[0], velocity[2]


@kernel
def relative_velocity(spin: float, position: Vector, inertial: Vector) -> Vector:
    """The inverse of ``inertial_velocity``."""
    return inertial_velocity(-spin, position, inertial)


@kernel
def seen_later(spin: float, vector: Vector, time: float) -> Vector:
    """An inertially fixed vector, in the body-fixed frame ``time`` later."""
    return about_z(vector, -spin * time)


@kernel
def frame_forces(spin: float, position: Vector, velocity: Vector) -> Vector:
    """Centrifugal and Coriolis acceleration."""
    x, y, _ = inertial_velocity(spin, position, scale(velocity, 2.0))
    return spin * y, -spin * x, 0.0


@kernel
def drift_at(c: Constants, scene: Scene, position: Vector, velocity: Vector) -> Vector:
    """D: those, modelled gravity and the tide."""
    pull = along(tide_at(c.tide.rate, position), gravity(scene, position, 0.0), c.gm)
    return along(pull, frame_forces(c.spin, position, velocity), 1.0)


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
        if lag < 0.0 and c.modulated:  # the next pulses have not begun, and the last are over
            thrust = ZERO
        turn = -c.sweep * (time + (back - 1) * c.period)
        net = along(thrust, gravity(scene, position, turn), c.gm)
        net = along(net, tide_at(c.tide.rate, position), 1.0)
        inertial = inertial_velocity(c.spin, position, velocity)
        position, inertial = held_for(position, inertial, net, time)
        position, inertial = seen_later(c.spin, position, time), seen_later(c.spin, inertial, time)
        velocity = relative_velocity(c.spin, position, inertial)
    return position, velocity


def reckoned(
    world: World, position: Vector, velocity: Vector, thrust: Vector, duration: float, steps: int
) -> tuple[Vector, Vector, Vector]:
    """The state after ``thrust`` has been held in inertial space, and the last pull of gravity."""
    spin, step = world.numbers[1], duration / steps
    velocity, pull = inertial_velocity(spin, position, velocity), ZERO
    for index in range(steps):
        middle = along(position, velocity, step / 2)
        pull = real_gravity(*world, middle, (index + 0.5) * step)
        velocity = along(velocity, along(thrust, pull, 1.0), step)
        position = along(middle, velocity, step / 2)
    position, velocity = seen_later(spin, position, duration), seen_later(spin, velocity, duration)
    return position, relative_velocity(spin, position, velocity), pull
