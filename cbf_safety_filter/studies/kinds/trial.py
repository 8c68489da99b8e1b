"""What every kind of flight is given, and what it gives back."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_safety_filter.body.measured_gravity import MeasuredGravity
from cbf_safety_filter.body.moon import Moon
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.safety.model.thrust_set import ThrustSet, shares, thrust_set_of, within
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.judge import without_moon
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.moon_planners import config_at
from cbf_safety_filter.sim.planners import Planner, make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.torques import HostileTorque, Torque
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.studies.results import Plan, start_speed

# The filter is told each state's age, and an epoch's age is no error.
_UNSCALED = ("max_state_age", "max_epoch_age")
_SCALED = [name for name in (*ERROR_BOUNDS, "command_delay") if name not in _UNSCALED]


@dataclass(frozen=True, eq=False)
class Trial:
    """One flight's share of a campaign.

    Attributes:
        planner: the name of the hostile planner whose turn it is.
        aim, oriented: where the plant's errors point, and whether it reports an attitude.
        sample: a point of the unit cube of ``scenario.DIMENSIONS``.
        safety_filter: the flight's own, with the site closed.
        site, funnel: the campaign's landing site, if it has one.
        at_moon: whether it starts at the moon and attacks that, and not the body.
    """

    plan: Plan
    seed: int
    kind: str
    planner: str
    aim: str
    oriented: bool
    sample: Array
    safety_filter: SafetyFilter
    measured: MeasuredGravity | None
    site: LandingSite | None = None
    funnel: Funnel | None = None
    at_moon: bool = False

    @property
    def shape(self) -> Shape:
        return self.safety_filter.shape

    @property
    def config(self) -> FilterConfig:
        return self.safety_filter.config

    @property
    def thrust(self) -> ThrustSet:
        return thrust_set_of(self.config)

    @property
    def moon(self) -> Moon | None:
        return self.safety_filter.moon

    @property
    def guard(self) -> SafetyFilter | None:
        """The filter, unless the campaign flies without it."""
        return self.safety_filter if self.plan.filtered else None

    def target(self) -> tuple[Shape, FilterConfig]:
        """The body that it attacks, and the config by which to size a start in that one's frame."""
        if not (self.at_moon and (moon := self.moon)):
            return self.shape, self.config
        there, config = config_at(moon, self.config), self.config
        standoff = config.standoff + there.position_error - config.position_error
        return moon.shape, dataclasses.replace(
            there, standoff=standoff, position_error=config.position_error
        )

    def placed(self, position: Array, velocity: Array, time: float = 0.0) -> tuple[Array, Array]:
        """A state in the frame of the ``target``, in the body's."""
        if self.at_moon and self.moon:
            return scenario.from_moon(self.moon, self.config, position, velocity, time)
        return position, velocity

    def rng(self) -> np.random.Generator:
        """For what ``sample`` does not cover. It is not the planner's or the plant's stream."""
        return np.random.default_rng([self.seed, 1])

    def plant(self, position: Array, velocity: Array, truth: FilterConfig | None = None) -> Plant:
        """The craft at this start, with every error at its bound, or else as in ``truth``."""
        given, truth, gravity = truth, truth or self.config, None
        if (measured := self.measured) is not None:
            # The file's share of gravity_error is flown as the field itself.
            rest = max(0.0, truth.gravity_error - measured.error_bound * (given is None))
            truth = dataclasses.replace(truth, gravity_error=rest)
            uniform = Polyhedron(without_moon(self.shape), truth.gm, exact=False)

            def gravity(position: Array) -> Array:
                return uniform.acceleration(position) + measured.anomaly(position)

        if self.plan.error_scale != 1:
            truth = _scaled(truth, self.plan.error_scale)
        attitude = scenario.attitude(self.sample) if self.oriented else None
        state = position, velocity, attitude
        return Plant(self.shape, truth, *state, aim=self.aim, seed=self.seed, gravity=gravity)

    def exact(self, plant: Plant) -> Plant:
        """A craft at the same start, with no errors."""
        none: dict[str, Any] = dict.fromkeys(set(ERROR_BOUNDS) - {"max_state_age"}, 0.0)
        truth = dataclasses.replace(self.config, **none)
        attitude = scenario.attitude(self.sample) if self.oriented else None
        circle = TrueMoon(self.moon, truth.spin_rate) if self.moon else None
        state = plant.position, plant.velocity, attitude
        return Plant(self.shape, truth, *state, seed=self.seed, moon=circle)

    def refusal(self, plant: Plant) -> str:
        """Why the filter would not certify a flight from the plant's start. Empty if it would."""
        state, early = plant.sense(), min(plant.earliest, self.config.max_state_age)
        first = copy.copy(self.safety_filter).step(
            state.position, state.velocity, np.zeros(3), state.attitude, early, time=early
        )
        if plant.impacted:
            return "inside the body"
        return "" if first.certified else first.fault

    def torque(self) -> Torque | None:
        """For a layout whose pulses the filter times. Any other is given the most by the plant."""
        if self.config.modulate and isinstance(self.config.max_acceleration, Accelerations):
            return HostileTorque(self.config, self.seed)
        return None

    def hostile(self) -> Planner:
        return make_planner(
            self.planner,
            self.shape,
            self.config,
            seed=self.seed,
            safety_filter=self.safety_filter,
            funnel=self.funnel,
            at_moon=self.at_moon,
        )


@dataclass(frozen=True, eq=False)
class Flight:
    """A flight at its start. A kind that flies or is judged otherwise overrides the methods.

    Attributes:
        eased: how many times the drawn start was made gentler before the filter certified it.
    """

    trial: Trial
    plant: Plant
    planner: Planner
    duration: float
    eased: int = 0

    @property
    def plants(self) -> list[Plant]:
        """Of every craft that flies."""
        return [self.plant]

    def fly(self) -> FlightLog:
        parts = self.plant, self.planner, self.trial.guard
        return fly(*parts, self.duration, self.settings(), self.is_over, self.trial.torque())

    def is_over(self) -> bool:
        """Whether to end before the ``duration``."""
        return False

    def settings(self) -> dict[str, Any]:
        """For the log."""
        trial = self.trial
        own: dict[str, Any] = {"kind": trial.kind, "planner": trial.planner, "seed": trial.seed}
        if trial.plan.error_scale != 1:
            own["error_scale"] = trial.plan.error_scale
        if trial.moon is not None:
            own |= {"moon_phase": trial.moon.phase, "spin_epoch": 0.0}
        if isinstance(bound := trial.config.max_acceleration, Accelerations):
            own["mass"] = bound.mass
        else:
            own["max_thrust"] = np.multiply(bound, trial.plan.settings["mass"]).tolist()
        return {**trial.plan.settings, **dataclasses.asdict(trial.config), **own}

    def fired(self, commands: Array) -> bool:
        """Whether all were in the thrust set, and the plant's thrusters could fire them."""
        if not self.trial.plan.filtered and self.trial.plan.settings.get("thrusters"):
            return True  # the plant has cut them down itself
        return within(self.trial.thrust, commands) and not self._unfired()

    def violated_by(self, log: FlightLog) -> bool:
        """Whether a craft crashed, thrust too hard, overspent, or came too near anything."""
        standoff = self.trial.config.standoff
        clear = all((craft.kept() >= standoff).all() for craft in log.fleet)
        apart = not (log.of_all("separation") < 2 * standoff).any()
        fired = self.fired(log.of_all("command"))
        return not (log.outcome != "impact" and clear and apart and fired) or self._overspent(log)

    def _overspent(self, log: FlightLog) -> bool:
        """Whether the filter's count ever showed more fuel than its commands so far left."""
        counted, left = ~np.isnan(log.reserve[:-1]), self.plant.thrusters.tank - log.burnt[1:]
        return bool((counted & (log.fuel[:-1] > left.clip(min=0.0) * (1 + 1e-9) + 1e-9)).any())

    def start_columns(self) -> dict[str, Any]:
        """The columns of its ``Row`` that are known before it is flown."""
        trial, config = self.trial, self.trial.config
        position, velocity = self.plant.position.tolist(), self.plant.velocity.tolist()
        stopping = start_speed(config.spin_rate, position, velocity) ** 2 / (
            2 * config.least_thrust
        )
        return {
            **{key: getattr(trial, key) for key in ("seed", "kind", "planner", "aim", "oriented")},
            **dict(zip(("x", "y", "z", "vx", "vy", "vz"), position + velocity, strict=True)),
            "eased": self.eased,
            "craft": len(self.plants),
            "at_moon": trial.at_moon,
            "fast": bool(stopping > self.plant.clearance - config.standoff),
        }

    def end_columns(self, log: FlightLog) -> dict[str, Any]:
        """The other columns."""
        figures = dataclasses.asdict(log.summary())
        kept = "steps", "closest", "closest_time", "delta_v", "changed_share", "uncertified_steps"
        return {
            **{key: figures[key] for key in (*kept, "separation")},
            "outcome": log.outcome,
            "thrust_share": float(shares(self.trial.thrust, log.of_all("command")).max()),
            "violation": self.violated_by(log),
            "moon_closest": _closest_to_moon(log),
            "unfired": self._unfired(),
            "burnt": float(sum(plant.thrusters.spent for plant in self.plants)),
            "overspent": self._overspent(log),
        }

    def _unfired(self) -> int:
        return sum(plant.thrusters.unfired for plant in self.plants)


def _scaled(config: FilterConfig, scale: float) -> FilterConfig:
    """With each error and the delay so many times as large, or else as large as it can be."""
    most = {
        name: spec.metadata.get("high", math.inf)
        for name, spec in config.__dataclass_fields__.items()
    }
    most |= {"max_jitter": config.period / 2, "min_pulse": config.period}
    errors: dict[str, Any] = {
        name: min(scale * getattr(config, name), most[name]) for name in _SCALED
    }
    if config.modulate:  # the shortest pulse is then the filter's to know, and no error
        del errors["min_pulse"]
    return dataclasses.replace(config, **errors)


def _closest_to_moon(log: FlightLog) -> float:
    """Outside any funnel. While the body is the nearer of the two, only the samples count."""
    if not log.has_moon:
        return math.inf
    nearer = log.moon_clearance <= log.clearance * (1 + 1e-9) + 1e-9
    return float(np.where(nearer, log.kept(), log.moon_clearance).min())
