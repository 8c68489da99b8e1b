"""Coasts past a body, whose planner turns hostile about when it last could still hit."""

import math

import numpy as np

from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.planners import Ambush
from cbf_safety_filter.sim.vectors import norm, rotation
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_TRIES = 8
_CALM = 10  # periods of coasting before the turn, and at least as many after the pass


def low_pass(trial: Trial) -> Flight:
    """At up to twelve times the speed that half the thrust could stop within the height."""
    height = _height(trial, 1)
    speed = math.sqrt(trial.config.least_thrust * height) * 12 ** trial.sample[5]
    return _ambush(trial, height, speed, inertial=False, stay=2.5)


def flyby(trial: Trial) -> Flight:
    """At 3 to 200 times the speed that half the thrust could stop within the body's radius."""
    speed = 3 * math.sqrt(trial.config.least_thrust * trial.target()[0].radius)
    return _ambush(trial, _height(trial, 4), speed * (200 / 3) ** trial.sample[5], True, stay=0.3)


def orbit(trial: Trial) -> Flight:
    """Through a periapsis, at between circular speed and escape speed."""
    height = _height(trial, 4)
    shape, config = trial.target()
    radius = norm(scenario.overhead(shape, trial.sample, height)[0])
    speed = math.sqrt((1 + trial.sample[5]) * config.gm / radius)
    return _ambush(trial, height, speed, inertial=True, stay=2.5)


def _height(trial: Trial, reach: float) -> float:
    """Uniform in its logarithm, over ``reach`` times the range of the near starts."""
    low, high = scenario.heights(*trial.target())
    return low * (1 + reach * (high / low - 1)) ** trial.sample[2]


def _ambush(trial: Trial, height: float, speed: float, inertial: bool, stay: float) -> Flight:
    """A level pass, slowed and raised until it is certified.

    The attack begins between half and three times as long before the pass as full thrust needs to
    cover the height, and goes on for ``stay`` times that long after it.
    """
    (shape, there), config, rng = trial.target(), trial.config, trial.rng()
    earliness, swerves = 0.5 * 6 ** rng.random(), rng.random() < 0.5
    calm = _CALM * config.period
    for eased in range(_TRIES):
        point, heading = scenario.overhead(shape, trial.sample, height)
        velocity = speed * heading + inertial * scenario.still(there, point)
        dive = math.sqrt(2 * height / config.least_thrust)
        lead = calm + earliness * dive
        start = scenario.coast_through(
            trial.shape, config, *trial.placed(point, velocity, lead), lead
        )
        plant = trial.plant(start.position, start.velocity)
        if not trial.refusal(plant) and _clear_until_commanded(trial, start):
            frame = rotation(np.array([0.0, 0.0, config.spin_rate * lead]))
            down = Judge(shape).downward(point)[1]
            if trial.at_moon and plant.moon:
                down = plant.moon.turned(down, lead)
            planner = Ambush(config, trial.hostile(), calm, lead if swerves else calm, frame @ down)
            return Flight(trial, plant, planner, lead + stay * dive + calm, eased)
        height, speed = 1.2 * height, 0.5 * speed
    return near(trial, _TRIES)


def _clear_until_commanded(trial: Trial, start: scenario.Scenario) -> bool:
    """A fast craft can cross the standoff and leave it again before any command takes effect."""
    plant, config = trial.plant(start.position, start.velocity), trial.config
    wait = plant.earliest + config.command_delay + config.max_jitter
    path = plant.advance(wait + 1e-3 * config.period)
    return not plant.impacted and plant.judge.closest(path, config.standoff) >= config.standoff
