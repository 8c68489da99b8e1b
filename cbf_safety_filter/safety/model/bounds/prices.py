"""What thrust costs in fuel, and what an escape needs."""

import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.safety.model.bounds.allowances import Assumptions
from cbf_safety_filter.safety.model.bounds.twin import Twin
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations

LASTING = 86_400.0  # s after the last thrust, for which the disturbance is outrun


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


def prices_of(twin: Twin, assumed: Assumptions) -> Prices:
    real, together, gravity = twin.real, all_thrusters(twin.real), assumed.gravity
    body_gm = assumed.moon.masses[0][0] if assumed.moon else real.gm
    scale, jitter = 1 + real.thrust_scale_error, twin.flaws.jitter
    push = real.disturbance_bound + (0.0 if body_gm else real.gravity_error)
    astray = twin.speed_gap + scale * together * jitter
    hold, rounding = real.period + 2 * jitter, 0.0
    if real.modulate:
        hold = real.period
    elif real.min_pulse:
        hold, rounding = real.period, real.min_pulse + 2 * jitter
    return Prices(
        hold=scale * hold,
        rounding=scale * rounding,
        thrusters=together,
        carried=2 * scale * together * real.min_pulse if real.modulate else 0.0,
        strongest=real.gm * (gravity.strength + gravity.error) + real.gravity_error,
        offset=twin.config.standoff - real.standoff,
        margin=astray + push * (LASTING + real.period) / 2,
        lasting=math.floor(LASTING / real.period) if push else math.inf,
    )
