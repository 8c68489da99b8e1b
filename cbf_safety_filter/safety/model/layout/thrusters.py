"""A craft's thrusters: where each one sits, which way it pushes, and how hard."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError, StateError
from cbf_safety_filter.safety.model.layout.polytope import (
    Polytope,
    Wrenches,
    longest_swing,
    polytope_of,
    useful_torque,
)
from cbf_safety_filter.safety.model.layout.studies import studied

MAX_THRUSTERS = 24  # the work of finding a thrust set grows as the sixth power of their number
LARGEST = 1e12  # m, N or N·m
_LEVEL = 0.02  # rad: a layout is planar if every thruster is as near as this to the x-y plane
_CENTRED = 1e-3  # of the farthest one's distance: arms about an axis that are all less are rounding


@dataclass(frozen=True)
class Thrusters:
    """A layout, in the craft's axes. Each thruster gives any force from its least to its most.

    Attributes:
        positions: a row for each thruster, from the centre of mass, m.
        directions: of each force on the craft, which is opposite to the exhaust. Any length.
        max_force: one number for all, or one for each, N.
        max_torque: the torque that is kept in reserve, about any axis, N·m. With -1, it is
            what costs a tenth of the weakest thrust of those that work.
        failed: those that give nothing, numbered from 1.
        min_force: 0, or below 0 for a reversible thruster, N. One number for all, or one for each.

    Raises:
        ConfigError: if a value is not finite, or has the wrong shape.
    """

    positions: ArrayLike
    directions: ArrayLike
    max_force: ArrayLike
    max_torque: float = 0.0
    failed: Sequence[int] = ()
    min_force: ArrayLike = 0.0

    def __post_init__(self) -> None:
        positions = _numbers(self.positions)
        if positions.shape[1:] != (3,) or not 1 <= (count := len(positions)) <= MAX_THRUSTERS:
            remedy = f"give finite x, y and z, in m, for each of 1 to {MAX_THRUSTERS} thrusters"
            raise ConfigError("positions", self.positions, remedy)
        directions = _numbers(self.directions)
        if directions.shape != (count, 3) or not (np.abs(directions).max(axis=1) > 1e-12).all():
            remedy = f"give a finite x, y and z, not all zero, for each of the {count} thrusters"
            raise ConfigError("directions", self.directions, remedy)
        forces, torque = _numbers(self.max_force), _numbers(self.max_torque)
        if forces.shape not in ((), (count,)) or not (forces > 1 / LARGEST).all():
            remedy = f"give one finite number above 0, in N, or {count}: one for each thruster"
            raise ConfigError("max_force", self.max_force, remedy)
        least = _numbers(self.min_force)
        if least.shape not in ((), (count,)) or (least > 0).any():
            remedy = f"give 0, or a force below 0 to reverse, in N: one for all, or {count}"
            raise ConfigError("min_force", self.min_force, remedy)
        if torque.shape or (torque < 0 and torque != -1):
            remedy = "give one finite number of at least 0, in N·m, or -1 to have it sized"
            raise ConfigError("max_torque", self.max_torque, remedy)
        failed = _numbers(self.failed)
        if failed.ndim != 1 or not set(failed.tolist()) <= set(range(1, count + 1)):
            remedy = f"give a list of thrusters' numbers, from 1 to {count}"
            raise ConfigError("failed", self.failed, remedy)
        vars(self).update(
            positions=tuple(map(tuple, positions.tolist())),
            directions=tuple(map(tuple, directions.tolist())),
            max_force=tuple(np.full(count, forces).tolist()),
            min_force=tuple(np.full(count, least).tolist()),
            max_torque=float(torque),
            failed=tuple(sorted(set(map(int, failed)))),
        )

    def __len__(self) -> int:
        return len(np.asarray(self.max_force))

    def __repr__(self) -> str:
        return f"<{len(self)} thrusters{f', less {list(self.failed)}' * bool(self.failed)}>"

    @property
    def total_force(self) -> float:
        """The sum of their bounds, each in its stronger sense, N."""
        return float(np.maximum(self.max_force, np.negative(self.min_force)).sum())

    @functools.cached_property
    def torque_reserve(self) -> float:
        """``max_torque``, once it is sized, N·m."""
        return self.max_torque if self.max_torque >= 0 else _useful_torque(self)

    def accelerations(self, mass: float) -> "Accelerations":
        """What they give a craft of this mass in kg, as a ``FilterConfig``'s ``max_acceleration``.

        Raises:
            ConfigError: if they cannot push in some direction, or cannot give ``max_torque``.
        """
        return Accelerations(self, mass)

    def without(self, *numbers: int) -> "Thrusters":
        """The layout once these thrusters have failed too."""
        return dataclasses.replace(self, failed=(*self.failed, *numbers))

    def allocate(self, force: ArrayLike, torque: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
        """Each thruster's force in N, for this force and torque together, with the least fuel.

        A reversible thruster's force is negative against its direction.

        Raises:
            StateError: if they cannot be fired. A command of the filter, times the mass, always
                can, with any torque up to ``max_torque``.
        """
        from cbf_safety_filter.safety.model.layout.allocation import (
            least_fuel,
        )  # launch files have no Numba

        parts = _numbers(force), _numbers(torque)
        for name, given, part in zip(("force", "torque"), (force, torque), parts, strict=True):
            if part.shape != (3,):
                raise StateError(name, given, "give three finite numbers, in SI units")
        if (forces := least_fuel(wrenches_of(self), *parts)) is None:
            remedy = f"the thrusters cannot give it with a torque of {parts[1].tolist()} N·m"
            raise StateError("force", parts[0].tolist(), f"{remedy}: ask for less of either")
        return forces


@dataclass(frozen=True)
class Accelerations:
    """Every acceleration that ``thrusters`` can give a ``mass``, along with any allowed torque.

    The filter's gentle level of thrust takes only a ``share`` of each.
    """

    thrusters: Thrusters
    mass: float
    share: float = dataclasses.field(default=1.0, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.mass, Real) and 1 / LARGEST < self.mass < LARGEST):
            raise ConfigError("mass", self.mass, "give a finite number above 0, in kg")
        vars(self).update(mass=float(self.mass))
        forces_of(self.thrusters)


@functools.lru_cache(maxsize=64)
def wrenches_of(thrusters: Thrusters) -> Wrenches:
    positions, directions = np.array(thrusters.positions), np.array(thrusters.directions)
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    lever = max(float(np.linalg.norm(positions, axis=1).max()), 1 / LARGEST)
    limits = np.array([thrusters.min_force, thrusters.max_force])
    unit, reversible = float(np.abs(limits).max()), tuple(np.flatnonzero(limits[0]).tolist())
    limits[:, [number - 1 for number in thrusters.failed]] = 0.0
    each, lift = np.c_[directions, np.cross(positions, directions) / lever], 0.0
    if np.abs(directions[:, 2]).max() <= _LEVEL:
        lift = float(np.abs(limits).max(axis=0) @ np.abs(directions[:, 2]))
        each[:, 2:5] = 0.0
    # To cancel a torque that only rounding gives would take up real thrust.
    for axis in np.linalg.svd(each[:, 3:])[2]:
        if np.abs(arms := each[:, 3:] @ axis).max() < _CENTRED:
            each[:, 3:] -= np.outer(arms, axis)
    return Wrenches(each, limits[0], limits[1], reversible, unit, lever, lift)


@functools.lru_cache(maxsize=64)
def jets_of(thrusters: Thrusters) -> tuple[Array, list[int]]:
    """Each one's full force, failed or not, and then the reversible ones' backward; and which."""
    wrenches = wrenches_of(dataclasses.replace(thrusters, failed=()))
    rows, limits = wrenches.jets
    return rows[:, :3] * limits[:, None], list(wrenches.reversible)


@studied
def _useful_torque(thrusters: Thrusters) -> float:
    return useful_torque(wrenches_of(thrusters))


@studied
def swing_of(thrusters: Thrusters) -> float:
    """The longest sum of those, each taken forward or backward, N."""
    return longest_swing(jets_of(thrusters)[0])


@studied
def forces_of(thrusters: Thrusters) -> Polytope:
    """The thrust set in newtons. Raises as ``Thrusters.accelerations`` does."""
    return polytope_of(wrenches_of(thrusters), thrusters.torque_reserve, thrusters)


def _numbers(value: Any) -> Array:
    """An array of a shape that no caller takes, unless all are finite numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and (np.abs(array) < LARGEST).all():
            return array.astype(np.float64)
    except ValueError:
        pass
    return np.zeros((0, 0, 0))
