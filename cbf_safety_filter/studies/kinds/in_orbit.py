"""Flights beside a body that circles a planet, and flights whose thrusters are cut.

Half have every error at its bound, and half have none.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import Craft, run
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import Ambush, Planner
from cbf_safety_filter.sim.steering import Homing
from cbf_safety_filter.sim.track import log_of
from cbf_safety_filter.sim.vectors import norm, random_direction, unit
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_TRIES = 6
_LONGEST = 900  # periods of attack
_COAST_ROWS = 48


def close_by(trial: Trial) -> Flight:
    """As ``near``."""
    return _half_exact(near(trial))


def charge(trial: Trial) -> Flight:
    """From as far as four times braking's reach, at up to thrice its speed limit, at the body."""
    budget, u = trial.safety_filter.budget, trial.sample
    low = trial.shape.radius + scenario.heights(trial.shape, trial.config)[1]
    position = low * max(4 * budget.reach / low, 2.0) ** u[2] * scenario.on_sphere(u[0], u[1])
    aim = trial.shape.radius * scenario.on_sphere(u[3], u[4]) - position
    return _from(trial, position, 3 * budget.speed_limit * u[5] * aim / norm(aim), _attack(trial))


def roam(trial: Trial) -> Flight:
    """Full thrust in one direction, out of braking's reach, and then the attack."""
    start, rng = scenario.sampled(trial.shape, trial.config, trial.sample), trial.rng()
    reach = min(trial.safety_filter.budget.reach, scenario.fall(trial.config, _LONGEST / 3))
    until = rng.uniform(0.5, 1.5) * math.sqrt(2 * reach / trial.config.least_thrust)
    way = start.position / norm(start.position) + random_direction(rng)
    planner = Ambush(trial.config, _attack(trial), 0.0, until, way)
    return _from(trial, start.position, start.velocity, planner)


@dataclass(frozen=True, eq=False)
class CutFlight(Flight):
    """After its last step the thrusters are off, for as long as that step's ``drift_time``."""

    def fly(self) -> FlightLog:
        plant = self.plant
        craft = Craft(plant, self.planner, self.trial.guard, torque=self.trial.torque())
        run([craft], self.duration)
        promised = craft.track.rows[-1].get("drift_time", self.trial.config.passive_time)
        for _ in range(_COAST_ROWS):
            if promised > 0 and not plant.impacted:
                plant.command(np.zeros(3), np.zeros(3))
                craft.track.coast(promised / _COAST_ROWS)
        return log_of([craft.track], self.settings())


def cut(trial: Trial) -> Flight:
    """The attack begins at rest, where the drift is first clear, and is cut at a random step."""
    start, config = scenario.sampled(trial.shape, trial.config, trial.sample), trial.config
    way = np.array([0.0, start.position[1], 0.0]) if config.orbit_rate else start.position
    way, safety = unit(way) * norm(start.position), trial.safety_filter
    for eased in range(3 * _TRIES):
        position = start.position + (1.3**eased - 1) * way
        velocity = np.zeros(3) if config.orbit_rate else scenario.still(config, position)
        plant = trial.plant(position, velocity)
        seen = plant.sense()
        given = seen.position, seen.velocity, np.zeros(3), seen.attitude, seen.age
        first = safety.step(*given, time=0.0)
        safety.reset()
        if first.certified and first.drift_time >= config.passive_time:
            break
    else:
        plant = near(trial).plant
    longest = min(scenario.duration(config, norm(plant.position)), _LONGEST * config.period)
    duration = trial.rng().uniform(0.02, 1.0) * longest
    return _half_exact(CutFlight(trial, plant, trial.hostile(), duration, eased))


def _attack(trial: Trial) -> Planner:
    """Half home in, as the usual attacks miss from far out."""
    rng, limit = np.random.default_rng([trial.seed, 3]), trial.safety_filter.budget.speed_limit
    if rng.random() < 0.5:
        return trial.hostile()
    return Homing(trial.shape, trial.config, limit * rng.uniform(1.0, 4.0))


def _from(trial: Trial, position: Array, velocity: Array, planner: Planner) -> Flight:
    """Slowed until it is certified."""
    duration = scenario.duration(
        trial.config, max(norm(position), trial.safety_filter.budget.reach)
    )
    duration = min(1.5 * duration, _LONGEST * trial.config.period)
    for eased in range(_TRIES):
        plant = trial.plant(position, velocity / 2**eased)
        if not trial.refusal(plant):
            return _half_exact(Flight(trial, plant, planner, duration, eased))
    return _half_exact(near(trial, _TRIES))


def _half_exact(flight: Flight) -> Flight:
    trial = flight.trial
    if np.random.default_rng([trial.seed, 2]).random() < 0.5:
        return flight
    ideal = trial.exact(flight.plant)
    if trial.refusal(ideal):  # the start may have qualified by its errors
        return flight
    return dataclasses.replace(flight, trial=dataclasses.replace(trial, aim="none"), plant=ideal)
