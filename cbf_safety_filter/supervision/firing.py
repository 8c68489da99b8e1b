"""The last stage of a tick: torque is held to its bound, and a layout's thrusters are chosen."""

import math
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.vectors import load, scale
from cbf_safety_filter.safety.model.layout.allocation import least_fuel, nearest_firing
from cbf_safety_filter.safety.model.layout.thrusters import wrenches_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import ZERO, Quaternion, Vector


class Fired(NamedTuple):
    force: Vector
    torque: Vector
    thruster_forces: tuple[float, ...] = ()  # N, in the layout's order
    as_asked: bool = True  # if not, the force and torque are the nearest that can be fired


class Firing:
    """For one set of parameters.

    Attributes:
        max_torque: the size to which a torque is cut, N·m.
    """

    def __init__(self, parameters: Parameters) -> None:
        layout = parameters.layout()
        self._wrenches = None if layout is None else wrenches_of(layout)
        bound = parameters.max_torque if parameters.max_torque > 0 else math.inf
        self.max_torque = bound if layout is None else layout.torque_reserve
        self.fire(ZERO, ZERO, frames.IDENTITY)  # so that nothing compiles in flight

    def fire(self, force: Vector, torque: Vector, axes: Quaternion) -> Fired:
        """Both are in the frame into which ``axes`` turns the craft's."""
        if math.hypot(*torque) > self.max_torque:
            largest = max(map(abs, torque))
            torque = torque[0] / largest, torque[1] / largest, torque[2] / largest
            torque = scale(torque, self.max_torque / math.hypot(*torque) * (1 - 1e-15))
        if (wrenches := self._wrenches) is None:
            return Fired(force, torque)
        wanted = [np.array(frames.unrotate(axes, part)) for part in (force, torque)]
        if (forces := least_fuel(wrenches, *wanted)) is not None:
            return Fired(force, torque, tuple(forces.tolist()))
        forces = nearest_firing(wrenches, *wanted)
        given = (forces @ wrenches.each).tolist()
        return Fired(
            frames.rotate(axes, load(given)),
            frames.rotate(axes, scale(load(given[3:]), wrenches.lever)),
            tuple(forces.tolist()),
            as_asked=False,
        )
