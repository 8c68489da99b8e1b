"""Didymos, its moon, two craft, and the flights that ``moon.py`` measures."""

import dataclasses
import functools
import math

import numpy as np

from cbf_safety_filter import FilterConfig, Moon, SafetyFilter, Shape, load_shape
from cbf_safety_filter.body.moon import with_moon
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import Planner, make_planner
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.scenario import Scenario
from cbf_safety_filter.sim.vectors import random_direction, rotation

BODY = load_shape("ellipsoid:410,400,305")
MOON = Moon(load_shape("ellipsoid:85,85,57.5"), gm=0.3, orbit_radius=1180.0, orbit_period=42840.0)
EXACT = with_moon(BODY, MOON)
UNSURE = with_moon(BODY, dataclasses.replace(MOON, position_error=10.0))

_DIDYMOS = {"gm": 35.0, "spin_rate": math.tau / (2.26 * 3600)}
_THRUST = {"thrust_scale_error": 0.02, "thrust_pointing_error": math.radians(1)}
HERA = FilterConfig(30.0, 0.01, 2.0, **_DIDYMOS)
REAL_HERA = dataclasses.replace(
    HERA, position_error=5.0, velocity_error=0.005, max_state_age=2.0, **_THRUST
)
CUBESAT = FilterConfig(
    50.0, 8.3e-5, 10.0, position_error=10.0, velocity_error=0.003, max_state_age=10.0,
    delta_v=10.0, **_DIDYMOS, **_THRUST,
)  # fmt: skip
CRAFT = {"no errors": (EXACT, HERA), "with errors": (UNSURE, REAL_HERA)}
AFTERWARDS = 3600.0  # s for which a coast must stay clear once its flight has ended
X, Y, Z = np.eye(3)
PLANES = {"prograde": (X, Y), "retrograde": (Y, X), "polar": (Y, Z)}  # the start, and the heading

filter_of = functools.cache(SafetyFilter)


def coasting(_: State) -> Array:
    return np.zeros(3)


def flown(
    shape: Shape,
    config: FilterConfig,
    start: Scenario,
    planner: Planner | str = coasting,
    seed: int = 0,
) -> FlightLog:
    """A coast's errors jump at random. An attack's point where they do most harm."""
    aim = "random" if planner is coasting else "surface"
    plant = Plant(shape, config, start.position, start.velocity, aim=aim, seed=seed)
    if isinstance(planner, str):
        planner = make_planner(planner, shape, config, seed=seed)
    safety = filter_of(shape, config)
    if config.delta_v is not None:  # a new one has a full tank
        safety = SafetyFilter(shape, config)
    return fly(plant, planner, safety, start.duration)


def coast(seed: int) -> Scenario:
    """One that stays three standoffs from both bodies: through the moon's orbit for an even seed.

    That one crosses the moon's own path at any heading, from 0.15 rad to half a turn from the moon.
    An odd seed passes level, 3 to 100 standoffs over either body. The inertial speed is 0.1 to
    20 m/s. All three are uniform in their logarithms. The speed is kept while the rest is drawn
    again until the coast is clear, so that slow ones are not thinned out.
    """
    rng = np.random.default_rng(seed)
    speed, clear = 0.1 * 200 ** rng.random(), 3 * HERA.standoff
    while True:
        u = rng.random(scenario.DIMENSIONS)
        lead, height = 150 * 4 ** u[5], clear * (100 / 3) ** u[2]
        if seed % 2 == 0:
            angle = rng.choice((-1, 1)) * 0.15 * (math.pi / 0.15) ** u[2]
            point = MOON.orbit_radius * X + 50 * u[6] * random_direction(rng)
            point = rotation((MOON.angle_at(lead, HERA.spin_rate) + angle) * Z) @ point
            heading = random_direction(rng)
        elif u[6] < 0.5:
            point, heading = scenario.overhead(BODY, u, height)
        else:
            point, heading = scenario.overhead(MOON.shape, u, height)
            point = np.array(MOON.to_body(tuple(point), lead, HERA.spin_rate))
            heading = rotation((MOON.angle_at(lead, HERA.spin_rate) + math.pi) * Z) @ heading
        velocity = speed * heading + scenario.still(HERA, point)
        start = scenario.coast_through(EXACT, HERA, point, velocity, lead)
        if clearance(start, AFTERWARDS) >= clear:
            return start


def clearance(start: Scenario, afterwards: float = 0.0) -> float:
    """How close it comes to either body, with no thrust at all."""
    plant = Plant(EXACT, HERA, start.position, start.velocity)
    if plant.impacted:
        return 0.0
    return plant.judge.closest(plant.advance(start.duration + afterwards))


def at_rest(config: FilterConfig, radius: float, seed: int, duration: float) -> Scenario:
    """In inertial space, in a direction within 45° of the moon's plane."""
    around, up = np.random.default_rng(seed).random(2)
    position = radius * scenario.on_sphere(around, 0.15 + 0.7 * up)
    return Scenario(position, scenario.still(config, position), duration)


def circling(config: FilterConfig, radius: float, plane: str, duration: float) -> Scenario:
    """On a circular orbit about both bodies."""
    place, heading = PLANES[plane]
    speed = math.sqrt((config.gm + MOON.gm) / radius)
    velocity = speed * heading + scenario.still(config, radius * place)
    return Scenario(radius * place, velocity, duration)
