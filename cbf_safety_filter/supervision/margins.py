"""The model to fly on while the declared one is distrusted: wider bounds and measured thrust."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.interface import Assumed, Controls, Work
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.supervision.estimator import NO_EFFECT, NOTHING, Estimate

_HEADROOM = 1.25  # so that a model lasts a while: one takes milliseconds to build
_LEAST_BRAKING = 0.4  # share that wider bounds must leave, or the filter would hardly push
# The budget charges thrust for each error, so it takes only this share of the standoff, or of the
# speed that thrust gives over it. The rest is added to the standoff.
_BUDGETED = 0.02


class Margin(NamedTuple):
    """The models for an estimate."""

    declared: Assumed
    narrow: Assumed  # with the measured thrust, which is ``gain`` times that which is sent
    wide: Assumed  # and with wider bounds: the one to fly and to reckon on
    estimate: Estimate = NOTHING
    gain: float = 1.0

    @property
    def thrust_error(self) -> float:
        """The share by which the measured thrust may be off. The model may not afford all of it."""
        e, (least, most) = self.estimate, self.declared.thrust
        rounding = e.pulse / self.declared.config.period * most / least
        return min(e.gain_error / self.gain + rounding, 0.5)

    def covers(self, e: Estimate) -> bool:
        config, thrust, held = self.declared.config, self.declared.thrust[0], self.estimate
        sizes = (
            (e.position, held.position, config.standoff / 200),
            (e.velocity, held.velocity, math.sqrt(thrust * config.standoff) / 200),
            (e.force, held.force, thrust / 200),
            (e.lag, held.lag, config.period / 4),
            (e.pulse, held.pulse, 0.0),
            (e.gain_error, held.gain_error, 0.02),
        )
        near = all(old / 2 - least <= new <= _HEADROOM * old + least for new, old, least in sizes)
        return near and held is not NOTHING and abs(e.gain - held.gain) <= 0.02


def margin_for(controls: Controls, e: Estimate) -> Work[Margin]:
    declared = controls.declared

    def usable(e: Estimate, gain: float, share: float) -> Work[Assumed | None]:
        """A model of a weak craft knows no plates, so it is of no use to one that is among them."""
        try:
            model = _widened(declared, e, gain, share)
        except ConfigError:
            model = None
        yield declared.effort
        keep_out = model and not declared.budget.keep_out and model.budget.keep_out
        distance = math.hypot(*controls.approach(declared)[0])
        return None if keep_out and distance < declared.radius + keep_out else model

    # If nothing is left to brake with, the least gain that would do still pushes hardest.
    gain = max(e.gain, NO_EFFECT)
    while (narrow := declared if gain == 1 else (yield from usable(NOTHING, gain, 0.0))) is None:
        gain = min(1.0, _HEADROOM * gain)
    for share in (1.0, 0.5, 0.0):
        wide = yield from usable(e, gain, share)
        if wide and wide.budget.braking >= _LEAST_BRAKING * narrow.budget.braking:
            return Margin(declared, narrow, wide, e, gain)
    return Margin(declared, narrow, narrow, e, gain)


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
