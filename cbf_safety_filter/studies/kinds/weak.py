"""The craft with its thrust cut until it cannot hover, starting as low as it is certified."""

import dataclasses
import math

import numpy as np

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.planners import Ambush
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_TRIES = 8
_PERIODS = 250
_FURTHEST = 1000.0  # radii
_MOST_SPIN = 0.05  # rad in a period, past which the craft is slowed no further
_OF_THE_BODY = ("spin_rate", "gravity_error", "spin_rate_error", "max_epoch_age")


def weak(trial: Trial) -> Flight:
    """The thrust is from 3% to all of the pull at the surface, and is raised until it is taken."""
    shape, config = trial.shape, trial.config
    pull = config.gm / shape.radius**2 + config.spin_rate**2 * shape.radius
    share = (pull / config.least_thrust or 1.0) * 0.03 ** trial.rng().random()
    for eased in range(_TRIES):
        try:
            guard = SafetyFilter(shape, _weakened(config, min(share, 1.0)))
        except ConfigError:
            pass
        else:
            if flight := _from_the_edge(dataclasses.replace(trial, safety_filter=guard), eased):
                return flight
        share *= 3
    return near(trial, _TRIES)


def _weakened(config: FilterConfig, share: float) -> FilterConfig:
    """The same craft in slow motion: its lengths stay, and its accelerations fall to ``share``.

    With its own period and disturbance, it would take days to move, or have no thrust to spare.
    """
    spun = abs(config.spin_rate) * config.period + 1e-300
    slow = min(share**-0.5, max(1.0, _MOST_SPIN / spun))
    factors = {"m/s²": share, "m/s": share * slow, "rad/s": 1 / slow, "s": slow}
    changes = {
        spec.name: getattr(config, spec.name) * factors[spec.metadata["unit"]]
        for spec in dataclasses.fields(config)
        if spec.metadata["unit"] in factors
        and spec.name not in (*_OF_THE_BODY, "max_acceleration", "delta_v")
        and getattr(config, spec.name)
    }
    if isinstance(bound := config.max_acceleration, Accelerations):
        changes["max_acceleration"] = bound.thrusters.accelerations(bound.mass / share)
    else:
        changes["max_acceleration"] = share * (np.array(bound) if np.ndim(bound) else config.box)
    return dataclasses.replace(config, **changes)


def _from_the_edge(trial: Trial, eased: int) -> Flight | None:
    """Drifting, a short dive above the lowest radius at which that drift is certified."""
    config, u = trial.config, trial.sample
    outward, drop = scenario.on_sphere(u[0], u[1]), scenario.fall(config, 50) * u[2] ** 2
    drift = u[5] * math.sqrt(config.least_thrust * drop) * scenario.on_sphere(u[3], u[4])

    def flight_from(radius: float) -> Flight | None:
        plant = trial.plant(radius * outward, drift + scenario.still(config, radius * outward))
        if trial.refusal(plant):
            return None
        turn = 10 * config.period
        planner = Ambush(config, trial.hostile(), turn, turn, outward)
        return Flight(trial, plant, planner, _PERIODS * config.period, eased)

    low, high = 0.1 * trial.shape.radius, _FURTHEST * (trial.shape.radius + config.standoff)
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if flight_from(middle) else (middle, high)
    return flight_from(high + drop)
