"""Flights on which one thruster fails at a random moment, and the filter is told at once."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.moon import Binary, Moon, with_moon
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.studies.failures import after_failure, single_failures
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.passes import low_pass
from cbf_safety_filter.studies.kinds.trial import Flight, Trial


@dataclass(frozen=True, eq=False)
class FailureFlight(Flight):
    """Thruster ``number`` fires no command from the ``step`` of this number on."""

    number: int = 1
    step: int = 0

    def fly(self) -> FlightLog:
        guard, steps, whole = self.trial.guard, itertools.count(), self.trial.config

        def planner(state: State) -> Array:
            if next(steps) == self.step:
                rest = after_failure(whole, self.number)
                self.plant.thrusters.refit(rest)
                if guard is not None:
                    guard.reconfigure(rest)
            return np.asarray(self.planner(state))

        settings = {**self.settings(), "failing_thruster": self.number}
        log = fly(self.plant, planner, guard, self.duration, settings, torque=self.trial.torque())
        if guard is not None:  # so that the flight is judged against the thrust that it began with
            guard.reset()
            guard.reconfigure(whole)
        return log

    def violated_by(self, log: FlightLog) -> bool:
        """A craft that was too fast for the thrust that is left has no promise, until it has."""
        if not self.trial.plan.filtered:
            return super().violated_by(log)
        config, promised = self.trial.config, np.arange(len(log)) < self.step
        promised[self.step :] = np.logical_or.accumulate(log.certified[self.step :])
        # A step answers for the time from when its command is due.
        late = math.ceil((config.command_delay + config.max_jitter) / config.period)
        covered = np.array([promised[max(k - late, 0) : k + 1].all() for k in range(len(log))])
        kept = (log.kept()[covered] >= config.standoff).all() and log.certified[promised].all()
        return not (kept and self.fired(log.command))


def failure(trial: Trial) -> Flight:
    """It is one of those whose loss ``check`` says that the craft is protected from."""
    rng = np.random.default_rng([trial.seed, 2])
    start = (near if rng.random() < 0.75 else low_pass)(trial)
    number = int(rng.choice(spare_thrusters(trial.shape, trial.config)))
    step = int(rng.integers(1, max(2, round(start.duration / trial.config.period))))
    parts = start.plant, start.planner, 1.5 * start.duration, start.eased
    return FailureFlight(trial, *parts, number, step)


def spare_thrusters(shape: Shape, config: FilterConfig) -> list[int]:
    if isinstance(shape, Binary):  # each flight has its own phase, on which they do not depend
        return _spare(shape.body, dataclasses.replace(shape.moon, phase=0.0), config)
    return _spare(shape, None, config)


@functools.lru_cache(maxsize=1)
def _spare(body: Shape, moon: Moon | None, config: FilterConfig) -> list[int]:
    failures = single_failures(with_moon(body, moon), config)
    if spare := [each.thruster for each in failures if not (each.problem or each.protected_from)]:
        return spare
    remedy = "the craft can spare no thruster; run 'cbf-safety-filter check' on these settings"
    raise ConfigError("kinds", "failure", remedy)
