"""H of Theorem 1: the peak of h along the flow of an evading law."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.barrier import BarrierValue, Peak, checked_tie
from cbf_safety_filter.barriers.checks import positive, vector
from cbf_safety_filter.barriers.evasion import Arc, crossing, evade
from cbf_safety_filter.barriers.switching import ClosedLoop
from cbf_safety_filter.barriers.symbolic import Expression, matrix
from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError

# Shares of the largest |ḣ| so far: below one h is level, and below the other it has converged.
_LEVEL = 1e-10
_CONVERGED = 1e-6
_LAW_EXCESS = 1e-6  # share of U's size by which rounding may carry the law outside it


class HorizonWarning(UserWarning):
    """h was still rising at the horizon, so H is only a lower bound."""


class FlowBarrier:
    """H(x) = sup over t ≥ 0 of ψ_h(t; x, u*), with its gradient: equations (6) and (13) to (15).

    Args:
        constraint: h, of any relative degree.
        horizon: how long to follow the flow. h must have made its highest peak by then.
        evading_law: u*, as m expressions of the state that stay in U. It may switch, through
            ``sign``, ``Abs``, ``Min``, ``Max``, ``Heaviside`` or ``Piecewise``. By default u*_ball.
        samples: least number of points at which the flow is searched for peaks and switches, which
            are then refined. A rise and fall of h that both fit between two samples is missed.
        tie: local maxima this close to the highest get a row too. By default, all do.
    """

    def __init__(
        self,
        constraint: Constraint,
        horizon: float,
        evading_law: Expression | None = None,
        *,
        samples: int = 200,
        tie: float = math.inf,
    ) -> None:
        system = constraint.system
        self.constraint = constraint
        self.horizon = positive("horizon", horizon)
        self.samples = math.ceil(positive("samples", samples))
        self.tie = checked_tie(tie)
        law = constraint.steepest_law if evading_law is None else evading_law
        self.evading_law = matrix("evading_law", law, system.symbols)
        if self.evading_law.shape != (system.m, 1):
            raise ConfigError(
                "evading_law", law, f"give one expression for each of {system.m} inputs"
            )
        self._loop = ClosedLoop(constraint, self.evading_law)

    def __call__(self, x: ArrayLike) -> BarrierValue:
        """H at x. If h still rises at the horizon, it warns and sets the result's ``fault``."""
        arcs = self._arcs(x)
        peaks, steepest = [], 0.0
        was_rising = True  # so that t = 0 counts if h does not rise from it
        shift: Array | None = None
        for arc in arcs:
            climb = arc.mode.climb(arc.states)[:, 0]
            if not np.isfinite(climb).all():
                raise self._loop.refusal(f"ḣ is not finite all along its flow from {x!r}")
            steepest = max(steepest, np.abs(climb).max())
            rising = climb > _LEVEL * steepest
            if was_rising and not rising[0]:
                peaks.append(self._peak(arc, arc.times[0], shift))
            for index in np.flatnonzero(rising[:-1] & ~rising[1:]):
                peaks.append(self._peak(arc, self._summit(arc, int(index))))
            was_rising, shift = rising[-1], arc.end_shift

        fault = ""
        if was_rising:
            peaks.append(self._peak(arcs[-1], self.horizon))
            if climb[-1] > _CONVERGED * steepest:
                fault = (
                    f"h is still rising at the horizon of {self.horizon:g}, so H is only a lower "
                    "bound: lengthen the horizon, or give an evading law that turns h round"
                )
                warnings.warn(fault, HorizonWarning, stacklevel=2)
        return BarrierValue.from_peaks(peaks, self.tie, fault, self._first_input(arcs))

    def evading_input(self, x: ArrayLike) -> Array:
        """u*(x), in U."""
        return self._first_input(self._arcs(x))

    def flow(self, x: ArrayLike) -> tuple[Array, Array]:
        """Times, and the state ψ_x(t; x, u*) at each, up to the horizon."""
        arcs = self._arcs(x)
        times, kept = np.unique(np.concatenate([arc.times for arc in arcs]), return_index=True)
        return times, np.vstack([arc.states for arc in arcs])[kept]

    def _arcs(self, x: ArrayLike) -> list[Arc]:
        system = self.constraint.system
        self.constraint.derivatives(x)  # refuses a state at which h is singular
        arcs = evade(self._loop, vector("x", x, system.n), self.horizon, self.samples)
        inputs = np.vstack([arc.mode.law(arc.states) for arc in arcs])
        excess = np.abs(inputs - system.inputs.nearest(inputs)).max(axis=1)
        if not excess.max() <= _LAW_EXCESS * system.inputs.scale:
            raise self._loop.refusal(
                f"on its flow from {x!r} it asks for {inputs[excess.argmax()].tolist()}, outside "
                f"{system.inputs}. Limit it with Min and Max"
            )
        return arcs

    def _first_input(self, arcs: list[Arc]) -> Array:
        first = next(arc for arc in arcs if arc.times[-1] > 1e-9 * self.horizon)
        return self.constraint.system.inputs.nearest(first.mode.law(first.states[0]))

    def _summit(self, arc: Arc, sample: int) -> float:
        n = self.constraint.system.n
        start, end = arc.times[sample : sample + 2]
        return crossing(lambda time: float(arc.mode.climb(arc.at(time)[:n])[0]), start, end)

    def _peak(self, arc: Arc, time: float, shift: Array | None = None) -> Peak:
        """Equation (14). A peak that sits on a switch moves with it, by ``shift``."""
        n = self.constraint.system.n
        both = arc.at(time)
        theta = both[n:].reshape(n, n) if shift is None else shift
        gradient = self.constraint.gradients(both[:n])[0] @ theta
        return Peak(self.constraint(both[:n]), float(time), gradient)
