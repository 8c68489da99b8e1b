"""Flying a path ahead, for hours, through a model of the body.

Vectors are in the inertial frame that is the body-fixed one at time zero.
"""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    about_z,
    along,
    cross,
    dot,
    load,
    norm,
    scale,
    unit,
)
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety.model.dynamics import relative_velocity
from cbf_safety_filter.safety.model.world import Arrays, Numbers, Orbit, above, gravity

HORIZON = 86_400.0  # s for which a path that does not escape is followed
MODEL_ERROR = 0.02  # share of gravity, and of thrust, that a plan always allows for
STRUCK, FELL_BACK, STAYED_CLEAR, ESCAPED = range(4)  # how a path ends

_MOST_STEPS = 3000
_PARTING = 7.0  # rad of an orbit, within which a burn must have taken the craft from the body
_PLAIN = 0.4  # of its swing: a higher or lower orbit is not mistaken for the other

# Of position; of the thrust, as a share; a pull at the surface; a drag; a slew's rate, and its age.
Errors = tuple[float, Vector, float, float, Vector, float]


@kernel
def _moon_uncertainty(orbit: Orbit, position: Vector, time: float, astray: float) -> float:
    """By how much the moon's pull may differ, as it and the craft may be elsewhere, m/s²."""
    gm, distance, rate, angle, size, error = orbit
    centre = about_z((distance, 0.0, 0.0), angle + rate * time)
    arm = max(norm(along(position, centre, -1.0)), size)
    return gm / max(arm - error - astray, size / 2) ** 2 - gm / arm**2


@kernel
def _moon_ahead(
    arrays: Arrays, orbit: Orbit, position: Vector, velocity: Vector, time: float, near: float
) -> tuple[float, Vector, float]:
    """At most the distance from the moon, the way from it, and the speed past it."""
    _, distance, rate, angle, size, error = orbit
    angle += rate * time
    centre = about_z((distance, 0.0, 0.0), angle)
    arm = along(position, centre, -1.0)
    height, away, carried = norm(arm) - size, unit(arm), centre
    if height < max(0.2 * size, near) + error:
        (height, away), carried = above(arrays[5], arrays[6], position, angle), position
    return height - error, away, norm(relative_velocity(rate, carried, velocity))


@entry
def fly(
    arrays: Arrays,
    numbers: Numbers,
    orbit: Orbit,
    position: Vector,
    velocity: Vector,
    legs: Array,
    errors: Errors,
    must_escape: bool,
    tolerated: float,
) -> tuple[int, float, float, float, int]:
    """Fly ``legs``, which are rows of end time and thrust, and coast on.

    Returns how the path ends and when, its least clearance, and its shortfall: how far it came
    back into the standoff. One of more than ``tolerated`` counts as a strike. Last comes its
    count of steps.
    """
    gm, spin, radius, standoff, rate = numbers
    gm, outermost = gm + orbit[0], max(radius, orbit[1] + orbit[4] + orbit[5])
    astray, thrust_error, push, drag, slew, slew_age = errors
    time, leg, least, highest, shortfall = 0.0, 0, math.inf, 0.0, 0.0
    flown, pulled, bent = 0.0, 0.0, 0.0  # the path's length, and ∫ and ∬ of gravity's size
    tugged, swerved = 0.0, 0.0  # ∫ and ∬ of the uncertainty of a moon's pull
    pull = gravity(arrays, numbers, orbit, position, time)
    for steps in range(_MOST_STEPS):
        distance = norm(position)
        height, up, speed = distance - radius, unit(position), norm(velocity)
        if height < max(0.2 * radius, 2 * standoff):
            height, up = above(arrays[0], arrays[1], position, spin * time)
            speed = norm(relative_velocity(spin, position, velocity))
        heights, speeds = (height, math.inf), (speed, 0.0)
        if orbit[1]:
            other, away, past = _moon_ahead(arrays, orbit, position, velocity, time, 2 * standoff)
            heights, speeds = (height, other), (speed, past)
            height, up = (other, away) if other < height else (height, up)
        # In a long orbit, most of the model's error lies harmlessly along the track.
        clearance = height - astray - swerved - MODEL_ERROR * min(flown, bent, 10 * distance)
        least, highest = min(least, clearance), max(highest, min(clearance, standoff))
        shortfall = max(shortfall, highest - clearance)
        if not (clearance > 0.01 * highest and shortfall <= tolerated):
            return STRUCK, time, least, shortfall, steps

        while leg < len(legs) and legs[leg, 0] <= time:
            leg += 1
        thrust = load(legs[leg, 1:]) if leg < len(legs) else ZERO
        if leg == len(legs) and rate > 0.0:
            end = legs[-1, 0] if len(legs) else 0.0
            if _has_parted(numbers, position, velocity, time) or time >= end + HORIZON:
                return STAYED_CLEAR, end + HORIZON, least, shortfall, steps
            if must_escape and rate * (time - end) > _PARTING:
                break
        elif leg == len(legs):
            beyond, rising = distance - outermost, dot(unit(position), velocity)
            if beyond > standoff and rising >= math.sqrt(2 * gm / beyond):
                return ESCAPED, time, least, shortfall, steps
            if must_escape and beyond > outermost and dot(velocity, velocity) < 2 * gm / distance:
                break
            if time >= HORIZON and not (must_escape and beyond > outermost):
                return FELL_BACK if must_escape else STAYED_CLEAR, time, least, shortfall, steps

        disturbed = 1.0 if leg < len(legs) or distance < outermost + standoff else 0.0
        most, step = norm(pull) + norm(thrust) + disturbed * (push + drag), math.inf
        for body in range(2 if orbit[1] else 1):
            reach = 0.25 * heights[body]
            step = min(step, reach / (speeds[body] + math.sqrt(reach * most) + 1e-300))
        if orbit[1] and distance < 3 * outermost:
            step = min(step, 0.2 / abs(orbit[2]))
        step = min(step, 0.05 * math.sqrt(max(distance, radius) / (norm(pull) + 1e-300)))
        if distance < 3 * radius:
            step = min(step, 0.2 / (abs(spin) + 1e-300), HORIZON)
        if rate > 0.0:
            step = min(step, 0.05 / rate)
        if leg < len(legs):
            step = min(step, 0.2 / (norm(slew) + 1e-300), legs[leg, 0] - time + 1e-9)
        thrust = _turned(thrust, scale(slew, slew_age + time + step / 2))
        thrust = along(thrust, thrust_error, norm(thrust))
        thrust = along(along(thrust, up, -disturbed * push), unit(velocity), -disturbed * drag)
        velocity = along(velocity, along(thrust, pull, 1.0), step / 2)
        position, time = along(position, velocity, step), time + step
        pull = gravity(arrays, numbers, orbit, position, time)
        flown, pulled = flown + norm(velocity) * step, pulled + norm(pull) * step / 2
        bent, pulled = bent + pulled * step, pulled + norm(pull) * step / 2
        if orbit[0]:
            tug = _moon_uncertainty(orbit, position, time, astray + swerved) * step
            swerved, tugged = swerved + (tugged + tug / 2) * step, tugged + tug
        velocity = along(velocity, along(thrust, pull, 1.0), step / 2)
    return FELL_BACK, time, least, shortfall, steps


@kernel
def _has_parted(numbers: Numbers, position: Vector, velocity: Vector, time: float) -> bool:
    """In orbit: whether the middle of its ellipse is well past the body, and plainly leaving."""
    gm, _, radius, standoff, rate = numbers
    x, y, z = about_z(position, -rate * time)
    u, v, w = scale(relative_velocity(rate, (x, y, z), about_z(velocity, -rate * time)), 1 / rate)
    axis, middle = 4 * x + 2 * v, y - 2 * u  # m, above the body's orbit; and along it
    swing, gap = math.hypot(x - axis, u), radius + standoff + 3 * (gm / rate**2) ** (1 / 3)
    plain = abs(axis) > _PLAIN * math.hypot(swing, math.hypot(z, w))
    return plain and middle * axis < 0.0 and abs(middle) > 2.5 * swing + gap


@kernel
def _turned(vector: Vector, turn: Vector) -> Vector:
    axis, angle = unit(turn), norm(turn)
    once = cross(axis, vector)
    return along(along(vector, once, math.sin(angle)), cross(axis, once), 1 - math.cos(angle))
