"""What planners are built from: the drift to cancel, and full thrust in a direction."""

import math

import numpy as np

from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.thrust_set import faces, thrust_set_of
from cbf_safety_filter.sim.binary_judge import judge_of
from cbf_safety_filter.sim.judge import without_moon
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.vectors import cross, norm, turned


class Pilot:
    """Holds a velocity, and cancels gravity, spin and any tide.

    Attributes:
        thrust: that of the weakest axis, m/s².
        lag: the time in which it makes up a gap in velocity, s.
    """

    def __init__(self, shape: Shape, config: FilterConfig) -> None:
        self.thrust = config.least_thrust
        self.lag = 2 * (config.period + config.command_delay + config.max_state_age)
        body = without_moon(shape)
        self._gravity = Polyhedron(body, config.gm, exact=False) if config.gm else None
        self._spin = np.array([0.0, 0.0, config.spin_rate])
        self._tide = config.orbit_rate**2 * np.array([2.0, -1.0, -1.0])

    def stoppable(self, distance: float) -> float:
        """The speed from which half the thrust stops the craft, after a wait of four lags."""
        wait = 2 * self.lag * self.thrust
        return math.sqrt(wait**2 + self.thrust * distance) - wait

    def steer(self, state: State, velocity: Array, effort: float = 1.0) -> Array:
        """Thrust towards ``velocity``, with at most the share ``effort`` of what drift leaves."""
        drift = -cross(self._spin, 2 * state.velocity + cross(self._spin, state.position))
        drift += self._tide * state.position
        if self._gravity is not None:
            drift += self._gravity.acceleration(state.position)
        steer = (velocity - state.velocity) / self.lag
        spare = effort * max(self.thrust - norm(drift), self.thrust / 2)
        return steer * min(1.0, spare / (norm(steer) or 1.0)) - drift


class Homing:
    """Flies at the origin at a ``speed``, and cancels all that would make it miss.

    In orbit, thrust straight at a distant body takes the craft past it.
    """

    def __init__(self, shape: Shape, config: FilterConfig, speed: float) -> None:
        self._pilot, self._speed = Pilot(shape, config), speed

    def __call__(self, state: State) -> Array:
        inward = -state.position / norm(state.position)
        closing = min(
            float(state.velocity @ inward) + self._pilot.thrust * self._pilot.lag, self._speed
        )
        return self._pilot.steer(state, closing * inward)


class Hostile:
    """Full thrust at the nearest point of the surface, be it the body's or its moon's."""

    def __init__(self, shape: Shape, config: FilterConfig, seed: int = 0) -> None:
        self._judge = judge_of(shape, config.spin_rate)
        self._config, self._least = config, config.least_thrust
        self._faces, self._box = faces(thrust_set_of(config)), np.abs(config.axis_limits).max(0)
        self._rng = np.random.default_rng(seed)
        self._until = -math.inf

    def __call__(self, state: State) -> Array:
        distance, down, _ = self._judge.ground_at(state.position, state.time - state.age)
        if state.time >= self._until:
            self._until = state.time + self._change(distance)
        direction = self._direction(state, distance, down)
        along = self._faces[:, :3] @ turned(state.attitude, direction, back=True)
        share = float((along / self._faces[:, 3]).max())
        return direction / (share or 1.0)

    def _change(self, distance: float) -> float:
        """Draw the next manoeuvre, and say for how many seconds it lasts."""
        return math.inf

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        return down

    def _fall_time(self, distance: float) -> float:
        return max(math.sqrt(2 * distance / self._least), 2 * self._config.period)
