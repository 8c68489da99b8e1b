"""Seeded hostile flights. A flight depends only on the campaign's plan and its own seed."""

import copy
import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbf_safety_filter import __version__
from cbf_safety_filter.body.entries import absolute
from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.body.measured_gravity import MeasuredGravity
from cbf_safety_filter.body.moon import moon_of, with_moon
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
from cbf_safety_filter.settings.assembly import full_config, load_scene, measured_gravity, moon_for
from cbf_safety_filter.settings.parameters import SHAPES, Parameters
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.moon_planners import NEEDS_MOON
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS, NEEDS_SITE, RAM, SITE_ATTACKS
from cbf_safety_filter.studies.kinds import (
    DEFAULT_KINDS,
    ENCOUNTERS,
    FAULT_KINDS,
    KINDS,
    MOON_KINDS,
    ORBIT_KINDS,
    ROOM_FAULT_KINDS,
    ROOM_KINDS,
    SITE_KINDS,
)
from cbf_safety_filter.studies.kinds.failure import spare_thrusters
from cbf_safety_filter.studies.kinds.trial import Flight, Trial
from cbf_safety_filter.studies.results import Plan, Row

MAX_FLIGHTS = 1_000_000  # flight k of the campaign with seed s has the seed s × MAX_FLIGHTS + k
_MAX_SEED = 10**9  # so that a flight's seed survives a spreadsheet
_MAX_ERROR_SCALE = 100.0
_BROKEN: dict[str, Any] = {
    **dict.fromkeys(
        ("closest", "closest_time", "thrust_share", "delta_v", "changed_share"), math.nan
    ),
    **{"steps": 0, "outcome": "error", "uncertified_steps": 0, "violation": True},
}
_PHASES = 13  # of a moon, evenly spread. It is odd, so a symmetric body shows each a new side
_MAY_JUMP = ("position_error", "velocity_error", "max_jitter", "min_pulse")


@dataclass(frozen=True, eq=False)
class Campaign:
    """A plan with the body and config that it names. It pickles, to go to workers."""

    plan: Plan
    shape: Shape
    config: FilterConfig
    measured: MeasuredGravity | None = None

    @classmethod
    def build(
        cls,
        parameters: Parameters,
        flights: int,
        seed: int = 0,
        planners: Sequence[str] | None = None,
        filtered: bool = True,
        shape: Shape | None = None,
        kinds: Sequence[str] | None = None,
        error_scale: float = 1.0,
    ) -> "Campaign":
        """Check and plan a campaign. ``shape`` saves loading that of ``parameters`` again.

        By default every planner attacks, and with a site or a room every flight is there.
        """
        if not 1 <= flights <= MAX_FLIGHTS:
            raise ConfigError("flights", flights, f"give a number from 1 to {MAX_FLIGHTS}")
        if not 0 <= seed < _MAX_SEED:
            raise ConfigError("seed", seed, f"give a number from 0 to {_MAX_SEED - 1}")
        if not 0 <= error_scale <= _MAX_ERROR_SCALE:
            remedy = f"give a number from 0 to {_MAX_ERROR_SCALE:g}"
            raise ConfigError("error_scale", error_scale, remedy)
        choose = _choices_in_a_room if parameters.room else _choices_at_a_body
        planners, kinds = choose(parameters, planners, kinds)
        shape = shape or load_scene(parameters.shape, parameters.room, parameters.shape_units)
        if parameters.moon_shape and moon_of(shape) is None:
            own = load_shape(parameters.moon_shape, parameters.shape_units)
            shape = with_moon(shape, moon_for(parameters, own))
        config, measured = full_config(parameters, shape), measured_gravity(parameters, shape)
        settings = parameters.to_mapping()
        for name in (*SHAPES, "gravity_file"):
            settings[name] = absolute(getattr(parameters, name))
        digest = hashlib.sha256(shape.vertices.tobytes())
        digest.update(shape.plates.tobytes())
        if (moon := moon_of(shape)) is not None:
            digest.update(moon.shape.vertices.tobytes() + moon.shape.plates.tobytes())
        if measured is not None:
            field = measured.field
            digest.update(np.r_[field.gm, field.radius, field.cosine.flat, field.sine.flat].data)
        plan = Plan(
            settings,
            digest.hexdigest(),
            flights,
            seed,
            tuple(planners),
            filtered,
            tuple(kinds),
            __version__,
            float(error_scale),
        )
        return cls(plan, shape, config, measured)

    @property
    def seeds(self) -> range:
        """The seeds of its flights."""
        first = self.plan.seed * MAX_FLIGHTS
        return range(first, first + self.plan.flights)

    @property
    def funnel(self) -> Funnel | None:
        """That of its landing site, if it has one."""
        return _site(self)[1]

    def check(self) -> None:
        """Raise ``ConfigError`` if the filter refuses the settings. Also compiles, for workers."""
        self.flight(self.seeds[0]).plant.advance(self.config.period)
        if "failure" in self.plan.kinds:
            spare_thrusters(self.shape, self.config)

    def replay(self, seed: int) -> FlightLog:
        """Fly one flight, and keep all of it."""
        return self.flight(seed).fly()

    def row(self, seed: int) -> Row:
        """Fly one flight, and keep its verdict."""
        flight = self.flight(seed)
        start = flight.start_columns()
        try:
            log = flight.fly()
        except Exception as error:
            _raise_if_not_the_flights_fault(error)
            return Row(**start, **_BROKEN)  # a finding like any other; its replay shows why
        return Row(**start, **flight.end_columns(log))

    def flight(self, seed: int) -> Flight:
        """One flight, ready to fly."""
        if seed not in self.seeds:
            remedy = f"this campaign's flights have the seeds {self.seeds[0]} to {self.seeds[-1]}"
            raise ConfigError("replay", seed, remedy)
        plan, config = self.plan, self.config
        index = seed - self.seeds[0]
        turn, kind = divmod(index, len(plan.kinds))
        # Each kind begins elsewhere in the cycle of the rest, so that a short campaign is varied.
        lap, planner = divmod(turn + kind * (len(plan.planners) + 1), len(plan.planners))
        # An error that is always off the same way never jumps, so some flights vary it.
        jumpy = lap % 3 == 2 and any(getattr(config, name) for name in _MAY_JUMP)
        aim = "random" if jumpy else "surface"
        if plan.kinds[kind] in SITE_KINDS and lap % 3 == 1:
            aim = "wall"
        site, funnel = _site(self)
        safety, at_moon = _filter(self), False
        if safety.moon is not None:
            rng = np.random.default_rng([seed, 6])
            safety, at_moon = _rephased(self, int(rng.integers(_PHASES))), rng.random() < 0.5
        trial = Trial(
            plan=plan,
            seed=seed,
            kind=plan.kinds[kind],
            planner=plan.planners[planner],
            aim=aim,
            oriented=lap % 2 == 1,
            sample=latin_hypercube(plan.flights, plan.seed)[index],
            safety_filter=copy.copy(safety),
            measured=self.measured,
            site=site,
            funnel=funnel,
            at_moon=at_moon,
        )
        return KINDS[trial.kind](trial)


def _choices_at_a_body(
    parameters: Parameters, planners: Sequence[str] | None, kinds: Sequence[str] | None
) -> tuple[Sequence[str], Sequence[str]]:
    """The planners and the kinds, checked against the settings, or else the usual ones."""
    if parameters.others or parameters.max_speed or parameters.filter_config().planar:
        raise ConfigError("room", "", "give one to attack a planar craft, max_speed or others")
    attacks, landing = (*HOSTILE_PLANNERS, *SITE_ATTACKS), bool(parameters.site_position)
    if planners is None:
        planners = attacks if landing else HOSTILE_PLANNERS
    if kinds is None:
        usual = ORBIT_KINDS if parameters.orbit_rate else DEFAULT_KINDS
        usual += MOON_KINDS * bool(parameters.moon_shape) + ("cut",) * bool(parameters.passive_time)
        kinds = SITE_KINDS if landing else usual
    if parameters.moon_shape or parameters.delta_v >= 0:
        kinds = [kind for kind in kinds if kinds != FAULT_KINDS or kind not in ENCOUNTERS]
        if set(kinds) & set(ENCOUNTERS):
            remedy = f"a moon or a tank allows no other craft: leave out {','.join(ENCOUNTERS)}"
            raise ConfigError("kinds", kinds, remedy)
    if set(kinds) & set(DEFAULT_KINDS[1:] if parameters.orbit_rate else ORBIT_KINDS):
        with_it, without = ",".join(ORBIT_KINDS), ",".join(DEFAULT_KINDS[1:])
        remedy = f"{with_it} are flown with orbit_rate, and {without} without"
        raise ConfigError("kinds", kinds, remedy)
    if "cut" in kinds and not parameters.passive_time:
        raise ConfigError("kinds", kinds, "give passive_time: for how long a cut craft stays clear")
    if set(kinds) & set(ROOM_KINDS):
        raise ConfigError("kinds", kinds, "it needs a room: give --room, or fly --indoors")
    known_kinds = [kind for kind in KINDS if kind not in ROOM_KINDS]
    for name, given, known in (("planners", planners, attacks), ("kinds", kinds, known_kinds)):
        if not given or set(given) - set(known):
            raise ConfigError(name, given, f"choose among {','.join(known)}")
        if not landing and set(given) & {*SITE_ATTACKS, *SITE_KINDS}:
            raise ConfigError(name, given, NEEDS_SITE)
    if set(kinds) & set(MOON_KINDS) and not parameters.moon_shape:
        raise ConfigError("kinds", kinds, NEEDS_MOON)
    if "failure" in kinds and not parameters.thrusters:
        raise ConfigError("kinds", kinds, "only a layout's thrusters can fail: give thrusters")
    if {"fuel", "no-reserve"}.intersection(kinds) and parameters.delta_v <= 0:
        raise ConfigError("kinds", kinds, "give --delta-v: the most that a flight's tank holds")
    return planners, kinds


def _choices_in_a_room(
    parameters: Parameters, planners: Sequence[str] | None, kinds: Sequence[str] | None
) -> tuple[Sequence[str], Sequence[str]]:
    if parameters.gm or parameters.spin_rate or parameters.gravity_file:
        raise ConfigError("room", parameters.room, "flights in a room take no gravity or spin")
    allowed = (*ROOM_KINDS, *ROOM_FAULT_KINDS, "honest")
    kinds = ROOM_FAULT_KINDS if kinds == FAULT_KINDS else kinds
    for name, given, known in (("planners", planners, (RAM,)), ("kinds", kinds, allowed)):
        if given is not None and (not given or set(given) - set(known)):
            raise ConfigError(name, given, f"in a room, choose among {','.join(known)}")
    return planners or (RAM,), kinds or ROOM_KINDS[:1]


@functools.lru_cache(maxsize=1)
def _filter(campaign: Campaign) -> SafetyFilter:
    """Kept apart from the campaign, which goes to workers without it."""
    with campaign.plan.parameters().own_words():
        return SafetyFilter(campaign.shape, campaign.config)


@functools.lru_cache(maxsize=_PHASES)
def _rephased(campaign: Campaign, number: int) -> SafetyFilter:
    """With its moon so many steps further round the orbit."""
    safety = copy.copy(_filter(campaign))
    assert safety.moon is not None
    phase = safety.moon.phase + math.tau * number / _PHASES
    safety.reconfigure(campaign.config, moon=replace(safety.moon, phase=phase))
    if (site := _site(campaign)[0]) is not None:
        safety.open_site(site)  # so that its copies need not fit a funnel again
        safety.close_site()
    return safety


@functools.lru_cache(maxsize=1)
def _site(campaign: Campaign) -> tuple[LandingSite | None, Funnel | None]:
    if (site := campaign.plan.parameters().site()) is None:
        return None, None
    funnel = _filter(campaign).open_site(site)  # so that its copies need not fit one again
    _filter(campaign).close_site()
    return site, funnel


def _raise_if_not_the_flights_fault(error: BaseException | None) -> None:
    # Ctrl-C in compiled code can arrive as the cause of a SystemError.
    while error is not None:
        if isinstance(error, KeyboardInterrupt | MemoryError):
            raise error
        error = error.__cause__ or error.__context__


@functools.lru_cache(maxsize=1)
def latin_hypercube(count: int, seed: int) -> Array:
    """``count`` samples of the unit cube: on every axis, one in each of ``count`` equal slices."""
    rng = np.random.default_rng(seed)
    slices = np.stack([rng.permutation(count) for _ in range(scenario.DIMENSIONS)], axis=1)
    return (slices + rng.random(slices.shape)) / count
