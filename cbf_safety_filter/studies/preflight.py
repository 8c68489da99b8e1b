"""Whether a craft can be protected at a body, and if not, what to change."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
from cbf_safety_filter.safety.model.levels import ENGINES, GENTLE, USUAL
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of
from cbf_safety_filter.settings.assembly import (
    covering,
    cramped,
    full_config,
    held_off,
    protected_from,
    with_moon_of,
)
from cbf_safety_filter.settings.jitter import sized_jitter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.studies.failures import Failure, single_failures
from cbf_safety_filter.studies.fuel_needs import FuelNeeds, fuel_needs
from cbf_safety_filter.studies.ground import Ground, moon_ground
from cbf_safety_filter.studies.sizing import rounded
from cbf_safety_filter.studies.starts import Starts, passive_distance, starts

TIMED_STATES = 300
_COMFORTABLE = 0.2  # of the thrust, left to brake with
_FAR_OFF = 0.05  # of the body's radius, from a site as it was given to the surface
_USES = {GENTLE: "for the closest work", USUAL: "as a rule", ENGINES: "far out"}
ERROR_TERMS = (
    "disturbance_bound",
    "gravity_error",
    "thrust_scale_error",
    "thrust_pointing_error",
    "max_turn_rate",
    "position_error",
    "velocity_error",
    "max_state_age",
    "command_delay",
    "max_jitter",
    "min_pulse",
    "orientation_error",
    "spin_rate_error",
    "max_epoch_age",
)


@dataclass(frozen=True)
class StepTimes:
    """Seconds for one step near the surface, and how many steps ran out of ``max_work``."""

    median: float
    p99: float
    worst: float
    out_of_work: int


@dataclass(frozen=True)
class SiteFit:
    """A landing site's funnel and top descent speeds by height, or else why it is refused."""

    funnel: Funnel | None
    speeds: dict[float, float]
    refusal: str = ""


@dataclass(frozen=True)
class BesideMoon:
    """The figures of the frame that turns with the orbit, in which the moon is at rest."""

    budget: Budget
    speeds: dict[float, float]
    fuel: FuelNeeds


@dataclass(frozen=True)
class ThrustLevel:
    """One of the thrust sets among which the filter chooses, m/s²."""

    least: float  # in every direction
    most: float  # in the strongest
    unused: tuple[int, ...]  # the thrusters that it leaves out
    use: str


@dataclass(frozen=True)
class Assessment:
    """The outcome of ``assess``. A refused config has no budget, speeds, times or site.

    Attributes:
        speeds: top safe closing speed in m/s, by height above the surface in m.
        problems: why the craft cannot be protected; empty if it can.
        changes: parameter values that were tried, each of which alone gives a sound budget.
        protected_from: for a weak craft, the distance from the origin in m; otherwise 0.
        failures: for a layout, what the loss of each single thruster would leave.
        moon: None with no moon, or if the craft is too weak to come near it.
        levels: of thrust, the gentlest first.
        passive_from: with ``passive_time``, as ``passive_distance`` gives it.
    """

    budget: Budget | None
    speeds: dict[float, float]
    times: StepTimes | None
    problems: list[str]
    warnings: list[str]
    changes: dict[str, Any]
    protected_from: float = 0.0
    site: SiteFit | None = None
    failures: tuple[Failure, ...] = ()
    fuel: FuelNeeds | None = None
    apart: float = 0.0  # m, up to which two such craft come to rest
    moon: BesideMoon | None = None
    start: Starts = field(default_factory=Starts)
    levels: tuple[ThrustLevel, ...] = ()
    passive_from: float | None = None


def assess(shape: Shape, values: Mapping[str, Any]) -> Assessment:
    """Build the filter for the parameters ``values``, read its budget, and time it."""
    parameters = Parameters.from_mapping(values)
    config, site = full_config(parameters, shape), parameters.site()
    try:
        safety_filter = SafetyFilter(shape, config)
    except ConfigError as refusal:
        problem = refusal.remedy if refusal.name == "max_acceleration" else str(refusal)
        return Assessment(None, {}, None, [problem], [], _changes(shape, values))
    budget, problems, tank = safety_filter.budget, [], config.delta_v
    fuel = fuel_needs(safety_filter, Ground(shape, budget))
    problems += _uncovered(tank, fuel, "a hover")
    grounds, moon = [Ground(walls_of(shape)[0] if config.planar else shape, budget)], None
    warnings, changes = [], {}
    if ground := moon_ground(safety_filter):
        grounds.append(ground)
        speeds = {h: ground.budget.approach_speed(h) for h in _heights(config.standoff)}
        moon = BesideMoon(ground.budget, speeds, fuel_needs(safety_filter, ground))
        warnings += _uncovered(tank, moon.fuel, "beside the moon") * (not problems)
    times = _time_steps(safety_filter, grounds)
    least = min((each.budget for each in grounds), key=lambda each: each.braking)
    if warning := held_off(safety_filter):
        warnings.append(warning)
        changes = _changes(shape, values)
    elif (orbit := safety_filter.orbit_budget) and not moon:
        warnings.append(
            f"the craft is kept out of the moon's whole orbit. Beside it, {orbit.shortfall}"
        )
        changes = _changes(shape, values)
    elif least.braking < _COMFORTABLE * least.thrust and not least.keep_out:
        share, where = least.braking / least.thrust, " beside the moon" * (least is not budget)
        warnings.append(f"only {share:.0%} of the thrust is left to brake with{where}")
        changes = _changes(shape, values)
    if (margin := budget.margin - config.craft_radius) > config.standoff:
        warnings.append(
            f"errors and delay keep the craft {margin:.3g} m outside the standoff: for "
            "closer work, shorten the period or lessen the errors"
        )
    elif moon and (margin := moon.budget.margin - config.craft_radius) > config.standoff:
        warnings.append(
            f"errors and delay keep the craft {margin:.3g} m outside the standoff from "
            "the moon: for closer work, lessen moon_position_error"
        )
    if times.worst > config.period / 2:
        (problems if times.worst > config.period else warnings).append(
            f"the slowest step takes {times.worst / config.period:.0%} of the period here: set "
            f"period to {rounded(4 * times.worst):g} s or more, or use a faster computer"
        )
    if times.out_of_work:
        warnings.append(
            f"{times.out_of_work} of {TIMED_STATES} steps gave up and braked: raise max_work"
        )
    passive = passive_distance(safety_filter) if config.passive_time else None
    if config.passive_time and passive is None:
        warnings.append(
            f"a craft at rest is nowhere proved to stay clear for passive_time = "
            f"{config.passive_time:g} s: shorten that, or lessen the errors"
        )
    heights = _heights(budget.keep_out or config.standoff)
    apart = safety_filter.resting_distance if parameters.others else 0.0
    if (room := room_of(shape)) is not None:
        sides = np.ptp(room.vertices, axis=0)[: 3 - config.planar]
        problems += filter(None, [cramped(safety_filter)])
        heights = [height for height in heights if height <= max(sides.max(), heights[0])]
        if apart > sides.max() / 2:
            warnings.append(f"errors keep craft {apart:.3g} m apart, which is over half the room")
    if parameters.others and budget.keep_out:
        problems.append("a craft that is too weak to brake cannot be kept from others")
    speeds = {height: budget.approach_speed(height) for height in heights}
    fit = _fit_funnel(safety_filter, site) if site else None
    if site and fit and fit.funnel:
        moved = math.dist(site.position, fit.funnel.position)
        own = safety_filter.moon if site.on_moon else None
        if moved > max(_FAR_OFF * (own.shape if own else shape).radius, site.radius):
            frame = "the moon's own frame" if own else "the body-fixed frame"
            warnings.append(
                f"site_position is {moved:.4g} m from the surface, and was moved onto it: check "
                f"that it is in metres, in {frame}"
            )
    edge, failures = protected_from(safety_filter), tuple(single_failures(shape, config))
    found = problems, warnings, changes, edge, fit, failures, fuel, apart, moon
    flown = safety_filter
    if (room is not None or parameters.others) and (jitter := sized_jitter(parameters, shape)):
        flown = SafetyFilter(shape, covering(config, jitter))  # as a node on a timer has it
    start = starts(flown, grounds[0], bool(parameters.others))
    return Assessment(budget, speeds, times, *found, start, _levels(safety_filter), passive)


def _levels(safety: SafetyFilter) -> tuple[ThrustLevel, ...]:
    levels = sorted(safety.model.levels, key=lambda level: level.rank)
    sets = ((thrust_set_of(level.of(safety.config)), level) for level in levels)
    return tuple(
        ThrustLevel(each.inner, each.outer, level.unused, _USES[level.rank]) for each, level in sets
    )


def _heights(least: float) -> list[float]:
    return [least * factor for factor in (1.5, 2, 5, 10, 50)]


def _uncovered(tank: float | None, fuel: FuelNeeds, place: str) -> list[str]:
    if tank is None or (fuel.reserve is not None and tank >= fuel.reserve):
        return []
    cost = "no way was found" if fuel.reserve is None else f"it costs {fuel.reserve:.3g} m/s"
    return [f"delta_v = {tank:g} m/s does not cover leaving from {place}: {cost}"]


def _fit_funnel(safety_filter: SafetyFilter, site: LandingSite) -> SiteFit:
    safety_filter.reset()
    try:
        funnel = safety_filter.open_site(site)
    except ConfigError as refusal:
        return SiteFit(None, {}, str(refusal))
    heights = [float(f"{funnel.height * share:.2g}") for share in (0.9, 0.5, 0.2, 0.1, 0.05, 0.02)]
    heights = [height for height in heights if height > funnel.crawl_height]
    return SiteFit(funnel, {z: funnel.top_speed(z) for z in (*heights, funnel.crawl_height)})


def _time_steps(safety_filter: SafetyFilter, grounds: list[Ground]) -> StepTimes:
    """Dives at nearly the top safe speed, under full thrust at each of the surfaces.

    Each state's time is the least of three, so that other programs do not count.
    """
    config, rng = safety_filter.config, np.random.default_rng(0)
    highest = 0.5 if room_of(safety_filter.shape) else 1.5  # powers of ten of the standoff
    push = thrust_set_of(config).outer
    seconds, out_of_work = [], 0
    count = TIMED_STATES // len(grounds)
    for ground, point, up in [(g, *spot) for g in grounds for spot in g.spots(count, rng)]:
        budget = ground.budget
        height = config.standoff + budget.margin + config.standoff * 10 ** rng.uniform(-2, highest)
        position = point + (height + protected_from(safety_filter)) * up
        still = ground.velocity(position)
        safety_filter.reset()
        if config.delta_v is not None:  # the dives are not one flight
            safety_filter.gauge(config.delta_v)
        clearance = safety_filter.step(position, still, np.zeros(3), time=0.0).clearance
        velocity, nominal = still - 0.95 * budget.approach_speed(clearance) * up, -push * up
        tries = []
        for _ in range(3):
            safety_filter.reset()
            started = time.perf_counter()
            result = safety_filter.step(position, velocity, nominal, time=0.0)
            tries.append(time.perf_counter() - started)
        seconds.append(min(tries))
        out_of_work += "max_work" in result.fault
    median, p99, worst = np.percentile(seconds, [50, 99, 100]).tolist()
    return StepTimes(median, p99, worst, out_of_work)


def _changes(shape: Shape, values: Mapping[str, Any]) -> dict[str, Any]:
    """For each parameter that can do it alone, the nearest value at which the craft can brake."""
    parameters = Parameters.from_mapping(values)
    values = {**values, "thrusters": parameters.thrusters}  # so that the file is read once

    def works(name: str, value: Any) -> bool:
        try:
            tried = Parameters.from_mapping({**values, name: value})
            scene = with_moon_of(tried, shape)
            safety = SafetyFilter(scene, full_config(tried, scene))
        except ConfigError:
            return False
        budgets = filter(None, (safety.budget, safety.orbit_budget))
        return all(not b.keep_out and b.braking >= _COMFORTABLE * b.thrust for b in budgets)

    two_figures = np.vectorize(lambda value: float(f"{value:.2g}"))
    errors = (*ERROR_TERMS, "moon_position_error")
    ladders: dict[str, Iterable[float]] = {
        "max_thrust": [*1.2 ** np.arange(1, 16), *2.0 ** np.arange(4, 24)],
        # Jitter and the shortest pulse take a smaller share of a longer period.
        "period": [*2.0 ** -np.arange(1, 11), *2.0 ** np.arange(1, 5)],
        "standoff": 2.0 ** np.arange(1, 7),
        **{name: (0.7, 0.5, 0.2, 0.1, 0.01) for name in errors if getattr(parameters, name)},
    }
    if parameters.thrusters:
        del ladders["max_thrust"]
        ladders = {"mass": 1.2 ** -np.arange(1.0, 16), **ladders}
        ladders |= {"max_torque": (0.7, 0.5, 0.2, 0.1)} if parameters.max_torque > 0 else {}
    changes = {}
    for name, factors in ladders.items():
        for factor in factors:
            value = two_figures(np.multiply(getattr(parameters, name), factor)).tolist()
            if works(name, value):
                changes[name] = value
                break
    if "max_thrust" in changes:
        lighter = parameters.mass * np.min(np.divide(parameters.max_thrust, changes["max_thrust"]))
        if lighter >= parameters.mass / 4 and works("mass", float(f"{lighter:.3g}")):
            changes["mass"] = float(f"{lighter:.3g}")
    return changes
