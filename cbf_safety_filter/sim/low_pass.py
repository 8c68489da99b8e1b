"""The coasts with which a demo opens: one that skims the body, and one through a moon's orbit.

The simulator and the planner each size them from the settings that they share.
"""

import math

import numpy as np

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.vectors import about_z
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import across, unit

_UP = unit(np.array([0.0, -0.45, 1.0]))
_HEADINGS = [across(_UP, np.array([x, y, 0.0])) for x, y in ((0, 1), (0, -1), (1, 0), (-1, 0))]
_PERIODS = range(10, 1000)  # from the start to the lowest point
_TRIES = 12
_BEHIND = math.radians(70)  # the moon, where the craft crosses its orbit
_SLANT = math.radians(40)  # of that coast, from straight outward


def lead_time(shape: Shape, config: FilterConfig) -> float:
    """Seconds from the start to the lowest point. 0 if the period is too long or short for it."""
    periods = round(math.sqrt(_reach(shape, config) / config.least_thrust) / config.period)
    return periods * config.period if periods in _PERIODS else 0.0


def start(shape: Shape, config: FilterConfig) -> scenario.Scenario | None:
    """The coast, which lasts twice ``lead_time``. None if no clear one is found.

    It is as fast as full thrust could just bend round the body, so an attack at its end still hits.
    """
    lead = lead_time(shape, config)
    coasts = (_coast(shape, config, heading, lead) for heading in _HEADINGS if lead)
    return next(filter(None, coasts), None)


def crossing(shape: Shape, config: FilterConfig) -> scenario.Scenario | None:
    """The coast through the orbit, as long as a low pass. None if the gap is too narrow for it."""
    moon = moon_of(shape)
    assert moon is not None
    lead, lowest = lead_time(shape, config), scenario.heights(shape, config)[0]
    if not lead or (gap := moon.orbit_radius - shape.radius - lowest) <= 0:
        return None
    # No faster than a third of the thrust stops within the gap.
    speed = min(0.6 * gap / lead, math.sqrt(config.least_thrust * gap / 3))
    way = math.copysign(1.0, moon.orbit_period)
    angle = moon.angle_at(lead, config.spin_rate) - way * _BEHIND
    point = np.array(about_z((moon.orbit_radius, 0.0, 0.0), angle))
    velocity = about_z((speed, 0.0, 0.0), angle + way * _SLANT) + scenario.still(config, point)
    coast = scenario.coast_through(shape, config, point, velocity, lead)
    return coast if Plant(shape, config, coast.position).clearance >= lowest else None


def _coast(
    shape: Shape, config: FilterConfig, heading: Array, lead: float
) -> scenario.Scenario | None:
    height, velocity = _height(shape, config), config.least_thrust * lead * heading
    point = shape.vertices[np.argmax(shape.vertices @ _UP)] + height * _UP
    push = config.disturbance_bound + config.gravity_error
    # Time runs backwards when the velocity and the spin are reversed.
    forwards, backwards = (
        FilterConfig(1.0, 1.0, 1.0, config.gm, sign * config.spin_rate, disturbance_bound=push)
        for sign in (1, -1)
    )
    moon = TrueMoon(circle, config.spin_rate).later(lead) if (circle := moon_of(shape)) else None
    # Gravity, spin and the disturbance bend the coast, so it is raised until it is clear.
    for _ in range(_TRIES):
        ends = (
            Plant(shape, backwards, point, -velocity, moon=scenario.backwards(shape, config, lead)),
            Plant(shape, forwards, point, velocity, moon=moon),
        )
        shortfall = height - min(end.judge.closest(end.advance(lead)) for end in ends)
        if shortfall < 0.05 * height:
            rises = min(end.clearance for end in ends) > 1.2 * height
            return (
                scenario.Scenario(ends[0].position, -ends[0].velocity, 2 * lead) if rises else None
            )
        point = point + shortfall * _UP
    return None


def _height(shape: Shape, config: FilterConfig) -> float:
    return scenario.heights(shape, config)[0] + config.standoff


def _reach(shape: Shape, config: FilterConfig) -> float:
    return float(np.ptp(shape.vertices @ _UP)) / 2 + _height(shape, config)
