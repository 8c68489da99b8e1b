"""A plant's single thrusters. It shares a command among them by a method of its own."""

import numpy as np
from scipy.optimize import nnls

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.thrusters import Accelerations
from cbf_safety_filter.sim.vectors import norm

FIRED = 1e-6  # of the strongest thruster: a command that is missed by less was fired
_NOISE = 1e-8  # a duty under this is the solver's rounding, and must not become a whole pulse
_FIRM = 30.0  # the weight of torque and of each thruster's limit, against force
_THRIFT = 1e-5  # and that of fuel


class Layout:
    """All forces and torques are divided by the mass.

    Attributes:
        full: a row for each thruster: what it gives when it is fully on. Zero if it has failed.
        max_torque: the size of the torque that attitude control may ask for.
    """

    def __init__(self, given: Accelerations) -> None:
        thrusters, count = given.thrusters, len(given.thrusters)
        sizes = np.array(thrusters.max_force) / given.mass
        self._unit, directions = sizes.max(), np.array(thrusters.directions)
        sizes *= [number not in thrusters.failed for number in range(1, count + 1)]
        self.full = directions * (sizes / np.linalg.norm(directions, axis=1))[:, None]
        self.max_torque = thrusters.torque_reserve / given.mass
        self._arm = np.abs(np.array(thrusters.positions)).max() or 1.0
        turns = np.cross(np.array(thrusters.positions), self.full) / self._arm
        self._wrenches = np.c_[self.full, turns].T / self._unit
        # The unknowns are each thruster's duty, and then what it lacks of 1.
        self._weights = np.repeat([1.0, _FIRM, _THRIFT, _FIRM], [3, 3, 1, count])
        rows = np.c_[np.r_[self._wrenches, [sizes / self._unit]], np.zeros((7, count))]
        self._matrix = np.r_[rows, np.tile(np.eye(count), 2)] * self._weights[:, None]

    def duties(self, command: Array, torque: Array) -> tuple[Array, float]:
        """Each one's share of its full force, and by how much of the strongest they then miss."""
        count = len(self.full)
        wanted = np.concatenate((command, torque / self._arm)) / self._unit
        wanted *= min(1.0, count / (norm(wanted.clip(-1e100, 1e100)) or 1.0))
        goal = np.concatenate((wanted.clip(-count, count), [0.0], np.ones(count))) * self._weights
        duties = nnls(self._matrix, goal, maxiter=100 * count)[0][:count].clip(0.0, 1.0)
        duties[duties < _NOISE] = 0.0
        return duties, float(np.abs(self._wrenches @ duties - wanted).max())
