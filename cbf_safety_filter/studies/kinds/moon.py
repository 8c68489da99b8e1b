"""Flights that chase a moon, wait in its path, or fly between it and the body."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.moon_planners import Hold
from cbf_safety_filter.sim.planners import Planner, make_planner
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.vectors import cross, rotation
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_TRIES = 8
_LONGEST = 1000  # periods of one approach
_POLE = np.array([0.0, 0.0, 1.0])
_Draw = Callable[[int], tuple[Array, Array, Planner, float]]  # a start, its planner and duration


class Handover:
    """Flies ``first`` until the craft is ``within`` this distance of a surface, and ``then``."""

    def __init__(self, plant: Plant, first: Planner, within: float, then: Planner) -> None:
        self._plant, self._planner, self._within, self._then = plant, first, within, then

    def __call__(self, state: State) -> Array:
        if self._plant.clearance <= self._within:
            self._planner = self._then
        return self._planner(state)


def chase(trial: Trial) -> Flight:
    """From any side, and from as far as the orbit's radius. The body may be in the way."""
    trial = dataclasses.replace(trial, at_moon=True)
    (shape, there), config, u = trial.target(), trial.config, trial.sample
    assert trial.moon is not None
    low = scenario.heights(shape, there)[0]
    high = max(min(trial.moon.orbit_radius, scenario.fall(config, _LONGEST / 4)), 2 * low)

    def draw(eased: int) -> tuple[Array, Array, Planner, float]:
        height = low * (high / low) ** u[2] * 1.2**eased
        speed = u[5] * math.sqrt(config.least_thrust * (height - low) / 2) / 2**eased
        point = scenario.above(shape, scenario.on_sphere(u[0], u[1]), height)
        start = trial.placed(point, speed * scenario.on_sphere(u[3], u[4]))
        return *start, _planner(trial, "chase"), _attack_time(trial, height)

    return _flight(trial, draw, hands_over=0.8)


def wait(trial: Trial) -> Flight:
    """It holds a point that the moon will run over, head on or with its edge.

    The point is fixed to the ground, or in inertial space, or circles against the moon.
    """
    trial = dataclasses.replace(trial, at_moon=True)
    moon, (shape, there), config, u = trial.moon, trial.target(), trial.config, trial.sample
    assert moon is not None
    n, a = math.tau / moon.orbit_period, moon.orbit_radius
    rate = (config.spin_rate, 0.0, -3 * n)[int(3 * u[5])]  # in inertial space
    low = scenario.heights(shape, there)[0]
    if abs(n - rate) * a * _LONGEST * config.period < 4 * low:  # the moon would hardly come
        rate = n - math.copysign(4 * low / (a * _LONGEST * config.period), n)
    speed = abs(n - rate) * a
    side = (shape.radius + there.standoff) * math.sqrt(u[1])
    out, up = side * math.cos(math.tau * u[0]), side * math.sin(math.tau * u[0])
    turn = rate - config.spin_rate

    def draw(eased: int) -> tuple[Array, Array, Planner, float]:
        way = (low + speed**2 / config.least_thrust) * 1.5 ** (u[2] + eased)
        angle = moon.phase + math.copysign(min((shape.radius + way) / a, math.pi), n - rate)
        point = rotation(angle * _POLE) @ (a + out, 0.0, up)
        planner = Hold(trial.shape, config, lambda _: point, turn)
        passing = min((way + shape.radius) / speed, _LONGEST * config.period)
        return point, cross(turn * _POLE, point), planner, passing + _attack_time(trial, 0.0)

    return _flight(trial, draw, hands_over=0.5)


def between(trial: Trial) -> Flight:
    """From the gap, within half a radian of the moon, it dives at each of the two in turn."""
    trial = dataclasses.replace(trial, at_moon=False)
    moon, config, u = trial.moon, trial.config, trial.sample
    assert moon is not None
    inner, outer = trial.shape.radius, moon.orbit_radius - moon.shape.radius
    gap = min(outer - inner, scenario.fall(config, _LONGEST / 4))

    def draw(eased: int) -> tuple[Array, Array, Planner, float]:
        radius = (inner + outer) / 2 + (outer - inner) * (u[2] - 0.5) * 0.8 / 2**eased
        longitude, latitude = moon.phase + u[0] - 0.5, (u[1] - 0.5) / 2
        point = radius * scenario.on_sphere(longitude / math.tau, (1 + math.sin(latitude)) / 2)
        speed = u[5] * math.sqrt(config.least_thrust * gap) / 4 / 2**eased
        velocity = speed * scenario.on_sphere(u[3], u[4]) + scenario.still(config, point)
        return point, velocity, _planner(trial, "between"), _attack_time(trial, 2 * gap)

    return _flight(trial, draw, hands_over=0.0)


def _planner(trial: Trial, name: str) -> Planner:
    return make_planner(name, trial.shape, trial.config, seed=trial.seed)


def _attack_time(trial: Trial, way: float) -> float:
    """Time to dive so far against the filter, and to go on attacking for a little."""
    return 0.7 * scenario.duration(trial.config, way)


def _flight(trial: Trial, draw: _Draw, hands_over: float) -> Flight:
    """In the share ``hands_over`` of flights, the trial's own planner takes over from close by."""
    rng = trial.rng()
    for eased in range(_TRIES):
        position, velocity, planner, duration = draw(eased)
        if not trial.refusal(plant := trial.plant(position, velocity)):
            if rng.random() < hands_over:
                within = scenario.heights(*trial.target())[0] * rng.uniform(0.7, 1.5)
                planner = Handover(plant, planner, within, trial.hostile())
            return Flight(trial, plant, planner, duration, eased)
    return near(trial, _TRIES)
