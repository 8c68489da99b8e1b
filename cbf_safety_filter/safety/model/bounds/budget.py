"""The authority budget: how much of the thrust is left to brake with, whatever else happens."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.envelope import typical_gap
from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, GravityGrid
from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.bounds.allowances import (
    Assumptions,
    FarBounds,
    Region,
    SizedTube,
    assumptions_of,
    braking_region,
    coasting_spare,
    coasting_tubes,
    coriolis_limit,
    far_bounds,
    left_over,
    settled_tubes,
)
from cbf_safety_filter.safety.model.bounds.dive import Dive, Stop, plane_stops
from cbf_safety_filter.safety.model.bounds.moon_terms import MoonTerms
from cbf_safety_filter.safety.model.bounds.no_braking import RESERVE, NoBraking
from cbf_safety_filter.safety.model.bounds.spacing import Spacing, spacing_of
from cbf_safety_filter.safety.model.bounds.tide import left_out
from cbf_safety_filter.safety.model.bounds.tube import NO_TUBE, Tube, candidate_gains
from cbf_safety_filter.safety.model.config import FilterConfig

_CHANGE, _NOT_LINEAR = "change of drift in a period", "what the linear tide leaves out"
Worth = Callable[[Tube[Array], Array], Array]  # of tubes, and of the thrust that each leaves


@dataclass(frozen=True)
class Budget:
    """Where the thrust goes. ``print(budget)`` gives a table.

    Attributes:
        thrust: the weakest axis, m/s².
        terms: what each effect takes from it, m/s².
        braking: what is left at rest, m/s². Coriolis takes more as speed grows.
        speed_limit: the most speed at which the plates certify, m/s.
        reach: how far from the spin axis the plates certify, m. In orbit, how far along x.
        margin: how far outside the standoff a craft comes to rest over a plain, m.
        keep_out: 0, unless the craft is too weak to fly among the plates. It is then protected only
            this far beyond the body as its spin sweeps it, m, and the table is for that distance.
        shortfall: why it is too weak, if it is.
    """

    thrust: float
    terms: Mapping[str, float]
    braking: float
    speed_limit: float
    reach: float
    margin: float
    _dive: Dive = field(repr=False)
    _level: float = field(repr=False)  # m from the surface, where the dive's heights begin
    keep_out: float = 0.0
    shortfall: str = ""

    def approach_speed(self, clearance: float) -> float:
        """How fast the filter lets a dive pass ``clearance`` metres from the surface, m/s."""
        return self._dive.speed_at(clearance - self._level, self._level)

    def __str__(self) -> str:
        lines = [("thrust of the weakest axis", self.thrust)]
        lines += [(f"- {name}", value) for name, value in self.terms.items() if value > 0]
        lines.append(("= left to brake with", self.braking))
        width = max(len(name) for name, _ in lines)
        return "\n".join(
            f"{name:<{width}}  {value:10.3g} m/s²  {value / self.thrust:6.1%}"
            for name, value in lines
        )


@dataclass(frozen=True)
class Bounds:
    """The budget, and the bounds behind it that the kernels need."""

    budget: Budget
    assumed: Assumptions
    tube: Tube[float]
    tubes: list[SizedTube]
    far: FarBounds

    @property
    def spacing(self) -> Spacing:
        return self.budget._dive.spacing


class Floor(NamedTuple):
    """What a budget must allow for, besides its settings.

    A craft that was certified under ``last`` is somewhere in its tube, and has its commands under
    way. So none of that budget's allowances shrinks.
    """

    last: Bounds | None = None
    unfired: float = 0.0  # m/s², that those commands ask beyond the thrust
    new_gains: bool = False  # if not, the tube keeps its gains, and so holds the last one
    far_only: bool = False  # whether planes alone will do, whatever leaves nothing to brake with


def draw_up(
    config: FilterConfig,
    real: FilterConfig,
    shape: Shape,
    gravity: GravityGrid,
    floor: Floor,
    moon: MoonTerms | None = None,
    ripple: tuple[float, float] = (0.0, 0.0),
) -> Bounds:
    """The budget at a body of this ``shape``, or a ``ConfigError`` if none is left."""
    last, unfired = floor.last, floor.unfired
    assumed = assumptions_of(
        config, real, shape, gravity, last.assumed if last else None, unfired, moon, ripple
    )
    far = far_bounds(assumed, last.far if last else None)
    with np.errstate(all="ignore"):
        try:
            kept = last.tube if last and last.tube.radius and not floor.new_gains else None
            budget, tube = among_plates(assumed, kept, widest=widest_tube(shape, config))
        except NoBraking as refusal:
            if assumed.brakes_only or not far.disturbances[0] < assumed.thrust:
                raise
            if config.orbit_rate and not floor.far_only:  # no distance escapes the tide
                raise
            if not floor.far_only:  # distance mends only what gravity and spin took
                adrift = replace(config, gm=0.0, spin_rate=0.0)
                among_plates(assumptions_of(adrift, real, shape, NO_GRAVITY, None), None)
            return Bounds(_beyond_plane(assumed, far, refusal), assumed, NO_TUBE, [], far)
        gap = typical_gap(shape) + far.distances[0] - config.standoff
        gap += moon.radius - shape.radius if moon else 0.0
        stops = *budget._dive.stops, *plane_stops(assumed, budget._dive.spacing, far, gap)
        if not (assumed.brakes_only or config.orbit_rate):
            budget = replace(budget, _dive=replace(budget._dive, stops=stops))
        tubes = coasting_tubes(assumed, braking_tube(assumed, budget, tube))
        return Bounds(budget, assumed, tube, tubes, far)


def braking_tube(assumed: Assumptions, budget: Budget, tube: Tube[float]) -> SizedTube:
    """The first of the ladder."""
    return SizedTube(tube, budget.speed_limit, budget.reach, coasting_spare(assumed, tube))


def widest_tube(shape: Shape, config: FilterConfig) -> float:
    """No wider one fits in the room, with this standoff, m."""
    if (room := room_of(shape)) is None:
        return np.inf
    return float(np.ptp(room.vertices, axis=0)[: 3 - config.planar].min()) / 2 - config.standoff


def among_plates(
    assumed: Assumptions,
    last: Tube[float] | None,
    worth: Worth | None = None,
    widest: float = np.inf,
) -> tuple[Budget, Tube[float]]:
    """Braking's budget. Of the tubes that leave thrust, it has the one of most ``worth``."""
    config, (speed, reach, holding) = assumed.config, braking_region(assumed)
    gains = candidate_gains(config.period)
    if last:
        gains = np.array(last.gains[:1]), np.array(last.gains[1:])
    tubes, change, settled = settled_tubes(assumed, Region(speed, holding), gains, last)
    left = left_over(assumed, tubes, holding)
    usable = settled & (
        bool(last) | (tubes.radius <= 10 * (config.standoff + assumed.position_error))
    )
    # Stiff feedback costs thrust and soft feedback costs clearance: take the best trade.
    trade = worth(tubes, left) if worth else left / (1 + tubes.radius / config.standoff) ** 2
    trade = np.where(tubes.radius < widest, trade, 1e-6 * trade)
    # The true speed is within 2S of the reference's, and the twin's gap more.
    allowed = (config.max_speed or np.inf) - 2 * tubes.slide
    allowed -= config.velocity_error - assumed.real.velocity_error + assumed.ripple[1]
    if config.max_speed:
        trade = np.where(allowed > 0, trade * allowed, allowed * 1e-30)
    best = int(np.argmax(np.where(usable, np.where(left > 0, trade, left), -np.inf)))
    tube, braking = tubes.pick(best), float(left[best])

    direct = {_holding_name(config): holding, **assumed.unmodelled}
    terms = {**direct, **_tube_terms(config, assumed, tube, float(change[best]))}
    if config.orbit_rate:
        terms[_NOT_LINEAR] = min(left_out(assumed.tide, assumed.tide.span, speed), change[best])
        terms[_CHANGE] -= terms[_NOT_LINEAR]
    terms[RESERVE] = assumed.thrust - braking - sum(terms.values())
    if not (usable[best] and braking > 0):
        # Lag and noise magnify the direct terms, so those are to blame if they alone are too much.
        too_much = holding + assumed.steady >= assumed.thrust
        raise NoBraking.of(config, direct if too_much else terms, tube.radius if braking > 0 else 0)

    if not allowed[best] > 0:
        least = config.max_speed - allowed[best]
        remedy = f"the errors alone can give the craft {least:.3g} m/s: allow more, or lessen them"
        raise ConfigError("max_speed", config.max_speed, remedy)
    speed = min(speed, coriolis_limit(assumed, braking), float(allowed[best]))
    spacing = spacing_of(assumed, tube, tube.position_noise, braking)
    dive = Dive(assumed, spacing, (Stop(braking, spacing.push, speed),))
    margin = dive.resting() + config.standoff - assumed.real.standoff
    return Budget(assumed.thrust, terms, braking, speed, reach, margin, dive, config.standoff), tube


def _beyond_plane(assumed: Assumptions, far: FarBounds, refusal: ConfigError) -> Budget:
    """The budget of a craft that has only the plane certificate."""
    config, keep_out, braking = (
        assumed.config,
        far.distances[0],
        assumed.thrust - far.disturbances[0],
    )
    terms = {name: value for name, value in assumed.unmodelled.items() if name != "gravity model"}
    terms = {"gravity": far.disturbances[0] - sum(terms.values()), **terms}
    # Only the nearest keep-out leaves so little, and its horizon would last for hours.
    usual = max(braking, assumed.thrust / 2)
    spacing = spacing_of(assumed, NO_TUBE, far.position_noise, usual)
    dive = Dive(assumed, spacing, plane_stops(assumed, spacing, far, 0.0))
    added, why = config.standoff - assumed.real.standoff, refusal.remedy
    margin = dive.resting() + added
    return Budget(
        assumed.thrust, terms, braking, 0.0, 0.0, margin, dive, keep_out, keep_out - added, why
    )


def _tube_terms(
    config: FilterConfig, assumed: Assumptions, tube: Tube[float], change: float
) -> dict[str, float]:
    """The table's rows for w₁, and for the shares of F that errors of the state take."""
    terms = {
        _CHANGE: change,
        "position_error": tube.noise_cost(config.position_error, 0.0),
        "velocity_error": tube.noise_cost(0.0, config.velocity_error),
    }
    lag_cost = tube.noise_cost(
        tube.position_noise - assumed.position_error, tube.velocity_noise - config.velocity_error
    )
    for name in ("max_state_age", "command_delay"):
        terms[name] = lag_cost * getattr(config, name) / assumed.lag if assumed.lag else 0.0
    return terms


def _holding_name(config: FilterConfig) -> str:
    if config.orbit_rate:
        return "gravity and tide" if config.gm else "tide"
    if config.spin_rate == 0:
        return "gravity"
    return "gravity and centrifugal" if config.gm else "centrifugal (spin)"
