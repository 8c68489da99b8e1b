"""Starts and durations, sized to any body and craft."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.moon import Moon, moon_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.landers import GENTLE, STAY
from cbf_safety_filter.sim.moon_planners import config_at
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import across, cross, unit

DIMENSIONS = 9  # direction (2), height, heading (2), speed, attitude (3)


@dataclass(frozen=True, eq=False)
class Scenario:
    """Where a flight starts, in the body-fixed frame, and for how many seconds it lasts."""

    position: Array
    velocity: Array
    duration: float
    attitude: Array | None = None


def above(shape: Shape, direction: ArrayLike, height: float) -> Array:
    """The outermost point in ``direction`` from the origin that is ``height`` from the surface.

    A ray that never comes so near, as through a ring, gives the nearest point that it found.
    """
    judge, ray = Judge(shape), unit(np.asarray(direction, dtype=np.float64))
    radius = best = shape.radius + height
    least = math.inf
    for _ in range(200):
        excess = judge.nearest(radius * ray)[0] - height
        if excess < least:
            best, least = radius, excess
        if excess < 1e-9 * height or radius < -shape.radius:
            break
        radius -= excess  # distance changes no faster than position, so this cannot overshoot
    return best * ray


def heights(shape: Shape, config: FilterConfig) -> tuple[float, float]:
    """The lowest and highest start: clear of what errors take, and high enough to gather speed."""
    lag = config.period + config.command_delay + config.max_state_age
    pull = config.gm / shape.radius**2 + config.disturbance_bound + config.gravity_error
    blind = config.position_error + config.velocity_error * lag + pull * lag**2
    low = 1.5 * config.standoff + config.craft_radius + 4 * blind
    # The fall is kept within a few hundred periods, unless the standoff itself is longer.
    return low, low + max(2 * config.standoff, min(0.25 * shape.radius, fall(config, 100)))


def fall(config: FilterConfig, periods: float) -> float:
    """How far the weakest axis moves the craft from rest in so many periods."""
    return config.least_thrust * (periods * config.period) ** 2 / 2


def duration(config: FilterConfig, height: float) -> float:
    """Time to dive from ``height`` against the filter, and to go on attacking from close by."""
    thrust = config.least_thrust
    seconds = 3.5 * math.sqrt(height / thrust) + 6 * math.sqrt(config.standoff / thrust)
    return config.period * (math.ceil(seconds / config.period) + 30)


def dive(shape: Shape, config: FilterConfig, direction: ArrayLike = (0.5, 0.8, 0.3)) -> Scenario:
    """At rest, at the highest start."""
    height = heights(shape, config)[1]
    return Scenario(above(shape, direction, height), np.zeros(3), duration(config, height))


def over_site(funnel: Funnel, config: FilterConfig, moon: Moon | None = None) -> Scenario:
    """At rest on the funnel's axis, with the time for a gentle descent and the climb back."""
    if moon is not None and funnel.on_moon:
        start = over_site(funnel, config_at(moon, config))
        return Scenario(*from_moon(moon, config, start.position, start.velocity), start.duration)
    height = funnel.highest + 4 * config.standoff + config.craft_radius + 2 * config.position_error
    position = funnel.position + height * np.array(funnel.axis)
    return Scenario(position, np.zeros(3), touch_and_go_time(funnel, config, height))


def from_moon(
    moon: Moon, config: FilterConfig, position: Array, velocity: Array, time: float = 0.0
) -> tuple[Array, Array]:
    """A position and a velocity of the moon's own frame, in the body's, by the moon's circle."""
    row = TrueMoon(moon, config.spin_rate).to_body([time, *position, *velocity])
    return row[1:4], row[4:]


def touch_and_go_time(funnel: Funnel, config: FilterConfig, height: float) -> float:
    """Ample time for the ``descent`` planner to land from ``height`` and climb back."""
    return 2 * descent_time(funnel, config, height) / GENTLE + STAY


def descent_time(funnel: Funnel, config: FilterConfig, height: float) -> float:
    """Ample time to come down to the site from rest, at the top speed that the filter allows."""
    edges = np.linspace(0.0, math.sqrt(max(height, 0.0) + config.position_error), 65) ** 2
    speeds = [funnel.top_speed(z - config.position_error) for z in edges[:-1]]
    lag = config.period + config.command_delay + config.max_state_age
    return float(np.diff(edges) @ np.reciprocal(speeds)) + speeds[-1] / funnel.braking + 10 * lag


def sampled(shape: Shape, config: FilterConfig, sample: ArrayLike) -> Scenario:
    """The scenario for a point of the unit cube of ``DIMENSIONS``.

    Directions and attitude are uniform, and height is uniform in its logarithm. Speed is up to
    what a quarter of the weakest axis would stop above the lowest start.
    """
    u = np.asarray(sample, dtype=np.float64)
    low, high = heights(shape, config)
    height = low * (high / low) ** u[2]
    speed = u[5] * math.sqrt(config.least_thrust * (height - low) / 2)
    position = above(shape, on_sphere(u[0], u[1]), height)
    return Scenario(position, speed * on_sphere(u[3], u[4]), duration(config, height), attitude(u))


def overhead(shape: Shape, sample: ArrayLike, height: float) -> tuple[Array, Array]:
    """A point ``height`` from the surface and a level heading there, from four of a sample."""
    u = np.asarray(sample, dtype=np.float64)
    point = above(shape, on_sphere(u[0], u[1]), height)
    down = Judge(shape).downward(point)[1]
    return point, across(down, on_sphere(u[3], u[4]))


def coast_through(
    shape: Shape, config: FilterConfig, position: Array, velocity: Array, lead: float
) -> Scenario:
    """The start from which a coast comes to ``position`` at ``velocity``, after ``lead`` seconds.

    It lasts twice that. A coast that would have to rise out of the body starts on the surface.
    """
    # Time runs backwards when the velocity and the spin are reversed.
    mirror = FilterConfig(1.0, 1.0, 1.0, config.gm, -config.spin_rate)
    plant = Plant(shape, mirror, position, -velocity, moon=backwards(shape, config, lead))
    plant.advance(lead)
    return Scenario(plant.position.copy(), -plant.velocity, 2 * lead)


def backwards(shape: Shape, config: FilterConfig, time: float) -> TrueMoon | None:
    """Any moon on its circle, for a plant whose time runs back from this one."""
    if (moon := moon_of(shape)) is None:
        return None
    then = TrueMoon(moon, config.spin_rate).later(time).moon
    return TrueMoon(replace(then, orbit_period=-moon.orbit_period), -config.spin_rate)


def still(config: FilterConfig, position: Array) -> Array:
    """The body-fixed velocity of a point at rest in inertial space."""
    return cross(position, np.array([0.0, 0.0, config.spin_rate]))


def on_sphere(around: float, up: float) -> Array:
    """A unit vector, uniform if both numbers are uniform from 0 to 1."""
    z, longitude = 2 * up - 1, 2 * math.pi * around
    ring = math.sqrt(1 - z * z)
    return np.array([ring * math.cos(longitude), ring * math.sin(longitude), z])


def attitude(sample: Array) -> Array:
    """A uniform quaternion, from the last three of a sample."""
    share, first, second = sample[6], *(2 * math.pi * sample[7:9])
    parts = np.array([math.sin(first), math.cos(first), math.sin(second), math.cos(second)])
    return parts * np.sqrt([1 - share, 1 - share, share, share])
