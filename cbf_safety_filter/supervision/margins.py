"""The model to fly on while the declared one is distrusted: wider bounds and measured thrust."""

import dataclasses
import math

import numpy as np

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Assumed, Controls
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.safety.result import FilterResult, Mode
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
        assumed: the model to fly and to reckon on. Its thrust is ``gain`` times that which is sent.
        too_weak: whether the measured thrust leaves nothing to brake with.
    """

    def __init__(self, safety_filter: SafetyFilter) -> None:
        self._filter, self._controls, self._held = safety_filter, Controls(safety_filter), NOTHING
        self._declared = self._flown = self._narrow = self.assumed = self._controls.declared
        self.gain, self._measured, self.too_weak = 1.0, 1.0, False

    @property
    def thrust_error(self) -> float:
        """The share by which the measured thrust may be off. The model may not afford all of it."""
        e, (least, most) = self._held, self._declared.thrust
        rounding = e.pulse / self._declared.config.period * most / least
        return min(e.gain_error / self.gain + rounding, 0.5)

    def follow(self, e: Estimate) -> None:
        """In a funnel the declared model stays, as the funnel was fitted to it."""
        declared, held = self._controls.declared, self._held
        self._measured = e.gain
        if e == NOTHING or self._controls.needs_funnel:
            self.assumed, self.gain, self.too_weak = declared, 1.0, e.gain < _NO_EFFECT
            self._held = NOTHING
            return
        config, thrust = declared.config, declared.thrust[0]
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
        same = declared == self._declared and held is not NOTHING
        if same and covered and abs(e.gain - held.gain) <= 0.02:
            return
        self._held, self._declared, self.too_weak = e, declared, False
        # If nothing is left to brake with, the least gain that would do still pushes hardest.
        gain = max(e.gain, _NO_EFFECT)
        while (narrow := declared if gain == 1 else self._usable(NOTHING, gain, 0.0)) is None:
            gain = min(1.0, _HEADROOM * gain)
        self.assumed = self._narrow = narrow
        self.gain, self.too_weak = gain, gain > e.gain
        for share in (1.0, 0.5, 0.0):
            wide = self._usable(e, gain, share)
            if wide and wide.budget.braking >= _LEAST_BRAKING * narrow.budget.braking:
                self.assumed = wide
                break

    def _usable(self, e: Estimate, gain: float, share: float) -> Assumed | None:
        """A model of a weak craft knows no plates, so it is of no use to one that is among them."""
        declared = self._controls.declared
        position = self._controls.approach(declared)[0]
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
        assumed, gain = self.assumed, self.gain
        afresh, self._flown = assumed != self._flown, assumed
        if assumed == self._controls.declared:
            return self._filter.step(position, velocity, nominal, attitude, age, time=time)
        inputs = position, velocity, np.multiply(nominal, gain), attitude
        result = self._controls.step_assuming(assumed, self._narrow, inputs, age, afresh)
        return dataclasses.replace(result, command=result.command / gain)

    def danger(self, result: FilterResult) -> str:
        """After a ``step``: why the measured thrust cannot save the craft; empty if it can."""
        if self.too_weak:
            return "the thrust has no effect, or too little to brake with"
        unmodelled = max(1 - self._measured / self.gain - 0.02, 0.0)  # in a funnel
        if self._measured >= 1 or not (unmodelled or result.mode is Mode.RECOVERY):
            return ""
        _, closing, budget = self._controls.approach(self.assumed)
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


def _widened(declared: Assumed, e: Estimate, gain: float, share: float) -> Assumed:
    """With this ``share`` of what costs thrust. An error is over half of the widest step."""
    c, thrust = declared.config, gain * declared.thrust[0]
    position, velocity = max(0.7 * e.position, c.position_error), max(e.velocity, c.velocity_error)
    most = share * _BUDGETED * c.standoff, share * _BUDGETED * math.sqrt(thrust * c.standoff)
    position_error = max(c.position_error, min(position, most[0]))
    velocity_error = max(c.velocity_error, min(velocity, most[1]))
    margin = position - position_error + (velocity - velocity_error) ** 2 / (2 * thrust)
    reserve = min(e.gain_error / gain + (velocity - velocity_error) / (most[1] * 200 or 1.0), 0.15)
    config = dataclasses.replace(
        with_gain(c, gain),
        standoff=c.standoff + min(margin, c.standoff),
        position_error=position_error,
        velocity_error=velocity_error,
        thrust_scale_error=min(
            c.thrust_scale_error + share * (reserve + min(e.pulse / c.period, 0.25)), 1.0
        ),
        disturbance_bound=c.disturbance_bound + share * min(_HEADROOM * e.force, thrust / 3),
        command_delay=c.command_delay + share * min(max(e.lag, 0.0), 20 * c.period),
    )
    return declared.but(config, gain)
