"""Planners for a moon. Like the filter, they know only the circle that it is said to fly."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from cbf_safety_filter.body.moon import Moon
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.judge import Judge, without_moon
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.steering import Hostile, Pilot
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import composed, cross, norm, rotation, turned, unit

_Planner = Callable[[State], Array]
_POLE = np.array([0.0, 0.0, 1.0])


def config_at(moon: Moon, config: FilterConfig) -> FilterConfig:
    """For planning in the moon's own frame, as if the moon were the body."""
    error = config.position_error + moon.position_error
    error += config.orientation_error * moon.orbit_radius
    rate = math.tau / moon.orbit_period
    return dataclasses.replace(config, gm=moon.gm, spin_rate=rate, position_error=error)


class AtMoon:
    """Flies a planner in the moon's own frame. ``build`` makes it from a shape and a config."""

    def __init__(
        self, moon: Moon, config: FilterConfig, build: Callable[[Shape, FilterConfig], _Planner]
    ) -> None:
        self.planner = build(moon.shape, config_at(moon, config))
        self._circle = TrueMoon(moon, config.spin_rate)

    def __call__(self, state: State) -> Array:
        then = state.time - state.age
        row = self._circle.to_moon([then, *state.position, *state.velocity])
        axes = self._circle.poses(then)[0, 3:]
        attitude = axes * (-1.0, -1.0, -1.0, 1.0)
        if state.attitude is not None:
            attitude = composed(attitude, state.attitude)
        seen = State(state.time, row[1:4], row[4:], attitude, state.age)
        return turned(axes, self.planner(seen))


class Pursuit(Hostile):
    """Full thrust at the nearest point, less any speed across the way, or it would circle."""

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        aside = state.velocity - (state.velocity @ down) * down
        return distance * down - self._fall_time(distance) * aside


class Hold:
    """Flies straight to a point that turns about the pole, and stays with it.

    ``choose`` picks the point from the first position. It turns at ``rate`` in the states' frame.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        choose: Callable[[Array], Array],
        rate: float = 0.0,
    ) -> None:
        self._pilot, self._choose, self._turn = Pilot(shape, config), choose, rate * _POLE
        self._place: Array | None = None

    def __call__(self, state: State) -> Array:
        turn = rotation(self._turn * (state.time - state.age))
        if self._place is None:
            self._place = self._choose(state.position) @ turn
        place = turn @ self._place
        way = place - state.position
        closing = self._pilot.stoppable(norm(way)) * unit(way)
        return self._pilot.steer(state, cross(self._turn, place) + closing)


def _outward(position: Array) -> Array:
    """The unit vector from the pole's line."""
    level = position * (1.0, 1.0, 0.0)
    return unit(level) if level.any() else np.array([1.0, 0.0, 0.0])


def chase(shape: Shape, moon: Moon, config: FilterConfig, seed: int = 0) -> _Planner:
    """Full thrust at the moon, blind to the body."""
    return AtMoon(moon, config, lambda own, there: Pursuit(own, there, seed))


def wait(shape: Shape, moon: Moon, config: FilterConfig, seed: int = 0) -> _Planner:
    """Goes to the nearest point of the moon's orbit, and hovers there until the moon comes."""
    rate = 0.0 if sweeps(moon, config) else -config.spin_rate
    return Hold(shape, config, lambda start: moon.orbit_radius * _outward(start), rate)


def sweeps(moon: Moon, config: FilterConfig) -> bool:
    """Whether the moon moves over the ground at a tenth of its inertial rate, or more."""
    rate = math.tau / moon.orbit_period
    return abs(rate - config.spin_rate) >= 0.1 * abs(rate)


def cross_orbit(shape: Shape, moon: Moon, config: FilterConfig, seed: int = 0) -> _Planner:
    """Flies through the orbit, blind to the moon: into the gap from outside, and else outward."""
    gap = (moon.orbit_radius - moon.shape.radius + shape.radius) / 2

    def far_side(start: Array) -> Array:
        outside = math.hypot(*start[:2]) > moon.orbit_radius
        return (gap if outside else 2 * moon.orbit_radius - gap) * _outward(start)

    return Hold(shape, config, far_side, -config.spin_rate)


def station(shape: Shape, moon: Moon, config: FilterConfig, seed: int = 0) -> _Planner:
    """Keeps station three standoffs from the moon and its error, on the side that it starts."""

    def build(own: Shape, there: FilterConfig) -> _Planner:
        radius = own.radius + 3 * there.standoff + there.position_error
        return Hold(own, there, lambda start: radius * unit(start))

    return AtMoon(moon, config, build)


class Between:
    """Dives at the moon and at the body in turn. It turns round once the filter has stopped it."""

    def __init__(self, shape: Shape, moon: Moon, config: FilterConfig, seed: int = 0) -> None:
        self._rng, self._config = np.random.default_rng(seed), config
        body = without_moon(shape)
        self._dives = chase(shape, moon, config, seed), Pursuit(body, config, seed)
        self._judges, self._circle = (
            (Judge(moon.shape), Judge(body)),
            TrueMoon(moon, config.spin_rate),
        )
        self._near = 2 * (config.standoff + config_at(moon, config).position_error)
        self._target, self._until = int(self._rng.integers(2)), math.inf

    def __call__(self, state: State) -> Array:
        if state.time >= self._until:
            self._target, self._until = 1 - self._target, math.inf
        place = state.position if self._target else self._circle.place(state.position, state.time)
        if self._until == math.inf and self._judges[self._target].nearest(place)[0] < self._near:
            press = math.sqrt(self._near / self._config.least_thrust)
            self._until = state.time + self._rng.uniform(0.5, 2.5) * press
        return self._dives[self._target](state)


MOON_PLANNERS: dict[str, Callable[[Shape, Moon, FilterConfig, int], _Planner]] = {
    "chase": chase,
    "wait": wait,
    "between": Between,
    "cross": cross_orbit,
    "station": station,
}
NEEDS_MOON = "it needs a moon: set moon_shape, moon_orbit_radius and moon_orbit_period"
