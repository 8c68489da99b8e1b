"""What the proof allows for: a function for each heading of its budget, with its symbols."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.gravity_grid import GravityGrid
from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.bounds.moon_terms import MoonTerms
from cbf_safety_filter.safety.model.bounds.tide import Tide, left_out, tide_of
from cbf_safety_filter.safety.model.bounds.tube import Number, Tube, sized_tube
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of

MAX_TUBES = 12  # for coasting
MAX_KEEP_OUTS = 6
_CORIOLIS_SHARE = 0.9  # of the braking, at the speed limit; 44% is then left along the path
_TIDE_SHARE = 0.15  # of the thrust, that holding against the tide may take
_SPAN = 3.0  # times R + standoff: in a tide, braking is certified at least so far out
_SPEED_STEP = 1.5  # from one coasting tube to the next
_GRAVITY_SHARES = (0.9, 0.7, 0.45, 0.2, 0.05)  # of the spare thrust, at each further keep-out


@dataclass(frozen=True)
class Assumptions:
    """What the settings and the body fix, in SI units."""

    config: FilterConfig  # the twin's
    real: FilterConfig
    brakes_only: bool  # whether braking is the only backup policy
    gravity: GravityGrid
    thrust: float  # U
    corner: float  # b
    spin: float  # |ω|
    lag: float  # τ
    size: float  # R + standoff
    strength: float  # ĝ
    slope: float  # Λ
    unmodelled: dict[str, float]  # the terms of w₀
    steady: float  # w₀
    position_error: float  # e_r
    velocity_error: float  # e_v, in the inertial frame
    moon: MoonTerms | None
    tide: Tide
    ripple: tuple[float, float]  # the twin's


@dataclass(frozen=True)
class Region:
    """The states that a tube is sized for."""

    speed: float | Array  # V
    holding: float | Array  # G


@dataclass(frozen=True)
class SizedTube:
    """A tube, and the reference states that it was sized for."""

    tube: Tube[float]
    speed: float  # m/s, the fastest
    reach: float  # m, the farthest from the spin axis
    spare: float  # m/s², thrust that keeping the tube leaves


@dataclass(frozen=True)
class FarBounds:
    """The plane policy's share of the budget."""

    count: int  # keep-outs in use
    distances: Annotated[Sequence[float], float, MAX_KEEP_OUTS]  # m, K of each, the least first
    disturbances: Annotated[Sequence[float], float, MAX_KEEP_OUTS]  # m/s², w_s beyond each
    position_noise: float  # m, error of the propagated position, at any speed
    velocity_noise: float  # m/s, the same of the inertial velocity
    anywhere: float  # m/s², at least all that acts besides the command


def assumptions_of(
    config: FilterConfig,
    real: FilterConfig,
    shape: Shape,
    gravity: GravityGrid,
    last: Assumptions | None,
    unfired: float = 0.0,
    moon: MoonTerms | None = None,
    ripple: tuple[float, float] = (0.0, 0.0),
) -> Assumptions:
    """Commands that were sent under ``last`` may still be under way, so it is a floor."""
    thrusts, terms = thrust_set_of(config), what_no_model_knows(config, gravity)
    thrust, spin, size = thrusts.inner, abs(config.spin_rate), shape.radius + config.standoff
    corner = max(thrusts.outer, last.corner if last else 0.0)
    position_error = config.position_error + 1e-12 * size  # with a margin for rounding, as has w₀
    return Assumptions(
        config,
        real,
        room_of(shape) is not None or config.planar or config.max_speed > 0,
        gravity,
        thrust,
        corner=corner,
        spin=spin,
        lag=config.max_state_age + config.command_delay,
        size=size,
        strength=config.gm * gravity.strength,
        slope=config.gm * gravity.slope + spin**2 * (3 if config.orbit_rate else 1),
        unmodelled=terms,
        steady=max(sum(terms.values()) + 1e-9 * thrust + unfired, last.steady if last else 0.0),
        position_error=position_error,
        velocity_error=config.velocity_error + spin * position_error,
        moon=moon,
        tide=tide_of(config, real, ripple[1], _SPAN * size),
        ripple=ripple,
    )


def what_no_model_knows(config: FilterConfig, gravity: GravityGrid) -> dict[str, float]:
    """The terms of w₀."""
    corner = thrust_set_of(config).outer
    turning = config.max_state_age + config.command_delay + config.period
    return {
        "gravity model": config.gm * gravity.error,
        "gravity_error": config.gravity_error,
        "disturbance_bound": config.disturbance_bound,
        "thrust_scale_error": config.thrust_scale_error * corner,
        "thrust_pointing_error": config.thrust_pointing_error * corner,
        "spin under held thrust": abs(config.spin_rate) * turning * corner,
        "max_turn_rate": config.max_turn_rate * turning * corner,
    }


def braking_region(assumed: Assumptions) -> tuple[float, float, float]:
    """V, the reach from the spin axis, and G. Any speed and reach are sound. These cost little."""
    spin, thrust, size = assumed.spin if assumed.spin**2 > 0 else 0.0, assumed.thrust, assumed.size
    reach, speed = math.inf, coriolis_limit(assumed, thrust)
    if tidal := assumed.tide.rate > 0:
        # No plane serves beyond the reach, and a drift costs more to find.
        reach = max(1.2 * size, max(0.9 * assumed.strength, _TIDE_SHARE * thrust) / (3 * spin**2))
    elif spin > 0:
        # Reach gives space to pass from the plane to the plates, and costs centrifugal force.
        # The orbit's frame keeps the moon's error from the body, so this one must reach past that.
        astray = assumed.moon.error if assumed.moon and not assumed.moon.in_orbit else 0.0
        wanted = max(2 * size, 1.5 * (size + astray))
        cheap = max(0.9 * assumed.strength, 0.02 * thrust, min(0.25 * thrust, wanted * spin**2))
        reach = max(1.2 * size, cheap / spin**2)
    if assumed.slope > 0:
        smooth = 0.05 * thrust / (assumed.slope * assumed.config.period)
        speed = min(speed, 2 * math.sqrt(assumed.corner * size), smooth)
    return speed, reach, assumed.gravity.holding(assumed.config.gm, spin, reach, tidal)


def coriolis_limit(assumed: Assumptions, braking: float) -> float:
    """The speed at which Coriolis acceleration takes most of ``braking``."""
    return _CORIOLIS_SHARE * braking / (2 * assumed.spin) if assumed.spin**2 > 0 else math.inf


def change_of_drift(assumed: Assumptions, region: Region, tube: Tube[Array]) -> Array:
    """w₁: how far the modelled drift can move from the value that a step assumed."""
    slope, spin, lag, period = assumed.slope, assumed.spin, assumed.lag, assumed.config.period
    if slope == 0:
        return np.zeros_like(tube.radius)
    start = region.speed + 2 * tube.slide
    # Speed grows by at most `push` a second, and `push` with the distance strayed.
    push = assumed.corner + assumed.steady + region.holding + slope * (tube.radius + start * lag)
    if assumed.tide.rate:  # no tube is of use if what the tide leaves out is more than this
        push = push + assumed.thrust
    push = push / np.maximum(1 - slope * lag * (lag + period), 0.0)
    speed = start + push * (lag + period)
    moved = tube.position_noise + speed * period
    sped = tube.velocity_noise + (push + 2 * spin * speed) * period
    change = slope * moved + 2 * spin * sped
    if assumed.tide.rate:
        farthest = assumed.tide.span + tube.radius + speed * (lag + period)
        change = change + left_out(assumed.tide, farthest, speed)
    return change


def propagated_error(assumed: Assumptions, disturbance: Array | float) -> tuple[Array, Array]:
    """Errors of a state that has been propagated over the lag, in the inertial frame."""
    lag = assumed.lag
    frozen = assumed.corner + assumed.strength
    if assumed.tide.rate:
        frozen += 2 * assumed.spin**2 * assumed.tide.span
    carrying = assumed.spin * min(assumed.config.period, lag) * frozen
    gained = np.asarray(disturbance + carrying) * lag
    moved = (assumed.velocity_error + gained / 2) * lag
    return assumed.position_error + moved, assumed.velocity_error + gained


def settled_tubes(
    assumed: Assumptions, region: Region, gains: tuple[Array, Array], floor: Tube[float] | None
) -> tuple[Tube[Array], Array, NDArray[np.bool_]]:
    """A tube for each pair of gains, its w₁, and whether that w₁ covers what it causes.

    The two depend on each other, so they are grown together. No tube is smaller than ``floor``.
    """

    def tube_for(change: Array) -> Tube[Array]:
        position, velocity = propagated_error(assumed, assumed.steady + change)
        errors = np.array([assumed.steady + change, position, velocity + assumed.spin * position])
        if floor:
            before = floor.disturbance, floor.position_noise, floor.velocity_noise
            errors = np.maximum(errors, np.c_[list(before)])
        return sized_tube(assumed.config.period, gains, *errors)

    first = change = change_of_drift(assumed, region, tube_for(np.zeros(gains[0].shape)))
    for _ in range(40):
        caused = change_of_drift(assumed, region, tube_for(change))
        settled = np.isfinite(change) & (caused <= change)
        if settled.all():
            break
        change = np.where(settled, change, 1.001 * caused)
    change = np.where(settled, change, first)
    return tube_for(change), change, settled


def left_over(assumed: Assumptions, tube: Tube[Number], holding: float) -> Number:
    """A: the thrust that is left for the reference, after ``holding`` and keeping the tube."""
    off_path = assumed.slope * (tube.radius + tube.position_noise)
    off_path += 2 * assumed.spin * (2 * tube.slide + tube.velocity_noise)
    return assumed.thrust - holding - tube.feedback - off_path


def coasting_spare(assumed: Assumptions, tube: Tube[Number]) -> Number:
    """A_k. A coast is planned with a moon where it is now, so its moving on takes thrust."""
    return left_over(assumed, tube, assumed.moon.swing if assumed.moon else 0.0)


def coasting_tubes(assumed: Assumptions, first: SizedTube) -> list[SizedTube]:
    """Tubes for ever faster references, with the gains of braking's, each within the next."""
    if assumed.brakes_only or assumed.slope == 0:  # a drift that never changes needs no more
        return [first]
    speeds = first.speed * _SPEED_STEP ** np.arange(1, MAX_TUBES)
    reaches, holding = np.full(len(speeds), math.inf), assumed.strength + np.zeros(len(speeds))
    if assumed.tide.rate:  # beyond braking's region, only a drift serves
        reaches[:], holding = first.reach, holding + 3 * assumed.spin**2 * first.reach
    elif first.reach < math.inf:
        reaches = first.reach + speeds / assumed.spin  # where the frame itself moves that fast
        holding += assumed.spin**2 * reaches
    kappa, lam = (np.full(len(speeds), gain) for gain in first.tube.gains)
    sized, _, settled = settled_tubes(assumed, Region(speeds, holding), (kappa, lam), first.tube)
    tubes = [first]
    for k, spare in enumerate(coasting_spare(assumed, sized)):
        if not (settled[k] and spare > 0 and sized.slide[k] >= tubes[-1].tube.slide):
            break
        tubes.append(SizedTube(sized.pick(k), speeds[k], reaches[k], spare))
    return tubes


def far_bounds(assumed: Assumptions, floor: FarBounds | None) -> FarBounds:
    """Beyond a plane all of gravity is a disturbance, so these hold at any speed.

    All the mass is behind the plane, so a distance K beyond it gravity is at most GM/K².
    """
    config = assumed.config
    position, velocity = map(
        float, propagated_error(assumed, assumed.steady + 2 * assumed.strength)
    )
    if floor:
        position = max(position, floor.position_noise)
        velocity = max(velocity, floor.velocity_noise)
    distances, disturbances = [config.standoff], [assumed.steady + assumed.strength]
    other = assumed.steady - assumed.unmodelled["gravity model"]
    if not assumed.brakes_only and config.gm > 0 and other < assumed.thrust:
        disturbances[0] = min(disturbances[0], other + _pull_at(assumed, config.standoff))
        for share in _GRAVITY_SHARES:
            pull = share * (assumed.thrust - other)
            if other + pull < disturbances[-1]:
                distances.append(_distance_for(assumed, pull))
                disturbances.append(other + pull)
        if disturbances[0] >= assumed.thrust:
            del distances[0], disturbances[0]
    return FarBounds(
        len(distances),
        distances,
        disturbances,
        position,
        velocity,
        assumed.steady + assumed.strength,
    )


def _pull_at(assumed: Assumptions, distance: float) -> float:
    """The most gravity so far beyond a plane."""
    masses = assumed.moon.masses if assumed.moon else ((assumed.config.gm, 0.0),)
    return sum(gm / (distance + depth) ** 2 for gm, depth in masses)


def _distance_for(assumed: Assumptions, pull: float) -> float:
    """A distance beyond a plane at which gravity is no more than ``pull``."""
    near, far = assumed.config.standoff, math.sqrt(assumed.config.gm / pull)
    for _ in range(30 if assumed.moon and near < far else 0):
        middle = (near + far) / 2
        near, far = (near, middle) if _pull_at(assumed, middle) <= pull else (middle, far)
    return far
