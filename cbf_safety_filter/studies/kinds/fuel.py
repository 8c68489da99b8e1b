"""Flights that run the tank down, and are followed for a day after the last thrust."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Fuel, Phase
from cbf_safety_filter.safety.model.bounds.prices import LASTING
from cbf_safety_filter.sim.flight import Craft, run
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.track import log_of
from cbf_safety_filter.sim.waste import Waste
from cbf_safety_filter.studies.kinds.in_orbit import charge
from cbf_safety_filter.studies.kinds.landing import landing
from cbf_safety_filter.studies.kinds.moon import between, chase, wait
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.passes import flyby, low_pass, orbit
from cbf_safety_filter.studies.kinds.trial import Flight, Trial
from cbf_safety_filter.studies.kinds.weak import weak

_STARTS = {near: 0.7, low_pass: 0.12, orbit: 0.06, flyby: 0.06, weak: 0.06}
_LONGEST = 50_000  # periods
_COAST_ROWS = 48
_ENDLESS = 1e9  # m/s


@dataclass(frozen=True, eq=False)
class FuelFlight(Flight):
    """It also violates if it asks for more fuel than there is, or never ends its thrust."""

    def fly(self) -> FlightLog:
        plant = self.plant
        craft = Craft(plant, self.planner, self.trial.guard, torque=self.trial.torque())
        run([craft], self.duration, self.is_over)
        # Far from the body, gravity is its mass's alone. The disturbance goes on acting.
        plant.config = dataclasses.replace(plant.config, gravity_error=0.0)
        for _ in range(_COAST_ROWS):
            if not plant.impacted:
                plant.command(np.zeros(3))
                craft.track.coast(LASTING / _COAST_ROWS)
        return log_of([craft.track], self.settings())

    def is_over(self) -> bool:
        phase, thrusters = Fuel(self.trial.safety_filter).phase, self.plant.thrusters
        return thrusters.spent >= thrusters.tank or phase is Phase.COASTING

    def violated_by(self, log: FlightLog) -> bool:
        thrusters = self.plant.thrusters
        return super().violated_by(log) or thrusters.spent > thrusters.tank or not self.is_over()


@dataclass(frozen=True, eq=False)
class DryFlight(FuelFlight):
    """It is bound to run dry, so only where it then goes is judged."""

    def violated_by(self, log: FlightLog) -> bool:
        return Flight.violated_by(self, log)


def fuel(trial: Trial) -> Flight:
    """The tank holds a little more than the start's reserve, and never more than ``delta_v``.

    Half of the flights have every error at its bound, and half have none.
    """
    return _flight(trial, told=True)


def no_reserve(trial: Trial) -> Flight:
    """The same flights, with a filter that takes the tank for endless."""
    return _flight(trial, told=False)


def _first_reserve(safety: SafetyFilter, plant: Plant) -> float:
    """With the plant's first report, and no thrust."""
    seen = plant.sense()
    safety.step(seen.position, seen.velocity, np.zeros(3), seen.attitude, seen.age, time=0.0)
    reserve = safety.reserve or 0.0
    safety.reset()
    return reserve


def _flight(trial: Trial, told: bool) -> Flight:
    rng = np.random.default_rng([trial.seed, 2])
    kind = list(_STARTS)[rng.choice(len(_STARTS), p=list(_STARTS.values()))]
    if trial.moon is not None and rng.random() < 1 / 3:
        kind = (chase, wait, between)[rng.integers(3)]
    if trial.config.orbit_rate:
        kind = near if kind is near else charge
    start = (landing if trial.site else kind)(trial)
    trial, plant = start.trial, start.plant
    safety, config = trial.safety_filter, trial.config
    if rng.random() < 0.5 and not trial.site:
        ideal = trial.exact(plant)
        if _first_reserve(safety, ideal) < math.inf:  # the start may have qualified by its errors
            plant, trial = ideal, dataclasses.replace(trial, aim="none")
    reserve, full = _first_reserve(safety, plant), 3 * trial.thrust.outer * config.period
    tank = reserve * rng.uniform(1.1, 2.5 if trial.site else 1.8) + 10 * full
    plant.thrusters.tank = tank = min(tank, config.delta_v or math.inf)
    safety.reconfigure(dataclasses.replace(config, delta_v=tank if told else _ENDLESS))
    planner = Waste(config, start.planner, trial.seed, rng.uniform(0.1, 0.4 if trial.site else 0.9))
    given = trial, plant, planner, _LONGEST * config.period, start.eased
    return FuelFlight(*given) if told else DryFlight(*given)
