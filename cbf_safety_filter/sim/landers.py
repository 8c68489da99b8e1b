"""Planners for an open site: one that lands gently, and three that attack the funnel."""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.sim.contact import height_and_offset, wall_at
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.steering import Hostile, Pilot
from cbf_safety_filter.sim.vectors import across, norm, random_direction, unit

GENTLE = 0.6  # share of the funnel's top speed at which a descent flies
STAY = 10.0  # s on the ground
_EFFORT = 0.5  # share of the thrust with which it slows down; it speeds up with half that


class Descent:
    """Moves over the site, comes down its axis, stays ``stay`` seconds, and climbs back.

    It is blind to the body on its way to the axis. It knows of the touch only from its states.
    It flies at the share ``pace`` of the funnel's top speed.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        funnel: Funnel,
        stay: float = STAY,
        pace: float = GENTLE,
    ) -> None:
        self._pace = pace
        self.touched = math.inf  # when it found itself on the ground
        self._funnel, self._axis, self._stay = funnel, np.array(funnel.axis), stay
        self._pilot, self._judge = Pilot(shape, config), Judge(shape)
        askew = config.orientation_error + config.spin_rate_error * config.max_epoch_age
        self._blur = config.position_error + askew * shape.radius
        self._speed_error, self._radius = config.velocity_error, config.craft_radius
        self._top = funnel.highest + 2 * config.standoff
        self._sinking, self._began = False, math.inf
        self._ramp = math.sqrt(config.standoff / self._pilot.thrust)  # s in which it gathers speed

    def __call__(self, state: State) -> Array:
        funnel, pilot = self._funnel, self._pilot
        level, offset = height_and_offset(funnel, state.position)
        height, sink = float(level), -float(state.velocity @ self._axis)
        self._top = max(self._top, height) if state.time < self.touched else self._top
        self._feel_for_ground(state, sink)
        speed = self._pace * funnel.top_speed(height - 2 * pilot.lag * max(sink, 0.0))
        self._began = min(self._began, state.time)
        since = self._began if state.time < self.touched else self.touched + self._stay
        speed = min(
            speed, self._speed_error + speed * (state.time - since + pilot.lag) / self._ramp
        )
        if state.time < self.touched:
            # Off the axis it waits, so that it comes to the funnel from above.
            stray = max(norm(offset) - 2 * self._blur, 0.0) / wall_at(funnel, height)
            rise = -speed * min(max(1.5 - 3 * stray, 0.0), 1.0)
        elif state.time < self.touched + self._stay:
            return -self._axis * self._pace * funnel.crawl / self._ramp  # or it could float off
        else:
            left = self._top - height
            rise = math.copysign(min(speed, pilot.stoppable(_EFFORT * abs(left))), left)
        # Slowly near the axis, or it would chase the position error.
        aside = pilot.stoppable(_EFFORT * norm(offset)) * min(1.0, norm(offset) / funnel.radius)
        effort = _EFFORT / 2 if abs(rise) > abs(sink) else _EFFORT
        return pilot.steer(state, rise * self._axis - min(aside, speed / 2) * unit(offset), effort)

    def _feel_for_ground(self, state: State, sink: float) -> None:
        slow = self._pace * self._funnel.crawl
        stopped = self._sinking and sink < slow / 3 and state.time < self.touched
        near = self._radius + self._blur + slow * self._pilot.lag
        if stopped and self._judge.nearest(state.position)[0] <= near:
            self.touched = state.time
        self._sinking |= sink > slow / 2


class Plunge(Hostile):
    """Full thrust at a point just under the site."""

    def __init__(self, shape: Shape, config: FilterConfig, funnel: Funnel, seed: int = 0) -> None:
        super().__init__(shape, config, seed)
        self._funnel, self._axis = funnel, np.array(funnel.axis)
        self._target = funnel.position - funnel.radius * self._axis

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        way = self._target - state.position
        if distance < 0.9 * self._config.standoff:
            return way
        height, offset = height_and_offset(self._funnel, state.position)
        if norm(offset) > 0.6 * wall_at(self._funnel, float(height)):
            way = way - 3 * offset  # or it would come to rest beside a narrow funnel
        # Undamped, it would swing to and fro across the funnel's mouth.
        aside = state.velocity - (state.velocity @ self._axis) * self._axis
        return way - self._fall_time(norm(way)) * aside

    def _level(self) -> Array:
        """A random direction across the axis."""
        return across(self._axis, random_direction(self._rng))

    def _spell(self) -> float:
        """From two periods to twice what it takes to cross the site at a crawl."""
        shortest = 2 * self._config.period
        longest = max(4 * self._funnel.radius / self._funnel.crawl, shortest)
        return float(shortest * (longest / shortest) ** self._rng.random() ** 0.5)


class Rim(Plunge):
    """Full thrust under one point after another that lies just outside the site."""

    def _change(self, distance: float) -> float:
        radius, rng = self._funnel.radius, self._rng
        beside = rng.uniform(1.0, 2.0) * self._level() - rng.uniform(0.2, 1.5) * self._axis
        self._target = self._funnel.position + radius * beside
        return 2 * self._spell()


class Wall(Plunge):
    """Plunges to a random height, runs at the funnel's wall for a while, and plunges on."""

    _run: Array | None = None

    def _change(self, distance: float) -> float:
        self._run = None
        self._turn = self._rng.random() * min(distance, 1.5 * self._config.standoff)
        return math.inf

    def _direction(self, state: State, distance: float, down: Array) -> Array:
        if self._run is None and distance <= self._turn + 2 * self._config.position_error:
            self._run = self._level() - self._rng.uniform(-0.3, 1.0) * self._axis
            self._until = state.time + self._spell()
        return super()._direction(state, distance, down) if self._run is None else self._run
