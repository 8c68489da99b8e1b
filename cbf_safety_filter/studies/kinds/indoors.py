"""Craft in a room, each on its own timer, that ram the walls, the body and each other."""

import copy
import dataclasses
import math
import string
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import Craft, fly_together
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.placing import places_in_room
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.standing import standing_judge
from cbf_safety_filter.studies import laboratories
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_PERIODS = 200


@dataclass(frozen=True, eq=False)
class IndoorFlight(Flight):
    """It also violates if a craft passes ``max_speed``, or if any step is not certified."""

    craft: tuple[Craft, ...] = ()

    @property
    def plants(self) -> list[Plant]:
        return [each.plant for each in self.craft]

    def fly(self) -> FlightLog:
        return fly_together(self.craft, self.duration, self.settings())

    def violated_by(self, log: FlightLog) -> bool:
        certified = log.of_all("certified").all() or not self.trial.plan.filtered
        return super().violated_by(log) or self._speed_share() > 1 or not certified

    def end_columns(self, log: FlightLog) -> dict[str, Any]:
        return super().end_columns(log) | {
            "wall_closest": self._closest_to(room_of(self.trial.shape)),
            "body_closest": self._closest_to(body_of(self.trial.shape)),
            "speed_share": self._speed_share(),
        }

    def _speed_share(self) -> float:
        velocities = np.concatenate([each.track.path[:, 4:] for each in self.craft])
        fastest = float(np.linalg.norm(velocities, axis=1).max())
        return fastest / (self.trial.config.max_speed or math.inf)

    def _closest_to(self, part: Shape | None) -> float:
        if part is None:
            return math.inf
        scene, config, least = self.trial.shape, self.trial.config, math.inf
        for path in (each.track.path for each in self.craft):
            judge = standing_judge(scene, path[0, 1:4], part=part) if config.planar else Judge(part)
            if judge is not None:
                least = min(
                    least, judge.of_ball(config.craft_radius).closest(path, config.standoff)
                )
        return least


def indoors(trial: Trial) -> Flight:
    """In the room of the settings, with one craft for each topic of ``others``."""
    count = max(len(trial.plan.settings["others"]), 1)
    return in_its_room(trial, count, count)


def rooms(trial: Trial) -> Flight:
    """In one of the built-in laboratories that have no errors."""
    return _built_in(trial, trial.seed % laboratories.COUNT & ~1)


def rooms_with_errors(trial: Trial) -> Flight:
    """In one of those that have."""
    return _built_in(trial, trial.seed % laboratories.COUNT | 1)


def _built_in(trial: Trial, number: int) -> Flight:
    """Two to six craft, or as many of them as fit."""
    settings, safety = laboratories.laboratory(number).to_mapping(), laboratories.filter_of(number)
    plan = dataclasses.replace(trial.plan, settings=settings)
    trial = dataclasses.replace(trial, plan=plan, safety_filter=safety)
    return in_its_room(trial, 2 + trial.seed % 5, fewest=2)


def in_its_room(trial: Trial, count: int, fewest: int) -> Flight:
    """Copies of the trial's filter, at rest. In a third of the flights, errors jump at random."""
    config, rng = trial.config, np.random.default_rng(trial.seed)
    places = places_in_room(trial.safety_filter, count, rng, fewest)
    aim = "random" if rng.random() < 1 / 3 else "surface"
    trial, fleet = dataclasses.replace(trial, aim=aim, oriented=True), []
    for name, place in zip(string.ascii_lowercase, places, strict=False):
        sample = rng.random(scenario.DIMENSIONS)
        if config.planar:
            sample[6] = 1.0  # which leaves of the attitude only a turn about z
        own = dataclasses.replace(
            trial,
            seed=int(rng.integers(1 << 53)),
            sample=sample,
            safety_filter=copy.copy(trial.safety_filter),
        )
        plant, phase = own.plant(place, np.zeros(3)), rng.uniform(0, config.period)
        fleet.append(Craft(plant, own.hostile(), own.guard, phase, name, own.torque()))
    first, duration = fleet[0], _PERIODS * config.period
    return IndoorFlight(trial, first.plant, first.planner, duration, craft=tuple(fleet))
