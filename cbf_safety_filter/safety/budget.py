"""The authority budget: how much of the thrust is left to brake with, whatever else happens.

docs/theory/guarantee.md derives each line. Its symbols are given beside the names here.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cbf_safety_filter.body.gravity_grid import GravityGrid, holding_bound
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.barrier import stopping_room
from cbf_safety_filter.safety.certificates.tube import Tube, candidate_gains, sized_tube
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.motion import braking_at

_CORIOLIS_SHARE = 0.9  # of the braking, at the speed limit; 44% is then left along the path
_ROW_PAD = 1e-3  # of the standoff: rows act before the certificate has to
_RESERVE = "feedback reserve"


@dataclass(frozen=True)
class Budget:
    """Where the thrust goes. ``print(budget)`` gives a table.

    Attributes:
        thrust: the weakest axis, m/s².
        terms: what each effect takes from it, m/s².
        braking: what is left at rest, m/s². Coriolis takes more as speed grows.
        speed_limit: the most speed at which the plates certify, m/s.
        reach: how far from the spin axis the plates certify, m.
        margin: how far outside the standoff a craft comes to rest, m.
    """

    thrust: float
    terms: Mapping[str, float]
    braking: float
    speed_limit: float
    reach: float
    margin: float
    _config: FilterConfig = field(repr=False)
    _horizon: float = field(repr=False)

    def approach_speed(self, clearance: float) -> float:
        """The top safe closing speed at ``clearance`` metres from the surface, m/s."""
        config = self._config
        room = max(clearance - config.standoff - self.margin, 0.0)
        low, high = 0.0, min(math.sqrt(2 * self.braking * room), self.speed_limit)
        for _ in range(60):
            speed = (low + high) / 2
            braking = braking_at(self.braking, config.spin_rate, speed)
            stops = stopping_room(speed, braking, self._horizon / 2) <= room
            low, high = (speed, high) if stops else (low, speed)
        return low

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
    tube: Tube[float]
    horizon: float  # the time over which rows look ahead
    steady: float  # w₀
    sphere_disturbance: float  # w_s
    sphere_position_noise: float
    sphere_velocity_noise: float

    @property
    def sphere_braking(self) -> float:
        return self.budget.thrust - self.sphere_disturbance


def draw_up(
    config: FilterConfig, radius: float, gravity: GravityGrid, last: Bounds | None
) -> Bounds:
    """The budget at a body of this bounding ``radius``, or a ``ConfigError`` if none is left.

    A craft that was certified under ``last`` is somewhere in its tube, and has its commands under
    way. So the new bounds keep its gains, and none of its allowances shrinks.
    """
    thrust, corner = float(config.box.min()), float(np.linalg.norm(config.box))  # U, |box|
    spin, period = abs(config.spin_rate), config.period
    lag = config.max_state_age + config.command_delay  # τ
    strength, size = config.gm * gravity.strength, radius + config.standoff
    slope = config.gm * gravity.slope + spin**2  # Λ

    reach = top_speed = math.inf
    if spin**2 > 0:
        # Reach gives room to pass from the sphere to the plates, and costs centrifugal force.
        cheap = max(0.9 * strength, 0.02 * thrust, min(0.25 * thrust, 2 * size * spin**2))
        reach = max(1.2 * size, cheap / spin**2)
        top_speed = _CORIOLIS_SHARE * thrust / (2 * spin)
    if slope > 0:
        top_speed = min(top_speed, 2 * math.sqrt(corner * size), 0.05 * thrust / (slope * period))
    holding = holding_bound(gravity, config.gm, spin if spin**2 > 0 else 0.0, reach)  # G

    unmodelled = {
        "gravity model": config.gm * gravity.error,
        "gravity_error": config.gravity_error,
        "disturbance_bound": config.disturbance_bound,
        "thrust_scale_error": config.thrust_scale_error * corner,
        "thrust_pointing_error": config.thrust_pointing_error * corner,
        "spin under held thrust": spin * (lag + period) * corner,
        "max_turn_rate": config.max_turn_rate * (lag + period) * corner,
    }
    steady = sum(unmodelled.values()) + 1e-9 * thrust  # w₀, with room for rounding
    steady = max(steady, last.steady if last else 0.0)
    carrying = spin * min(period, lag) * (corner + strength)
    position_error = config.position_error + 1e-12 * size
    velocity_error = config.velocity_error + spin * position_error  # in the inertial frame

    def carried(acceleration_error: Array | float) -> tuple[Array, Array]:
        """Errors of a state that has been carried over the lag, in the inertial frame."""
        gained = np.asarray(acceleration_error) * lag
        return position_error + (velocity_error + gained / 2) * lag, velocity_error + gained

    def tube_for(change: Array) -> Tube[Array]:
        position, velocity = carried(steady + change + carrying)
        errors = np.array([steady + change, position, velocity + spin * position])
        if last:
            before = last.tube.disturbance, last.tube.position_noise, last.tube.velocity_noise
            errors = np.maximum(errors, np.c_[list(before)])
        return sized_tube(period, gains, *errors)

    def drift_change(tube: Tube[Array]) -> Array:
        """w₁: how far the modelled drift can move from the value that a step assumed."""
        if slope == 0:
            return np.zeros_like(tube.radius)
        start = top_speed + 2 * tube.slide
        # Speed grows by at most `push` a second, and `push` with the distance strayed.
        push = corner + steady + holding + slope * (tube.radius + start * lag)
        push = push / np.maximum(1 - slope * lag * (lag + period), 0.0)
        speed = start + push * (lag + period)
        moved = tube.position_noise + speed * period
        sped = tube.velocity_noise + (push + 2 * spin * speed) * period
        return slope * moved + 2 * spin * sped

    # The tube and w₁ depend on each other: grow them together until w₁ covers what it causes.
    gains = candidate_gains(period)
    if last:
        gains = np.array(last.tube.gains[:1]), np.array(last.tube.gains[1:])
    with np.errstate(all="ignore"):
        first = change = drift_change(tube_for(np.zeros(gains[0].shape)))
        for _ in range(40):
            caused = drift_change(tube_for(change))
            settled = np.isfinite(change) & (caused <= change)
            if settled.all():
                break
            change = np.where(settled, change, 1.001 * caused)
        change = np.where(settled, change, first)
        tubes = tube_for(change)
        off_path = slope * (tubes.radius + tubes.position_noise)
        off_path += 2 * spin * (2 * tubes.slide + tubes.velocity_noise)
        left = thrust - holding - tubes.feedback - off_path  # A
        usable = settled & (tubes.radius <= 10 * (config.standoff + position_error))
        # Stiff feedback costs thrust and soft feedback costs room: take the best trade.
        worth = np.where(left > 0, left / (1 + tubes.radius / config.standoff) ** 2, left)
        best = int(np.argmax(np.where(usable, worth, -np.inf)))
    tube, braking = tubes.pick(best), float(left[best])

    terms = {
        _holding_name(config): holding,
        **unmodelled,
        "change of drift in a period": float(change[best]),
        "position_error": tube.noise_cost(config.position_error, 0.0),
        "velocity_error": tube.noise_cost(0.0, config.velocity_error),
    }
    lag_cost = tube.noise_cost(
        tube.position_noise - position_error, tube.velocity_noise - config.velocity_error
    )
    for name in ("max_state_age", "command_delay"):
        terms[name] = lag_cost * getattr(config, name) / lag if lag else 0.0
    terms[_RESERVE] = thrust - braking - sum(terms.values())
    if not (usable[best] and braking > 0):
        # Lag and noise magnify the direct terms, so those are to blame if they alone are too much.
        direct = {_holding_name(config): holding, **unmodelled}
        raise _refusal(config, direct if holding + steady >= thrust else terms, tube, braking)

    if spin**2 > 0:
        top_speed = min(top_speed, _CORIOLIS_SHARE * braking / (2 * spin))
    margin = tube.radius + tube.position_noise + _ROW_PAD * config.standoff
    position, velocity = carried(steady + 2 * strength + carrying)
    if last:
        position = np.maximum(position, last.sphere_position_noise)
        velocity = np.maximum(velocity, last.sphere_velocity_noise)
    # A row's gains are 1/horizon² and 1/horizon. Any shorter, and noise would swing the thrust.
    horizon = max(
        period, 2 * math.sqrt(config.position_error / braking), 10 * config.velocity_error / braking
    )
    budget = Budget(thrust, terms, braking, top_speed, reach, margin, config, horizon)
    return Bounds(
        budget, tube, horizon, steady, steady + strength, float(position), float(velocity)
    )


def _holding_name(config: FilterConfig) -> str:
    if config.spin_rate == 0:
        return "gravity"
    return "gravity and centrifugal" if config.gm else "centrifugal (spin)"


def _refusal(
    config: FilterConfig, terms: dict[str, float], tube: Tube[float], braking: float
) -> ConfigError:
    thrust = float(config.box.min())
    causes = {name: value for name, value in terms.items() if name != _RESERVE}
    name = max(causes, key=lambda key: np.nan_to_num(causes[key], nan=0.0))
    largest = f"the largest term is {name}, which takes {causes[name]:.3g} of {thrust:.3g} m/s²"
    if braking > 0:
        return ConfigError(
            "period",
            config.period,
            f"the craft could stray {tube.radius:.3g} m before feedback caught it; {largest}. "
            "Shorten the period and the delays, or lessen that term",
        )
    remedy = "shorten the period" if "period" in name or "held" in name else "lessen that term"
    return ConfigError(
        "max_acceleration",
        config.max_acceleration,
        f"no thrust is left to brake with; {largest}. Give more thrust or less mass, or {remedy}",
    )
