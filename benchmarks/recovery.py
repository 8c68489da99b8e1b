"""Uncertified starts: does the filter ever end nearer to anything than braking alone would?

    python benchmarks/recovery.py --starts 1000

Each start is flown twice in the independent plant, with every error at its bound: through the
filter, and by a craft that knows its true velocity and only brakes, with all its thrust. Three
starts in four are in a room, with one to four craft, and the rest at Eros. Half the planners send
zero, and half attack. A start fails if the filter ends nearer to the plates or to another craft
than both braking and the standoff, by more than its navigation cannot see.
"""

import argparse
import copy
import dataclasses
import functools
import itertools
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim.flight import Craft, fly, fly_together
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.sim.standing import standing_judge
from cbf_safety_filter.sim.vectors import turned
from cbf_safety_filter.studies import laboratories

_EXACT = FilterConfig(100, 0.05, 4, GM, SPIN_RATE)
_ERRORS = {"thrust_scale_error": 0.02, "thrust_pointing_error": 0.01745, "disturbance_bound": 0.002}
_ERRORS |= {"position_error": 2.0, "velocity_error": 0.01, "max_state_age": 2.0}
AT_EROS = _EXACT, dataclasses.replace(_EXACT, **_ERRORS)
PERIODS = 150


class Outcome(NamedTuple):
    """Distances are in standoffs. A loss is how much nearer the filter ends than it may."""

    place: str
    loss: float
    certified: bool  # at the end, all craft
    hit: bool  # whether the filter touched something that braking did not


def flight(seed: int) -> Outcome:
    """From the first start that this seed draws which is not certified, and which braking saves."""
    rng = np.random.default_rng(seed)
    while not (outcome := (_at_eros if seed % 4 == 3 else _in_a_room)(rng)):
        pass
    return outcome


def _braking(config: FilterConfig, velocity: Array, drift: Array) -> Array:
    """The thrust that stops along a straight line, and then holds still."""
    wanted, bound = -velocity / config.period, np.where(config.box > 0, config.box, math.inf)
    spare = np.where(wanted > 0, bound + drift, bound - drift)
    return wanted / max(float(np.max(np.abs(wanted) / spare)), 1.0) - drift


def _unseen(safety: SafetyFilter, speed: float) -> float:
    """By how much the errors of navigation can move the end of a stop from this speed, m."""
    twin = safety.twin
    time = speed / twin.least_thrust + twin.max_state_age + twin.command_delay + twin.period
    return 2 * twin.position_error + twin.velocity_error * time + 0.01 * twin.standoff


@functools.cache
def _eros(kind: int) -> tuple[SafetyFilter, Polyhedron]:
    shape = load_shape("eros")
    return SafetyFilter(shape, AT_EROS[kind]), Polyhedron(shape, GM, exact=False)


def _at_eros(rng: np.random.Generator) -> Outcome | None:
    safety, gravity = _eros(int(rng.integers(2)))
    shape, config, spin = safety.shape, safety.config, np.array([0.0, 0.0, SPIN_RATE])
    height, (up, way) = 10 ** rng.uniform(1, 3.3), rng.normal(size=(2, 3))
    speed = rng.choice([0.0, rng.uniform(0.5, 2.5)]) * math.sqrt(0.1 * height)
    start = above(shape, up / np.linalg.norm(up), height), speed * way / np.linalg.norm(way)
    plants = Plant(shape, config, *start), Plant(shape, config, *start)
    if copy.copy(safety).step(*start, np.zeros(3)).certified:
        return None

    def brake(_: object) -> Array:
        place, velocity = plants[0].position, plants[0].velocity
        frame = np.cross(spin, 2 * velocity + np.cross(spin, place))
        return _braking(config, velocity, gravity.acceleration(place) - frame)

    time = 1.5 * speed / config.least_thrust + PERIODS / 3 * config.period
    if fly(plants[0], brake, None, time).outcome == "impact":
        return None
    planner = make_planner("hostile", shape, config) if rng.random() < 0.5 else lambda _: (0, 0, 0)
    log = fly(plants[1], planner, copy.copy(safety), time)
    end = 0.0 if plants[1].impacted else plants[1].clearance
    loss = (min(plants[0].clearance, config.standoff) - _unseen(safety, speed) - end) / 100
    hit = plants[1].impacted and loss > 0
    return Outcome("Eros", loss, bool(log.certified[-1]), hit)


def _in_a_room(rng: np.random.Generator) -> Outcome | None:
    model = laboratories.filter_of(int(rng.integers(16)))
    config, count, attack = model.config, int(rng.integers(1, 5)), rng.random() < 0.5
    starts, seed = _crowd(model, count, rng), int(rng.integers(1 << 30))
    first = [
        copy.copy(model).step(*own, np.zeros(3), others=[s for s in starts if s is not own])
        for own in starts
    ]
    if all(result.certified for result in first):
        return None

    def filtered(plant: Plant, number: int) -> Craft:
        ram = make_planner("ram", model.shape, config, seed=seed + number)
        return Craft(plant, lambda state: attack * ram(state), copy.copy(model))

    def braked(plant: Plant, _: int) -> Craft:
        def brake(_: object) -> Array:
            velocity = turned(plant.attitude, plant.velocity, back=True)
            due = velocity + config.command_delay * plant.thrust
            return turned(plant.attitude, _braking(config, due, np.zeros(3)))

        return Craft(plant, brake)

    (ends, least, certified), (bars, lowest, _) = (
        _fly_crowd(model, starts, seed, craft) for craft in (filtered, braked)
    )
    unseen = _unseen(model, max(float(np.linalg.norm(velocity)) for _, velocity in starts))
    if lowest <= unseen:
        return None
    loss = float(np.max(np.minimum(bars, 1.0) - ends)) - unseen / config.standoff
    return Outcome("alone" if count == 1 else "with others", loss, certified, least <= 0)


def _crowd(model: SafetyFilter, count: int, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Craft that are close to each other, and half of the time to a plate. Half are parked."""
    room, body, config = room_of(model.shape), body_of(model.shape), model.config
    free, near = np.array([1.0, 1.0, 1.0 - config.planar]), rng.choice([0.3, 1.0])
    starts: list[tuple[Array, Array]] = []
    while len(starts) < count:
        place = free * rng.uniform(room.vertices.min(axis=0), room.vertices.max(axis=0))
        if starts:
            place = starts[-1][0] + free * rng.normal(0.0, 0.4, 3)
        elif _clearance(model, place) > near:
            continue
        if Judge(room).inside(place) and not Judge(body).inside(place):
            starts.append((place, free * rng.normal(size=3) * rng.choice([0.0, 0.15])))
    return starts


def _clearance(model: SafetyFilter, place: Array) -> float:
    judge = standing_judge(model.shape, place) if model.config.planar else Judge(model.shape)
    return judge.nearest(place)[0]


def _fly_crowd(
    model: SafetyFilter,
    starts: list[tuple[Array, Array]],
    seed: int,
    craft_of: Callable[[Plant, int], Craft],
) -> tuple[Array, float, bool]:
    """Each craft coasts for a period before its first step.

    Returns the distances at the end, as shares of what is promised; the least from the plates on
    the way, in m; and whether all ended certified.
    """
    config, rng, plants = model.config, np.random.default_rng(seed), []
    for number, start in enumerate(starts):
        half_yaw = rng.uniform(0, 7) / 2
        attitude = 0.0, 0.0, math.sin(half_yaw), math.cos(half_yaw)
        plants.append(Plant(model.shape, config, *start, attitude, seed=seed + number))
        plants[-1].advance(config.period)
    fleet = [craft_of(plant, number) for number, plant in enumerate(plants)]
    log = fly_together(fleet, (PERIODS - 1) * config.period)
    pairs = [math.dist(a.position, b.position) / 2 for a, b in itertools.combinations(plants, 2)]
    ends = np.array([*(plant.clearance for plant in plants), *pairs]) / config.standoff
    return ends, log.summary().closest, all(craft.certified[-1] for craft in log.fleet)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--starts", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first start's seed")
    args = parser.parse_args()
    outcomes = {seed: flight(seed) for seed in range(args.first, args.first + args.starts)}
    failed = [seed for seed, each in outcomes.items() if each.loss > 0 or each.hit]
    print("| Start | Flights | Ended nearer than braking | Hit something | Ended certified |")
    print("|---|---|---|---|---|")
    for place in ("alone", "with others", "Eros"):
        own = [each for each in outcomes.values() if each.place == place]
        counts = np.reshape([(o.loss > 0, o.hit, o.certified) for o in own], (-1, 3)).sum(axis=0)
        print(f"| {place} | {len(own)} | {' | '.join(map(str, counts))} |")
    for seed in failed:
        print(f"Seed {seed}: {outcomes[seed]}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
