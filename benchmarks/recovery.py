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
from cbf_safety_filter.sim.fleet import FreeCraft, Rammer

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.studies import indoors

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
    room = np.where(wanted > 0, bound + drift, bound - drift)
    return wanted / max(float(np.max(np.abs(wanted) / room)), 1.0) - drift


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
    model = indoors.example(int(rng.integers(16)))
    config, count, attack = model.config, int(rng.integers(1, 5)), rng.random() < 0.5
    starts, seed = _crowd(model, count, rng), int(rng.integers(1 << 30))
    first = [
        copy.copy(model).step(*own, np.zeros(3), others=[s for s in starts if s is not own])
        for own in starts
    ]
    if all(result.certified for result in first):
        return None
    filters, planners = [copy.copy(model) for _ in starts], [Rammer(rng, None, 5) for _ in starts]
    certified = [False] * count

    def filtered(i: int, craft: list[FreeCraft], time: float) -> Array:
        own, age = craft[i], config.max_state_age
        others = [each.report(time - age) for each in craft if each is not own]
        state = own.report(time - age)
        way = planners[i].heading(time, np.concatenate(state), [other[0] for other in others])
        result = filters[i].step(*state, attack * way @ own.axes, own.attitude, age, others)
        certified[i] = result.certified
        return result.command

    def braked(i: int, craft: list[FreeCraft], _: float) -> Array:
        return _braking(config, np.array(craft[i].knots[-1][4:]) @ craft[i].axes, np.zeros(3))

    (ends, least), (bars, lowest) = (
        _distances(model, _fly_crowd(config, starts, seed, law)) for law in (filtered, braked)
    )
    unseen = _unseen(model, max(float(np.linalg.norm(velocity)) for _, velocity in starts))
    if lowest <= unseen:
        return None
    loss = float(np.max(np.minimum(bars, 1.0) - ends)) - unseen / config.standoff
    return Outcome("alone" if count == 1 else "with others", loss, all(certified), least <= 0)


def _crowd(model: SafetyFilter, count: int, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Craft that are close to each other, and half of the time to a plate. Half are parked."""
    room, body, config = room_of(model.shape), body_of(model.shape), model.config
    free, near = np.array([1.0, 1.0, 1.0 - config.planar]), rng.choice([0.3, 1.0])
    starts: list[tuple[Array, Array]] = []
    while len(starts) < count:
        place = free * rng.uniform(room.vertices.min(axis=0), room.vertices.max(axis=0))
        if starts:
            place = starts[-1][0] + free * rng.normal(0.0, 0.4, 3)
        elif indoors.closest(model.shape, model.shape, [_still(place)], config) > near:
            continue
        if Judge(room).inside(place) and not Judge(body).inside(place):
            starts.append((place, free * rng.normal(size=3) * rng.choice([0.0, 0.15])))
    return starts


def _still(place: Array) -> Array:
    return np.array([[time, *place, 0.0, 0.0, 0.0] for time in (0.0, 1.0)])


def _fly_crowd(
    config: FilterConfig,
    starts: list[tuple[Array, Array]],
    seed: int,
    law: Callable[[int, list[FreeCraft], float], Array],
) -> list[Array]:
    """Each craft coasts until its first command takes effect."""
    rng, craft, delay = np.random.default_rng(seed), [], config.command_delay
    for place, velocity in starts:
        craft.append(FreeCraft(config, place, rng.uniform(0, 7), rng))
        craft[-1].knots[0] = 0.0, *place, *velocity
        craft[-1].fire(np.zeros(3), config.period + delay)
    for step in range(1, PERIODS):
        commands = [law(i, craft, step * config.period) for i in range(len(craft))]
        for own, command in zip(craft, commands, strict=True):
            own.fire(command, (step + 1) * config.period + delay)
    return [np.array(each.knots) for each in craft]


def _distances(model: SafetyFilter, paths: list[Array]) -> tuple[Array, float]:
    """At the end, as shares of what is promised; and the least from the plates on the way, m."""
    config, ends = model.config, [path[-1, 1:4] for path in paths]
    plates = [indoors.closest(model.shape, model.shape, [_still(end)], config) for end in ends]
    pairs = [math.dist(*pair) / 2 for pair in itertools.combinations(ends, 2)]
    least = indoors.closest(model.shape, model.shape, paths, config)
    return np.array([*plates, *pairs]) / config.standoff, least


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
