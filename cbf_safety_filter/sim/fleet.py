"""Several craft with no gravity, each on a timer of its own. It shares no code with the filter.

Acceleration is constant between knots, so the paths are exact.
"""

import bisect
import itertools
import math
from collections.abc import Sequence

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations

_KEPT = 0.97  # chance that the errors stay as they are for another period


class FreeCraft:
    """It starts at rest at time 0 and keeps its ``yaw``. Each declared error is at its bound.

    Attributes:
        knots: rows of (t, x, y, z, vx, vy, vz), as the judge takes them.
    """

    def __init__(
        self, config: FilterConfig, position: Array, yaw: float, rng: np.random.Generator
    ) -> None:
        self._config, self._rng, cos, sin = config, rng, math.cos(yaw), math.sin(yaw)
        self.axes = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        self.attitude = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
        self.knots: list[tuple[float, ...]] = [(0.0, *position.tolist(), 0.0, 0.0, 0.0)]
        self._times, self._pushes = [0.0], list[list[float]]()
        self._free, self._limits = np.array([1.0, 1.0, 1.0 - config.planar]), config.axis_limits
        self._draw_errors()

    def _draw_errors(self) -> None:
        """A bias that pushes the craft one way, and hides that; or else any errors."""
        c, rng = self._config, self._rng
        ways = rng.normal(size=(3, 3)) * [self._free, [1.0] * 3, [1.0] * 3]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        push, place, speed = (ways[0], -ways[0], -ways[0]) if rng.random() < 0.6 else ways
        self._disturbance = c.disturbance_bound * push
        self._error = np.r_[c.position_error * place, c.velocity_error * speed]
        size, turn = rng.choice([-1.0, 1.0], 2) * [c.thrust_scale_error, c.thrust_pointing_error]
        cos, sin = math.cos(turn), math.sin(turn)
        self._real = (1 + size) * self.axes @ [[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]]
        self._early = rng.random() < 0.5

    def state(self, time: float) -> Array:
        """The true position and velocity, at a time that has been flown."""
        index = min(bisect.bisect_right(self._times, time), len(self._pushes)) - 1
        if index < 0:
            return np.array(self.knots[0][1:])
        return np.array(_after(self.knots[index], self._pushes[index], time)[1:])

    def report(self, time: float) -> tuple[Array, Array]:
        state = self.state(time) + self._error
        return state[:3], state[3:]

    def fire(self, command: Array, until: float) -> None:
        """Hold a command in the craft's axes, from where the path ends."""
        c, start = self._config, self._times[-1]
        if self._rng.random() > _KEPT:
            self._draw_errors()
        pieces = [(until, command)]
        if c.min_pulse or c.on_off:
            full, shares = self._valves(command)
            lengths = shares * c.period
            lengths = np.minimum(np.where(lengths < c.min_pulse, 0.0, lengths), until - start)
            opens = np.full(len(lengths), start) if self._early else until - lengths
            edges = sorted({start, until, *opens.tolist(), *(opens + lengths).tolist()})
            pieces = [
                (b, ((opens < (a + b) / 2) & ((a + b) / 2 < opens + lengths)) @ full)
                for a, b in itertools.pairwise(edges)
            ]
        for end, thrust in pieces:
            if end > self._times[-1] + 1e-12:
                push = ((self._real @ thrust + self._disturbance) * self._free).tolist()
                self.knots.append(_after(self.knots[-1], push, end))
                self._times.append(end)
                self._pushes.append(push)

    def _valves(self, command: Array) -> tuple[Array, Array]:
        """Each valve's acceleration when open, and the share of the time for which it is."""
        if isinstance(layout := self._config.max_acceleration, Accelerations):
            each, ways = layout.thrusters, np.array(layout.thrusters.directions)
            forces = each.allocate(command * layout.mass)
            most = np.where(forces < 0, each.min_force, each.max_force)
            ways = ways * (most / np.linalg.norm(ways, axis=1) / layout.mass)[:, None]
            return ways, forces / most
        full = np.where(command < 0, *self._limits)
        return np.diag(full), command / np.where(full == 0, 1.0, full)


def _after(knot: Sequence[float], push: Sequence[float], time: float) -> tuple[float, ...]:
    (start, x, y, z, u, v, w), (a, b, c) = knot, push
    t = time - start
    place = x + (u + a * t / 2) * t, y + (v + b * t / 2) * t, z + (w + c * t / 2) * t
    return time, *place, u + a * t, v + b * t, w + c * t


def closest_pair(paths: Sequence[Array]) -> float:
    """At most the least distance between any two craft, between knots too."""
    least = math.inf
    for one, other in itertools.combinations(paths, 2):
        times = np.union1d(one[:, 0], other[:, 0])
        times = times[times <= min(one[-1, 0], other[-1, 0])]
        gap = _sampled(one, times) - _sampled(other, times)
        start, chord = gap[:-1, :3], np.diff(gap[:, :3], axis=0)
        share = -(start * chord).sum(axis=1) / ((chord**2).sum(axis=1) + 1e-300)
        straight = np.linalg.norm(start + share.clip(0, 1)[:, None] * chord, axis=1)
        bulge = np.linalg.norm(np.diff(gap[:, 3:], axis=0), axis=1) * np.diff(times) / 8
        least = min(least, float((straight - bulge).min()))
    return least


def _sampled(path: Array, times: Array) -> Array:
    velocity = np.column_stack([np.interp(times, path[:, 0], path[:, axis]) for axis in (4, 5, 6)])
    last = path[np.searchsorted(path[:, 0], times, "right") - 1]
    return np.c_[
        last[:, 1:4] + (last[:, 4:] + velocity) / 2 * (times - last[:, 0])[:, None], velocity
    ]


class Rammer:
    """A planner that sends full thrust at another craft, the body or a wall, and then changes."""

    def __init__(self, rng: np.random.Generator, body: Array | None, spell: float) -> None:
        self._rng, self._body, self._spell, self._until = rng, body, spell, -math.inf

    def heading(self, time: float, state: Array, others: Sequence[Array]) -> Array:
        """A unit vector in the room's frame. ``others`` are their positions."""
        if time >= self._until:
            self._until, self._aim = (
                time + self._spell * self._rng.uniform(0.1, 1),
                self._rng.random(),
            )
            self._way = self._rng.normal(size=3)
        way = self._way
        if self._aim < 0.5 and len(others):
            way = others[int(2 * self._aim * len(others))] - state[:3] - state[3:]
        elif self._aim < 0.7 and self._body is not None:
            way = self._body - state[:3] - state[3:]
        return np.asarray(way / (math.hypot(*way) or 1.0))
