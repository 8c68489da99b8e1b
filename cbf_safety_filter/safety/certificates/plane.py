"""The certificate far out: stay beyond a plane that touches the bounding sphere.

The plane is fixed in inertial space, so the spin does not matter, and neither does speed along it.
That leaves a safe orbit alone. Gravity counts as a disturbance here.
"""

from typing import Any

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import least_acceleration, stopping_room
from cbf_safety_filter.safety.certificates.brake import PLANE
from cbf_safety_filter.safety.motion import (
    clipped,
    frame_velocity,
    onto_row,
    seen_later,
    to_craft,
    to_frame,
)
from cbf_safety_filter.safety.rows import FULL


@kernel
def sphere_braking(m: Any) -> float:
    """a_s. It is tiny, and so certifies no approach, where the budget leaves none."""
    return max(m.thrust - m.sphere_disturbance, 1e-300)


@kernel
def beyond_plane(m: Any, normal: Vector) -> tuple[float, float]:
    """Room outside the standoff, and inertial closing speed."""
    position = load(m.position)
    velocity = along(load(m.velocity), frame_velocity(m.spin, position), 1.0)
    return dot(normal, position) - m.sphere_radius - m.standoff, -dot(normal, velocity)


@kernel
def sphere_barrier(m: Any) -> float:
    room, closing = beyond_plane(m, unit(load(m.position)))
    return room - stopping_room(closing, sphere_braking(m), 0.0)


@kernel
def sphere_stop(m: Any) -> Vector:
    """Where thrusting outward would end the approach, leaving out motion along the plane."""
    normal = unit(load(m.position))
    length = stopping_room(beyond_plane(m, normal)[1], sphere_braking(m), 0.0)
    return along(load(m.position), normal, -min(length, norm(load(m.position))))


@kernel
def beyond_held_plane(m: Any) -> bool:
    """Whether the state, at its most hopeful, is where the held certificate promised."""
    room, closing = beyond_plane(m, load(m.plane))
    closing -= m.sphere_velocity_noise
    return room + m.sphere_position_noise >= stopping_room(closing, sphere_braking(m), 0.0)


@kernel
def solve_sphere(m: Any) -> bool:
    """Put the nominal command through the sphere's one row. True if the answer is certified."""
    normal = unit(load(m.position))
    room, closing = _at_worst(m, normal)
    room -= m.row_standoff - m.path_standoff
    least = least_acceleration(room, closing, sphere_braking(m), m.horizon, m.decay)
    demand = min(least + m.sphere_disturbance, FULL * m.thrust)
    command = onto_row(load(m.nominal), load(m.box), to_craft(m, normal), demand)
    store(m.sphere_command, command)
    m.sphere_change = norm(sub(command, load(m.nominal)))
    return check_plane(m, normal, command)


@kernel
def check_plane(m: Any, normal: Vector, command: Vector) -> bool:
    room, closing = _at_worst(m, normal)
    net, period = dot(normal, to_frame(m, command)) - m.sphere_disturbance, m.period
    next_room, next_closing = room - (closing - net * period / 2) * period, closing - net * period
    if closing > 0.0 > next_closing:  # it turns round within the period
        room -= closing**2 / (2 * net)
    stops = next_room >= stopping_room(next_closing, sphere_braking(m), 0.0)
    return room >= 0.0 and stops and m.thrust > m.sphere_disturbance


@kernel
def _at_worst(m: Any, normal: Vector) -> tuple[float, float]:
    """With the tube's radius to spare, so that the plates can take over anywhere."""
    room, closing = beyond_plane(m, normal)
    spare = m.sphere_position_noise + (m.path_standoff - m.standoff)
    return room - spare, closing + m.sphere_velocity_noise


@kernel
def hold_plane(m: Any, normal: Vector, command: Vector) -> None:
    """Make ``command`` the answer, and the plane with this normal the held certificate."""
    store(m.command, command)
    store(m.plane, seen_later(m.spin, normal, m.period))
    m.held, m.row_count = PLANE, 0


@kernel
def brake_on_held_plane(m: Any) -> None:
    normal = load(m.plane)
    hold_plane(m, normal, clipped(to_craft(m, scale(normal, m.thrust)), load(m.box)))
