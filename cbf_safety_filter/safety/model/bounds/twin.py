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
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.bounds.moon_terms import MoonTerms
from cbf_safety_filter.safety.model.bounds.no_braking import NoBraking
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations, swing_of
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of

MAX_TILT = 0.05  # rad, of a planar craft's reported attitude
SETTLED = 1.05  # times the bound on η, so that a larger one dies down to it in a finite time
_RETURN = 0.04  # of the gap, that the twin of a craft with modulate makes up in a period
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
    peak: float = 0.0  # b_f, with modulate
    owed: float = 0.0  # o, with modulate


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
    ripple: tuple[float, float] = (0.0, 0.0)  # m and m/s of its gap that the filter knows

    @property
    def seen(self) -> FilterConfig:
        """The config with the errors of a report as it comes, before that is taken out."""
        position, velocity = self.config.position_error, self.config.velocity_error
        errors = {"position_error": position + self.ripple[0]}
        errors["velocity_error"] = velocity + self.ripple[1]
        return dataclasses.replace(self.config, **errors) if any(self.ripple) else self.config  # type: ignore[arg-type]

    @property
    def speed_gap(self) -> float:
        """The most by which the real craft's velocity differs from the twin's, m/s."""
        return self.config.velocity_error - self.real.velocity_error + self.ripple[1]

    def real_budget(self, budget: Budget) -> Budget:
        """The twin's budget, with each cost under the name of the setting that caused it."""
        return dataclasses.replace(budget, terms=self._real_terms(budget.terms))

    def real_refusal(self, refusal: NoBraking, config: FilterConfig) -> NoBraking:
        return NoBraking.of(config, self._real_terms(refusal.terms), refusal.stray)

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
    thrust, slip = thrust_set_of(config), config.phase_error
    flaws = Flaws(thrust.outer, config.max_jitter, config.min_pulse, config.orientation_error, slip)
    if config.modulate:
        owed = _owing(config) * config.min_pulse / 2
        flaws = flaws._replace(surplus=thrust.peak - thrust.outer, peak=thrust.peak, owed=owed)
    elif config.valves:
        flaws = flaws._replace(corner=thrust.swing, surplus=thrust.peak - thrust.outer, valves=1.0)
    rate = return_rate(config)
    if last:
        flaws, rate = Flaws(*map(max, flaws, last.flaws)), last.return_rate
    extras, ripple = {}, (0.0, 0.0)
    if config.modulate:
        extras["modulate"], ripple = _known_pulses(config, flaws, rate)
    if flaws.jitter and config.modulate:
        extras["max_jitter"] = _shifted_pulses(config, flaws, gravity, rate, ripple[1])
    elif flaws.jitter:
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
    slope += 2 * config.orbit_rate**2
    for cause, extra in extras.items():
        push = extra.disturbance_bound + slope * extra.standoff
        extras[cause] = extra._replace(disturbance_bound=push)
    if moon and moon.in_orbit and moon.error:
        extras["moon"] = Extra(moon.error, 0.0, 0.0, 0.0)
    if config.craft_radius:
        extras["craft_radius"] = Extra(config.craft_radius, 0.0, 0.0, 0.0)
    pull = moon.pull if moon else 0.0
    if not extras:
        return Twin(config, config, extras, flaws, rate, pull)
    changes: dict[str, Any] = dict.fromkeys((*_REAL_ONLY, "craft_radius"), 0.0)
    changes |= {"on_off": False, "modulate": False}
    for name in Extra._fields:
        changes[name] = getattr(config, name) + sum(getattr(e, name) for e in extras.values())
    return Twin(dataclasses.replace(config, **changes), config, extras, flaws, rate, pull, ripple)


def return_rate(config: FilterConfig) -> float:
    """μ. Any is sound. With ``modulate`` it is one that no change in flight can alter."""
    if config.modulate:
        return _RETURN / config.period
    return math.sqrt(thrust_set_of(config).inner / config.standoff)


def settling(strong: Twin, gentle: Twin) -> int:
    """For how many periods the ``gentle`` twin's commands must have been sent, to forget others.

    No estimate then rests on an earlier one, and a gap that the filter knows has died down.
    """
    c = gentle.real
    periods = math.ceil((c.max_state_age + c.command_delay + 2 * c.max_jitter) / c.period) + 1
    if strong.ripple[0] > gentle.ripple[0] > 0:
        ratio = strong.ripple[0] / gentle.ripple[0] * SETTLED / (SETTLED - 1)
        periods += math.ceil(math.log(ratio) / _RETURN)
    return periods


def slip_of(config: FilterConfig, flaws: Flaws) -> float:
    """The most that the owed impulse may change by in a period, as the craft turns, m/s."""
    lag = config.max_state_age + config.command_delay + config.period + 2 * flaws.jitter
    turned = (2 * abs(config.spin_rate) + config.max_turn_rate) * lag
    turned = min(turned + 2 * config.thrust_pointing_error, 2.0)
    return turned * flaws.owed + 1e-9 * flaws.peak * config.period


def _owing(config: FilterConfig) -> float:
    """At least the longest sum of all the jets, failed or not, each taken forward or backward."""
    if not isinstance(layout := config.max_acceleration, Accelerations):
        return 2 * thrust_set_of(config).outer
    return swing_of(layout.thrusters) / layout.mass


def _known_pulses(
    config: FilterConfig, flaws: Flaws, rate: float
) -> tuple[Extra, tuple[float, float]]:
    """What the filter's own pulses add; and the gap that it knows, and takes out of each state."""
    period, spin = config.period, abs(config.spin_rate)
    peak = flaws.peak * period / 4 + flaws.owed  # Z
    mean = SETTLED * (flaws.peak * period / 8 + flaws.owed)  # M
    within, known = peak * period / 4, mean / rate  # X₀, and the bound on η
    push = 2 * rate * mean + slip_of(config, flaws) / period + (spin * period + 1e-6) * flaws.peak
    push += _thrust_errors(config) * flaws.surplus
    extra = Extra(within + known, within, spin * within, push)
    return extra, (known, peak + mean + spin * known)


def _shifted_pulses(
    config: FilterConfig, flaws: Flaws, gravity: GravityGrid, rate: float, ripple: float
) -> Extra:
    """Jitter moves the filter's own pulses, and loses none."""
    jitter, period = flaws.jitter, config.period
    peak, mean = flaws.peak * jitter, (flaws.corner + 2 * flaws.owed / period) * jitter
    turning = (2 * abs(config.spin_rate) + config.max_turn_rate) * peak
    timing = _following(config, rate, peak, mean, peak * (period / 2 + 2 * jitter), turning)
    errors = _thrust_errors(config) * flaws.peak + 2 * rate * ripple
    return _carried_back(config, timing, jitter, gravity, errors, peak + ripple)


def _jitter(config: FilterConfig, flaws: Flaws, gravity: GravityGrid, rate: float) -> Extra:
    corner, jitter, spin = flaws.corner, flaws.jitter, abs(config.spin_rate)
    share = 2 * jitter / config.period + (spin + config.max_turn_rate) * jitter
    share += 0.0 if flaws.valves else spin * config.period  # it is needed once for both
    timing = _following(config, rate, corner * jitter, corner * jitter, 0.0, share * corner)
    return _carried_back(config, timing, jitter, gravity, (2 + config.thrust_scale_error) * corner)


def _carried_back(
    config: FilterConfig,
    timing: Extra,
    jitter: float,
    gravity: GravityGrid,
    thrust: float,
    speed: float = 0.0,
) -> Extra:
    """A state that is newer than the moment its command is due is carried back to that.

    Its ``thrust`` meanwhile, and its ``speed``, may be wrong by so much.
    """
    back, spin = max(jitter - config.command_delay, 0.0), abs(config.spin_rate)
    unknown = thrust + config.disturbance_bound + config.gravity_error
    unknown += config.gm * (2 * gravity.strength + gravity.error)
    unknown += config.least_thrust if config.orbit_rate else 0.0  # the tide's error, in a tube
    speed += config.velocity_error + spin * config.position_error
    moved = (speed + unknown * back / 2) * back
    return timing._replace(
        position_error=timing.position_error + moved,
        velocity_error=timing.velocity_error + unknown * back + spin * moved,
    )


def _pulses(config: FilterConfig, flaws: Flaws, rate: float) -> Extra:
    longest = config.period + 2 * flaws.jitter
    peak = flaws.corner * longest / 4
    share = flaws.pulse / config.period + abs(config.spin_rate) * config.period
    push = share * flaws.corner + _thrust_errors(config) * flaws.surplus
    return _following(config, rate, peak, peak / 2, peak * longest / 4, push)


def _thrust_errors(config: FilterConfig) -> float:
    """As a share of what is fired. The budget sizes them only for the longest command."""
    turning = config.max_state_age + config.command_delay + config.period
    turning *= abs(config.spin_rate) + config.max_turn_rate
    return config.thrust_scale_error + config.thrust_pointing_error + turning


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
