"""A craft, a standoff and a period that suit a body, for users who have named none."""

import math

import numpy as np

from cbf_safety_filter.body.density import TYPICAL_DENSITY, G
from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.safety.model.config import FilterConfig

MASS = 500.0  # kg
INDOORS = {"mass": 15.0, "max_thrust": 0.1, "standoff": 0.3, "period": 0.1}  # thrust for each kg
_LONGEST_PERIOD = 4.0  # s


def rounded(value: float) -> float:
    """To one significant figure."""
    return float(f"{value:.0e}")


def standoff(shape: Shape) -> float:
    """About a three-hundredth of the body's width."""
    return rounded(float((shape.vertices.max(axis=0) - shape.vertices.min(axis=0)).max()) / 300)


def acceleration(shape: Shape, config: FilterConfig) -> float:
    """Several times what pulls on a craft at the surface. A massless body counts as rock."""
    solid = shape.closed and shape.volume > 0
    radius = (shape.volume * 3 / (4 * math.pi)) ** (1 / 3) if solid else shape.radius
    gm = config.gm or G * TYPICAL_DENSITY * 4 / 3 * math.pi * radius**3
    pull = gm / radius**2 + config.spin_rate**2 * shape.radius
    pull += 3 * config.orbit_rate**2 * (shape.radius + config.standoff)
    if moon := moon_of(shape):
        pull += moon.gm / (moon.shape.volume * 3 / (4 * math.pi)) ** (2 / 3)
    return rounded(6 * pull + 4 * (config.disturbance_bound + config.gravity_error))


def period(config: FilterConfig) -> float:
    """Short enough that full thrust moves the craft under 1% of the standoff in one."""
    longest = math.sqrt(0.008 * config.standoff / np.abs(config.axis_limits).max())
    return rounded(min(longest, _LONGEST_PERIOD))
