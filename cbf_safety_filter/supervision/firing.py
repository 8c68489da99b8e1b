"""The last stage of a tick: from a force and a torque to what each thruster is sent."""

import math
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.vectors import scale
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Actuators, held_to
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import Quaternion, Vector


class Fired(NamedTuple):
    force: Vector
    torque: Vector
    price: float  # m/s, the most that it takes from the tank
    thruster_forces: tuple[float, ...]  # N, in a layout's order
    on_times: tuple[float, ...]  # s, with modulate
    as_asked: bool  # if not, the force and torque are the nearest that can be fired


class Firing:
    """For one set of parameters. Their failed thrusters stay off, whatever the filter has taken."""

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self._actuators, self._parameters = Actuators(safety_filter), parameters
        self._layout = parameters.layout()
        self._actuators.warm_up()

    @property
    def max_torque(self) -> float:
        """The size to which a torque is cut, N·m."""
        if self._layout is not None:
            return self._actuators.torque_reserve
        return self._parameters.max_torque if self._parameters.max_torque > 0 else math.inf

    def fire(self, force: Vector, torque: Vector, axes: Quaternion, attitude: Quaternion) -> Fired:
        """Once for each of the filter's commands, with what is really sent in its place.

        Both are in the frame into which ``axes`` turns the craft's. ``attitude`` is the likeliest.
        """
        actuators, layout, mass = self._actuators, self._layout, self._parameters.mass
        torque = held_to(torque, self.max_torque)
        command = scale(frames.unrotate(axes, force), 1 / mass)
        turning = frames.unrotate(axes, torque) if layout else frames.ZERO
        shares = actuators.share_out(command, turning, layout.failed if layout else ())
        forces: tuple[float, ...] = ()
        on_times: tuple[float, ...] = ()
        if layout is not None:
            each = np.clip(shares.thrusts * mass, layout.min_force, layout.max_force)
            forces = tuple(each.tolist())
        if not shares.as_asked:
            force, torque = (frames.rotate(axes, part) for part in actuators.wrench(shares))
        if self._parameters.modulate:
            on_times = tuple(actuators.modulate(shares, attitude).tolist())
        return Fired(force, torque, actuators.price(shares), forces, on_times, shares.as_asked)
