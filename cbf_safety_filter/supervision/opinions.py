"""The two opinions that are kept safe: the reported state, with a margin, and dead reckoning."""

import dataclasses
import math

import numpy as np

from cbf_safety_filter.body.vectors import Vector
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import (
    Controls,
    Inputs,
    Opinion,
    Reckoning,
    Retreat,
    Slew,
    Slices,
    Work,
    short_gap,
)
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.supervision.actions import Belief
from cbf_safety_filter.supervision.doubts import Rival
from cbf_safety_filter.supervision.estimator import NO_EFFECT, NOTHING, Estimate
from cbf_safety_filter.supervision.frames import Quaternion
from cbf_safety_filter.supervision.margins import Margin, margin_for
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.thrusts import Thrusts

UNTOUCHED = (Mode.PASS, Mode.SATURATED)
_SPARE = 5.0  # times the reckoning's error, that must be left after braking
_UNSURE = 0.1  # rad of uncertainty in the attitude, from which there is no time to lose
_ASTRAY = 0.25  # of the standoff: with more error than this in the reckoning, no state is awaited


class Opinions:
    """The first flies the filter's own data, and the second a copy. Times are flight time, in ns.

    Attributes:
        margin: the models that both are flown on.
        too_weak: whether the measured thrust leaves nothing to brake with.
        slices: of the present tick, for building models and planning retreats.
        second: while the state is lost or not believed; and else None.
        state: that one's, for the moment at which the present tick's command takes effect.
        since: when it began to matter, or None.
        retreat: the one that has been asked for since, if any.
    """

    state: Reckoning

    def __init__(self, safety_filter: SafetyFilter, thrusts: Thrusts) -> None:
        self._filter, self._thrusts = safety_filter, thrusts
        self._controls, self.slices = Controls(safety_filter), Slices(safety_filter.config.period)
        self._flown = declared = self._controls.declared
        self.margin, self._measured, self.too_weak = (
            Margin(declared, declared, declared),
            1.0,
            False,
        )
        self._building: Work[Margin] | None = None
        self.drop_second()

    def follow(self, e: Estimate) -> None:
        """In a funnel the declared model stays, as the funnel was fitted to it."""
        declared, self._measured = self._controls.declared, e.gain
        plain = e == NOTHING or self._controls.needs_funnel
        if plain or declared != self.margin.declared:
            self.margin, self._building = Margin(declared, declared, declared), None
            self.too_weak = e.gain < NO_EFFECT
        if not plain and (self._building or not self.margin.covers(e)):
            work, self._building = self._building or margin_for(self._controls, e), None
            if margin := self.slices.run(work):
                self.margin, self.too_weak = margin, margin.gain > margin.estimate.gain
            else:
                self._building = work

    def step_first(self, inputs: Inputs, age: float, time: float) -> FilterResult:
        """As ``SafetyFilter.step``. On any model but the declared one, nothing is certified."""
        declared, narrow, wide, _, gain = self.margin
        afresh, self._flown = wide != self._flown, wide
        if wide == declared:
            return self._filter.step(*inputs, age, time=time)
        inputs = inputs[0], inputs[1], np.multiply(inputs[2], gain), inputs[3]
        result = self._controls.step_assuming(wide, narrow, inputs, age, afresh)
        return dataclasses.replace(result, command=result.command / gain)

    def danger(self, result: FilterResult) -> str:
        """After that: why the measured thrust cannot save the craft; empty if it can."""
        if self.too_weak:
            return "the thrust has no effect, or too little to brake with"
        unmodelled = max(1 - self._measured / self.margin.gain - 0.02, 0.0)  # in a funnel
        if self._measured >= 1 or not (unmodelled or result.mode is Mode.RECOVERY):
            return ""
        _, closing, budget = self._controls.approach(self.margin.wide)
        braking = budget.braking - unmodelled * budget.thrust
        if closing**2 > 2 * braking * result.clearance or result.clearance < budget.keep_out:
            return "the measured thrust may no longer stop the craft"
        return ""

    def drop_second(self) -> None:
        self.second: Opinion | None = None
        self.since: int | None = None
        self.retreat: Retreat | None = None

    def reckon(self, time: int, guess: tuple[Reckoning, int] | None = None) -> None:
        """Carry the second opinion on to this tick. It begins, or begins again, from a guess."""
        if guess is not None:
            (self.state, self._time), self._first_error = guess, guess[0].position_error
        if self.second is None or self.second.assumed != self.margin.wide:
            self.second = Opinion(self._filter, self.margin.wide)
        self.state = self.reckoned(self.state, self._time, time)
        self._time = max(self._time, time + self._thrusts.delay)

    def reckoned(self, state: Reckoning, start: int, tick: int) -> Reckoning:
        """A state of the time ``start``, when the command of ``tick`` takes effect."""
        end = tick + self._thrusts.delay
        return self._thrusts.reckon(self.margin.wide, self.margin.gain, state, start, end)

    def belief(self, time: int, rival: Rival | None, stale: Belief | None, leave: bool) -> Belief:
        """With a second opinion. ``stale`` is the belief that a state too old to fly on has."""
        config, since = self._filter.config, rival and rival.since
        if rival and since is not None and stale:
            stale = Belief.REJECTED
        elif rival and since is not None and self._controls.cannot_leave:  # a stop costs little
            young = time - since < short_gap(config.period) / 2 * SECOND
            stale = Belief.REJECTED if young or rival.belied else None
        if self.since is None and (leave or stale):
            self.since = time
        astray = self.state.position_error - self._first_error
        if stale is Belief.AWAITED and astray > _ASTRAY * self.margin.wide.config.standoff:
            return Belief.LOST
        if stale:
            return stale
        if rival and not (rival.belied or self.has_plan or leave):
            self.since = self.retreat = None
            return Belief.SPLIT
        overdue = self.has_plan or self.waited(time) > short_gap(config.period)
        return Belief.REJECTED if overdue else Belief.DISPUTED

    @property
    def has_plan(self) -> bool:
        return self.retreat is not None and self.retreat.plan is not None

    def waited(self, time: int) -> float:
        """For how long the second opinion has mattered, s."""
        return 0.0 if self.since is None else (time - self.since) / SECOND

    def new_retreat(self) -> Retreat:
        return Retreat(self.margin.thrust_error, self.slices)

    def step_second(
        self, time: int, attitude: Quaternion, slew: Slew, nominal: Vector, may_leave: bool
    ) -> FilterResult:
        """Guard ``nominal``, and once that has mattered for long enough, retreat if it ``may``."""
        second, state = self.second, self.state
        assert second is not None
        if self.since is None and second.in_funnel:
            self.since = time
        if self.since is not None:
            second.close_site()
            if may_leave:
                self.retreat = retreat = self.retreat or self.new_retreat()
                return second.retreat(retreat, self.waited(time), state, attitude, slew, nominal)
        result = second.guard(state, attitude, nominal)
        stopping = math.hypot(*second.ground_velocity(state)) / second.assumed.budget.braking
        astray = state.position_error + state.velocity_error * stopping
        if self.since is None and (
            result.mode not in UNTOUCHED
            or result.barrier < _SPARE * astray
            or slew.time_until(_UNSURE) < 0
        ):
            self.since = time
        return result
