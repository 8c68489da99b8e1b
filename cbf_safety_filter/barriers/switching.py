"""The closed loop under an evading law, split into smooth modes.

Each ``sign``, ``Abs``, ``Min``, ``Max``, ``Heaviside`` and ``Piecewise`` condition defines a
surface s(x) = 0. A mode picks a side of each: +1, −1, or ``SLIDING`` where both sides push the
state back onto the surface, and it follows the blend of them that keeps it there (Filippov).
"""

from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

from cbf_safety_filter.barriers.symbolic import Compiled, Expression, sympy
from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError

SLIDING = 0
Sides: TypeAlias = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Mode:
    """One smooth piece of the closed loop ẏ = F(y). Each attribute is a function of y.

    Attributes:
        dynamics: F, then ∂F/∂y row by row.
        guards: one number for each surface, positive while the mode lasts; then their rates.
        climb: ḣ.
        law: the input.
        normals: ∂s/∂y, row by row.
        blends: for each sliding surface, the share of its −1 side.
    """

    dynamics: Compiled
    guards: Compiled
    climb: Compiled
    law: Compiled
    normals: Compiled
    blends: Compiled


class ClosedLoop:
    """f + g·law. Each mode is compiled when a flow first enters it."""

    def __init__(self, constraint: Constraint, law: Expression) -> None:
        self.constraint, self.law = constraint, law
        self._system = system = constraint.system
        self._surfaces: list[Expression] = []
        self._switches: list[Expression] = []
        self._jumpy: set[int] = set()  # surfaces whose own s jumps at another surface
        self._law = law.applyfunc(self._split)
        self._field = system.f.applyfunc(self._split) + system.g.applyfunc(self._split) * self._law
        self._modes: dict[Sides, Mode] = {}

    def refusal(self, problem: str) -> ConfigError:
        return ConfigError("evading_law", list(self.law), problem)

    def mode(self, sides: Sides) -> Mode:
        if sides not in self._modes:
            self._modes[sides] = self._compile(sides)
        return self._modes[sides]

    def field(self, sides: Sides, y: Array) -> Array:
        return self.mode(sides).dynamics(y)[: len(y)]

    def normal(self, sides: Sides, surface: int, y: Array) -> Array:
        return self.mode(sides).normals(y).reshape(-1, len(y))[surface]

    def sides_at(self, y: Array, moment: float) -> Sides:
        """The mode at the start. Exactly on a surface, the side where y is a ``moment`` later."""
        sides = (1,) * len(self._surfaces)
        for surface in range(len(sides)):
            guard = self.mode(sides).guards(y)[surface]
            if guard == 0:
                values = self.mode(sides).dynamics(y)
                rate, jacobian = values[: len(y)], values[len(y) :].reshape(len(y), -1)
                later = y + moment * rate + moment**2 / 2 * jacobian @ rate
                guard = self.mode(sides).guards(later)[surface]
            if guard < 0:
                sides = _changed(sides, surface, -1)
        return sides

    def sides_after(self, sides: Sides, surface: int, y: Array) -> Sides:
        """The mode that follows when the guard of ``surface`` reaches zero at y."""
        side = sides[surface]
        after = self._left(sides, surface, y)
        if side != SLIDING and side * self.normal(sides, surface, y) @ self.field(after, y) > 0:
            after = _changed(sides, surface, SLIDING)
        for other in range(len(sides)):
            can_jump = other in self._jumpy or after[other] == SLIDING
            if other != surface and can_jump and self.mode(after).guards(y)[other] < 0:
                after = self._left(after, other, y)
        return after

    def _left(self, sides: Sides, surface: int, y: Array) -> Sides:
        if sides[surface] != SLIDING:
            return _changed(sides, surface, -sides[surface])
        blend = self.mode(sides).blends(y)[sides[:surface].count(SLIDING)]
        return _changed(sides, surface, -1 if blend > 0.5 else 1)

    def _split(self, expression: Expression) -> Expression:
        """Rewrite each switch in terms of a symbol for its side, from the inside out."""
        sp = sympy()
        if not expression.args:
            return expression
        parts = [self._split(part) for part in expression.args]
        jumpy = any(part.has(sp.sign, sp.Heaviside, sp.Piecewise) for part in expression.args)

        def pick(a: Expression, b: Expression) -> Expression:
            side = self._side(a - b if isinstance(expression, sp.Max) else b - a, jumpy)
            return sp.Piecewise((a, side > 0), (b, True))

        if isinstance(expression, sp.sign):
            return self._side(parts[0], jumpy)
        if isinstance(expression, sp.Abs):
            return self._side(parts[0], jumpy) * parts[0]
        if isinstance(expression, sp.Heaviside):
            return (1 + self._side(parts[0], jumpy)) / 2
        if isinstance(expression, sp.Max | sp.Min):
            return reduce(pick, parts)
        if isinstance(expression, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            return expression.func(self._side(parts[0] - parts[1], jumpy), 0)
        if isinstance(expression, sp.floor | sp.ceiling | sp.Mod | sp.frac | sp.Eq | sp.Ne):
            raise self.refusal(f"write {expression} with sign, Min, Max or inequalities")
        return expression.func(*parts)

    def _side(self, surface: Expression, jumpy: bool) -> Expression:
        sp = sympy()
        for known, switch in zip(self._surfaces, self._switches, strict=True):
            ratio = sp.S.NegativeOne if surface + known == 0 else surface / known
            if ratio.is_number:
                return switch * sp.sign(ratio)
        if jumpy:
            self._jumpy.add(len(self._surfaces))
        self._surfaces.append(surface)
        self._switches.append(sp.Dummy("side", real=True))
        return self._switches[-1]

    def _compile(self, sides: Sides) -> Mode:
        sp = sympy()
        state = self._system.state

        def on(choice: Sides, expression: Expression) -> Expression:
            values = [sp.Integer(side or 1) for side in choice]
            return expression.xreplace(dict(zip(self._switches, values, strict=True)))

        surfaces = on(sides, sp.Matrix(len(sides), 1, self._surfaces))
        normals = sp.Matrix(len(sides), len(state), lambda i, j: surfaces[i].diff(state[j]))
        field, law = on(sides, self._field), on(sides, self._law)
        guards = [side * surface for side, surface in zip(sides, surfaces, strict=True)]
        blends = []
        if sliding := [index for index, side in enumerate(sides) if side == SLIDING]:
            others = [_changed(sides, index, -1) for index in sliding]
            field_steps = sp.Matrix.hstack(*(on(other, self._field) - field for other in others))
            law_steps = sp.Matrix.hstack(*(on(other, self._law) - law for other in others))
            held = normals[sliding, :]
            coupling = held * field_steps
            nested = any(
                self._surfaces[outer].has(self._switches[inner])
                for outer in self._jumpy
                for inner in sliding
            )
            if nested or coupling.det(method="berkowitz") == 0:
                raise self.refusal("its flow slides on switches that overlap; smooth one with tanh")
            blends = coupling.LUsolve(-held * field)
            field, law = field + field_steps * blends, law + law_steps * blends
            for index, blend in zip(sliding, blends, strict=True):
                guards[index] = blend * (1 - blend)

        def rate(scalar: Expression) -> Expression:
            return sum(scalar.diff(x) * speed for x, speed in zip(state, field, strict=True))

        return Mode(
            dynamics=Compiled(state, [*field, *field.jacobian(state)]),
            guards=Compiled(state, [*guards, *map(rate, guards)]),
            climb=Compiled(state, [rate(self.constraint.h)]),
            law=Compiled(state, law),
            normals=Compiled(state, normals),
            blends=Compiled(state, blends),
        )


def _changed(sides: Sides, surface: int, side: int) -> Sides:
    return (*sides[:surface], side, *sides[surface + 1 :])
