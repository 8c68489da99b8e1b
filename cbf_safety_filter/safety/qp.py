"""The QP for more than one row, through qpsolvers. No answer is used until it has been checked.

quadprog has no iteration limit, and can swap two rows for ever when rounding makes each look broken
at the other's answer. So it never sees such a tie: near-parallel rows are merged before they get
here, the problem is scaled to unit size, and each row and face of the box is tightened by its own
small amount, far above rounding and far below the tolerance.
"""

import math

import numpy as np
import qpsolvers

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.memory import MAX_ROWS

_FACES = np.vstack([np.eye(3), -np.eye(3)])
# Square roots of distinct primes: no rational mix of them cancels, as a symmetric mesh would need.
_PRIMES = [n for n in range(2, 200) if all(n % divisor for divisor in range(2, n))]
_STAGGER = 2e-10 * np.sqrt(_PRIMES[: 6 + MAX_ROWS])
_SLACK_WEIGHT = 0.01  # breaking the rows by 1 costs as much as changing the command by 100
_ACCURACY = 1e-3  # of the thrust. Iterative solvers stop early; safety rests on the certificate.


class Solver:
    """Finds the command nearest to a target under rows of (normal, demand), within a box."""

    def __init__(self, name: str, box: Array) -> None:
        self._name, self._box, self._unit = name, box, float(box.min())
        self._faces = np.r_[box, box]
        self._costs = np.eye(3), np.eye(4)

    def solve(self, target: Array, rows: Array, elastic: bool = False) -> Array | None:
        """The answer, or None if there is none to trust.

        ``elastic`` lets all rows give way by one amount, the least possible, if they conflict.
        """
        matrix = np.concatenate((_FACES, -rows[:, :3]))
        limits = np.concatenate((self._faces, -rows[:, 3])) / self._unit - _STAGGER[: len(matrix)]
        linear = target / -self._unit
        if elastic:
            matrix = np.c_[matrix, np.r_[np.zeros(6), np.full(len(rows), -_SLACK_WEIGHT)]]
            linear = np.r_[linear, 0.0]
        try:
            answer = qpsolvers.solve_qp(
                self._costs[elastic], linear, matrix, limits, solver=self._name
            )
            if answer is None or not math.isfinite(sum(answer.tolist())):
                return None
            if max((matrix @ answer - limits).tolist()) > _ACCURACY:
                return None
            return np.minimum(np.maximum(answer[:3] * self._unit, -self._box), self._box)
        except Exception:  # whatever a solver raises, the craft must still get a command
            return None
