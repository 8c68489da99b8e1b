"""The way out far from the body: stay beyond a plane that touches the bounding sphere.

The plane is fixed in inertial space, so the spin does not matter, and neither does speed along it.
That leaves a safe orbit alone. Gravity counts as a disturbance here.
"""

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import least_acceleration, stopping_room
from cbf_safety_filter.safety.motion import (
    clipped,
    frame_velocity,
    onto_row,
    seen_later,
    to_craft,
    to_frame,
)
from cbf_safety_filter.safety.records import PLANE, Constants, Estimate, Memory
from cbf_safety_filter.safety.rows import FULL


@kernel
def propose(c: Constants, m: Memory) -> Vector:
    """Choose this step's plane, and put the nominal command through its one row."""
    normal = unit(load(m.now.position))
    store(m.aim, normal)
    room, closing = _at_worst(c, m.now, normal)
    room -= c.row_standoff - c.path_standoff
    least = least_acceleration(room, closing, _braking(c), c.horizon, c.decay)
    demand = min(least + c.far.disturbance, FULL * c.thrust)
    return onto_row(load(m.qp.nominal), load(c.box), to_craft(m.now, normal), demand)


@kernel
def certify(c: Constants, m: Memory, command: Vector) -> bool:
    normal = load(m.aim)
    room, closing = _at_worst(c, m.now, normal)
    net, period = dot(normal, to_frame(m.now, command)) - c.far.disturbance, c.period
    next_room, next_closing = room - (closing - net * period / 2) * period, closing - net * period
    if closing > 0.0 > next_closing:  # it turns round within the period
        room -= closing**2 / (2 * net)
    stops = next_room >= stopping_room(next_closing, _braking(c), 0.0)
    return room >= 0.0 and stops and c.thrust > c.far.disturbance


@kernel
def hold(c: Constants, m: Memory) -> None:
    m.best.way = PLANE
    store(m.best.normal, seen_later(c.spin, load(m.aim), c.period))


@kernel
def still_holds(c: Constants, m: Memory) -> bool:
    """Whether the state, at its most hopeful, is where the certificate promised."""
    room, closing = _beyond(c, m.now, load(m.held.normal))
    closing -= c.far.velocity_noise
    return room + c.far.position_noise >= stopping_room(closing, _braking(c), 0.0)


@kernel
def fall_back(c: Constants, m: Memory) -> Vector:
    normal = load(m.held.normal)
    store(m.aim, normal)
    return clipped(to_craft(m.now, scale(normal, c.thrust)), load(c.box))


@kernel
def report(c: Constants, m: Memory) -> tuple[float, Vector]:
    """The stop is where thrusting outward would end the approach, bar motion along the plane."""
    position = load(m.now.position)
    room, closing = _beyond(c, m.now, unit(position))
    length = stopping_room(closing, _braking(c), 0.0)
    return room - length, along(position, unit(position), -min(length, norm(position)))


@kernel
def recertify(c: Constants, m: Memory) -> bool:
    """Certify the last step's command afresh."""
    store(m.aim, unit(load(m.now.position)))
    return certify(c, m, load(m.qp.command))


@kernel
def _braking(c: Constants) -> float:
    """a_s. It is tiny, and so certifies no approach, where the budget leaves none."""
    return max(c.thrust - c.far.disturbance, 1e-300)


@kernel
def _beyond(c: Constants, now: Estimate, normal: Vector) -> tuple[float, float]:
    """Room outside the standoff, and inertial closing speed."""
    position = load(now.position)
    velocity = along(load(now.velocity), frame_velocity(c.spin, position), 1.0)
    return dot(normal, position) - c.radius - c.standoff, -dot(normal, velocity)


@kernel
def _at_worst(c: Constants, now: Estimate, normal: Vector) -> tuple[float, float]:
    """With the tube's radius to spare, so that the plates can take over anywhere."""
    room, closing = _beyond(c, now, normal)
    spare = c.far.position_noise + (c.path_standoff - c.standoff)
    return room - spare, closing + c.far.velocity_noise
