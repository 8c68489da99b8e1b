"""The certificate near the body: hold the command, then brake in a straight line.

The certificate is a reference path that clears every plate by the standoff plus the tube's radius.
Its *origin* is the present state, or the state that the held certificate foresaw. Braking from the
held origin needs no search, as it stays on a path that was cleared before.
"""

import math
from typing import Any

from cbf_safety_filter.body.queries import tightest_plate
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.triangle import Triangle
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.motion import (
    braking_for,
    clipped,
    held_for,
    stopping_distance,
    to_craft,
    to_frame,
)

# Which certificate the filter holds.
NONE, PATH, PLANE = range(3)

# The reference's position and velocity, and what adds to thrust to give its acceleration.
Origin = tuple[Vector, Vector, Vector]
# Whether a path is clear; if not, a linear row that should clear it, or a zero normal; the slot.
Verdict = tuple[bool, Vector, float, int]

_BISECTIONS = 8


@kernel
def fresh_origin(m: Any) -> Origin:
    return load(m.position), load(m.velocity), load(m.drift)


@kernel
def held_origin(m: Any) -> Origin:
    """Its thrust includes the feedback that keeps the craft in the tube."""
    position, velocity = load(m.reference_position), load(m.reference_velocity)
    drift = along(load(m.drift), sub(load(m.position), position), m.position_gain)
    return position, velocity, along(drift, sub(load(m.velocity), velocity), m.velocity_gain)


@kernel
def in_held_tube(m: Any) -> bool:
    """Whether the state is where the held certificate promised that it would be."""
    error = sub(load(m.position), load(m.reference_position))
    slide = along(sub(load(m.velocity), load(m.reference_velocity)), error, m.closing_rate)
    slide_noise = m.velocity_noise + m.closing_rate * m.position_noise
    return norm(error) <= m.tube_radius + m.position_noise and (
        norm(slide) <= m.tube_slide + slide_noise
    )


@kernel
def braking_command(m: Any, origin: Origin) -> Vector:
    _, velocity, drift = origin
    speed = norm(velocity)
    braking = braking_for(m, speed)
    net = scale(unit(velocity), -min(braking, speed / m.period))
    return clipped(to_craft(m, sub(net, drift)), load(m.box))


@kernel
def path_after(m: Any, origin: Origin, command: Vector) -> tuple[Vector, Vector, Vector]:
    """The reference's position and velocity after one period, and where braking then ends."""
    net = along(to_frame(m, command), origin[2], 1.0)
    position, velocity = held_for(origin[0], origin[1], net, m.period)
    speed = norm(velocity)
    braking = braking_for(m, speed)
    length = stopping_distance(speed, braking, m.period)
    return position, velocity, along(position, unit(velocity), length)


@kernel
def check_path(m: Any, discs: Array, corners: Array, origin: Origin, command: Vector) -> Verdict:
    start, start_velocity, _ = origin
    position, velocity, stop = path_after(m, origin, command)
    control = along(start, start_velocity, m.period / 2)  # the held arc is a Bézier curve
    speed, heading, thrust = norm(velocity), unit(velocity), to_frame(m, command)
    if not (norm(start_velocity) <= m.speed_limit and m.work >= 0):
        return False, ZERO, 0.0, -1
    if not speed <= m.speed_limit:
        excess = (speed - 0.999 * m.speed_limit) / m.period
        return False, scale(heading, -1.0), excess - dot(heading, thrust), -1

    slot, gap, normal, fraction = _tightest(m, discs, corners, (position, position, stop))
    if slot >= 0 and gap > 0.0:
        # How the tightest point moves with the thrust: L grows as v², and turns with v.
        lever = fraction * m.period * norm(sub(stop, position)) / max(speed, 1e-300)
        row = along(scale(normal, m.period**2 / 2 + lever), heading, lever * dot(normal, heading))
        deficit = (m.path_standoff + m.row_standoff) / 2 - gap
        return False, unit(row), dot(unit(row), thrust) + deficit / norm(row), slot
    if slot < 0:
        slot = _tightest(m, discs, corners, (start, control, position))[0]
    clear = slot < 0 and m.work >= 0
    for point in (start, control, position, stop):
        clear = clear and math.sqrt(point[0] ** 2 + point[1] ** 2) <= m.reach
    return clear, ZERO, 0.0, slot


@kernel
def _tightest(
    m: Any, discs: Array, corners: Array, hull: Triangle
) -> tuple[int, float, Vector, float]:
    slot, gap, normal, fraction, m.work = tightest_plate(
        discs, corners, m.cover[: m.covered], load(m.position), hull, m.path_standoff, m.work
    )
    return slot, gap, normal, fraction


@kernel
def hold_path(m: Any, origin: Origin, command: Vector) -> None:
    """Make ``command`` the answer, and its path the held certificate."""
    position, velocity, stop = path_after(m, origin, command)
    store(m.command, command)
    store(m.reference_position, position)
    store(m.reference_velocity, velocity)
    store(m.stop, stop)
    m.held = PATH


@kernel
def toward_braking(
    m: Any, discs: Array, corners: Array, blend: bool
) -> tuple[bool, Origin, Vector]:
    """A certified command on the line from braking to the present one, if braking is certified."""
    origin = fresh_origin(m)
    if not check_path(m, discs, corners, origin, braking_command(m, origin))[0]:
        if m.held != PATH:
            return False, origin, ZERO
        origin = held_origin(m)
    good, bad = braking_command(m, origin), load(m.command)
    for _ in range(_BISECTIONS if blend else 0):
        middle = clipped(along(good, sub(bad, good), 0.5), load(m.box))
        if check_path(m, discs, corners, origin, middle)[0]:
            good = middle
        else:
            bad = middle
    return True, origin, good
