"""The model to fly on while the declared one is in doubt: wider bounds, and the measured thrust."""

import copy
import dataclasses
import math

import numpy as np

from cbf_safety_filter.body.vectors import dot, load
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety import step
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.fuel.tank import derate
from cbf_safety_filter.safety.landing.state import in_funnel
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.moon import choice
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.thrusters import Accelerations
from cbf_safety_filter.supervision.estimator import NOTHING, Estimate
from cbf_safety_filter.supervision.frames import Quaternion, Vector

_HEADROOM = 1.25  # so that a model lasts a while: one takes milliseconds to build
_LEAST_BRAKING = 0.4  # share that wider bounds must leave, or the filter would hardly push
_NO_EFFECT = 0.1  # of the thrust
# The budget charges thrust for each error, so it takes only this share of the standoff, or of the
# speed that thrust gives over it. The rest is added to the standoff.
_BUDGETED = 0.02


class Margins:
    """It flies the filter's own data, on whichever model the estimate calls for.

    Attributes:
        model: to fly and to reckon on. Its thrust is ``gain`` times that which is sent.
        too_weak: whether the measured thrust leaves nothing to brake with.
    """

    def __init__(self, safety_filter: SafetyFilter) -> None:
        self._filter, self._held = safety_filter, NOTHING
        self._declared = self._flown = self._narrow = self.model = safety_filter.model
        self.gain, self._measured, self.too_weak = 1.0, 1.0, False

    @property
    def thrust_error(self) -> float:
        """The share by which the measured thrust may be off. The model may not afford all of it."""
        e, model = self._held, self._declared
        rounding = e.pulse / model.config.period * model.thrust.outer / model.thrust.inner
        return min(e.gain_error / self.gain + rounding, 0.5)

    def follow(self, e: Estimate) -> None:
        """In a funnel the declared model stays, as the funnel was fitted to it."""
        declared, data, held = self._filter.model, self._filter.data, self._held
        self._measured = e.gain
        if e == NOTHING or data.in_standoff or in_funnel(data):
            self.model, self.gain, self.too_weak = declared, 1.0, e.gain < _NO_EFFECT
            self._held = NOTHING
            return
        config, thrust = declared.config, declared.thrust.inner
        speed = math.sqrt(thrust * config.standoff)
        sizes = (
            (e.position, held.position, config.standoff / 200),
            (e.velocity, held.velocity, speed / 200),
            (e.force, held.force, thrust / 200),
            (e.lag, held.lag, config.period / 4),
            (e.pulse, held.pulse, 0.0),
            (e.gain_error, held.gain_error, 0.02),
        )
        covered = all(
            old / 2 - least <= new <= _HEADROOM * old + least for new, old, least in sizes
        )
        same = declared is self._declared and held is not NOTHING
        if same and covered and abs(e.gain - held.gain) <= 0.02:
            return
        self._held, self._declared, self.too_weak = e, declared, False
        # If nothing is left to brake with, the least gain that would do still pushes hardest.
        gain = max(e.gain, _NO_EFFECT)
        while (narrow := declared if gain == 1 else self._usable(NOTHING, gain, 0.0)) is None:
            gain = min(1.0, _HEADROOM * gain)
        self.model = self._narrow = narrow
        self.gain, self.too_weak = gain, gain > e.gain
        for share in (1.0, 0.5, 0.0):
            wide = self._usable(e, gain, share)
            if wide and wide.budget.braking >= _LEAST_BRAKING * narrow.budget.braking:
                self.model = wide
                break

    def _usable(self, e: Estimate, gain: float, share: float) -> Model | None:
        """A model of a weak craft knows no plates, so it is of no use to one that is among them."""
        declared, position = self._filter.model, self._filter.data.memory.now.position
        try:
            model = _widened(declared, e, gain, share)
        except ConfigError:
            return None
        keep_out = 0.0 if declared.budget.keep_out else model.budget.keep_out
        return None if keep_out and math.hypot(*position) < declared.radius + keep_out else model

    def step(
        self,
        position: Vector,
        velocity: Vector,
        nominal: Vector,
        attitude: Quaternion,
        age: float,
        time: float,
    ) -> FilterResult:
        """As ``SafetyFilter.step``. On any model but the declared one, nothing is certified."""
        model, data, gain = self.model, self._filter.data, self.gain
        changed, self._flown = model is not self._flown, model
        if model is self._filter.model:
            return self._filter.step(position, velocity, nominal, attitude, age, time=time)
        inputs, before = (position, velocity, np.multiply(nominal, gain), attitude), copy.copy(data)
        basis = step.LATE if changed else step.RECKONED  # LATE drops the old model's certificate
        lag = age + model.config.command_delay
        result = choice.step(model, data, inputs, lag, basis)
        if result.mode is Mode.RECOVERY and self._narrow is not model:
            # Regaining the wider margin must not cost the standoff itself.
            inputs = position, velocity, result.command, attitude
            kept = choice.step(self._narrow, before, inputs, lag, step.LATE)
            if kept.mode is not Mode.RECOVERY:
                data.take_commands(before)
                result = dataclasses.replace(kept, mode=Mode.BRAKING, fault="regaining a margin")
        return dataclasses.replace(result, command=result.command / gain)

    def danger(self, result: FilterResult) -> str:
        """After a ``step``: why the measured thrust cannot save the craft; empty if it can."""
        if self.too_weak:
            return "the thrust has no effect, or too little to brake with"
        unmodelled = max(1 - self._measured / self.gain - 0.02, 0.0)  # in a funnel
        if self._measured >= 1 or not (unmodelled or result.mode is Mode.RECOVERY):
            return ""
        now, budget = self._filter.data.now, self.model.holding(self._filter.data).budget
        closing = max(-dot(load(now.velocity), load(now.away)), 0.0)
        braking = budget.braking - unmodelled * budget.thrust
        if closing**2 > 2 * braking * result.clearance or result.clearance < budget.keep_out:
            return "the measured thrust may no longer stop the craft"
        return ""


def with_gain(config: FilterConfig, gain: float) -> FilterConfig:
    """For a craft that gains this share of every thrust."""
    bound = config.max_acceleration
    if isinstance(bound, Accelerations):
        weak = bound.thrusters.accelerations(bound.mass / gain)
        return dataclasses.replace(config, max_acceleration=weak)
    return dataclasses.replace(config, max_acceleration=(gain * np.array(bound)).tolist())


def _widened(declared: Model, e: Estimate, gain: float, share: float) -> Model:
    """With this ``share`` of what costs thrust. An error is over half of the widest step."""
    c, thrust = declared.config, gain * declared.thrust.inner
    position, velocity = max(0.7 * e.position, c.position_error), max(e.velocity, c.velocity_error)
    most = share * _BUDGETED * c.standoff, share * _BUDGETED * math.sqrt(thrust * c.standoff)
    position_error = max(c.position_error, min(position, most[0]))
    velocity_error = max(c.velocity_error, min(velocity, most[1]))
    room = position - position_error + (velocity - velocity_error) ** 2 / (2 * thrust)
    reserve = min(e.gain_error / gain + (velocity - velocity_error) / (most[1] * 200 or 1.0), 0.15)
    config = dataclasses.replace(
        with_gain(c, gain),
        standoff=c.standoff + min(room, c.standoff),
        position_error=position_error,
        velocity_error=velocity_error,
        thrust_scale_error=min(
            c.thrust_scale_error + share * (reserve + min(e.pulse / c.period, 0.25)), 1.0
        ),
        disturbance_bound=c.disturbance_bound + share * min(_HEADROOM * e.force, thrust / 3),
        command_delay=c.command_delay + share * min(max(e.lag, 0.0), 20 * c.period),
    )
    model = Model(declared.shape, config)
    for frame in model.frames:
        if frame.tariffs is not None:  # the tank pays for the thrust that is sent
            derate(frame.tariffs, gain)
    return model
