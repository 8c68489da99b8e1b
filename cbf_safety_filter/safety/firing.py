"""From a command and a torque to each thruster's share of them, its pulse, and the fuel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, as_vector, scale
from cbf_safety_filter.safety.certificate.estimate import Quaternion, rotation_of
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.allocation import least_fuel, nearest_firing
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations, wrenches_of
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.pulses import SENSES, jets, sizes_of

_TURNED = 1e-13  # a command that has been turned to another frame and back keeps its level


class Shares(NamedTuple):
    """What each thruster is asked for. A box has six, for +x, −x and so on."""

    thrusts: Array  # m/s², below zero where one reverses
    torque: Vector  # N·m, as it was asked for, or cut to the layout's reserve
    as_asked: bool = True  # if not, they give only the nearest that they can


def held_to(torque: Vector, most: float) -> Vector:
    """A finite torque, cut to this size with no overflow."""
    if math.hypot(*torque) <= most:
        return torque
    largest = max(map(abs, torque))
    torque = torque[0] / largest, torque[1] / largest, torque[2] / largest
    return scale(torque, most / math.hypot(*torque) * (1 - 1e-15))


def share_out(
    model: Model, command: ArrayLike, torque: Vector, failed: Sequence[int] = ()
) -> Shares:
    """With the least fuel, among the fewest thrusters whose thrust set holds the command.

    The ``failed`` ones stay off, even if the model still counts on them.
    """
    layout = model.level_for(scale(as_vector(np.asarray(command)), 1 - _TURNED)).layout
    if layout is None:
        return Shares(np.maximum(SENSES @ command, 0.0), torque)
    thrusters, torque = layout.thrusters, held_to(torque, layout.thrusters.torque_reserve)
    if not set(failed) <= set(thrusters.failed):
        thrusters = thrusters.without(*failed)
    wanted = wrenches_of(thrusters), np.multiply(command, layout.mass), np.array(torque)
    if (forces := least_fuel(*wanted)) is None:
        return Shares(nearest_firing(*wanted) / layout.mass, torque, as_asked=False)
    return Shares(forces / layout.mass, torque)


def price_of_shares(model: Model, thrusts: Array) -> float:
    """The most that a period of these costs, m/s. A thruster that is not asked fires nothing."""
    prices, full = model.constants[model.top].prices, full_thrusts(model.config, thrusts)
    return float(np.abs(thrusts).sum() * prices.hold + full[thrusts != 0].sum() * prices.rounding)


def full_thrusts(config: FilterConfig, thrusts: Array) -> Array:
    """The bound of each thruster, in the sense in which it is asked to fire, m/s²."""
    if isinstance(layout := config.max_acceleration, Accelerations):
        least, most = layout.thrusters.min_force, layout.thrusters.max_force
        return np.where(thrusts < 0, np.negative(least), most) / layout.mass
    low, high = config.axis_limits
    return np.c_[high, -low].ravel()


def modulate(model: Model, data: Data, thrusts: Array, attitude: Quaternion) -> Array:
    """Each thruster's on-time for the last command, s. It is negative where one reverses.

    A second call for the same command takes the place of the first.
    """
    (pushes, back, _), count = jets(model.config), len(thrusts)
    duties = (np.concatenate((thrusts, -thrusts[back])) / sizes_of(pushes)).clip(0.0, 1.0)
    pushes = pushes @ np.transpose(rotation_of(attitude))
    times = data.pulses.fire(model, data.clock - 1, pushes, duties)
    on_times = times[:count].copy()
    on_times[back] -= times[count:]
    return on_times
