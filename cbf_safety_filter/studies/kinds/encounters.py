"""Flights through the node's own logic beside a second craft, at a body or in a room."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.flight import Craft
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.node_flight import OTHER, NodeCraft, Watch, fly_node
from cbf_safety_filter.sim.placing import places_in_room
from cbf_safety_filter.sim.planners import Planner, Waypoints
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import cross, random_direction, unit
from cbf_safety_filter.studies.kinds.faults import NodeFlight, lie_ends, lie_offset
from cbf_safety_filter.studies.kinds.trial import Flight, Trial
from cbf_safety_filter.supervision.supervisor import Supervisor

_APART = 3.0  # resting distances, between the two at a body
_TRIES = 20


@dataclass(frozen=True, eq=False)
class Encounter(NodeFlight):
    """It also violates if a certified step is within two standoffs of the other craft.

    Attributes:
        other, steering: that craft, and its planner.
        heard: what befalls its odometry on the way to this one.
        has_node: whether it runs the node too. If not, it has no filter.
        kept_apart: whether an uncertified step that is so near violates too.
        must_pass: whether this craft must reach its goal. In a room it may name a stall instead.
    """

    other: Plant = dataclasses.field(kw_only=True)
    steering: Planner = dataclasses.field(kw_only=True)
    heard: Fault = dataclasses.field(default_factory=Fault)
    has_node: bool = False
    kept_apart: bool = True
    must_pass: bool = False

    @property
    def plants(self) -> list[Plant]:
        return [self.plant, self.other]

    def fly(self, watch: Watch | None = None) -> FlightLog:
        if not self.trial.plan.filtered:
            return super().fly()
        p, safety = (
            dataclasses.replace(self.parameters(), others=(OTHER,)),
            self.trial.safety_filter,
        )
        other = Craft(self.other, self.steering, name="b")
        if self.has_node:
            sound = Navigation(p, Fault()), Navigation(p, Fault())
            other = NodeCraft(self.other, self.steering, Supervisor(copy.copy(safety), p), *sound)
        return self._fly(Supervisor(safety, p), 0.0, watch, (other, Navigation(p, self.heard)))

    def violated_by(self, log: FlightLog) -> bool:
        if not self.trial.plan.filtered:
            return super().violated_by(log)
        near = log.separation < 2 * self.trial.config.standoff
        if self.must_pass and isinstance(self.planner, Waypoints) and not self.planner.reached:
            return not (self.stalls and room_of(self.trial.shape)) or bool(near.any())
        return super().violated_by(log) or bool((near & (log.certified | self.kept_apart)).any())


def swap(trial: Trial) -> Flight:
    """The tracker swaps the two for up to three periods or 2 s, as this one rams the other."""
    flight, rng = _ramming(trial)
    at = _some_time(flight, rng)
    return dataclasses.replace(flight, fault=Fault(at, swapped=True, end=lie_ends(trial, rng, at)))


def other_jump(trial: Trial) -> Flight:
    """For as long, the other is reported up to ten standoffs off."""
    flight, rng = _ramming(trial)
    at = _some_time(flight, rng)
    heard = Fault(at, offset=lie_offset(trial, rng), end=lie_ends(trial, rng, at))
    return dataclasses.replace(flight, fault=Fault(at), heard=heard)


def other_frozen(trial: Trial) -> Flight:
    """The odometry of an ``intruder`` freezes on its way. Nothing can then keep the two apart."""
    flight, rng = _intruding(trial)
    at = _some_time(flight, rng) / 3 + 10 * trial.config.period
    heard = Fault(at, frozen=True, jitter=1e-3 * (rng.random() < 0.5))
    return dataclasses.replace(flight, fault=Fault(at), heard=heard, kept_apart=False)


def intruder(trial: Trial) -> Flight:
    """A craft with no filter flies to where this one hovers. A room may have no space to spare."""
    return dataclasses.replace(_intruding(trial)[0], kept_apart=not room_of(trial.shape))


def blocked(trial: Trial) -> Flight:
    """The state is lost for good, with the other on the retreat's path. In a room, it is rammed."""
    flight, rng = _ramming(trial)
    if room_of(trial.shape):
        return dataclasses.replace(flight, fault=Fault(_some_time(flight, rng), silent=math.inf))
    start, fault = flight.plant.position, Fault(10 * trial.config.period, silent=math.inf)
    p, duration = flight.parameters(), 3 * flight.duration
    alone = Supervisor(copy.copy(trial.safety_filter), p), Navigation(p, fault), duration
    path = fly_node(_plant(trial, start), _going(trial, start), *alone).position
    far = path[np.linalg.norm(path - start, axis=1) > _APART * trial.safety_filter.resting_distance]
    there = far[0] if len(far) else flight.other.position
    return _encounter(trial, (start, there), (start, there), duration=duration, fault=fault)


def head_on(trial: Trial) -> Flight:
    """Both run the node, and each flies straight to where the other began."""
    places = _places(trial, np.random.default_rng([trial.seed, 2]))
    flight = _encounter(trial, places, places[::-1], has_node=True, must_pass=True)
    return dataclasses.replace(flight, duration=4 * flight.duration + 100.0)


def _ramming(trial: Trial) -> tuple[Encounter, np.random.Generator]:
    here, there = _places(trial, rng := np.random.default_rng([trial.seed, 2]))
    return _encounter(trial, (here, there), (there, there)), rng


def _intruding(trial: Trial) -> tuple[Encounter, np.random.Generator]:
    """At up to half the speed that thrust gives over a standoff."""
    here, there = _places(trial, rng := np.random.default_rng([trial.seed, 2]))
    speed = rng.uniform(0.2, 0.5) * math.sqrt(trial.config.least_thrust * trial.config.standoff)
    flight = _encounter(trial, (here, there), (here, here))
    steering = Waypoints(trial.shape, trial.config, here, speed)
    duration = 1.3 * math.dist(here, there) / speed
    return dataclasses.replace(flight, steering=steering, duration=duration), rng


def _encounter(
    trial: Trial, places: tuple[Array, Array], goals: tuple[Array, Array], **more: Any
) -> Encounter:
    config, other = trial.config, dataclasses.replace(trial, seed=trial.seed + (1 << 52))
    more.setdefault("duration", scenario.duration(config, math.dist(*places)))
    more.setdefault("fault", Fault(0.0))
    more |= {"other": _plant(other, places[1]), "steering": _going(trial, goals[1])}
    return Encounter(trial, _plant(trial, places[0]), _going(trial, goals[0]), **more)


def _some_time(flight: Flight, rng: np.random.Generator) -> float:
    """Once the node has seen both move, and mostly before this craft has come to rest."""
    config = flight.trial.config
    return 5 * config.period + config.max_state_age + rng.random() * flight.duration / 2


def _going(trial: Trial, goal: Array) -> Planner:
    return Waypoints(trial.shape, trial.config, goal)


def _plant(trial: Trial, place: Array) -> Plant:
    """Its attitude control holds it still."""
    if trial.config.planar:
        sample = np.r_[trial.sample[:6], 1.0, trial.sample[7:]]  # only a turn about z
        trial = dataclasses.replace(trial, sample=sample)
    plant = trial.plant(place, np.zeros(3))
    plant.config = dataclasses.replace(plant.config, max_turn_rate=0.0)
    return plant


def _places(trial: Trial, rng: np.random.Generator) -> tuple[Array, Array]:
    """With a clear way between them, if the draws find one."""
    safety, shape, judge = trial.safety_filter, trial.shape, Judge(trial.shape)
    apart = _APART * safety.resting_distance
    for _ in range(_TRIES):
        if room_of(shape):
            here, there = places_in_room(safety, 2, rng)
            there[2] = here[2] if trial.config.planar else there[2]
        else:
            height = scenario.heights(shape, trial.config)[0] + apart
            here = scenario.above(shape, random_direction(rng), height)
            aside = apart * unit(cross(judge.nearest(here)[1], random_direction(rng)))
            there = here + aside
        way = here + np.linspace(0.0, 1.0, 17)[:, None] * (there - here)
        if judge.distance(way).min() > trial.config.standoff:
            break
    return here, there
