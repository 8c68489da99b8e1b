"""A retreat, period by period: ride out a gap, then coast or burn once, then stop.

The library and the node fly it on dead reckoning, with ``reckon``. With a good state the filter
flies a certified departure instead. Where there can be none, ``lead`` takes the planner's place.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, as_vector, dot, scale, sub
from cbf_safety_filter.safety import site
from cbf_safety_filter.safety.certificate.estimate import Quaternion, rotation_of
from cbf_safety_filter.safety.data import BRAKING, RECKONED, Data
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.model.world import ground
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.planning import Climb, Plan, Planner, Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning
from cbf_safety_filter.safety.retreat.sidestep import sidestep
from cbf_safety_filter.safety.retreat.slices import Slices, Work
from cbf_safety_filter.safety.stepping import take_step

_SHARE_OF_FALL = 0.05  # of the time for which a coast is safe, that may be spent waiting
_WAITING_SLEW = 0.1  # rad by which a slew may make the attitude unsure meanwhile
_WAITING_TURN = 1.0  # rad that max_turn_rate may
_OTHER_THRUST = 0.1  # share by which the thrust may change under a burn
_SEARCHES = 2  # for a plan, if the first no longer serves the craft once it has been found
_REVIEW = 60.0  # s between plans, while the state is good and the thrusters are off


class Phase(str, Enum):
    """How far a retreat has come."""

    WAITING = "waiting"  # with no plan, while the filter guards the craft
    BURNING = "burning"
    COASTING = "coasting"  # thrusters off, on a path that should stay clear
    ADRIFT = "adrift"  # thrusters off, on one that may not


class Event(Enum):
    BURN = auto()  # the plan has thrust for this period
    CLEAR = auto()  # it has none, and is still clear
    UNSURE = auto()  # it has none, and is not
    REVIEW = auto()  # a good state allows a better plan
    MISSED = auto()  # the thrusters were off for a period
    CALL_OFF = auto()


_W, _B, _C, _A = Phase
TRANSITIONS = {  # the next phase, from each of them in turn
    Event.BURN: (_B, _B, _B, _B),
    Event.CLEAR: (_C, _C, _C, _C),
    Event.UNSURE: (_A, _A, _A, _A),
    Event.REVIEW: (_W, _B, _W, _W),
    Event.MISSED: (_W, _W, _C, _A),
    Event.CALL_OFF: (_W, _W, _W, _W),
}


def short_gap(period: float) -> float:
    """For how long a loss of the state is always ridden out, s."""
    return max(10.0, 6 * period)


def guard(
    model: Model, data: Data, state: Reckoning, attitude: Quaternion, nominal: Vector
) -> FilterResult:
    """Filter ``nominal`` for the reckoned state at which it takes effect."""
    return take_step(
        model, data, (state.position, state.velocity, nominal, attitude), 0.0, RECKONED
    )


class Retreat:
    """Its times are in seconds from its start. A burn is planned again if the thrust changes.

    A plan is found within the ``slices`` of as many ticks as it takes, and the retreat waits on.

    Attributes:
        plan: None while it is waiting.
        thrust_error: the least share by which a plan takes the thrust to be off.
    """

    def __init__(self, thrust_error: float = 0.0, slices: Slices | None = None) -> None:
        self.phase, self.thrust_error = Phase.WAITING, thrust_error
        self.plan: Plan | None = None
        self._due: float | None = None  # when to stop waiting
        self._begun = self._thrust = 0.0  # of the plan
        self._paused: Plan | None = None  # what is left of it, during a step aside
        self._slices = slices or Slices()
        self._search: Work[Plan] | None = None
        self._start: tuple[Reckoning, Slew, Funnel | None]  # that of the present tick

    def happen(self, event: Event) -> None:
        self.phase = TRANSITIONS[event][list(Phase).index(self.phase)]
        if self.phase is Phase.WAITING:
            self.plan = None
        if event is Event.CALL_OFF:
            self._search = self._paused = None

    @property
    def protects(self) -> bool:
        """Whether the craft is expected to stay clear."""
        return self.plan is None or (self.plan.clear and self.phase is not Phase.ADRIFT)

    def reckon(
        self,
        model: Model,
        data: Data,
        time: float,
        state: Reckoning,
        attitude: Quaternion,
        slew: Slew,
        nominal: Vector = ZERO,
    ) -> FilterResult:
        """The command for this period, in the craft's axes. ``state`` is for when it takes effect.

        ``nominal`` is what to fly while waiting, as far as it is safe.
        """
        if model.cannot_leave:
            inputs = state.position, state.velocity, ZERO, attitude
            return take_step(model, data, inputs, 0.0, BRAKING, "stopping on dead reckoning")
        site.close_site(data)
        self._heed_thrust(model)
        if way := self._sidestep(model, data, state, time):
            aside = as_vector(way @ np.array(rotation_of(attitude)))
            result = guard(model, data, state, attitude, aside)
            return dataclasses.replace(result, fault="stepping aside from another craft")
        self._start = state, slew, _funnel(model, data, state.time)
        plan, waiting = self.plan, None
        if (
            plan
            and slew.time_left <= 0
            and time - self._begun + model.config.period < plan.duration
        ):
            self.happen(Event.CALL_OFF)  # the attitude is no longer known, so the burn is cut short
        if self.plan is None and slew.time_left > 0:
            waiting = guard(model, data, state, attitude, nominal)
            if waiting.mode is Mode.INSIDE or not self._is_due(model, time):
                fault = "guarding the reckoned state until a retreat is due"
                return dataclasses.replace(waiting, fault=fault)
        if (plan := self.plan or self._make_plan(model, time)) is None:
            result = waiting or dataclasses.replace(
                guard(model, data, state, attitude, ZERO), command=np.zeros(3)
            )
            return dataclasses.replace(result, fault="planning a retreat")
        thrust, doing = self._follow(model, plan, time)
        command = np.array(
            nearest(model.thrust, as_vector(thrust @ np.array(rotation_of(attitude))))
        )
        height = ground(*model.world.at(state.time), state.position, 0.0)[0]
        margin = plan.clearance - model.twin.config.standoff
        return FilterResult(command, Mode.BRAKING, height, margin, False, (), state.position, doing)

    def lead(
        self, model: Model, data: Data, time: float, state: Callable[[], Reckoning]
    ) -> tuple[Vector, str]:
        """A nominal thrust in the body-fixed frame, and what it is doing. The filter follows."""
        if model.cannot_leave:
            velocity, horizon = state().velocity, 2 * model.bounds.spacing.horizon
            time = max(horizon, math.hypot(*velocity) / model.thrust.inner)
            return scale(velocity, -1 / time), "stopping"
        if site.in_funnel(data) and (funnel := _funnel(model, data, state().time)):
            self.happen(Event.CALL_OFF)
            return scale(funnel.axis, model.thrust.inner), "climbing out of the funnel"
        if data.others.count and (way := self._sidestep(model, data, state(), time)):
            return way, "stepping aside from another craft"
        self._heed_thrust(model)
        if time >= self._begun + _REVIEW - 1e-10:
            self.happen(Event.REVIEW)
        if self.plan is None:
            self._start = state(), Slew(), None
        plan = self.plan or self._make_plan(model, time)
        return self._follow(model, plan, time) if plan else (ZERO, "planning a retreat")

    def _sidestep(self, model: Model, data: Data, state: Reckoning, time: float) -> Vector | None:
        """The plan is kept for afterwards, as a new one might undo the step."""
        if not data.others.count:
            return None
        rest = (
            self.plan.rest(time - self._begun, model.config.spin_rate)
            if self.plan
            else self._paused
        )
        burn = (rest.thrust_at(0.0), rest.duration) if rest else (ZERO, 0.0)
        if way := sidestep(model, data, state, *burn):
            self.happen(Event.CALL_OFF)
            self._paused = rest
        return way

    def _heed_thrust(self, model: Model) -> None:
        if (
            self.phase is Phase.BURNING
            and abs(model.thrust.inner / self._thrust - 1) > _OTHER_THRUST
        ):
            self.happen(Event.CALL_OFF)

    def _make_plan(self, model: Model, time: float) -> Plan | None:
        if self._due is None:  # it is too late to ask
            self._due, self._search = 0.0, None
        if (plan := self._go_on(self._searched(model))) is not None:
            self.plan, self._begun, self._paused = plan, time, None
        return plan

    def _go_on(self, search: Work[Plan]) -> Plan | None:
        """With the search that is under way, or else with this one."""
        self._search = self._search or search
        if (plan := self._slices.run(self._search)) is not None:
            self._search = None
        return plan

    def _searched(self, model: Model) -> Work[Plan]:
        """A plan that took some ticks to find is judged again, from where the craft then is."""
        config, self._thrust = model.twin.config, model.thrust.inner
        if self.thrust_error > config.thrust_scale_error:
            config = dataclasses.replace(config, thrust_scale_error=self.thrust_error)

        def best(method: Callable[[Planner], Work[Plan]]) -> Work[Plan]:
            state, slew, funnel = self._start
            plan = yield from method(planner := Planner(model.world, config, state, slew))
            if not plan.clear and funnel and (held := planner.held_up(funnel)):
                return (yield from method(Planner(model.world, config, held, slew)))
            return plan

        if self._paused is not None and self._start[1].time_left > self._paused.duration:
            plan = yield from best(functools.partial(Planner.again, plan=self._paused))
            if plan.serves_for(self._paused):
                return plan
        for _ in range(_SEARCHES):
            start = state, slew, funnel = self._start
            plan = found = yield from Planner(model.world, config, state, slew).coast()
            if not plan.clear and slew.time_left > 0:
                climb = _climb_from(funnel, state.position) if funnel else None
                plan = found = yield from best(functools.partial(Planner.burn, first=climb))
            if self._start is not start:
                plan = yield from best(functools.partial(Planner.again, plan=found))
            if plan.serves_for(found) or not found.clear:
                break
        return plan

    def _follow(self, model: Model, plan: Plan, time: float) -> tuple[Vector, str]:
        """The plan's thrust for the period from ``time``, in the body-fixed frame, and in words."""
        since = time - self._begun
        if (middle := since + model.config.period / 2) < plan.duration:
            self.happen(Event.BURN)
            left = f"{plan.duration - since:.0f} s left of a {plan.delta_v:.3g} m/s burn"
            thrust = about_z(plan.thrust_at(middle), -model.config.spin_rate * since)
            return thrust, f"retreating: {left}" + ", which may not get clear" * (not plan.clear)
        if not (plan.clear and since < plan.clear_until):
            self.happen(Event.UNSURE)
            return ZERO, "commanding zero on a path that may strike the body"
        self.happen(Event.CLEAR)
        if math.isinf(plan.clear_until):
            return ZERO, "coasting on a path that leaves the body for good"
        hours = (plan.clear_until - since) / 3600
        return ZERO, f"coasting on a path that stays clear for {hours:.1f} h"

    def _is_due(self, model: Model, time: float) -> bool:
        config, (state, slew, _) = model.twin.config, self._start
        if time < min(short_gap(config.period), slew.time_left / 4):
            return False
        if self._due is None:
            if (coast := self._go_on(Planner(model.world, config, state, slew).coast())) is None:
                return False
            turning = _WAITING_TURN / (config.max_turn_rate or 1e-300) - slew.age
            known = min(turning, slew.time_until(_WAITING_SLEW))
            self._due = (
                0.0 if coast.clear else min(_SHARE_OF_FALL * coast.clear_until, time + known)
            )
        return time >= self._due


def _climb_from(funnel: Funnel, position: Vector) -> Climb:
    """What is left of the way up its axis."""
    return Climb(funnel.axis, funnel.height - dot(funnel.axis, sub(position, funnel.position)))


def _funnel(model: Model, data: Data, time: float) -> Funnel | None:
    funnel = site.funnel_of(data)
    return funnel and funnel.in_body_frame(model.moon, time, model.config.spin_rate)
