"""The demo at a body with a moon: a coast through the moon's orbit, and then a chase."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from cbf_safety_filter.body.moon import moon_of, with_moon
from cbf_safety_filter.body.vectors import about_z
from cbf_safety_filter.cli.assignments import parse_assignments
from cbf_safety_filter.cli.options import Settings
from cbf_safety_filter.sim import low_pass, scenario
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.true_moon import TrueMoon

# The example's errors would need a site that is wider than its moon has room for.
_STOCK_LANDING = ("position_error=1", "moon_position_error=1")
_STOCK_TANK = ("delta_v=20",)
_BEHIND = math.radians(70)  # the moon, where the craft crosses its orbit
_SLANT = math.radians(40)  # of the coast, from straight outward


def at_example(args: argparse.Namespace, file: Path) -> tuple[argparse.Namespace, tuple[str, ...]]:
    """The arguments with the example's ``file``, and what they set beyond it. Flags still win."""
    lands = args.land or args.site_position is not None
    more = _STOCK_LANDING * lands + _STOCK_TANK * (args.fuel or args.no_reserve)
    given = {*parse_assignments(args.set), *(k for k, v in vars(args).items() if v is not None)}
    more = tuple(pair for pair in more if pair.partition("=")[0] not in given)
    changes = {"source": str(file), "set": [*more, *args.set]}
    return argparse.Namespace(**vars(args) | changes), tuple(f"--set {pair}" for pair in more)


def crossing(settings: Settings) -> dict[str, Any]:
    """The simulator's start and duration; nothing if the gap has no room for such a coast.

    The coast lasts as long as a low pass, which is what the planner waits for.
    """
    config, moon = settings.config, moon_of(settings.shape)
    assert moon is not None
    moon = TrueMoon(moon, config.spin_rate).later(-settings.parameters.spin_epoch).moon
    shape, radius = with_moon(settings.shape, moon), moon.orbit_radius
    lead, lowest = low_pass.lead_time(shape, config), scenario.heights(shape, config)[0]
    if not lead or (gap := radius - shape.radius - lowest) <= 0:
        return {}
    # No faster than a third of the thrust stops within the gap.
    speed = min(0.6 * gap / lead, math.sqrt(config.least_thrust * gap / 3))
    way = math.copysign(1.0, moon.orbit_period)
    angle = moon.angle_at(lead, config.spin_rate) - way * _BEHIND
    point = np.array(about_z((radius, 0.0, 0.0), angle))
    velocity = about_z((speed, 0.0, 0.0), angle + way * _SLANT) + scenario.still(config, point)
    coast = scenario.coast_through(shape, config, point, velocity, lead)
    if Plant(shape, config, coast.position).clearance < lowest:
        return {}
    return {
        "start_position": coast.position.round(3).tolist(),
        "start_velocity": coast.velocity.round(6).tolist(),
        "duration": coast.duration + scenario.duration(config, 0.7 * radius),
    }
