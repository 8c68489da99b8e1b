"""Hostile flights of several craft in a room: each rams the walls, the body and the others."""

import copy
import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.winding import pieces
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.thrust_set import within
from cbf_safety_filter.sim.fleet import FreeCraft, Rammer, closest_pair
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.standing import standing_judge

PERIODS = 200
AIR_BEARING = FilterConfig(
    0.3,
    (0.17, 0.17, 0.0),
    0.1,
    thrust_scale_error=0.02,
    thrust_pointing_error=math.radians(1),
    position_error=0.005,
    velocity_error=0.01,
    max_state_age=0.1,
    max_jitter=0.005,
    min_pulse=0.001,
)
_TRIES = 2000  # places for the start
_FROM_ABOVE = np.array([1, 1, 1, 0, 1, 1, 0])  # of a knot: planar craft meet whatever their heights


class Flight(NamedTuple):
    """Each distance is the least of the flight, as a share of what is promised."""

    craft: int
    exact: bool  # whether no error is declared
    wall: float
    body: float
    pair: float
    speed: float  # the most, as a share of max_speed; 0 without it
    uncertified: int  # steps
    unfireable: int  # commands

    @property
    def violated(self) -> bool:
        kept = min(self.wall, self.body, self.pair) >= 1 and self.speed <= 1
        return not kept or bool(self.uncertified or self.unfireable)


def fly(
    model: SafetyFilter, count: int, seed: int, filtered: bool = True, periods: int = PERIODS
) -> Flight:
    """Up to ``count`` copies of a filter that has not flown: as many as find room to start."""
    config, rng, body = model.config, np.random.default_rng(seed), body_of(model.shape)
    if config.gm or config.spin_rate or room_of(model.shape) is None:
        raise ConfigError("room", model.shape.name, "these flights need a room, and no gm or spin")
    period, jitter, delay = config.period, config.max_jitter, config.command_delay
    craft = [FreeCraft(config, at, rng.uniform(0, 7), rng) for at in starts(model, count, rng)]
    filters, phases = [copy.copy(model) for _ in craft], np.sort(rng.uniform(0, period, len(craft)))
    planners = [Rammer(rng, _target(body, rng), periods * period / 2) for _ in craft]
    oldest, push = config.max_state_age, 2 * model.model.thrust.outer
    ages = np.maximum(rng.choice([0.0, 0.5, 1.0], (periods, count, count)) * oldest, 0.0)
    ages = np.maximum(ages, min(jitter, oldest)).tolist()
    late = rng.choice([-jitter, jitter], (periods + 1, count)) * (oldest + delay >= jitter)
    commands, uncertified = [], 0
    for k, i in np.ndindex(periods, len(craft)):
        own, time, age = craft[i], float(phases[i]) + (k + 1) * period, ages[k][i]
        if k == 0:
            own.fire(np.zeros(3), time + delay + late[0, i])
        others = [(*each.report(time - age[j]), age[j]) for j, each in enumerate(craft) if j != i]
        position, velocity = own.report(time - age[i])
        state, places = np.concatenate((position, velocity)), [other[0] for other in others]
        nominal = push * planners[i].heading(time, state, places) @ own.axes
        if filtered:
            result = filters[i].step(position, velocity, nominal, own.attitude, age[i], others)
            command, uncertified = result.command, uncertified + (not result.certified)
        else:
            command = nominal / push * config.least_thrust * [1, 1, not config.planar]
        commands.append(command)
        own.fire(command, time + period + delay + late[k + 1, i])
    paths = [np.array(each.knots) for each in craft]
    fastest = max(float(np.linalg.norm(path[:, 4:], axis=1).max()) for path in paths)
    return Flight(
        len(craft),
        not (config.position_error or config.velocity_error or config.disturbance_bound),
        closest(room_of(model.shape), model.shape, paths, config) / config.standoff,
        closest(body, model.shape, paths, config) / config.standoff,
        closest_pair([path * _FROM_ABOVE for path in paths] if config.planar else paths)
        / (2 * config.standoff),
        fastest / (config.max_speed or math.inf),
        uncertified,
        int(not within(model.model.thrust, np.array(commands))),
    )


def _target(body: Shape | None, rng: np.random.Generator) -> Array | None:
    """The middle of one of the body's pieces."""
    if body is None:
        return None
    piece = pieces(body.plates)
    return body.vertices[body.plates[piece == rng.integers(piece.max() + 1)]].mean(axis=(0, 1))


def closest(part: Shape | None, scene: Shape, paths: list[Array], config: FilterConfig) -> float:
    """The least distance of any craft from a ``part`` of the ``scene``."""
    if part is None:
        return math.inf
    least = math.inf
    for path in paths:
        judge = standing_judge(scene, path[0, 1:4], part=part) if config.planar else Judge(part)
        least = min(least, judge.closest(path, config.standoff) if judge else math.inf)
    return least


def starts(model: SafetyFilter, count: int, rng: np.random.Generator) -> list[Array]:
    """Places at which craft at rest are certified. Planar craft are of any height."""
    config, room = model.config, room_of(model.shape)
    assert room is not None
    low, high = room.vertices.min(axis=0), room.vertices.max(axis=0)
    tries = rng.uniform(low, high, (_TRIES, 3))
    twin, apart = model.model.twin.config, 1.05 * model.resting_distance
    wanted = 1.05 * (twin.standoff + model.model.bounds.spacing.most)
    walls, axes = (walls_of(model.shape)[0], 2) if config.planar else (model.shape, 3)
    places: list[Array] = []
    for place in tries[Judge(walls).distance(tries) > wanted]:
        gaps = (math.dist(place[:axes], other[:axes]) for other in places)
        if len(places) == count or min(gaps, default=math.inf) <= apart:
            continue
        if not Judge(model.shape).inside(place) and not (config.planar and _is_aloft(model, place)):
            places.append(place)
    if not places:
        raise ConfigError("room", room.name, f"no place in it is {wanted:.3g} m from every wall")
    return places


def _is_aloft(model: SafetyFilter, place: Array) -> bool:
    """Whether a planar craft there would stand on a slope."""
    judge = standing_judge(model.shape, place)
    return judge is not None and judge.distance(place)[0] < model.config.standoff


def l_shaped(side: float, height: float) -> Shape:
    """A square about the origin, less most of its quadrant of +x and +y."""
    outline = np.array([(1, 1), (1, 5), (-5, 5), (-5, -5), (5, -5), (5, 1)]) * side / 10
    vertices = np.vstack([np.c_[outline, np.full(6, z)] for z in (-height / 2, height / 2)])
    plates = [(base, base + k, base + k + 1) for base in (0, 6) for k in range(1, 5)]
    for k in range(6):
        plates += [(k, (k + 1) % 6, k + 6), ((k + 1) % 6, (k + 1) % 6 + 6, k + 6)]
    return dataclasses.replace(load_shape((vertices, np.array(plates))), name="an L-shaped room")


@functools.cache
def example(kind: int) -> SafetyFilter:
    """One of sixteen, by its bits: errors, thrust along z, an L-shaped room, and more lag."""
    errors, spatial, bent, lagging = (bool(kind >> bit & 1) for bit in range(4))
    config = AIR_BEARING if errors else FilterConfig(0.3, (0.17, 0.17, 0), 0.1, max_state_age=0.1)
    if spatial:
        config = dataclasses.replace(config, max_acceleration=0.17, max_jitter=0.002 * errors)
    if lagging:
        changes = {"max_speed": 0.5 if errors else 0.25, "disturbance_bound": 0.002 * errors}
        config = dataclasses.replace(config, command_delay=0.05, **changes)  # type: ignore[arg-type]
    side, height = (9.0, 3.5) if errors else (4.5, 2.0)
    room = l_shaped(side, height) if bent else load_shape(f"box:{side},{0.8 * side},{height}")
    rock, crate = (
        "ellipsoid:0.5,0.3,0.4@-0.8,-0.6,0",
        f"box:0.4,0.4,0.1@0.9,-0.9,{0.05 - height / 2}",
    )
    body = dataclasses.replace(load_shape([rock, crate]), name="a rock and a low crate")
    return SafetyFilter(body, config, room)


def fly_example(seed: int, filtered: bool = True) -> Flight:
    """Two to six craft."""
    return fly(example(seed % 16), 2 + seed % 5, seed, filtered)
