"""Forces between the frame that a command names and the craft's axes, within the thrust set."""

import math
from collections.abc import Sequence

import numpy as np

from cbf_safety_filter.safety.model.config import limits_of
from cbf_safety_filter.safety.model.layout.thrusters import forces_of, wrenches_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import IDENTITY, Quaternion, Vector
from cbf_safety_filter.supervision.intake import Intake

_ROUNDING = 1e-12  # share of the bound that is kept back where the receiver must rotate the force
_ABSURD = 1e9  # times the bound: a larger force is scaled down, so that nothing overflows


class Forces:
    """``axes`` below is the rotation from the craft's axes to a command's frame.

    The ``parameters`` are those that the filter has taken, so their thrust set is known.

    Attributes:
        bound: the most force on each axis, either way, N.
    """

    def __init__(self, parameters: Parameters, intake: Intake) -> None:
        self._craft, self._body = parameters.craft_frame, parameters.body_frame
        self._intake, self._poles = intake, None
        low, high = limits_of(parameters.max_thrust or parameters.strongest())
        if (layout := parameters.layout()) is not None:
            faces = forces_of(layout).faces
            self._poles = faces[:, :3] / faces[:, 3:]
            if wrenches_of(layout).planar:  # whose faces bound a prism
                low[2] = high[2] = 0.0
        self._limits: list[list[float]] = np.c_[low, high].tolist()
        self.bound: list[float] = np.maximum(high, -low).tolist()

    def axes(self, frame: str, attitude: Quaternion, time: int) -> Quaternion:
        if frame == self._craft:
            return IDENTITY
        if frame == self._body:
            return attitude
        return frames.compose(frames.about_z(self._intake.spin_angle(time)), attitude)

    def to_body(self, force: Vector, frame: str, attitude: Quaternion, time: int) -> Vector:
        if frame == self._craft:
            return frames.rotate(attitude, force)
        if frame == self._body:
            return force
        return frames.rotate(frames.about_z(-self._intake.spin_angle(time)), force)

    def in_craft(self, force: Vector, axes: Quaternion) -> Vector:
        x, y, z = force
        excess = max(abs(x), abs(y), abs(z)) / (_ABSURD * max(self.bound))
        return frames.unrotate(axes, (x / excess, y / excess, z / excess) if excess > 1 else force)

    def within(self, force: Vector) -> bool:
        """Of a force in the craft's axes."""
        if self._poles is not None and not (self._poles @ force).max() <= 1:
            return False
        (x, y, z), (bx, by, bz) = force, self._limits
        return bx[0] <= x <= bx[1] and by[0] <= y <= by[1] and bz[0] <= z <= bz[1]

    def to_send(self, command: Sequence[float], mass: float, axes: Quaternion) -> Vector:
        """An acceleration in the craft's axes as a force within the set, turned by ``axes``."""
        if not math.isfinite(sum(command)):
            raise ArithmeticError(f"the command {command} is not finite")
        if self._poles is not None:
            mass /= max(mass * float((self._poles @ command).max()), 1.0)
        slack = 0.0 if axes == IDENTITY else _ROUNDING * max(self.bound)
        x, y, z = (
            max(slack + low, min(high - slack, mass * part))
            for part, (low, high) in zip(command, self._limits, strict=True)
        )
        return frames.rotate(axes, (x, y, z))
