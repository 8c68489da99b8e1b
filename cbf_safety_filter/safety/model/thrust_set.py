"""The thrust set: every command that the craft can fire, in its own axes, m/s²."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, cross, dot, load, scale
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.polytope import MAX_CORNERS, MAX_COSTS, MAX_FACES
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations, forces_of

Rows = Sequence[Sequence[float]]
_WITHIN = 1 + 1e-11  # a layout's faces lie much farther than this inside what can be fired
_TINY = 1e-40
_FAR = 1e6  # times the set's size: nothing overflows within it


@dataclass(frozen=True)
class ThrustSet:
    """A convex set about zero: a box, or a layout's polytope. Only that has faces and corners."""

    low: Annotated[Sequence[float], float, 3]  # the least of each axis
    high: Annotated[Sequence[float], float, 3]  # and the most
    inner: float  # U, the radius of the largest ball in the set
    outer: float  # b, the radius of the least ball round it
    peak: float  # b_f, the most that on/off thrusters give at one instant
    swing: float  # b_p, the most by which their pulses can differ from steady thrust
    idle_fuel: float  # fuel_rate is at most this, which torque costs,
    fuel_factor: float  # plus this times the command's length
    face_count: int = 0
    corner_count: int = 0
    cost_count: int = 0
    faces: Annotated[Rows, float, (MAX_FACES, 4)] = field(default_factory=list)
    corners: Annotated[Rows, float, (MAX_CORNERS, 3)] = field(default_factory=list)
    costs: Annotated[Rows, float, (MAX_COSTS, 4)] = field(default_factory=list)
    planar: bool = False  # then it is flat, and U is the radius of a disc
    lift: float = 0.0  # ζ, the most that a planar layout pushes along z besides


def thrust_set_of(config: FilterConfig) -> ThrustSet:
    if isinstance(config.max_acceleration, Accelerations):
        return _of_layout(config.max_acceleration)
    low, high = config.axis_limits
    outer = float(np.linalg.norm(np.maximum(high, -low)))
    limits = tuple(low.tolist()), tuple(high.tolist())
    sizes = config.least_thrust, outer, outer, outer, 0.0, math.sqrt(3 - config.planar)
    return ThrustSet(*limits, *sizes, planar=config.planar)


@functools.lru_cache(maxsize=16)
def _of_layout(layout: Accelerations) -> ThrustSet:
    forces, mass = forces_of(layout.thrusters), layout.mass
    planes, costs = (rows / [1.0, 1.0, 1.0, mass] for rows in (forces.faces, forces.costs))
    planes[:, 3] *= layout.share
    sizes = forces.corners, forces.inner, forces.outer
    corners, inner, outer = (np.multiply(size, layout.share) / mass for size in sizes)
    idle = max(float(costs[:, 3].max()), 0.0)
    # Each cost's own slope bounds it. So does the dearest corner, as the largest cost is convex.
    slopes = np.linalg.norm(costs[:, :3], axis=1) + (costs[:, 3] - idle) / outer
    dearest = (corners @ costs[:, :3].T + costs[:, 3]).max()
    return ThrustSet(
        tuple(corners.min(axis=0).tolist()),
        tuple(corners.max(axis=0).tolist()),
        float(inner),
        float(outer),
        forces.peak / mass,
        forces.swing / mass,
        idle,
        float(min(slopes.max(), (dearest - idle) / inner)),
        len(planes),
        len(corners),
        len(costs),
        planes.tolist(),
        corners.tolist(),
        costs.tolist(),
        not corners[:, 2].any(),
        forces.lift / mass,
    )


def holds(new: ThrustSet, old: ThrustSet) -> bool:
    """Whether every command of ``old`` is one of ``new``."""
    box = [*itertools.product(*zip(old.low, old.high, strict=True))]
    corners = np.array(old.corners or box)
    return bool(shares(new, corners).max() <= (1 + 1e-9 if new.face_count else 1.0))


def faces(thrust: ThrustSet) -> Array:
    """Rows of a unit normal and a limit: the set is where each normal · command ≤ its limit.

    Those of a planar set bound a prism, of which it is the section at z = 0.
    """
    if thrust.face_count:
        return np.array(thrust.faces)
    limits = np.r_[thrust.high, np.negative(thrust.low)]
    return np.c_[np.r_[np.eye(3), 0 - np.eye(3)], np.where(limits > 0, limits, thrust.outer)]


def shares(thrust: ThrustSet, commands: Array) -> Array:
    """Each command's length, as a share of the most that the set gives in its direction."""
    planes = faces(thrust)
    return (commands @ planes[:, :3].T / planes[:, 3]).max(axis=-1)


def within(thrust: ThrustSet, commands: Array) -> bool:
    """Whether all are in the set. Only a polytope's faces leave slack for rounding."""
    if thrust.planar and np.any(commands[..., 2]):
        return False
    return bool((shares(thrust, commands) <= (_WITHIN**2 if thrust.face_count else 1.0)).all())


@kernel
def nearest(thrust: ThrustSet, command: Vector, factor: float = 1.0) -> Vector:
    """In the set times ``factor``, even from NaN. A command that is in it keeps every bit."""
    if thrust.face_count:
        return _nearest_in_polytope(thrust, command, factor)
    return _clamped(thrust, command, factor)


@kernel
def nearest_meeting(thrust: ThrustSet, target: Vector, normal: Vector, demand: float) -> Vector:
    """The command nearest to ``target`` in the set with normal · command ≥ demand; |normal| = 1.

    In a box it is nearest(target + μ normal), along which normal · command is piecewise linear in
    μ. If no command meets the demand, this is the one that comes closest.
    """
    free = nearest(thrust, target)
    low, reached = 0.0, dot(normal, free)
    if reached >= demand:
        return free
    if thrust.face_count:
        if demand > thrust.inner:  # any less can be met
            demand = min(demand, (1 - 1e-9) * support(thrust, normal))
        return nearest(thrust, _nearest_on_plane(thrust, target, normal, demand, thrust.face_count))
    high, beyond = math.inf, 0.0
    for face in range(6):
        axis = face // 2
        bend = ((thrust.high[axis] if face % 2 else thrust.low[axis]) - target[axis]) / normal[axis]
        if low < bend < high and abs(normal[axis]) > 1e-12:
            value = dot(normal, _clamped(thrust, along(target, normal, bend), 1.0))
            if value < demand:
                low, reached = bend, value
            else:
                high, beyond = bend, value
    if high < math.inf:
        low += (high - low) * (demand - reached) / (beyond - reached)
    return _clamped(thrust, along(target, normal, low), 1.0)


@kernel
def in_plane(thrust: ThrustSet, vector: Vector) -> Vector:
    """The part of a vector along which the craft can move."""
    return vector[0], vector[1], 0.0 if thrust.planar else vector[2]


@kernel
def support(thrust: ThrustSet, direction: Vector) -> float:
    """The most that any command gives along ``direction``."""
    most = 0.0
    for axis in range(0 if thrust.face_count else 3):
        most += direction[axis] * (thrust.high[axis] if direction[axis] > 0 else thrust.low[axis])
    for corner in range(thrust.corner_count):
        most = max(most, dot(direction, load(thrust.corners[corner])))
    return most


@kernel
def extent(thrust: ThrustSet, start: Vector, direction: Vector, least: float) -> float:
    """How far the set goes from ``start`` along ``direction``, with no face nearer than least."""
    far = math.inf
    for face in range(thrust.face_count or 3):
        if thrust.face_count:
            normal, limit = _face(thrust, face)
            slack, rate = limit - dot(normal, start), dot(normal, direction)
        elif direction[face] > 0:
            slack, rate = thrust.high[face] - start[face], direction[face]
        else:
            slack, rate = start[face] - thrust.low[face], -direction[face]
        if rate > 0:
            far = min(far, max(slack, least) / rate)
    return far


@kernel
def fuel_rate(thrust: ThrustSet, command: Vector) -> float:
    """The Δv that a command in the set costs a second, summed over the axes or the thrusters.

    For a layout it bounds what ``Thrusters.allocate`` fires, with any torque that is allowed.
    """
    rate = 0.0 if thrust.face_count else abs(command[0]) + abs(command[1]) + abs(command[2])
    for row in range(thrust.cost_count):
        rate = max(rate, dot(load(thrust.costs[row]), command) + thrust.costs[row][3])
    return rate


@kernel
def _clamped(thrust: ThrustSet, command: Vector, factor: float) -> Vector:
    low, high = scale(load(thrust.low), factor), scale(load(thrust.high), factor)
    x, y, z = command
    return clamp(x, low[0], high[0]), clamp(y, low[1], high[1]), clamp(z, low[2], high[2])


@kernel
def _face(thrust: ThrustSet, face: int) -> tuple[Vector, float]:
    row = thrust.faces[face]
    return load(row), row[3]


@kernel
def _nearest_in_polytope(thrust: ThrustSet, command: Vector, factor: float) -> Vector:
    """Seidel's method: if the best point so far breaks the next face, the best is on that face."""
    command = _clamped(thrust, command, _FAR)
    best = target = scale(command, 1 / factor)
    moved, share = False, 1.0
    for face in range(thrust.face_count * (dot(target, target) > thrust.inner * thrust.inner)):
        normal, limit = _face(thrust, face)
        if dot(normal, best) > _WITHIN * limit:
            best, moved = _nearest_on_plane(thrust, target, normal, limit, face), True
    if not moved:
        return command
    for face in range(thrust.face_count):  # whatever rounding did, the answer is in the set
        normal, limit = _face(thrust, face)
        if not dot(normal, best) <= share * limit:
            share = dot(normal, best) / limit
    return scale(best, factor / share) if share < math.inf else ZERO


@kernel
def _nearest_on_plane(
    thrust: ThrustSet, target: Vector, normal: Vector, level: float, count: int
) -> Vector:
    """By the same method, where normal · command = level, within the first ``count`` faces."""
    best = target = along(target, normal, (level - dot(normal, target)) / dot(normal, normal))
    for face in range(count):
        outward, limit = _face(thrust, face)
        if dot(outward, best) <= _WITHIN * limit:
            continue
        line = cross(normal, outward)
        gap = (limit - dot(outward, target)) / (dot(line, line) + _TINY)
        foot, low, high = along(target, cross(line, normal), gap), -math.inf, math.inf
        for other in range(face):
            outward, limit = _face(thrust, other)
            slack, rate = _WITHIN * limit - dot(outward, foot), dot(outward, line)
            if rate > _TINY and slack < high * rate:
                high = slack / rate
            elif rate < -_TINY and slack < low * rate:
                low = slack / rate
        best = along(foot, line, clamp(0.0, low, high))
    return best
