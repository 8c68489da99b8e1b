"""The QP for more than two rows, through qpsolvers. No answer is used until it has been checked.

quadprog has no iteration limit, and can swap two rows for ever when rounding makes each look broken
at the other's answer. So it never sees such a tie: near-parallel rows are merged before they get
here, the problem is scaled to unit size, and each row and face of the thrust set is tightened by
its own small amount, far above rounding and far below the tolerance.
"""

import math

import numpy as np
import qpsolvers

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import load, scale, store
from cbf_safety_filter.jit import entry
from cbf_safety_filter.safety.model.layout.polytope import MAX_FACES
from cbf_safety_filter.safety.propose.constraints.rows import ELASTIC, FAILED, SOLVED
from cbf_safety_filter.safety.propose.workspace import MAX_ROWS

# Square roots of distinct primes: no rational mix of them cancels, as a symmetric mesh would need.
_PRIMES = [n for n in range(2, 2000) if all(n % d for d in range(2, math.isqrt(n) + 1))]
_STAGGER = 2e-10 * np.sqrt(_PRIMES[: MAX_FACES + MAX_ROWS])
_SLACK_WEIGHT = 0.01  # breaking the rows by 1 costs as much as changing the command by 100
_ACCURACY = 1e-3  # of the thrust. Iterative solvers stop early; safety rests on the certificate.


def move(name: str, faces: Array, unit: float, target: Array, rows: Array, command: Array) -> int:
    """Write the answer in ``command``. Returns ``SOLVED``, ``ELASTIC`` or ``FAILED``."""
    for outcome in (SOLVED, ELASTIC):
        if (answer := solve(name, faces, unit, target, rows, outcome == ELASTIC)) is not None:
            command[:] = answer
            return outcome
    return FAILED


def solve(
    name: str, faces: Array, unit: float, target: Array, rows: Array, elastic: bool = False
) -> Array | None:
    """The command nearest to ``target`` that meets rows of (normal, demand), within the ``faces``.

    It may be a little outside them, and is None if there is none to trust. ``unit`` is the size of
    the thrust. ``elastic`` lets all rows give way by the least amount, if they conflict.
    """
    cost, linear, matrix, limits = _posed(target, rows, faces, unit, _STAGGER, 3 + elastic)
    try:
        answer = qpsolvers.solve_qp(cost, linear, matrix, limits, solver=name)
        command = np.array(answer, dtype=np.float64).reshape(len(linear))
    except Exception:  # whatever a solver raises or returns, the craft must get a command
        return None
    return command[:3] if _accept(command, matrix, limits, unit) else None


@entry
def _posed(
    target: Array, rows: Array, faces: Array, unit: float, stagger: Array, size: int
) -> tuple[Array, Array, Array, Array]:
    """In this ``unit`` of thrust. A fourth variable is the amount by which rows give way."""
    count = len(faces) + len(rows)
    cost, linear = np.zeros((size, size)), np.zeros(size)
    matrix, limits = np.zeros((count, size)), np.zeros(count)
    for axis in range(size):
        cost[axis, axis] = 1.0
    for axis in range(3):
        linear[axis] = -target[axis] / unit
    for row in range(count):
        sign, given = (1.0, faces[row]) if row < len(faces) else (-1.0, rows[row - len(faces)])
        for axis in range(size):
            matrix[row, axis] = sign * given[axis] if axis < 3 else min(sign, 0.0) * _SLACK_WEIGHT
        limits[row] = sign * given[3] / unit - stagger[row]
    return cost, linear, matrix, limits


@entry
def _accept(answer: Array, matrix: Array, limits: Array, unit: float) -> bool:
    """Whether the answer is finite and meets the rows. If so, it is scaled back in place."""
    for row in range(len(limits)):
        excess = -limits[row]
        for axis in range(len(answer)):
            excess += matrix[row, axis] * answer[axis]
        if not -math.inf < excess <= _ACCURACY:
            return False
    store(answer, scale(load(answer), unit))
    return True
