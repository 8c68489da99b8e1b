"""A control-affine system, and a constraint on it of any relative degree."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.checks import vector
from cbf_safety_filter.barriers.inputs import Ball, Box, InputSet
from cbf_safety_filter.barriers.symbolic import (
    Compiled,
    Expression,
    is_zero,
    matrix,
    real_symbols,
    sympy,
)
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError, StateError


class System:
    """ẋ = f(x) + g(x)u with u in U: equation (1).

    Args:
        state: the n SymPy symbols of x.
        f: n expressions.
        g: n rows of m expressions; with one input, n expressions will do.
        inputs: U, a ``Box`` or a ``Ball``.
    """

    def __init__(
        self, state: Iterable[Expression], f: Expression, g: Expression, inputs: InputSet
    ) -> None:
        self.symbols = real_symbols("state", state)
        self.state = list(self.symbols.values())
        self.f, self.g = matrix("f", f, self.symbols), matrix("g", g, self.symbols)
        self.n, self.m = len(self.state), int(self.g.cols)
        if self.f.shape != (self.n, 1):
            raise ConfigError("f", f, f"give {self.n} expressions, one for each state")
        if self.g.rows != self.n:
            raise ConfigError("g", g, f"give {self.n} rows, one for each state")
        if not isinstance(inputs, Box | Ball) or len(inputs.centre) not in (1, self.m):
            raise ConfigError("inputs", inputs, f"give a Ball, or a Box for g's {self.m} inputs")
        self.inputs = inputs
        self._fields = Compiled(self.state, [*self.f, *self.g])

    def fields(self, x: ArrayLike) -> tuple[Array, Array]:
        """f(x) and g(x)."""
        values = self._fields(vector("x", x, self.n))
        if not np.isfinite(values).all():
            raise StateError("x", x, "give a state where f and g are finite")
        return values[: self.n], values[self.n :].reshape(self.n, self.m)

    def rate(self, x: ArrayLike, u: ArrayLike) -> Array:
        """ẋ, for an integrator."""
        f, g = self.fields(x)
        return f + g @ vector("u", u, self.m)


@dataclass(frozen=True, eq=False)
class LieDerivatives:
    """A constraint's derivatives at one state, or along a first axis at many.

    Attributes:
        values: h, ḣ, ..., h⁽ʳ⁻¹⁾, which the input does not affect.
        drift: L_fʳh, so that h⁽ʳ⁾ = drift + gain·u.
        gain: L_g L_fʳ⁻¹h.
    """

    values: Array
    drift: Array
    gain: Array


class Constraint:
    """The safe set h(x) ≤ 0: equation (2).

    Args:
        system: the system that h constrains.
        h: one smooth expression of the state.
        degree: the relative degree r (Definition 1). It is found if left out, and checked if given.
    """

    def __init__(self, system: System, h: Expression, degree: int | None = None) -> None:
        sp = sympy()
        self.system = system
        scalar = matrix("h", h, system.symbols)
        if len(scalar) != 1:
            raise ConfigError("h", h, "give one expression; make a Constraint for each")
        if scalar.has(sp.Abs, sp.Max, sp.Min, sp.Piecewise, sp.sign, sp.Heaviside):
            raise ConfigError("h", h, "give a smooth function; make a Constraint for each piece")

        chain, gradients = [scalar[0]], []
        for _ in range(system.n):
            gradients.append(sp.Matrix([chain[-1]]).jacobian(system.state))
            chain.append((gradients[-1] * system.f)[0])
            gain = (gradients[-1] * system.g).applyfunc(lambda e: 0 if is_zero(e) else e)
            if any(entry != 0 for entry in gain):
                break
        else:
            raise ConfigError("h", h, "no derivative of it depends on the input: check h and g")
        self.degree = len(gradients)
        if degree is not None and degree != self.degree:
            raise ConfigError(
                "degree",
                degree,
                f"h has relative degree {self.degree}: the input first appears in derivative "
                f"{self.degree}. Give that, leave degree out, or check f, g and h",
            )
        self.h, self.drift, self.gain = chain[0], chain[-1], gain
        self._derivatives = Compiled(system.state, [*chain, *gain])
        self._gradients = Compiled(system.state, [e for row in gradients for e in row])

    def __call__(self, x: ArrayLike) -> float:
        """h(x)."""
        return float(self.derivatives(x).values[0])

    @property
    def steepest_law(self) -> Expression:
        """u*_ball, the input that minimises h⁽ʳ⁾ at each state: equation (5)."""
        return self.system.inputs.minimiser(self.gain)

    def derivatives(self, x: ArrayLike) -> LieDerivatives:
        """The Lie derivatives of h at one state."""
        return self._split(self._finite(self._derivatives, x))

    def derivatives_at_each(self, states: Array) -> LieDerivatives:
        """The same at each row of ``states``, unchecked: NaN where h is not differentiable."""
        return self._split(self._derivatives(states))

    def gradients(self, x: ArrayLike) -> Array:
        """The (r, n) gradients of h, ḣ, ..., h⁽ʳ⁻¹⁾."""
        return self._finite(self._gradients, x).reshape(self.degree, self.system.n)

    def authority(self, derivatives: LieDerivatives) -> Array:
        """The fastest that an input in U can lower h⁽ʳ⁻¹⁾: −min h⁽ʳ⁾."""
        return -derivatives.drift - self.system.inputs.least(derivatives.gain)

    def _split(self, table: Array) -> LieDerivatives:
        r = self.degree
        return LieDerivatives(table[..., :r], table[..., r], table[..., r + 1 :])

    def _finite(self, function: Compiled, x: ArrayLike) -> Array:
        values = function(vector("x", x, self.system.n))
        if not np.isfinite(values).all():
            raise StateError("x", x, "give a state where h and its derivatives are finite")
        return values
