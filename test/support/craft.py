"""Craft at Eros: ideal, disturbed, barely able to hover, with every error, and too weak."""

import dataclasses
import math

from cbf_safety_filter import FilterConfig
from cbf_safety_filter.body import eros as facts
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant

SPINNING = {"gm": facts.GM, "spin_rate": facts.SPIN_RATE}
CONFIGS = [
    FilterConfig(1000, 40, 1, gm=0, spin_rate=0),
    FilterConfig(100, 0.05, 4, disturbance_bound=0.002, **SPINNING),
    FilterConfig(100, 0.012, 4, **SPINNING),
    FilterConfig(
        100,
        (0.05, 0.06, 0.08),
        2,
        disturbance_bound=0.001,
        gravity_error=2e-4,
        thrust_scale_error=0.01,
        thrust_pointing_error=0.01,
        max_turn_rate=1e-3,
        position_error=1.0,
        velocity_error=0.01,
        max_state_age=1.0,
        command_delay=3.0,
        **SPINNING,
    ),
    FilterConfig(100, 0.003, 20, disturbance_bound=1e-4, position_error=5.0, **SPINNING),
]


def real(standoff, thrust, period, position, velocity, lag, **more):
    """A craft with 2% and 1° of thrust error."""
    errors = {"position_error": position, "velocity_error": velocity, "max_state_age": lag}
    errors |= {"thrust_scale_error": 0.02, "thrust_pointing_error": math.radians(1)}
    return FilterConfig(standoff, thrust, period, **errors | more)


def exact(config):
    """The same craft, on a day when none of its errors shows."""
    return dataclasses.replace(config, **dict.fromkeys(set(ERROR_BOUNDS) - {"max_state_age"}, 0))


def pressed(safety, truth, start, horizons=20):
    """A flight that thrusts at the surface until it rests."""
    config, plant = safety.config, Plant(safety.shape, truth, start)
    time = 4 * math.sqrt(plant.clearance / safety.budget.braking)
    time += horizons * safety.model.bounds.spacing.horizon
    thrust = config.box.min()
    return fly(plant, lambda _: thrust * plant.judge.downward(plant.position)[1], safety, time)


BENNU = {"gm": 4.892, "spin_rate": 4.0627e-4}
PULSES = {"max_jitter": 0.02, "min_pulse": 0.02}
GOOD_NAVIGATION = real(100, 0.05, 1, 2, 0.01, 0.5, **SPINNING)
POOR_NAVIGATION = real(100, 0.05, 4, 10, 0.02, 2, **SPINNING)
PULSED = dataclasses.replace(POOR_NAVIGATION, **PULSES)
AT_BENNU = real(10, 0.005, 2, 0.5, 0.002, 1, **BENNU)
SAMPLER = real(10, 0.0064, 2, 1, 0.003, 2, **BENNU)
CUBESAT = real(50, 8.3e-5, 10, 10, 0.003, 10, gm=35.0, spin_rate=2 * math.pi / 8136)
