"""A reference path that feedback keeps the craft near, in the tube.

A path's *origin* is any state whose tube holds the truth: the estimate, a state a little way off
it, or the one that the held certificate foresaw.
"""

from typing import NamedTuple

from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, load, norm, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup.certificate import Certificate
from cbf_safety_filter.safety.backup.tube import Tube
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.estimate import Estimate, to_frame
from cbf_safety_filter.safety.motion import held_for
from cbf_safety_filter.safety.thrust_set import in_plane


class Origin(NamedTuple):
    """A reference state whose tube holds the truth."""

    position: Vector
    velocity: Vector
    drift: Vector  # what adds to thrust to give the reference's acceleration
    outside: bool  # whether it is known not to be in the body
    speed_error: float  # m/s, at most how far the true velocity is from its own


@kernel
def fresh_origin(c: Constants, now: Estimate) -> Origin:
    position, velocity = load(now.position), load(now.velocity)
    return Origin(position, velocity, load(now.drift), not now.inside, c.tube.velocity_noise)


@kernel
def shifted_origin(c: Constants, now: Estimate, direction: Vector, distance: float) -> Origin:
    """Up to ``distance`` from the estimate, as far as the tube allows.

    Feedback then draws the craft that way. Beyond ``free_shift``, the reference must also move
    back toward the estimate.
    """
    tube, way = c.tube, in_plane(c.thrust, unit(direction))
    shift = clamp(distance, 0.0, max(tube.radius - tube.position_noise - c.spacing.slack, 0.0))
    lean = tube.closing_rate * max(shift - free_shift(c), 0.0)
    position, velocity = (
        along(load(now.position), way, shift),
        along(load(now.velocity), way, -lean),
    )
    drift = _with_feedback(c, now, position, velocity)
    return Origin(position, velocity, drift, not now.inside, tube.velocity_noise + lean)


@kernel
def free_shift(c: Constants) -> float:
    """How far from the estimate a reference can start, with the estimate's velocity."""
    return max(
        c.tube.radius
        - c.tube.position_noise
        - c.tube.velocity_noise / c.tube.closing_rate
        - c.spacing.slack,
        0.0,
    )


@kernel
def held_origin(c: Constants, now: Estimate, held: Certificate) -> Origin:
    position, velocity = load(held.position), load(held.velocity)
    drift = _with_feedback(c, now, position, velocity)
    return Origin(position, velocity, drift, True, held.speed_error)


@kernel
def bare_origin(position: Vector, velocity: Vector, speed_error: float) -> Origin:
    """To ask whether a reference can brake, whatever thrust that takes."""
    return Origin(position, velocity, ZERO, True, speed_error)


@kernel
def _with_feedback(c: Constants, now: Estimate, position: Vector, velocity: Vector) -> Vector:
    """D - f. Thrust includes the feedback f that keeps the craft in this reference's tube."""
    drift = along(load(now.drift), sub(load(now.position), position), c.tube.position_gain)
    return along(drift, sub(load(now.velocity), velocity), c.tube.velocity_gain)


@kernel
def after_period(
    c: Constants, now: Estimate, origin: Origin, command: Vector
) -> tuple[Vector, Vector]:
    """The reference's position and velocity when ``command`` runs out."""
    net = along(to_frame(now, command), origin.drift, 1.0)
    return held_for(origin.position, origin.velocity, net, c.period)


@kernel
def in_tube(tube: Tube[float], now: Estimate, held: Certificate) -> bool:
    error = sub(load(now.position), load(held.position))
    slide = along(sub(load(now.velocity), load(held.velocity)), error, tube.closing_rate)
    slide_noise = tube.velocity_noise + tube.closing_rate * tube.position_noise
    return norm(error) <= tube.radius + tube.position_noise and (
        norm(slide) <= tube.slide + slide_noise
    )
