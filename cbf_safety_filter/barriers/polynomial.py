"""H′ of Theorem 2: the peak of h while its r-th derivative is held at −a_max."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from cbf_safety_filter.barriers.barrier import BarrierValue, Peak, checked_tie
from cbf_safety_filter.barriers.checks import positive, vector
from cbf_safety_filter.barriers.symbolic import Compiled, Expression, sympy
from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import StateError

# A searched a_max is this accurate, so a smaller shortfall of authority is not reported.
_SHORTFALL = 1e-6


class PolynomialBarrier:
    """H′(x) = max over t ≥ 0 of ψ(t) = Σᵢ h⁽ⁱ⁾(x) tⁱ/i! − a_max tʳ/r!: equations (18) to (20).

    Args:
        constraint: h, of any relative degree r.
        a_max: a rate that the input can reach all over the safe set; see ``find_a_max``.
        tie: local maxima this close to the highest get a row too. By default, all do.
    """

    def __init__(self, constraint: Constraint, a_max: float, *, tie: float = math.inf) -> None:
        self.constraint = constraint
        self.a_max = positive("a_max", a_max)
        self.tie = checked_tie(tie)
        self._factorials = np.cumprod([1.0, *range(1, constraint.degree + 1)])

    def __call__(self, x: ArrayLike) -> BarrierValue:
        lie, gradients = self.constraint.derivatives(x), self.constraint.gradients(x)
        coefficients = np.append(lie.values, -self.a_max) / self._factorials
        found: list[tuple[Array | float, Array | float]]
        if self.constraint.degree == 2:
            found = [degree_two_peak(lie.values[0], lie.values[1], self.a_max)]
        else:
            found = [(polyval(time, coefficients), time) for time in maximisers(coefficients)]
        # ∂ψ/∂t is zero at a peak, so the shift of its time adds nothing to the gradient.
        terms = gradients / self._factorials[:-1, None]
        peaks = [Peak(float(value), float(time), polyval(time, terms)) for value, time in found]
        fault = ""
        authority = float(self.constraint.authority(lie))
        if authority < self.a_max * (1 - _SHORTFALL):
            fault = f"a_max is {self.a_max:g}, but the input reaches only {authority:g} here"
        return BarrierValue.from_peaks(peaks, self.tie, fault)

    @cached_property
    def evading_law(self) -> Expression:
        """u′ as a SymPy column: the share of u*_ball that makes h⁽ʳ⁾ = −a_max, as in (16).

        Where the drift alone beats a_max so far that no input in U meets it exactly, h⁽ʳ⁾ is lower.
        """
        sp = sympy()
        constraint, system = self.constraint, self.constraint.system
        centre = sp.Matrix(np.broadcast_to(system.inputs.centre, system.m).tolist())
        steepest = constraint.steepest_law - centre
        needed = self.a_max + constraint.drift + (constraint.gain * centre)[0]
        available = -(constraint.gain * steepest)[0]
        # Written as g·sign(g), the denominator would count as a jump, which |g| is not.
        available = available.replace(sp.sign, lambda gain: sp.Abs(gain) / gain)
        return centre + steepest * sp.Max(needed / available, -1, evaluate=False)

    def evading_input(self, x: ArrayLike) -> Array:
        """u′(x), in U. Raises ``StateError`` where no input reaches a_max."""
        system = self.constraint.system
        if fault := self(x).fault:
            raise StateError("x", x, f"{fault}; lower a_max")
        u = self._evading_input(vector("x", x, system.n))
        # Where the input has no effect on h⁽ʳ⁾ the law is 0/0, and any input will do.
        return system.inputs.nearest(np.where(np.isfinite(u), u, system.inputs.centre))

    @cached_property
    def _evading_input(self) -> Compiled:
        return Compiled(self.constraint.system.state, self.evading_law)


def degree_two_peak(h: Array, rate: Array, a_max: float) -> tuple[Array, Array]:
    """H′ = h + max(ḣ, 0)²/2a_max and its time, for one h or many: equation (25)."""
    time = np.maximum(rate, 0.0) / a_max
    return h + rate * time / 2, time


def maximisers(coefficients: Array) -> list[float]:
    """The local maxima over t ≥ 0 of a polynomial that falls in the end. Lowest power first."""
    slope = coefficients[1:] * np.arange(1, len(coefficients))
    # Rounding splits a multiple root into complex ones, so roots only propose where to look:
    # the sign of the slope between them decides.
    roots = np.unique(polyroots(slope).real)
    edges = np.append(0.0, roots[roots > 0])
    probes = np.concatenate([[0.0], (edges[:-1] + edges[1:]) / 2, [2 * edges[-1] + 1]])
    rising = polyval(probes, slope) > 0
    times = [] if rising[0] else [0.0]
    for index in np.flatnonzero(rising[:-1] & ~rising[1:]):
        start, end = probes[index : index + 2]
        times.append(brentq(polyval, start, end, args=(slope,), xtol=1e-15 * end, disp=False))
    return times
