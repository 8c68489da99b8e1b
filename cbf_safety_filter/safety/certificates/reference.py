"""A reference path that feedback keeps the craft near, in the tube.

A path's *origin* is the estimate, or the state that the held certificate foresaw. Going on from the
held origin needs no search, as it stays on a path that was cleared before.
"""

from cbf_safety_filter.body.vectors import Vector, along, load, norm, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificates.tube import Tube
from cbf_safety_filter.safety.motion import held_for, to_frame
from cbf_safety_filter.safety.records import Constants, Estimate, Memory

# The reference's position and velocity, and what adds to thrust to give its acceleration.
Origin = tuple[Vector, Vector, Vector]
# Whether a path is clear; if not, a linear row that should clear it, or a zero normal; the slot.
Verdict = tuple[bool, Vector, float, int]


@kernel
def fresh_origin(now: Estimate) -> Origin:
    return load(now.position), load(now.velocity), load(now.drift)


@kernel
def held_origin(c: Constants, m: Memory) -> Origin:
    """Its thrust includes the feedback that keeps the craft in the tube."""
    position, velocity = load(m.held.position), load(m.held.velocity)
    drift = along(load(m.now.drift), sub(load(m.now.position), position), c.tube.position_gain)
    drift = along(drift, sub(load(m.now.velocity), velocity), c.tube.velocity_gain)
    return position, velocity, drift


@kernel
def after_period(
    c: Constants, now: Estimate, origin: Origin, command: Vector
) -> tuple[Vector, Vector]:
    """The reference's position and velocity when ``command`` runs out."""
    return held_for(origin[0], origin[1], along(to_frame(now, command), origin[2], 1.0), c.period)


@kernel
def in_held_tube(m: Memory, tube: Tube[float]) -> bool:
    error = sub(load(m.now.position), load(m.held.position))
    slide = along(sub(load(m.now.velocity), load(m.held.velocity)), error, tube.closing_rate)
    slide_noise = tube.velocity_noise + tube.closing_rate * tube.position_noise
    return norm(error) <= tube.radius + tube.position_noise and (
        norm(slide) <= tube.slide + slide_noise
    )
