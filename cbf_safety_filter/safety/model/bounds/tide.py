"""A planet's tide, and a bound on what its linear part leaves out.

"In orbit" in docs/theory/drift.md has the proof, and the symbols.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.config import FilterConfig

Size = TypeVar("Size", float, Array)
_FLAT = 1e-30  # 1/m, the curvature of an orbit whose tide is taken as linear
_SHARE = 0.01  # of the thrust, that the tide's errors may take at the edge of braking's region
_WIDEST = 1e7  # m, of that region


@dataclass(frozen=True)
class Tide:
    rate: float  # rad/s, n; 0 if the body circles no planet
    curvature: float  # 1/m, 1/a
    eccentricity: float  # e
    swing: float  # ē: the frame is within 2ē rad of facing the planet, and 2ēn of that spin
    askew: float  # rad, θ, by which inertial states may turn it further
    spin_error: float  # rad/s, and by how much they may change its spin
    farther: float  # m, by which the real craft may be farther out than its twin,
    faster: float  # m/s, and faster
    lag: float  # s, the longest for which a step holds the tide at one value
    span: float  # m, the farthest from the body's origin that tubes are sized for


_NO_TIDE = Tide(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, math.inf)


def tide_of(twin: FilterConfig, real: FilterConfig, ripple: float, least_span: float) -> Tide:
    """``ripple`` is the speed that the twin lacks, and that the filter knows of."""
    n, e = twin.orbit_rate, twin.orbit_eccentricity
    if not n:
        return _NO_TIDE
    curvature, swing = 1 / twin.orbit_radius if twin.orbit_radius else _FLAT, e * (1 + 4 * e)
    askew = real.orientation_error + real.phase_error
    lag = twin.max_state_age + twin.command_delay + real.max_jitter
    linear = n**2 * (10 * swing + 3 * askew + 2 * n * min(lag, twin.period))
    allowed = _SHARE * twin.least_thrust
    span = 2 * allowed / (linear + math.sqrt(linear**2 + 12 * n**2 * curvature * allowed))
    return Tide(
        n,
        curvature,
        e,
        swing,
        askew,
        real.spin_rate_error,
        farther=twin.standoff - real.standoff,
        faster=twin.velocity_error - real.velocity_error + ripple,
        lag=lag + twin.period,
        span=max(least_span, min(span, _WIDEST)),
    )


@kernel
def left_out(tide: Tide, distance: Size, speed: Size) -> Size:
    """R(r, v), m/s², within this distance of the body's origin and at up to this speed."""
    n, e, r, v = tide.rate, tide.eccentricity, distance + tide.farther, speed + tide.faster
    short = np.maximum(1 - e - tide.curvature * r, 0.0)  # of the planet, as a share of a
    second_order = 3 * tide.curvature * r * r / ((1 - e) * short) ** 2
    return n * n * (second_order + (10 * tide.swing + 3 * tide.askew) * r) + 4 * tide.swing * n * v  # type: ignore[no-any-return]


@kernel
def tide_near(
    tide: Tide, distance: float, speed: float, error: float, push: float
) -> tuple[float, float]:
    """Near an estimate, from its report to the end of its hold: the tide, and its error, m/s².

    The report's position is wrong by up to ``error``. ``speed`` includes its velocity's error.
    ``push`` is the most that acts besides the tide.
    """
    if tide.rate == 0.0:
        return 0.0, 0.0
    n = tide.rate
    fastest = 2 * (speed + push * tide.lag + n * (distance + error))
    moved = error + 2 * fastest * tide.lag
    farthest = distance + moved
    if not tide.curvature * farthest < 0.3:
        return math.inf, math.inf
    rest = left_out(tide, farthest, fastest)
    return 2 * n * n * farthest + rest, 3 * n * n * (moved + n * tide.lag * farthest) + rest
