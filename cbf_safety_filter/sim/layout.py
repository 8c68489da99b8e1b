"""A plant's single thrusters. It shares a command among them by a method of its own."""

import numpy as np
from scipy.optimize import nnls

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.sim.vectors import norm

FIRED = 1e-6  # of the strongest thruster: a command that is missed by less was fired
_NOISE = 1e-8  # a duty under this is the solver's rounding, and must not become a whole pulse
_FIRM = 30.0  # the weight of torque and of each thruster's limit, against force
_THRIFT = 1e-5  # and that of fuel
_NO_ARM = 1e-3  # of the farthest thruster's distance: attitude control takes a torque of less arm


class Layout:
    """All forces and torques are divided by the mass.

    Attributes:
        full: a row for each valve: what it gives when it is fully on. Zero if it has failed.
            Each thruster is a valve, and a reversible one is a second valve too, after those.
        max_torque: the size of the torque that attitude control may ask for.
    """

    def __init__(self, given: Accelerations, planar: bool) -> None:
        thrusters = given.thrusters
        forces = np.r_[thrusters.max_force, thrusters.min_force] / given.mass
        owners, forces = np.flatnonzero(forces) % len(thrusters), forces[forces != 0]
        places, ways = np.array(thrusters.positions)[owners], np.array(thrusters.directions)[owners]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        self._owners, self._senses = owners, np.sign(forces)
        self._unit, count = np.abs(forces).max(), len(forces)
        forces[np.isin(owners + 1, thrusters.failed)] = 0.0
        self.max_torque = thrusters.torque_reserve / given.mass
        self._arm = np.linalg.norm(places, axis=1).max() or 1.0
        # The parts of a wrench that are up to the thrusters. A table takes those out of its plane.
        self._own = np.diag([1.0, 1.0, 0.0, 0.0, 0.0, 1.0] if planar else [1.0] * 6)
        each = np.c_[ways, np.cross(places, ways) / self._arm] @ self._own
        axes = np.linalg.eigh(each[:, 3:].T @ each[:, 3:])[1]
        axes = axes[:, np.abs(each[:, 3:] @ axes).max(axis=0) < _NO_ARM]
        each[:, 3:] -= each[:, 3:] @ axes @ axes.T
        self.full, sizes = each[:, :3] * forces[:, None], np.abs(forces)
        self._wrenches = each.T * forces / self._unit
        # The unknowns are each thruster's duty, and then what it lacks of 1.
        self._weights = np.repeat([1.0, _FIRM, _THRIFT, _FIRM], [3, 3, 1, count])
        rows = np.c_[np.r_[self._wrenches, [sizes / self._unit]], np.zeros((7, count))]
        self._matrix = np.r_[rows, np.tile(np.eye(count), 2)] * self._weights[:, None]

    def valve_times(self, on_times: Array) -> Array:
        """For how long each valve opens. A thruster's time is negative in reverse."""
        return np.maximum(on_times[self._owners] * self._senses, 0.0)

    def duties(self, command: Array, torque: Array) -> tuple[Array, float]:
        """Each one's share of its full force, and by how much of the strongest they then miss."""
        count = len(self.full)
        wanted = self._own @ np.concatenate((command, torque / self._arm)) / self._unit
        wanted *= min(1.0, count / (norm(wanted.clip(-1e100, 1e100)) or 1.0))
        goal = np.concatenate((wanted.clip(-count, count), [0.0], np.ones(count))) * self._weights
        duties = nnls(self._matrix, goal, maxiter=100 * count)[0][:count].clip(0.0, 1.0)
        duties[duties < _NOISE] = 0.0
        return duties, float(np.abs(self._wrenches @ duties - wanted).max())
