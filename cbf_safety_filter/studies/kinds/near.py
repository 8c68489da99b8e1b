"""Slow starts near the surface, attacked from the first step."""

import dataclasses

import numpy as np

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.scenario import Scenario
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_TRIES = 20
_TRIES_AT_MOON = 5


def near(trial: Trial, eased: int = 0) -> Flight:
    """Other kinds fall back on this one, once they have been ``eased`` so often in vain."""
    start = scenario.sampled(*trial.target(), trial.sample)
    for attempt in range(_TRIES):
        if trial.at_moon and attempt == _TRIES_AT_MOON:  # such as a weak craft
            flight = near(dataclasses.replace(trial, at_moon=False), eased + attempt)
            return dataclasses.replace(flight, trial=trial, planner=trial.hostile())
        plant = trial.plant(*trial.placed(start.position, start.velocity))
        if not (refusal := trial.refusal(plant)):
            return Flight(trial, plant, trial.hostile(), start.duration, eased + attempt)
        start = _gentler(trial, start, attempt, plant.clearance)
    name = "mass" if trial.plan.settings.get("thrusters") else "max_thrust"
    raise ConfigError(
        name,
        trial.plan.settings[name],
        f"flight {trial.seed} finds no certified start, even {plant.clearance:.4g} m up "
        f"({refusal}); run 'cbf-safety-filter check' on these settings",
    )


def _gentler(trial: Trial, start: Scenario, attempt: int, height: float) -> Scenario:
    """A start that is likelier to be certified: slower, then still, then higher."""
    if attempt < 2:
        return dataclasses.replace(start, velocity=start.velocity * (1 - attempt) / 2)
    shape, config = trial.target()
    if trial.moon is not None:  # the plant's clearance may be that of the other body
        height = Judge(shape).nearest(start.position)[0]
    position, velocity = scenario.above(shape, start.position, 2 * height), np.zeros(3)
    if np.linalg.norm(position) > shape.radius + height:
        velocity = scenario.still(config, position)
    return Scenario(position, velocity, scenario.duration(config, 2 * height))
