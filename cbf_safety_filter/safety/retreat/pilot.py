"""A retreat, period by period: ride out a gap, then coast or burn once, then stop."""

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.paths import World, ground
from cbf_safety_filter.safety.retreat.planning import FirstLeg, Plan, Planner, Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning, about_z, as_vector
from cbf_safety_filter.safety.site import Funnel

_SHARE_OF_FALL = 0.05  # of the time for which a coast is safe, that may be spent waiting
_WAITING_SLEW = 0.1  # rad by which a slew may make the attitude unsure meanwhile
_WAITING_TURN = 1.0  # rad that max_turn_rate may

Quaternion = tuple[float, float, float, float]
# The filter, on a state that is already carried: position, velocity, nominal and attitude.
Guard = Callable[[Vector, Vector, Vector, Quaternion], FilterResult]


class Phase(str, Enum):
    """How far a retreat has come."""

    WAITING = "waiting"  # for the state to return, while the filter guards the reckoned one
    BURNING = "burning"
    COASTING = "coasting"  # thrusters off, on a path that should stay clear
    ADRIFT = "adrift"  # thrusters off, on one that may not


def short_gap(period: float) -> float:
    """For how long a loss of the state is always ridden out, s."""
    return max(10.0, 6 * period)


def way_up(funnel: Funnel | None, position: Vector) -> FirstLeg | None:
    """The climb out of the funnel that the craft is in, if it is in one."""
    if funnel is None:
        return None
    height = float(np.dot(funnel.axis, np.subtract(position, funnel.position)))
    return FirstLeg(funnel.axis, funnel.height - height)


def warm_up(world: World, config: FilterConfig) -> None:
    """Compile or load the kernels, so that no retreat has to."""
    start = Reckoning((0.0, 0.0, 2 * world.numbers[2]), ZERO, 0.0, 0.0)
    Planner(world, config, start.after(world, config, ZERO, config.period), Slew()).coast()


class Pilot:
    """Flies one retreat. Its times are in seconds from the retreat's start.

    Attributes:
        funnel: the one that the craft is in, if any. A burn begins up its axis.
        plan: the plan, once it is made.
    """

    def __init__(self, world: World, config: FilterConfig) -> None:
        self._world, self._config = world, config
        self.funnel: Funnel | None = None
        self.phase = Phase.WAITING
        self.plan: Plan | None = None
        self._due: float | None = None  # when to stop waiting
        self._begun = 0.0

    def reconfigure(self, world: World, config: FilterConfig) -> None:
        """A plan that is under way is kept."""
        self._world, self._config = world, config

    def step(
        self,
        time: float,
        state: Reckoning,
        attitude: Quaternion,
        slew: Slew,
        guard: Guard,
        nominal: Vector = ZERO,
    ) -> FilterResult:
        """The command for this period, in the craft's axes. ``state`` is for when it takes effect.

        ``nominal`` is what to fly while waiting, as far as it is safe.
        """
        if self.plan is None and slew.time_left > 0:
            result = guard(state.position, state.velocity, nominal, attitude)
            if result.mode is Mode.INSIDE or not self._is_due(time, state, slew):
                return _uncertified(result, "guarding the reckoned state until a retreat is due")
            self.make_plan(time, state, slew)
        thrust = self.thrust(time) if slew.time_left > 0 else self._give_up(time, state, slew)
        assert self.plan is not None
        box = self._config.box
        return FilterResult(
            np.clip(in_axes(attitude, thrust), -box, box),
            Mode.BRAKING,
            ground(*self._world, state.position, 0.0)[0],
            self.plan.clearance - self._config.standoff,
            False,
            (),
            state.position,
            self.describe(time),
        )

    def make_plan(self, time: float, state: Reckoning, slew: Slew) -> None:
        """Stop waiting."""
        planner = Planner(self._world, self._config, state, slew)
        self.plan = planner.coast()
        if not self.plan.clear and slew.time_left > 0:
            self.plan = planner.burn(way_up(self.funnel, state.position))
        self._begun = time

    def thrust(self, time: float) -> Vector:
        """The plan's thrust for the period from ``time``, in the body-fixed frame."""
        assert self.plan is not None
        plan, since = self.plan, time - self._begun
        middle = since + self._config.period / 2
        if middle < plan.duration:
            self.phase = Phase.BURNING
            return about_z(plan.thrust_at(middle), -self._config.spin_rate * since)
        self.phase = Phase.COASTING if plan.clear and since < plan.clear_until else Phase.ADRIFT
        return ZERO

    @property
    def protects(self) -> bool:
        """Whether the craft is expected to stay clear."""
        return self.plan is None or (self.plan.clear and self.phase is not Phase.ADRIFT)

    def describe(self, time: float) -> str:
        """What the plan is doing, in words."""
        assert self.plan is not None
        plan, since = self.plan, time - self._begun
        if self.phase is Phase.BURNING:
            burn = (
                f"retreating: {plan.duration - since:.0f} s left of a {plan.delta_v:.3g} m/s burn"
            )
            return burn if plan.clear else f"{burn}, which may not get clear"
        if self.phase is Phase.ADRIFT:
            return "commanding zero on a path that may strike the body"
        if math.isinf(plan.clear_until):
            return "coasting on a path that leaves the body for good"
        return f"coasting on a path that stays clear for {(plan.clear_until - since) / 3600:.1f} h"

    def _is_due(self, time: float, state: Reckoning, slew: Slew) -> bool:
        config = self._config
        if time < min(short_gap(config.period), slew.time_left / 4):
            return False
        if self._due is None:
            coast = Planner(self._world, config, state, slew).coast()
            turning = _WAITING_TURN / (config.max_turn_rate or 1e-300) - slew.age
            known = min(turning, slew.time_until(_WAITING_SLEW))
            self._due = (
                0.0 if coast.clear else min(_SHARE_OF_FALL * coast.clear_until, time + known)
            )
        return time >= self._due

    def _give_up(self, time: float, state: Reckoning, slew: Slew) -> Vector:
        """The attitude is no longer known. A burn that this cuts short is judged again."""
        if self.plan is None or time - self._begun + self._config.period < self.plan.duration:
            self.make_plan(time, state, slew)
        return self.thrust(time)


class Retreat(Pilot):
    """A pilot that keeps its own time and reckoning, for a caller that comes once a period."""

    def __init__(
        self, world: World, config: FilterConfig, position: Array, velocity: Array
    ) -> None:
        super().__init__(world, config)
        errors = config.position_error, config.velocity_error
        self.state = Reckoning(as_vector(position), as_vector(velocity), *errors)
        self._periods = 0

    def next(self, thrust: Array, idle: int, attitude: Quaternion, guard: Guard) -> FilterResult:
        """After a period of the last ``thrust``, in the body-fixed frame, and ``idle`` of none."""
        world, config = self._world, self._config
        self.state = self.state.after(world, config, as_vector(thrust), config.period)
        if idle:
            self.state = self.state.after(world, config, ZERO, idle * config.period)
            if self.phase is Phase.BURNING:
                self.plan = None  # part of the burn is missing
        self._periods += 1 + idle
        time = self._periods * config.period
        return self.step(time, self.state, attitude, Slew(ZERO, time), guard)


def in_axes(attitude: Quaternion, vector: Vector) -> Array:
    """From the body-fixed frame to the craft's axes."""
    (x, y, z, w), (a, b, c) = attitude, vector
    k = 2 / (x * x + y * y + z * z + w * w)
    tx, ty, tz = k * (z * b - y * c), k * (x * c - z * a), k * (y * a - x * b)
    return np.array(
        [a + w * tx + z * ty - y * tz, b + w * ty + x * tz - z * tx, c + w * tz + y * tx - x * ty]
    )


def _uncertified(result: FilterResult, fault: str) -> FilterResult:
    r = result
    return FilterResult(r.command, r.mode, r.clearance, r.barrier, False, r.plates, r.stop, fault)
