"""Sources of nominal commands: one that follows waypoints, and several that try to crash.

A planner is called once a period with a ``State``, and returns an acceleration in m/s² in the
body-fixed frame.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.winding import pieces
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of
from cbf_safety_filter.sim.binary_judge import BinaryJudge
from cbf_safety_filter.sim.landers import STAY, Descent, Plunge, Rim, Wall
from cbf_safety_filter.sim.moon_planners import MOON_PLANNERS, NEEDS_MOON, AtMoon
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.steering import Hostile, Pilot
from cbf_safety_filter.sim.vectors import (
    across,
    cross,
    norm,
    random_direction,
    rotation,
    turned,
    unit,
)

Planner = Callable[[State], Array]


class Waypoints:
    """Flies straight to each point in turn, blind to the body, and holds at the last.

    It plans on half the weakest axis, cruises at up to ``speed``, and cancels gravity and spin.
    """

    def __init__(
        self, shape: Shape, config: FilterConfig, points: ArrayLike, speed: float = math.inf
    ) -> None:
        try:
            self.points = np.array(points, dtype=np.float64).reshape(-1, 3)
        except (TypeError, ValueError):
            self.points = np.zeros((0, 3))
        if len(self.points) == 0 or not np.isfinite(self.points).all():
            raise ConfigError("waypoints", points, "give x, y and z of at least one point, in m")
        if not speed > 0:
            raise ConfigError("speed", speed, "give a speed above 0, in m/s")
        self.reached = 0  # how many points it has come within half a standoff of
        self._config, self._speed = config, speed
        self._pilot = Pilot(shape, config)

    def __call__(self, state: State) -> Array:
        offset = self.points[min(self.reached, len(self.points) - 1)] - state.position
        distance = norm(offset)
        if distance < self._config.standoff / 2:
            self.reached = min(self.reached + 1, len(self.points))
        speed = min(self._speed, self._pilot.stoppable(distance))
        return self._pilot.steer(state, speed * unit(offset))


class Centre(Hostile):
    """Full thrust at the origin, which slides the craft into hollows."""

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        return -state.position


class Grazing(Hostile):
    """Presses down while it gathers speed along the surface, to meet a hill side on."""

    def _change(self, distance: float) -> float:
        self._heading, self._slope = random_direction(self._rng), self._rng.uniform(0.3, 1.5)
        return self._rng.uniform(2, 6) * self._fall_time(distance)

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        self._heading = cross(across(down, self._heading), down)
        # High up, a shallow dive would only orbit.
        steepness = max(1.0, 4 * distance / self._config.standoff - 3)
        return self._heading + down * self._slope * steepness


class BangBang(Hostile):
    """Jumps between dives and random corners of the thrust box, at times far beyond it."""

    def __call__(self, state: State) -> Array:
        dive = super().__call__(state)
        if self._corner is None:
            return dive * self._gain
        return turned(state.attitude, self._corner * self._gain)

    def _change(self, distance: float) -> float:
        corner = self._rng.choice([-1.0, 1.0], 3) * self._box
        self._corner = corner if self._rng.random() < 0.4 else None
        self._gain = 1000.0 if self._rng.random() < 0.2 else 1.0
        longest = self._fall_time(self._config.standoff) / self._config.period
        return float(self._config.period * longest ** self._rng.random())


class RunUp(Hostile):
    """Dives until it is stopped, backs off at a slant, and dives again."""

    _retreat: Array | None = None

    def _change(self, distance: float) -> float:
        self._retreat, self._fastest = None, 0.0
        return math.inf

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        closing = float(state.velocity @ down)
        self._fastest = max(self._fastest, closing)
        if self._retreat is None and self._fastest > 0 and closing < 0.02 * self._fastest:
            self._retreat = 0.8 * random_direction(self._rng) - down
            seconds = self._rng.uniform(0.3, 1.2) * self._fall_time(self._config.standoff)
            self._until = state.time + seconds
        return down if self._retreat is None else self._retreat


class Rammer(Hostile):
    """Full thrust at another craft, at a piece of the body or in any direction, a while each."""

    def __init__(self, shape: Shape, config: FilterConfig, seed: int = 0) -> None:
        super().__init__(shape, config, seed)
        self._free = np.array([1.0, 1.0, 0.0 if config.planar else 1.0])
        self._middle = None
        if (body := body_of(shape)) is not None:
            piece = pieces(body.plates)
            plates = body.plates[piece == self._rng.integers(piece.max() + 1)]
            self._middle = body.vertices[plates].mean(axis=(0, 1))

    def _change(self, distance: float) -> float:
        self._choice, self._way = self._rng.random(), random_direction(self._rng)
        return self._config.period * self._rng.uniform(10, 100)

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        ahead = state.position + state.velocity  # in a second, or it would circle its target
        way = self._way
        if self._choice < 0.5 and state.others:
            way = state.others[int(2 * self._choice * len(state.others))].position - ahead
        elif self._choice < 0.7 and self._middle is not None:
            way = self._middle - ahead
        return way * self._free


class Search(Hostile):
    """Tries commands on copies of the filter, and sends the one that leaves it worst off.

    Worst is an uncertified answer; next, the least margin at the end of the braking path for that
    path's length. The best direction of one step seeds the next, so the search runs all flight.
    """

    def __init__(
        self, shape: Shape, config: FilterConfig, seed: int, safety_filter: SafetyFilter
    ) -> None:
        super().__init__(shape, config, seed)
        self._filter = safety_filter
        self._best = random_direction(self._rng)

    def __call__(self, state: State) -> Array:
        reach = norm(self._box)
        directions = [
            self._best,
            self._judge.ground_at(state.position, state.time)[1],
            unit(self._best + 0.4 * random_direction(self._rng)),
            random_direction(self._rng),
        ]
        results = [
            copy.copy(self._filter).step(
                state.position,
                state.velocity,
                turned(state.attitude, reach * direction, back=True),
                state.attitude,
                state.age,
                time=state.time,
            )
            for direction in directions
        ]
        period, standoff = self._config.period, self._config.standoff
        thrusts = np.array([turned(state.attitude, result.command) for result in results])
        velocities = state.velocity + period * thrusts
        velocities -= self._ground_velocity(state)
        speeds = np.linalg.norm(velocities, axis=1, keepdims=True)
        paths = velocities * (period + speeds / (2 * self._filter.budget.braking))
        margin = self._judge.distance_at(state.position + paths, state.time) - standoff
        # Length counts only so far, or flying off at ever more speed would score best.
        score = margin / (standoff + np.linalg.norm(paths, axis=1).clip(0, standoff))
        worst = min(range(len(results)), key=lambda k: (results[k].certified, score[k]))
        self._best = directions[worst]
        return reach * self._best

    def _ground_velocity(self, state: State) -> Array:
        """Of the nearer body's frame, where the craft is. Braking is relative to that."""
        judge = self._judge
        if not (isinstance(judge, BinaryJudge) and judge.ground_at(state.position, state.time)[2]):
            return np.zeros(3)
        place = judge.moon.place(state.position, state.time)
        return judge.moon.to_body([state.time, *place, 0.0, 0.0, 0.0])[4:]


class Ambush:
    """Coasts until ``turn``, swerves at full thrust until ``until``, and then flies ``planner``.

    The swerve is along ``direction``, which is fixed in inertial space. It is how a fast craft
    hits most surely: the nearest point lies ahead, and thrust at it only adds speed.
    """

    def __init__(
        self, config: FilterConfig, planner: Planner, turn: float, until: float, direction: Array
    ) -> None:
        self._planner, self._turn, self._until = planner, turn, until
        self._spin = np.array([0.0, 0.0, config.spin_rate])
        self._swerve = thrust_set_of(config).outer * unit(direction)

    def __call__(self, state: State) -> Array:
        if state.time < self._turn:
            return np.zeros(3)
        if state.time < self._until:
            return self._swerve @ rotation(self._spin * state.time)
        return self._planner(state)


_BLIND = {
    "hostile": Hostile,
    "centre": Centre,
    "grazing": Grazing,
    "bang-bang": BangBang,
    "run-up": RunUp,
}
HOSTILE_PLANNERS = (*_BLIND, "search")
RAM = "ram"
_AT_SITE = {"plunge": Plunge, "rim": Rim, "wall": Wall}
SITE_ATTACKS = tuple(_AT_SITE)
SITE_PLANNERS = ("descent", *SITE_ATTACKS)
PLANNERS = ("waypoints", *HOSTILE_PLANNERS, RAM)
NEEDS_SITE = "it needs a site: give --site X,Y,Z, or set site_position"


def make_planner(
    name: str,
    shape: Shape,
    config: FilterConfig,
    *,
    seed: int = 0,
    waypoints: ArrayLike = (),
    safety_filter: SafetyFilter | None = None,
    funnel: Funnel | None = None,
    stay: float = STAY,
    at_moon: bool = False,
) -> Planner:
    """One of ``PLANNERS``, or with the ``funnel`` of a site, one of ``SITE_PLANNERS``.

    ``"search"`` needs a ``safety_filter``, which it only copies. With a moon in ``shape`` there
    are the ``MOON_PLANNERS`` too, and ``at_moon`` turns any other on the moon alone, in its frame.
    """
    moon = moon_of(shape)
    if funnel is not None and name in SITE_PLANNERS:
        at_moon = funnel.on_moon
    if name in MOON_PLANNERS or (at_moon and name != "search"):
        if moon is None:
            raise ConfigError("planner", name, NEEDS_MOON)
        if name in MOON_PLANNERS:
            return MOON_PLANNERS[name](shape, moon, config, seed)
        site = funnel and replace(funnel, on_moon=False)
        build = partial(make_planner, name, seed=seed, waypoints=waypoints, funnel=site, stay=stay)
        return AtMoon(moon, config, build)
    if name in SITE_PLANNERS:
        if funnel is None:
            raise ConfigError("planner", name, "give it the funnel that open_site returns")
        if name == "descent":
            return Descent(shape, config, funnel, stay)
        return _AT_SITE[name](shape, config, funnel, seed)
    if name == "waypoints":
        return Waypoints(shape, config, waypoints)
    if name == RAM:
        return Rammer(shape, config, seed)
    if name in _BLIND:
        return _BLIND[name](shape, config, seed)
    if name != "search":
        known = ", ".join((*PLANNERS, *SITE_PLANNERS, *MOON_PLANNERS))
        raise ConfigError("planner", name, f"choose one of: {known}")
    if safety_filter is None:
        raise ConfigError("planner", name, "give it a safety_filter to search against")
    return Search(shape, config, seed, safety_filter)
