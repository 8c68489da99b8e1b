"""Where a reference may begin: at any state whose tube holds the truth.

That is the estimate, a state a little way off it, or the one that the held certificate foresaw.
``k`` is the constants of the tube: a frame's, or a landing site's.
"""

from typing import NamedTuple

from cbf_safety_filter.body.vectors import Vector, along, clamp, load, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import Estimate
from cbf_safety_filter.safety.certificate.records import (
    NO_REFERENCE,
    Certificate,
    tube_now,
)
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.thrust_set import in_plane


class Origin(NamedTuple):
    """A reference state whose tube holds the truth."""

    position: Vector
    velocity: Vector
    clock: float  # the number of the command that begins there
    in_funnel: bool
    tube: int
    outside: bool  # whether it is known not to be in the body, if its tube meets no plate
    speed_error: float  # m/s, at most how far the true velocity is from its own


@kernel
def fresh_origin(k: Constants, now: Estimate) -> Origin:
    position, velocity, error = load(now.position), load(now.velocity), k.tube.velocity_noise
    return Origin(position, velocity, float(now.clock), k.in_funnel, 0, now.outside, error)


@kernel
def no_origin(now: Estimate) -> Origin:
    """For a certificate with no legs, which needs no tube."""
    position, velocity = load(now.position), load(now.velocity)
    return Origin(position, velocity, float(now.clock), False, NO_REFERENCE, False, 0.0)


@kernel
def shifted_origin(k: Constants, now: Estimate, direction: Vector, distance: float) -> Origin:
    """Up to ``distance`` from the estimate, as far as the tube allows.

    Feedback then draws the craft that way. Beyond ``free_shift``, the reference must also move
    back toward the estimate.
    """
    tube, way = k.tube, in_plane(k.thrust, unit(direction))
    shift = clamp(distance, 0.0, max(tube.radius - tube.position_noise - k.spacing.slack, 0.0))
    lean = tube.closing_rate * max(shift - free_shift(k), 0.0)
    position = along(load(now.position), way, shift)
    velocity, error = along(load(now.velocity), way, -lean), tube.velocity_noise + lean
    return Origin(position, velocity, float(now.clock), k.in_funnel, 0, now.outside, error)


@kernel
def free_shift(k: Constants) -> float:
    """How far from the estimate a reference can start, with the estimate's velocity."""
    lost = k.tube.position_noise + k.tube.velocity_noise / k.tube.closing_rate + k.spacing.slack
    return max(k.tube.radius - lost, 0.0)


@kernel
def held_origin(held: Certificate) -> Origin:
    """Of a certificate that is being flown."""
    position, velocity = load(held.start.position), load(held.start.velocity)
    tube = tube_now(held) if held.proved else NO_REFERENCE
    return Origin(
        position, velocity, held.start.clock, held.in_funnel, tube, True, held.speed_error
    )


@kernel
def carried_origin(c: Constants, old: Constants, s: Site, held: Certificate) -> Origin:
    """The same under a transition's constants, in the first tube that holds the ``old`` one.

    A transition's funnel always has a tube that holds the one before.
    """
    position, velocity, clock, in_funnel, tube, _, _ = held_origin(held)
    if tube >= 0 and not in_funnel:
        was, tube = old.tubes[tube].tube, 0
        while tube < c.tube_count and not (
            abs(c.tubes[tube].tube.closing_rate / was.closing_rate - 1.0) < 1e-12
            and abs(c.tubes[tube].tube.overshoot / was.overshoot - 1.0) < 1e-12
            and c.tubes[tube].tube.slide >= (1 - 1e-12) * was.slide
            and c.tubes[tube].tube.disturbance >= (1 - 1e-12) * was.disturbance
            and c.tubes[tube].tube.position_noise >= was.position_noise
            and c.tubes[tube].tube.velocity_noise >= was.velocity_noise
        ):
            tube += 1
    return Origin(position, velocity, clock, in_funnel, tube, True, s.speed_error)


@kernel
def unforced(k: Constants, now: Estimate, position: Vector, velocity: Vector) -> Vector:
    """D − f: a reference at this state accelerates by that, and the thrust.

    The thrust includes the feedback f, which keeps the craft in the reference's tube.
    """
    drift = along(load(now.drift), sub(load(now.position), position), k.tube.position_gain)
    return along(drift, sub(load(now.velocity), velocity), k.tube.velocity_gain)
