"""The twin of a real craft: one with steady thrust, on the beat, at a body that lies as assumed.

The real craft stays within a known distance and speed of its twin. So the filter protects the
twin, whose standoff and errors are larger by as much. "Real craft" in docs/theory/guarantee.md has
the proof, and the symbols.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from cbf_safety_filter.body.gravity_grid import GravityGrid
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.bounds.moon_terms import MoonTerms
from cbf_safety_filter.safety.model.bounds.no_braking import NoBraking
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of

MAX_TILT = 0.05  # rad, of a planar craft's reported attitude
_REAL_ONLY = ("max_jitter", "min_pulse", "orientation_error", "spin_rate_error", "max_epoch_age")


class Flaws(NamedTuple):
    """The largest of each since the twin's path began."""

    corner: float  # b, or b_p with pulses
    jitter: float  # J
    pulse: float  # t_p
    tilt: float  # θ at the epoch
    slip: float  # what the spin rate's error adds to θ
    surplus: float = 0.0  # b_f − b: by how much a layout's pulses can outdo any command
    valves: float = 0.0  # 1 if thrust comes in pulses


class Extra(NamedTuple):
    """What one cause adds to the settings of these names."""

    standoff: float
    position_error: float
    velocity_error: float
    disturbance_bound: float


@dataclass(frozen=True)
class Twin:
    """The ``config`` to protect, and what each setting of the ``real`` one has added to it."""

    config: FilterConfig
    real: FilterConfig
    extras: dict[str, Extra]
    flaws: Flaws
    return_rate: float  # μ, 1/s: how quickly the twin closes on the real craft
    pull: float = 0.0  # m/s², the share of ``real.disturbance_bound`` that a moon has added

    def real_budget(self, budget: Budget) -> Budget:
        """The twin's budget, with each cost under the name of the setting that caused it."""
        return dataclasses.replace(budget, terms=self._real_terms(budget.terms))

    def real_refusal(self, refusal: NoBraking, given: FilterConfig) -> ConfigError:
        real = NoBraking.of(given, self._real_terms(refusal.terms), refusal.stray)
        return ConfigError(*real.args)

    def _real_terms(self, costs: Mapping[str, float]) -> dict[str, float]:
        terms = dict(costs)
        last, rest = terms.popitem()  # it stays at the foot of the table
        terms |= {**dict.fromkeys(self.extras, 0.0), last: rest}
        for name in Extra._fields[1:]:
            if cost := costs.get(name):
                whole = getattr(self.config, name)
                terms[name] = cost * getattr(self.real, name) / whole
                for cause, extra in self.extras.items():
                    terms[cause] += cost * getattr(extra, name) / whole
        if self.pull:
            cost = terms["disturbance_bound"] * self.pull / self.real.disturbance_bound
            terms["disturbance_bound"] -= cost
            terms |= {"the moon's pull on the body": cost, last: terms.pop(last)}
        return terms


def twin_of(
    config: FilterConfig,
    radius: float,
    gravity: GravityGrid,
    last: Twin | None,
    moon: MoonTerms | None = None,
) -> Twin:
    """At a body of this bounding ``radius``. A craft in flight keeps its ``last`` twin's path."""
    thrust, slip = thrust_set_of(config), config.spin_rate_error * config.max_epoch_age
    flaws = Flaws(thrust.outer, config.max_jitter, config.min_pulse, config.orientation_error, slip)
    if config.min_pulse or config.on_off:
        flaws = flaws._replace(corner=thrust.swing, surplus=thrust.peak - thrust.outer, valves=1.0)
    rate = math.sqrt(thrust.inner / config.standoff)
    if last:
        flaws, rate = Flaws(*map(max, flaws, last.flaws)), last.return_rate
    extras = {}
    if flaws.jitter:
        extras["max_jitter"] = _jitter(config, flaws, gravity, rate)
    if flaws.valves:
        extras["min_pulse" if flaws.pulse else "on_off"] = _pulses(config, flaws, rate)
    if thrust.planar:  # the twin flies at a reported height, and is level
        lost = (1 - math.cos(MAX_TILT)) * thrust.peak
        lost += (1 + config.thrust_scale_error + config.thrust_pointing_error) * thrust.lift
        extras["tilt on the table"] = Extra(config.position_error, 0.0, 0.0, lost)
    for cause, angle in (("orientation_error", flaws.tilt), ("spin_rate_error", flaws.slip)):
        if angle:
            extras[cause] = _orientation(config, angle, gravity, radius)
    slope = _slope(config, gravity, sum(extra.standoff for extra in extras.values()))
    for cause, extra in extras.items():
        push = extra.disturbance_bound + slope * extra.standoff
        extras[cause] = extra._replace(disturbance_bound=push)
    if moon and moon.in_orbit and moon.error:
        extras["moon"] = Extra(moon.error, 0.0, 0.0, 0.0)
    pull = moon.pull if moon else 0.0
    if not extras:
        return Twin(config, config, extras, flaws, rate, pull)
    changes: dict[str, Any] = dict.fromkeys(_REAL_ONLY, 0.0) | {"on_off": False}
    for name in Extra._fields:
        changes[name] = getattr(config, name) + sum(getattr(e, name) for e in extras.values())
    return Twin(dataclasses.replace(config, **changes), config, extras, flaws, rate, pull)


def _jitter(config: FilterConfig, flaws: Flaws, gravity: GravityGrid, rate: float) -> Extra:
    corner, jitter, spin = flaws.corner, flaws.jitter, abs(config.spin_rate)
    share = 2 * jitter / config.period + (spin + config.max_turn_rate) * jitter
    share += 0.0 if flaws.valves else spin * config.period  # it is needed once for both
    timing = _following(config, rate, corner * jitter, corner * jitter, 0.0, share * corner)

    # A state that is newer than the moment its command is due is carried back.
    back = max(jitter - config.command_delay, 0.0)
    unknown = (2 + config.thrust_scale_error) * corner + config.disturbance_bound
    unknown += config.gravity_error + config.gm * (2 * gravity.strength + gravity.error)
    moved = (config.velocity_error + spin * config.position_error + unknown * back / 2) * back
    return timing._replace(
        position_error=timing.position_error + moved,
        velocity_error=timing.velocity_error + unknown * back + spin * moved,
    )


def _pulses(config: FilterConfig, flaws: Flaws, rate: float) -> Extra:
    longest = config.period + 2 * flaws.jitter
    peak = flaws.corner * longest / 4
    share = flaws.pulse / config.period + abs(config.spin_rate) * config.period
    # The budget sizes these errors for the longest command.
    turning = config.max_state_age + config.command_delay + config.period
    turning *= abs(config.spin_rate) + config.max_turn_rate
    errors = config.thrust_scale_error + config.thrust_pointing_error + turning
    push = share * flaws.corner + errors * flaws.surplus
    return _following(config, rate, peak, peak / 2, peak * longest / 4, push)


def _following(
    config: FilterConfig, rate: float, peak: float, mean: float, ripple: float, push: float
) -> Extra:
    """For impulse that leads or lags the twin's by ``peak`` (Z), or by ``mean`` (M) over a hold.

    ``ripple`` (X₀) is the gap that comes and goes within a hold. ``push`` is the thrust that is
    truly lost or gained.
    """
    gap = ripple + mean / rate  # X
    return Extra(gap, gap, peak + mean + abs(config.spin_rate) * gap, push + 2 * rate * mean)


def _orientation(config: FilterConfig, angle: float, gravity: GravityGrid, radius: float) -> Extra:
    change = max(gravity.strength + radius * gravity.slope, 2 / radius**2)
    return Extra(angle * radius, 0.0, 0.0, angle * config.gm * change)


def _slope(config: FilterConfig, gravity: GravityGrid, gap: float) -> float:
    """Λ′: how much more gravity the real craft feels, for each metre of its ``gap`` to the twin."""
    if config.gm == 0 or gap == 0:
        return 0.0
    strongest = min(thrust_set_of(config).inner, config.gm * (gravity.strength + gravity.error))
    far = sum(
        2 * share / max(config.standoff, math.sqrt(share * config.gm / strongest) - gap) ** 3
        for share in gravity.shares
    )
    return config.gm * max(gravity.slope, far)
