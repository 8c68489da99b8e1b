"""The quadratic program of equation (28), on plain numbers."""

import math
from dataclasses import dataclass

import numpy as np
import qpsolvers
from numpy.typing import NDArray
from scipy.optimize import brentq

from cbf_safety_filter.barriers.inputs import Ball, Box, InputSet
from cbf_safety_filter.body.shape import Array

# Both are distances between inputs, as shares of the size of U.
_MET = 1e-11  # a row that is broken by less is not handed to the solver
_FEASIBLE = 1e-7  # a row that is broken by less counts as met


@dataclass(frozen=True, eq=False)
class SoftRow:
    """normal·u + δ ≤ bound, where the slack δ costs weight·δ². A CLF gives one."""

    normal: Array
    bound: float
    weight: float

    def slack(self, u: Array) -> float:
        return min(0.0, float(self.bound - self.normal @ u))


def solve(
    inputs: InputSet | None,
    normals: Array,
    bounds: Array,
    nominal: Array,
    soft: SoftRow | None = None,
    solver: str = "quadprog",
    *,
    drop_bounds: bool = False,
) -> tuple[Array, bool]:
    """Minimise ‖u − nominal‖² + weight·δ² over u in U with normals·u ≤ bounds; None is all of Rᵐ.

    Returns u, and whether it is in U and meets the rows. If no input is, u is the one in U that is
    least far from the row that it breaks most; or, with ``drop_bounds``, the answer without U.
    """
    scale = inputs.scale if inputs else float(np.abs(nominal).max()) or 1.0
    sizes = np.linalg.norm(normals, axis=1)
    # The input cannot mend or break a row whose normal is zero beside its bound.
    steered = sizes * scale > 1e-14 * np.abs(bounds)
    possible = bool((bounds[~steered] >= 0).all())
    normals, bounds = normals[steered] / sizes[steered, None], bounds[steered] / sizes[steered]

    def attempt(eased: float) -> Array | None:
        return _Problem(inputs, normals, bounds + eased, nominal, soft, solver, scale).solve()

    u = attempt(0.0)
    if u is None:
        # A row that leaves only one point of U may miss it by rounding.
        u = attempt(_FEASIBLE / 100 * scale)
    if u is None and drop_bounds:
        return solve(None, normals, bounds, nominal, soft, solver)[0], False
    if u is None:
        u = np.zeros_like(nominal) + (inputs.centre if inputs else 0.0)
        low, high = 0.0, float((normals @ u - bounds).max(initial=0.0))
        while high - low > _FEASIBLE * max(scale, high):
            middle = (low + high) / 2
            if (found := attempt(middle)) is None:
                low = middle
            else:
                u, high = found, middle
    u = inputs.nearest(u) if inputs else u
    return u, possible and bool((normals @ u - bounds <= _FEASIBLE * scale).all())


def broken_rows(inputs: InputSet, normals: Array, bounds: Array, u: Array) -> NDArray[np.bool_]:
    """Which rows u breaks, by more than ``solve`` allows."""
    return normals @ u - bounds > _FEASIBLE * inputs.scale * np.linalg.norm(normals, axis=1)


@dataclass(frozen=True, eq=False)
class _Problem:
    inputs: InputSet | None
    normals: Array
    bounds: Array
    nominal: Array
    soft: SoftRow | None
    solver: str
    scale: float

    def solve(self) -> Array | None:
        u = self._within_rows(1.0)
        if u is None or not isinstance(self.inputs, Ball):
            return u
        if np.linalg.norm(u) <= self.inputs.radius:
            return u
        radius = self.inputs.radius * (1 - 1e-12)  # inside, however the norm is rounded

        # With a multiplier λ on the ball, the cost is that of _within_rows at pull = 1/(1 + λ),
        # and ‖u‖ grows with the pull.
        def excess(pull: float) -> float:
            found = self._within_rows(pull)
            return radius if found is None else float(np.linalg.norm(found)) - radius

        if excess(0.0) > 0:
            return None
        return self._within_rows(brentq(excess, 0.0, 1.0, xtol=1e-300, rtol=1e-13, disp=False))

    def _within_rows(self, pull: float) -> Array | None:
        """Minimise ‖u − pull·nominal‖² + pull·weight·δ² under the rows and any box."""
        m = len(self.nominal)
        normals, bounds = self.normals, self.bounds
        if isinstance(self.inputs, Box):
            normals = np.vstack([normals, np.eye(m), -np.eye(m)])
            sides = np.broadcast_to([self.inputs.upper, -self.inputs.lower], (2, m))
            bounds = np.append(bounds, sides)
        target = pull * self.nominal
        if self.soft is not None:
            # In the variable √weight·δ the cost is a plain distance.
            root = math.sqrt(pull * self.soft.weight)
            row = np.append(root * self.soft.normal, 1.0)
            size = np.linalg.norm(row)
            normals = np.vstack([np.column_stack([normals, np.zeros(len(normals))]), row / size])
            bounds = np.append(bounds, root * self.soft.bound / size)
            target = np.append(target, 0.0)
        point = _project(target, normals, bounds, _MET * self.scale, self.solver)
        return None if point is None else point[:m]


def _project(
    target: Array, normals: Array, bounds: Array, tolerance: float, solver: str
) -> Array | None:
    """The point nearest to ``target`` that meets the rows, or None.

    Rows reach the solver one at a time, the most broken first. So thousands cost little, and it
    never sees the repeated rows on which quadprog can loop for ever.
    """
    point, identity = target, np.eye(len(target))
    chosen: list[int] = []
    while len(bounds):
        excess = normals @ point - bounds
        excess[chosen] = -np.inf
        worst = int(excess.argmax())
        if excess[worst] <= tolerance:
            break
        chosen.append(worst)
        found = qpsolvers.solve_qp(
            identity, -target, normals[chosen], bounds[chosen], solver=solver
        )
        if found is None or not np.isfinite(found).all():
            return None
        point = found
    return point
