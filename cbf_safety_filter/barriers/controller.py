"""The CLF-CBF QP of equation (28), and the same QP as a filter round a nominal command."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import qpsolvers
from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.barrier import Barrier
from cbf_safety_filter.barriers.checks import positive, vector
from cbf_safety_filter.barriers.qp import SoftRow, broken_rows, solve
from cbf_safety_filter.barriers.recovery import recovery_input
from cbf_safety_filter.barriers.symbolic import Compiled, Expression, matrix, real_symbols
from cbf_safety_filter.barriers.system import System
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError, StateError


class Lyapunov:
    """A control Lyapunov function. Calling it gives the row V̇ + δ ≤ −decay·V, for ``track``.

    Args:
        system: the system to steer.
        function: V, an expression of the state and the target.
        decay: k₃.
        slack_weight: J, the cost of δ².
        target: further symbols of V, whose values come with each call and count as constant.
    """

    def __init__(
        self,
        system: System,
        function: Expression,
        decay: float,
        slack_weight: float,
        target: Iterable[Expression] = (),
    ) -> None:
        self.system = system
        self.decay = positive("decay", decay)
        self.slack_weight = positive("slack_weight", slack_weight)
        extra = real_symbols("target", target)
        if set(extra.values()) & set(system.state):
            raise ConfigError("target", target, "give symbols that are not part of the state")
        scalar = matrix("function", function, system.symbols | extra)
        if len(scalar) != 1:
            raise ConfigError("function", function, "give one expression")
        gradient = scalar.jacobian(system.state)
        self._targets = len(extra)
        self._terms = Compiled(
            [*system.state, *extra.values()], [*scalar, *gradient * system.f, *gradient * system.g]
        )

    def __call__(self, x: ArrayLike, target: ArrayLike = ()) -> SoftRow:
        terms = self._terms(
            np.append(vector("x", x, self.system.n), vector("target", target, self._targets))
        )
        if not np.isfinite(terms).all():
            raise StateError("x", x, "give a state where V and its gradient are finite")
        return SoftRow(terms[2:], float(-self.decay * terms[0] - terms[1]), self.slack_weight)


@dataclass(frozen=True, eq=False)
class Control:
    """The QP's answer at one state.

    Attributes:
        u: the input.
        barrier: the highest of the barriers.
        slack: δ of the CLF's row, at most 0; 0 without a CLF.
        fault: why the input is not certified; empty otherwise.
    """

    u: Array
    barrier: float
    slack: float
    fault: str

    @property
    def certified(self) -> bool:
        """Whether every barrier is sound and at most 0, and u is in U and meets every row."""
        return not self.fault


class BarrierQP:
    """Keeps Ḣ ≤ α(−H) for each peak of each barrier, with u in U.

    A barrier that is above 0, or whose rows no input in U meets, has its evading law flown in
    place of the command, within the rows of the others. That answer is not certified.

    Args:
        barriers: one or more barriers on one system.
        alpha: a class-K function: rising, from zero.
        drop_bounds: leave U rather than break a row, as the paper does for H_o.
        solver: the QP solver, by its name in qpsolvers.
    """

    def __init__(
        self,
        *barriers: Barrier,
        alpha: Callable[[float], float] = lambda margin: margin,
        drop_bounds: bool = False,
        solver: str = "quadprog",
    ) -> None:
        constraints = [getattr(barrier, "constraint", None) for barrier in barriers]
        if None in constraints or len({b.constraint.system for b in barriers}) != 1:
            raise ConfigError("barriers", barriers, "give one or more barriers on the same System")
        if solver not in qpsolvers.available_solvers:
            installed = ", ".join(qpsolvers.available_solvers)
            raise ConfigError("solver", solver, f"install it, or choose one of: {installed}")
        self.barriers, self.system = barriers, barriers[0].constraint.system
        self.alpha, self.drop_bounds, self.solver = alpha, drop_bounds, solver
        if not callable(alpha) or self._allowance(0.0) != 0 or self._allowance(1.0) <= 0:
            raise ConfigError("alpha", alpha, "give a rising function with alpha(0) = 0")

    def filter(self, x: ArrayLike, nominal: ArrayLike) -> Control:
        """The safe input nearest to ``nominal``: itself, bit for bit, if it is safe and in U."""
        return self._solve(x, vector("nominal", nominal, self.system.m), None)

    def track(self, x: ArrayLike, clf: SoftRow) -> Control:
        """The safe input with the least uᵀu + Jδ². ``clf`` is a ``Lyapunov`` called at x."""
        if not isinstance(clf, SoftRow):
            raise StateError(
                "clf", clf, "call the Lyapunov function at the state: track(x, clf(x))"
            )
        vector("clf", [*clf.normal, clf.bound], self.system.m + 1)
        positive("slack_weight", clf.weight)
        return self._solve(x, np.zeros(self.system.m), clf)

    def _allowance(self, margin: float) -> float:
        try:
            allowance = float(self.alpha(margin))
        except (TypeError, ValueError, ArithmeticError):
            allowance = np.nan
        if not (np.isfinite(allowance) and allowance >= 0):
            raise ConfigError(
                "alpha", self.alpha, f"alpha({margin:g}) must be finite, and at least 0"
            )
        return allowance

    def _solve(self, x: ArrayLike, nominal: Array, clf: SoftRow | None) -> Control:
        f, g = self.system.fields(x)
        values = [barrier(x) for barrier in self.barriers]
        peaks = [peak for value in values for peak in value.peaks]
        gradients = np.array([peak.gradient for peak in peaks])
        normals = gradients @ g
        allowances = [self._allowance(max(-peak.value, 0.0)) for peak in peaks]
        bounds = np.array(allowances) - gradients @ f
        if not (np.isfinite(normals).all() and np.isfinite(bounds).all()):
            raise StateError("x", x, "give a state where each barrier has a finite gradient")

        highest = max(value.value for value in values)
        faults = [value.fault for value in values if value.fault]
        if highest > 0:
            faults.append(f"the state is outside the barrier's safe set: H = {highest:g}")
        inputs, drop = self.system.inputs, self.drop_bounds
        owners = np.repeat(np.arange(len(values)), [len(value.peaks) for value in values])
        evading = np.array([value.value > 0 for value in values])
        # Each further round has another barrier evading, and so fewer rows.
        while True:
            if evading.any():
                chosen = [(self.barriers[i].constraint, values[i]) for i in np.flatnonzero(evading)]
                nominal, soft = recovery_input(chosen, x), None
            else:
                soft = clf
            kept = ~evading[owners]
            rows = normals[kept], bounds[kept]
            u, feasible = solve(inputs, *rows, nominal, soft, self.solver, drop_bounds=drop)
            if feasible:
                break
            faults.append(f"no input in {inputs} meets every row")
            if not (broken := owners[kept][broken_rows(inputs, *rows, u)]).size:
                break
            evading[broken] = True
        return Control(u, highest, clf.slack(u) if clf else 0.0, "; ".join(dict.fromkeys(faults)))
