"""The flights of orbit.py: coasts that are safe, and a PD planner that aims through a satellite."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from cbf_safety_filter import FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import random_direction

Guard = Callable[[Array, Array, Array], tuple[Array, float]]  # the command, and the seconds it took
TARGET = load_shape("sphere:5")
EXACT = FilterConfig(
    50.0, 0.02, 5.0, gm=0.0, orbit_rate=0.0011068, orbit_radius=6.878e6, passive_time=5700.0
)
STARTS = [
    (x, sense * y, z)
    for sense in (-1, 1)
    for x, y, z in ((0, 500, 0), (30, 300, 20), (-40, 400, 0), (0, 400, 60))
]
_RATE = 0.008  # rad/s, of the planner, which is critically damped
_BEHIND = 0.6  # of the start's distance, at which it holds on the other side
_DURATION = 6000.0  # s
_QUASI = 20_000.0, -14.2  # m along x, and m/s along y: a quasi-satellite orbit of Phobos


@dataclasses.dataclass(frozen=True)
class Passage:
    miss: float  # m, from the goal at the end
    closest: float  # m from the surface
    closest_adrift: float  # m, of the drift after any command
    unsafe_steps: int  # whose drift enters the standoff
    fuel: float  # m/s, summed over the axes
    step_times: Array


def craft(name: str) -> tuple[Shape, FilterConfig]:
    file = Path(__file__).parents[1] / "config" / f"{name}.yaml"
    parameters = Parameters.from_mapping(read_parameter_file(file))
    return scene_of(parameters), parameters.filter_config()


def coasts(orbits: float = 1.0) -> Iterator[tuple[str, FlightLog]]:
    """With every error at its bound, and the tank and any passive safety on."""
    n, (x, speed) = EXACT.orbit_rate, _QUASI
    for name, file, position, velocity in (
        ("a 20 km quasi-satellite orbit of Phobos", "phobos", (x, 0, 0), (0, speed, 0)),
        ("a hold 300 m along the track", "inspection", (0, 300, 0), (0, 0, 0)),
        ("a hold 5 km along the track", "inspection", (0, 5000, 0), (0, 0, 0)),
        ("a safe ellipse, 100 m high", "inspection", (100, 0, 0), (0, -200 * n, 100 * n)),
    ):
        shape, config = craft(file)
        plant, duration = Plant(shape, config, position, velocity), math.tau / config.orbit_rate
        yield (
            name,
            fly(plant, lambda _: np.zeros(3), SafetyFilter(shape, config), orbits * duration),
        )


def hover_reserves(count: int = 1000) -> Array:
    """At Phobos, in m/s: from seeded places at rest, about 260 m to 3 km up."""
    shape, config = craft("phobos")
    safety, rng, reserves = SafetyFilter(shape, config), np.random.default_rng(0), []
    axes = shape.vertices.max(axis=0)
    for _ in range(count):
        position = random_direction(rng) * (axes + rng.choice([260, 400, 1000, 3000]))
        safety.reset()
        safety.step(position, np.zeros(3), np.zeros(3), state_age=config.max_state_age)
        reserves.append(safety.reserve)
    return np.array(reserves)


def unfiltered(position: Array, velocity: Array, nominal: Array) -> tuple[Array, float]:
    return nominal, 0.0


def filtered(config: FilterConfig) -> Guard:
    safety = SafetyFilter(TARGET, config)

    def guard(position: Array, velocity: Array, nominal: Array) -> tuple[Array, float]:
        started = time.perf_counter()
        command = safety.step(position, velocity, nominal).command
        return command, time.perf_counter() - started

    return guard


def passage(start: tuple[float, float, float], guard: Guard) -> Passage:
    plant, goal = Plant(TARGET, EXACT, start), np.array([0.0, -_BEHIND * start[1], 0.0])
    paths, times = [], []
    for _ in range(round(_DURATION / EXACT.period)):
        nominal = -(_RATE**2) * (plant.position - goal) - 2 * _RATE * plant.velocity
        nominal = nominal.clip(-EXACT.least_thrust, EXACT.least_thrust)
        command, seconds = guard(plant.position, plant.velocity, nominal)
        plant.command(command)
        paths.append(plant.advance(EXACT.period))
        times.append(seconds)
    adrift = _closest_adrift(np.array([path[-1, 1:] for path in paths]))
    return Passage(
        miss=math.dist(plant.position, goal),
        closest=plant.judge.closest(np.concatenate([path[1:] for path in paths]), EXACT.standoff),
        closest_adrift=float(adrift.min()),
        unsafe_steps=int((adrift < EXACT.standoff).sum()),
        fuel=plant.thrusters.spent,
        step_times=np.array(times),
    )


def _closest_adrift(states: Array) -> Array:
    """For each state, by Hill's equations at every second period."""
    n, system = EXACT.orbit_rate, np.eye(6, k=3)
    system[3, 0], system[5, 2], system[3, 4], system[4, 3] = 3 * n * n, -n * n, 2 * n, -2 * n
    step, least = expm(2 * EXACT.period * system), np.full(len(states), math.inf)
    for _ in range(round(EXACT.passive_time / EXACT.period / 2) + 1):
        least, states = np.minimum(least, np.linalg.norm(states[:, :3], axis=1)), states @ step.T
    return least - TARGET.radius
