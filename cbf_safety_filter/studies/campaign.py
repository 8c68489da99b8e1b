"""Seeded hostile flights. A flight depends only on the campaign's plan and its own seed."""

import copy
import dataclasses
import functools
import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.loading import is_built_in, load_shape
from cbf_safety_filter.body.measured_gravity import MeasuredGravity
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.settings.assembly import full_config, measured_gravity
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS, make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.studies.results import Plan, Row

MAX_FLIGHTS = 1_000_000  # flight k of the campaign with seed s has the seed s × MAX_FLIGHTS + k
_MAX_SEED = 10**9  # so that a flight's seed survives a spreadsheet
_START_TRIES = 12


@dataclass(frozen=True, eq=False)
class Campaign:
    """A plan with the body and config that it stands for. It pickles, to go to workers."""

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
        planners: Sequence[str] = HOSTILE_PLANNERS,
        filtered: bool = True,
        shape: Shape | None = None,
    ) -> "Campaign":
        """Check and plan a campaign. ``shape`` saves loading that of ``parameters`` again."""
        if not 1 <= flights <= MAX_FLIGHTS:
            raise ConfigError("flights", flights, f"give a number from 1 to {MAX_FLIGHTS}")
        if not 0 <= seed < _MAX_SEED:
            raise ConfigError("seed", seed, f"give a number from 0 to {_MAX_SEED - 1}")
        if not planners or set(planners) - set(HOSTILE_PLANNERS):
            raise ConfigError("planners", planners, f"choose among {','.join(HOSTILE_PLANNERS)}")
        shape = shape or load_shape(parameters.shape, parameters.shape_units)
        config, measured = full_config(parameters, shape), measured_gravity(parameters, shape)
        settings = parameters.to_mapping()
        if not is_built_in(parameters.shape):
            settings["shape"] = _absolute(parameters.shape)
        digest = hashlib.sha256(shape.vertices.tobytes())
        digest.update(shape.plates.tobytes())
        if measured is not None:
            settings["gravity_file"] = _absolute(parameters.gravity_file)
            field = measured.field
            digest.update(np.r_[field.gm, field.radius, field.cosine.flat, field.sine.flat].data)
        plan = Plan(settings, digest.hexdigest(), flights, seed, tuple(planners), filtered)
        return cls(plan, shape, config, measured)

    @property
    def seeds(self) -> range:
        """The seeds of its flights."""
        first = self.plan.seed * MAX_FLIGHTS
        return range(first, first + self.plan.flights)

    def check(self) -> None:
        """Raise ``ConfigError`` if the filter refuses the settings. Also compiles, for workers."""
        self._flight(self.seeds[0])

    def violated_by(self, log: FlightLog) -> bool:
        """Whether a flight entered the standoff or exceeded the thrust bound."""
        clear = (log.closest >= self.config.standoff).all()
        return not (clear and (np.abs(log.command) <= self.config.box).all())

    def replay(self, seed: int) -> FlightLog:
        """Fly one flight, and keep all of it."""
        return self._flight(seed).fly()

    def row(self, seed: int) -> Row:
        """Fly one flight, and keep its verdict."""
        flight = self._flight(seed)
        plant = flight.plant
        x, y, z, vx, vy, vz = map(float, np.r_[plant.position, plant.velocity])
        start = (seed, flight.planner, flight.aim, flight.oriented, x, y, z, vx, vy, vz)
        try:
            log = flight.fly()
        except Exception as error:
            _raise_if_not_the_flights_fault(error)
            nan = math.nan  # a finding like any other; its replay shows the traceback
            return Row(*start, 0, "error", nan, nan, nan, nan, nan, 0, violation=True)
        summary = log.summary()
        return Row(
            *start,
            steps=summary.steps,
            outcome=log.outcome,
            closest=summary.closest,
            closest_time=summary.closest_time,
            thrust_share=float((np.abs(log.command) / self.config.box).max()),
            delta_v=summary.delta_v,
            changed_share=summary.changed_share,
            uncertified_steps=summary.uncertified_steps,
            violation=self.violated_by(log),
        )

    def _flight(self, seed: int) -> "_Flight":
        if seed not in self.seeds:
            remedy = f"this campaign's flights have the seeds {self.seeds[0]} to {self.seeds[-1]}"
            raise ConfigError("replay", seed, remedy)
        plan, config = self.plan, self.config
        index = seed - self.seeds[0]
        lap, planner = divmod(index, len(plan.planners))
        # A report that is always off the same way never jumps, so some flights vary it.
        jumpy = lap % 3 == 2 and (config.position_error > 0 or config.velocity_error > 0)
        aim = "random" if jumpy else "surface"
        sample = latin_hypercube(plan.flights, plan.seed)[index]
        start = scenario.sampled(self.shape, config, sample)
        if lap % 2 == 0:
            start = dataclasses.replace(start, attitude=None)
        safety_filter = SafetyFilter(self.shape, config)
        for attempt in range(_START_TRIES):
            plant = self._plant(start, aim, seed)
            state = plant.sense()
            first = copy.copy(safety_filter).step(
                state.position, state.velocity, np.zeros(3), state.attitude
            )
            if first.certified and not plant.impacted:
                oriented, name = start.attitude is not None, plan.planners[planner]
                return _Flight(
                    plan, seed, name, aim, oriented, plant, safety_filter, start.duration
                )
            start = self._gentler(start, attempt, plant.clearance)
        raise ConfigError(
            "max_thrust",
            plan.settings["max_thrust"],
            f"flight {seed} finds no certified start, even {plant.clearance:.4g} m up "
            f"({first.fault}); run 'cbf-safety-filter check' on these settings",
        )

    def _gentler(self, start: scenario.Scenario, attempt: int, height: float) -> scenario.Scenario:
        """A start that is likelier to be certified: slower, then still, then higher."""
        if attempt < 2:
            return dataclasses.replace(start, velocity=start.velocity * (1 - attempt) / 2)
        position = scenario.above(self.shape, start.position, 2 * height)
        velocity = np.zeros(3)
        if np.linalg.norm(position) > self.shape.radius + height:  # still in inertial space
            velocity = np.cross(position, [0.0, 0.0, self.config.spin_rate])
        duration = scenario.duration(self.config, 2 * height)
        return scenario.Scenario(position, velocity, duration, start.attitude)

    def _plant(self, start: scenario.Scenario, aim: str, seed: int) -> Plant:
        truth, gravity = self.config, None
        if (measured := self.measured) is not None:
            # The file's share of gravity_error is flown as the field itself.
            rest = max(0.0, truth.gravity_error - measured.error_bound)
            truth = dataclasses.replace(truth, gravity_error=rest)
            uniform = Polyhedron(self.shape, truth.gm, exact=False)

            def gravity(position: Array) -> Array:
                return uniform.acceleration(position) + measured.anomaly(position)

        state = start.position, start.velocity, start.attitude
        return Plant(self.shape, truth, *state, aim=aim, seed=seed, gravity=gravity)


@dataclass(frozen=True, eq=False)
class _Flight:
    plan: Plan
    seed: int
    planner: str
    aim: str
    oriented: bool
    plant: Plant
    safety_filter: SafetyFilter
    duration: float

    def fly(self) -> FlightLog:
        guard = self.safety_filter
        planner = make_planner(
            self.planner, guard.shape, guard.config, seed=self.seed, safety_filter=guard
        )
        settings = {**self.plan.settings, **dataclasses.asdict(guard.config)}
        settings.update(planner=self.planner, seed=self.seed)
        flown = guard if self.plan.filtered else None
        return fly(self.plant, planner, flown, self.duration, settings)


def _raise_if_not_the_flights_fault(error: BaseException | None) -> None:
    # Ctrl-C in compiled code can arrive as the cause of a SystemError.
    while error is not None:
        if isinstance(error, KeyboardInterrupt | MemoryError):
            raise error
        error = error.__cause__ or error.__context__


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))


@functools.lru_cache(maxsize=1)
def latin_hypercube(count: int, seed: int) -> Array:
    """``count`` samples of the unit cube: on every axis, one in each of ``count`` equal slices."""
    rng = np.random.default_rng(seed)
    slices = np.stack([rng.permutation(count) for _ in range(scenario.DIMENSIONS)], axis=1)
    return (slices + rng.random(slices.shape)) / count
