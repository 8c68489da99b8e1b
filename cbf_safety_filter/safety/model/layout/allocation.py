"""Sharing a force and a torque among the thrusters."""

import math

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety.model.layout.polytope import Wrenches

_ACCURACY = 1e-7  # of the strongest thruster: the most by which an answer may miss
_SLIGHT = 1e-10
_TIE_BREAK = 1e-7  # unequal prices keep the simplex method from cycling on a symmetric layout
_MOST_PIVOTS = 200
_TORQUE_FIRST = 100.0


def least_fuel(wrenches: Wrenches, force: Array, torque: Array) -> Array | None:
    """Each thruster's force, N, checked against what was asked. None if it cannot be fired."""
    forces, back = np.empty(len(wrenches.each)), np.array(wrenches.reversible, np.int64)
    wanted = np.concatenate((force, torque / wrenches.lever))
    found = allocate(*wrenches.jets, back, wanted, wrenches.unit, wrenches.planar, forces)
    return forces if found else None


@entry
def allocate(
    jets: Array,
    limits: Array,
    back: NDArray[np.int64],
    wanted: Array,
    unit: float,
    planar: bool,
    forces: Array,
) -> bool:
    """As ``least_fuel``, from the parts of ``Wrenches``. Returns whether ``forces`` are right."""
    count, table = len(forces), np.zeros((8, len(limits) + 6))
    if planar:
        wanted[3] = wanted[4] = 0.0  # the table takes them
    _simplex(jets, limits, wanted, _SLIGHT * unit, table, np.empty(6, np.int64))
    for jet in range(len(limits)):
        force = min(max(table[7, jet], 0.0), limits[jet])
        if jet < count:
            forces[jet] = force
        else:
            forces[back[jet - count]] -= force
    for axis in range(6):
        missing = wanted[axis]
        for thruster in range(count):
            missing -= forces[thruster] * jets[thruster, axis]
        if not abs(missing) <= _ACCURACY * unit:
            return False
    return True


def nearest_firing(wrenches: Wrenches, force: Array, torque: Array) -> Array:
    """For what cannot be fired: the forces that come nearest to it, and first to its torque."""
    from scipy.optimize import lsq_linear

    each, low, high, unit = wrenches.each, wrenches.low, wrenches.high, wrenches.unit
    forces, working = np.zeros(len(each)), high > 0
    if working.any():
        weights = np.repeat([1.0, _TORQUE_FIRST], 3)
        wanted = weights * np.concatenate((force, torque / wrenches.lever)) / unit
        bounds = low[working] / unit, high[working] / unit
        forces[working] = unit * lsq_linear((each[working] * weights).T, wanted, bounds, "bvls").x
    return np.nan_to_num(forces).clip(low, high)


@kernel
def _refine(each: Array, wanted: Array, table: Array, basis: NDArray[np.int64]) -> None:
    """Have the basis make up what the values miss, as nearly parallel thrusters magnify rounding.

    The table's last six columns are the inverse of the basis.
    """
    count, values = len(each), table[7]
    for axis in range(6):
        missing = wanted[axis] - values[count + axis]
        for column in range(count):
            missing -= values[column] * each[column, axis]
        for row in range(6):
            values[basis[row]] += table[row, count + axis] * missing


@kernel
def _simplex(
    each: Array, limits: Array, wanted: Array, slack: float, table: Array, basis: NDArray[np.int64]
) -> None:
    """Least Σf with Σ f·each = wanted and 0 ≤ f ≤ limits, by the dual simplex method.

    The first basis is six more variables, one for each equation, whose limits are zero. ``table``
    holds the six equations, then each variable's reduced price, and then its value.
    """
    count = len(limits)
    prices, values = table[6], table[7]
    for column in range(count):
        prices[column] = 1 + _TIE_BREAK * math.sqrt(column + 0.3)
        for row in range(6):
            table[row, column] = each[column, row]
    for row in range(6):
        basis[row], table[row, count + row] = count + row, 1.0
    for _ in range(_MOST_PIVOTS):
        _refine(each, wanted, table, basis)
        leaving, excess, bound = -1, slack, 0.0
        for row in range(6):
            value, limit = values[basis[row]], limits[basis[row]] if basis[row] < count else 0.0
            inside = min(max(value, 0.0), limit)
            if abs(value - inside) > abs(excess):
                leaving, excess, bound = row, value - inside, inside
        if leaving < 0:
            break
        entering, least = -1, math.inf
        for column in range(count):
            # One that is off can only rise, and one at its limit can only fall.
            gain = table[leaving, column] * (1.0 if (values[column] > 0) != (excess > 0) else -1.0)
            free = limits[column] > 0 and column != basis[leaving] and gain > 10 * _SLIGHT
            if free and abs(prices[column]) < least * gain:
                entering, least = column, abs(prices[column]) / gain
        if entering < 0:
            break
        pivot = table[leaving, entering]
        for row in range(6):
            values[basis[row]] -= table[row, entering] * excess / pivot
        values[basis[leaving]], basis[leaving] = bound, entering
        values[entering] += excess / pivot
        for column in range(count + 6):
            table[leaving, column] /= pivot
        for row in range(7):
            factor = table[row, entering] * (row != leaving)
            for column in range(count + 6):
                table[row, column] -= factor * table[leaving, column]
