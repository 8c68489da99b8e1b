"""The state at the moment when a step's command will take effect, and where that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import (
    Vector,
    about_z,
    along,
    clamp,
    dot,
    load,
    norm,
    scale,
    store,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model import scene as world
from cbf_safety_filter.safety.model.config import MAX_OTHERS
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.dynamics import (
    braking_for,
    drift_at,
    inertial_velocity,
    propagated,
)
from cbf_safety_filter.safety.model.packing import Triple
from cbf_safety_filter.safety.model.scene import Scene, Search
from cbf_safety_filter.safety.model.thrust_set import in_plane

LARGEST_STATE = 1e15
Quaternion = tuple[float, float, float, float]


@dataclass
class Capsule:
    """The points within ``radius`` of a segment, m."""

    start: Triple
    end: Triple
    radius: float


@dataclass
class Others:
    """What is known of the other craft."""

    count: int
    heard: int  # commands that had been sent when the reports came
    reports: Annotated[Array, float, (MAX_OTHERS, 7)]  # position, velocity, and age then
    silent: int  # the number, from 1, of one whose report is too old to bound it; or 0
    anchor: Triple  # m, a point of the held reference, or else the estimate
    anchored: bool  # whether that reference is proved to be apart from all of theirs
    capsules: Annotated[Sequence[Capsule], Capsule, MAX_OTHERS]  # each holds a craft's reference


@dataclass
class Estimate:
    """In the body-fixed frame."""

    clock: int  # the number of the command that begins then, from 0
    angle: float  # rad, by which a second body has turned
    state_angle: float  # rad, the same at the state's own time
    position: Triple  # m
    velocity: Triple  # m/s
    drift: Triple  # m/s², D there
    pushed: float  # m/s², the largest command that it was propagated with, if a drift needs that
    attitude: Annotated[Array, float, 4]
    rotation: Annotated[Array, float, (3, 3)]  # from the craft's axes to the frame
    braking: float  # m/s², a(v)
    nearest: int  # slot of the nearest plate
    clearance: float  # m, negative inside the body
    away: Triple  # the direction in which clearance grows
    inside: bool  # whether it is known to be in the body,
    outside: bool  # and known not to be. It is neither if the search gave up.
    others: Others


@kernel
def are_valid(inputs: Array) -> bool:
    """``inputs`` are the position, velocity, nominal command and attitude, in a row."""
    x, y, z, w = inputs[9], inputs[10], inputs[11], inputs[12]
    good = abs(math.sqrt(x * x + y * y + z * z + w * w) - 1.0) <= 1e-2
    for i in range(9):
        good = good and abs(inputs[i]) < (LARGEST_STATE if i < 6 else math.inf)
    return good


@kernel
def propagate(
    c: Constants, scene: Scene, sent: Array, inputs: Array, lag: float, now: Estimate
) -> None:
    """Write the state of ``inputs``, ``lag`` later, into ``now``."""
    x, y, z, w = inputs[9], inputs[10], inputs[11], inputs[12]
    if c.thrust.planar:  # the nearest attitude that is level, either way up
        x, y, z, w = (x, y, 0.0, 0.0) if x * x + y * y > z * z + w * w else (0.0, 0.0, z, w)
        size = math.sqrt(x * x + y * y + z * z + w * w)
        x, y, z, w = x / size, y / size, z / size, w / size
    position, velocity = (inputs[0], inputs[1], inputs[2]), (inputs[3], inputs[4], inputs[5])
    now.state_angle = now.angle - c.sweep * lag
    if c.in_orbit:
        position = about_z(position, now.state_angle)
        velocity = inertial_velocity(c.sweep, position, about_z(velocity, now.state_angle))
        x, y, z, w = turned_attitude((x, y, z, w), now.state_angle)
    now.attitude[0], now.attitude[1], now.attitude[2], now.attitude[3] = x, y, z, w
    rows = rotation_of((x, y, z, w))
    for row in range(3):
        store(now.rotation[row], rows[row])
    velocity = in_plane(c.thrust, velocity)
    position, velocity = propagated(c, scene, sent, now.clock, position, velocity, lag)
    store(now.position, position)
    store(now.velocity, velocity)
    store(now.drift, drift_at(c, scene, position, velocity))
    now.braking, now.pushed = braking_for(c, norm(velocity)), 0.0
    if c.tide.rate > 0.0 or c.drifting.passive_time > 0.0:
        for back in range(math.ceil(clamp(lag / c.period, 0.0, len(sent)))):
            now.pushed = max(now.pushed, norm(load(sent[(now.clock - 1 - back) % len(sent)])))


@kernel
def rotation_of(attitude: Quaternion) -> tuple[Vector, Vector, Vector]:
    """The rows of its matrix."""
    x, y, z, w = attitude
    k = 2 / (x * x + y * y + z * z + w * w)
    return (
        (1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w)),
        (k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w)),
        (k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y)),
    )


@kernel
def turned_attitude(attitude: Quaternion, angle: float) -> Quaternion:
    """After a further turn about the frame's +z."""
    (x, y, z, w), sin, cos = attitude, math.sin(angle / 2), math.cos(angle / 2)
    return cos * x - sin * y, cos * y + sin * x, cos * z + sin * w, cos * w - sin * z


@kernel
def locate(c: Constants, scene: Scene, search: Search, now: Estimate) -> Vector:
    """Write the clearance and the side of the surface. Returns the direction from the surface."""
    rest = world.begin_rough(c, search)
    now.nearest, offset, distance = world.nearest(scene, search, load(now.position))
    world.end_rough(search, rest)
    now.inside = world.is_inside(c, scene, search, unit(offset), distance)
    now.outside = not now.inside and search.work >= 0
    now.clearance = -distance if now.inside else distance
    if norm(offset) < 1e-12 * c.radius:
        store(now.away, world.plate_normal(scene, now.nearest))
    else:
        store(now.away, scale(unit(offset), -1.0 if now.inside else 1.0))
    return unit(offset)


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
