"""The use of SymPy, which is imported only when the first system is built."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError, require

# A SymPy expression or matrix, or nested lists of expressions and numbers.
Expression: TypeAlias = Any


def sympy() -> Any:
    return require("sympy", "paper")


def real_symbols(name: str, symbols: Iterable[Expression]) -> dict[Expression, Expression]:
    """Map each symbol to a real one: SymPy differentiates |x| of a plain symbol as complex."""
    sp = sympy()
    given = list(symbols) if isinstance(symbols, Iterable | sp.MatrixBase) else [symbols]
    if not all(isinstance(symbol, sp.Symbol) for symbol in given):
        raise ConfigError(name, symbols, "give a list of SymPy symbols, from sympy.symbols")
    if len({symbol.name for symbol in given}) < len(given):
        raise ConfigError(name, symbols, "give each symbol its own name")
    return {s: s if s.is_real else sp.Symbol(s.name, real=True) for s in given}


def matrix(name: str, value: Expression, symbols: dict[Expression, Expression]) -> Expression:
    """A user's expression, list or matrix as a matrix in the real twins of ``symbols``."""
    sp = sympy()
    try:
        table = np.array(value, dtype=object, ndmin=1)
        # Strict, because SymPy would otherwise evaluate text as Python.
        entries = [sp.sympify(entry, strict=True) for entry in table.ravel()]
    except (sp.SympifyError, ValueError):
        entries = []
    if not entries or table.ndim > 2 or not all(isinstance(e, sp.Expr) for e in entries):
        raise ConfigError(name, value, "give SymPy expressions or numbers, in rows of one length")
    result = sp.Matrix(len(table), table.size // len(table), entries).xreplace(symbols).doit()
    unknown = (result.free_symbols - set(symbols.values())) | result.atoms(
        sp.core.function.AppliedUndef
    )
    if unknown:
        names = ", ".join(sorted(map(str, unknown)))
        raise ConfigError(name, value, f"add {names} to the state, or replace it with a number")
    if result.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise ConfigError(name, value, "give real, finite expressions")
    return result


def is_zero(expression: Expression) -> bool:
    """Whether an expression vanishes everywhere. One sample spares most a slow ``simplify``."""
    if expression == 0:
        return True
    symbols = sorted(expression.free_symbols, key=str)
    point = np.random.default_rng(0).uniform(0.3, 0.9, len(symbols))
    sample = expression.evalf(subs=dict(zip(symbols, point, strict=True)))
    if sample.is_Float and abs(sample) > 1e-6:
        return False
    return bool(sympy().simplify(expression) == 0)


class Compiled:
    """Expressions as one NumPy function: (n,) gives (k,), and (count, n) gives (count, k).

    Where an expression is undefined it gives NaN or infinity, for the caller to report.
    """

    def __init__(self, symbols: Sequence[Expression], expressions: Iterable[Expression]) -> None:
        sp = sympy()
        entries = sp.Tuple(*expressions)
        # Users' names need not be Python's. SymPy prints 15 digits of a float, and it has 17.
        names = {symbol: sp.Symbol(f"_{i}", real=True) for i, symbol in enumerate(symbols)}
        floats = {number: sp.Float(number, 17) for number in entries.atoms(sp.Float)}
        # Differentiating |x| twice leaves an impulse, which is zero almost everywhere.
        impulses = dict.fromkeys(entries.atoms(sp.DiracDelta), sp.S.Zero)
        entries = entries.xreplace(names | floats | impulses)
        self._size = len(entries)
        self._function = sp.lambdify(
            list(names.values()), list(entries), ["scipy", "numpy"], cse=True, docstring_limit=0
        )

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._function(*points.T)
        if points.ndim == 1:
            return np.array(values, dtype=np.float64)
        table = np.empty((self._size, len(points)))
        for index, value in enumerate(values):
            table[index] = value
        return table.T
