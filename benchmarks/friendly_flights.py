"""Flights that a filter should leave alone, or nearly so. ``friendly.py`` flies them."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from cbf_safety_filter import FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import Planner, make_planner
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.scenario import Scenario

BODIES = {"eros": "eros", "ellipsoid": "ellipsoid:16000,8000,6000"}  # both with Eros's GM and spin
CRAFT = FilterConfig(standoff=100.0, max_acceleration=0.05, period=4.0, gm=GM, spin_rate=SPIN_RATE)
REAL = {"position_error": 10.0, "velocity_error": 0.02, "max_state_age": 2.0}
REAL |= {"thrust_scale_error": 0.02, "thrust_pointing_error": math.radians(1)}
REAL |= {"max_jitter": 0.02, "min_pulse": 0.02}
MODULATED: dict[str, Any] = REAL | {"modulate": True}
AFTERWARDS = 3600.0  # s for which a seeded coast must stay clear once its flight has ended
X, Y, Z = np.eye(3)


def coasting(_: State) -> Array:
    return np.zeros(3)


@dataclass(frozen=True, eq=False)
class Friendly:
    """One flight. Its planner keeps no state, so it can be flown again."""

    shape: Shape
    start: Scenario
    planner: Planner = coasting
    config: FilterConfig = CRAFT

    def plant(self, **changes: float) -> Plant:
        config = dataclasses.replace(self.config, **changes)
        return Plant(self.shape, config, self.start.position, self.start.velocity, aim="random")

    def filter(self, **changes: float) -> SafetyFilter:
        return _filter(self.shape, dataclasses.replace(self.config, **changes))

    def fly(self, **changes: float) -> FlightLog:
        """With ``changes`` to the config, such as ``position_error=10``."""
        return fly(self.plant(**changes), self.planner, self.filter(**changes), self.start.duration)

    def coast_clearance(self, afterwards: float = 0.0) -> float:
        """How close it comes with no thrust at all."""
        plant = self.plant()
        if plant.impacted:
            return 0.0
        return plant.judge.closest(plant.advance(self.start.duration + afterwards))


_filter = functools.cache(SafetyFilter)


@functools.cache
def body(name: str) -> Shape:
    return load_shape(BODIES[name])


def past(shape: Shape, point: Array, velocity: Array, lead: float) -> list[Friendly]:
    """A coast through ``point`` at an inertial ``velocity``, from ``lead`` seconds before."""
    velocity = velocity + scenario.still(CRAFT, point)
    return [Friendly(shape, scenario.coast_through(shape, CRAFT, point, velocity, lead))]


def over(shape: Shape, height: float, speed: float, lead: float) -> list[Friendly]:
    """A coast across the north pole, raised until its closest approach is ``height``."""
    point = scenario.above(shape, Z, height)
    for _ in range(20):
        (flight,) = past(shape, point, speed * Y, lead)
        shortfall = height - flight.coast_clearance()
        if abs(shortfall) < 1e-3 * height:
            break
        point = point + shortfall * Z
    return [flight]


def terrain(shape: Shape, height: float = 300.0, speed: float = 7.0) -> list[Friendly]:
    """Round the body's short way, at three places where the braking line stays 260 m clear."""
    return [_circuit(shape, x, height, speed) for x in (-14000.0, 2000.0, 8000.0)]


def _circuit(shape: Shape, x: float, height: float, speed: float) -> Friendly:
    judge, angles = Judge(shape), np.linspace(0, 2 * math.pi, 240, endpoint=False)
    middle = shape.vertices[np.abs(shape.vertices[:, 0] - x) < 500].mean(axis=0)
    rays = np.outer(np.cos(angles), Y) + np.outer(np.sin(angles), Z)
    radii = np.full(len(rays), 2 * shape.radius)
    for _ in range(60):
        radii -= judge.distance(middle + radii[:, None] * rays) - height
    radii = gaussian_filter1d(radii, 1.5, mode="wrap")
    points = middle + radii[:, None] * rays
    points = np.vstack([points, points[0]])
    times = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()] / speed
    route = CubicSpline(times, points, bc_type="periodic")
    gravity, spin = Polyhedron(shape, GM, exact=False), SPIN_RATE * Z

    def follow(state: State) -> Array:
        time, position, velocity = state.time, state.position, state.velocity
        drift = gravity.acceleration(position)
        drift -= np.cross(spin, 2 * velocity + np.cross(spin, position))
        steer = (route(time) - position) / 40**2 + (route(time, 1) - velocity) / 20
        return (route(time + CRAFT.period / 2, 2) + steer - drift).clip(-CRAFT.box, CRAFT.box)

    return Friendly(shape, Scenario(route(0), route(0, 1), times[-1]), follow)


def climb(shape: Shape) -> list[Friendly]:
    start = Scenario(scenario.above(shape, Z, 300.0), 50 * Z, 600.0)
    return [Friendly(shape, start, lambda _: CRAFT.box * Z)]


def collision(shape: Shape) -> list[Friendly]:
    position = 2e6 * X
    start = Scenario(position, -300 * X + scenario.still(CRAFT, position), 9000.0)
    return [Friendly(shape, start)]


def slides(shape: Shape) -> list[Friendly]:
    still = dataclasses.replace(CRAFT, gm=0.0, spin_rate=0.0)
    planner, flights = make_planner("centre", shape, still), []
    for direction in np.random.default_rng(0).normal(size=(6, 3)) * (3, 1, 1):
        start = Scenario(scenario.above(shape, direction, 300.0), np.zeros(3), 800 * still.period)
        flights.append(Friendly(shape, start, planner, still))
    return flights


def ion(shape: Shape) -> list[Friendly]:
    config = dataclasses.replace(CRAFT, max_acceleration=0.00018, standoff=100e3)
    position = (shape.radius + 105e3) * X
    start = Scenario(position, scenario.still(config, position), 16000.0)
    return [Friendly(shape, start, make_planner("hostile", shape, config), config)]


def _past(miss: ArrayLike, speed: float, lead: float) -> Callable[[Shape], list[Friendly]]:
    return lambda shape: past(shape, np.asarray(miss), speed * Y, lead)


def _over(height: float, speed: float, lead: float) -> Callable[[Shape], list[Friendly]]:
    return lambda shape: over(shape, height, speed, lead)


# By name: what is flown, how it is built, and the entry of friendly.py's GOALS that judges it.
NAMED: dict[str, tuple[str, Callable[[Shape], list[Friendly]], str]] = {
    "near-1998": ("3827 km away at 965 m/s", _past(3827e3 * X, 965, 8000), "coast"),
    "flyby-25km": ("25 km from the centre at 100 m/s", _past(25e3 * X, 100, 700), "coast"),
    "flyby-500km": ("500 km away at 5 km/s", _past(500e3 * X, 5000, 400), "coast"),
    "pole": (
        "over the pole, 12 km from the centre, at 100 m/s",
        _past(12e3 * Z, 100, 500),
        "coast",
    ),
    "low-200m": ("200 m above the ground at 10 m/s", _over(200, 10, 300), "coast"),
    "low-1km": ("1 km above it at 20 m/s", _over(1000, 20, 600), "coast"),
    "low-3km": ("3 km above it at 50 m/s", _over(3000, 50, 1000), "coast"),
    "terrain": ("following the terrain 300 m up at 7 m/s", terrain, "untouched"),
    "climb": ("full thrust up from the pole, from 50 m/s", climb, "untouched"),
    "collision": ("coasting at the body at 300 m/s from 2000 km", collision, "aside"),
    "slide": ("pressed at the centre, with no spin or gravity", slides, "smooth"),
    "ion": ("0.00018 m/s² and a 100 km standoff, attacking", ion, "protected"),
}


def coast(shape: Shape, seed: int) -> Friendly:
    """A coast that stays two standoffs clear: near the body for an even seed, else far from it.

    Near is 200 m to 10 km up at 3 to 150 m/s. Far is 1 to 250 radii up at 30 m/s to 6 km/s. Both
    are uniform in their logarithms. The speed is kept while the rest is drawn again until the
    coast is clear, so that slow ones are not thinned out.
    """
    rng, far = np.random.default_rng(seed), seed % 2
    speed = 30 * 200 ** rng.random() if far else 3 * 50 ** rng.random()
    while True:
        u = rng.random(scenario.DIMENSIONS)
        height = shape.radius * 250 ** u[2] if far else 200 * 50 ** u[2]
        point, heading = scenario.overhead(shape, u, height)
        velocity = speed * heading + far * scenario.still(CRAFT, point)
        start = scenario.coast_through(shape, CRAFT, point, velocity, 150 * 4 ** u[5])
        if (flight := Friendly(shape, start)).coast_clearance(AFTERWARDS) >= 2 * CRAFT.standoff:
            return flight
