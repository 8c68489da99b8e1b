"""What thrust costs in fuel, and what an escape needs."""

import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.safety.model.bounds.allowances import Assumptions
from cbf_safety_filter.safety.model.bounds.twin import Twin
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations

LASTING = 86_400.0  # s after the last thrust, for which a departure stays clear


@dataclass(frozen=True)
class Prices:
    hold: float  # s: a command costs at most its fuel rate for this long,
    rounding: float  # s, and the full thrust of each thruster that it fires for this long
    thrusters: float  # m/s², B
    carried: float  # m/s, twice the most that the filter's own pulses run ahead of their commands
    strongest: float  # m/s², g*, true gravity anywhere
    offset: float  # m, by which the real craft's height may be under its twin's
    margin: float  # m/s, on top of the speed that gravity alone asks for
    lasting: float  # periods for which the promise outlasts the last thrust
    spared: float = 0.0  # m/s²: a smaller command may be fired without the engines,
    dearer: float = 0.0  # and then has this ``fuel_factor``


def all_thrusters(config: FilterConfig) -> float:
    """B, the sum of their bounds, m/s². A box fires one on each axis."""
    if isinstance(layout := config.max_acceleration, Accelerations):
        return layout.thrusters.total_force / layout.mass
    low, high = config.axis_limits
    return float(np.maximum(high, -low).sum())


def carried_of(config: FilterConfig) -> float:
    scale = 1 + config.thrust_scale_error
    return 2 * scale * all_thrusters(config) * config.min_pulse if config.modulate else 0.0


def times_of(config: FilterConfig, jitter: float) -> tuple[float, float]:
    """The ``hold`` and the ``rounding`` of its prices."""
    scale = 1 + config.thrust_scale_error
    if config.modulate:
        return scale * config.period, 0.0
    if config.min_pulse:
        return scale * config.period, scale * (config.min_pulse + 2 * jitter)
    return scale * (config.period + 2 * jitter), 0.0


def prices_of(twin: Twin, assumed: Assumptions) -> Prices:
    real, together, gravity = twin.real, all_thrusters(twin.real), assumed.gravity
    body_gm = assumed.moon.masses[0][0] if assumed.moon else real.gm
    scale, jitter = 1 + real.thrust_scale_error, twin.flaws.jitter
    push = real.disturbance_bound + (0.0 if body_gm else real.gravity_error)
    astray = twin.speed_gap + scale * together * jitter
    return Prices(
        *times_of(real, jitter),
        thrusters=together,
        carried=carried_of(real),
        strongest=real.gm * (gravity.strength + gravity.error) + real.gravity_error,
        offset=twin.config.standoff - real.standoff,
        margin=astray + push * (LASTING + real.period) / 2,
        lasting=math.floor(LASTING / real.period) if push or real.orbit_rate else math.inf,
    )
