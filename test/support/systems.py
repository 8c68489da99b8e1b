"""Small control-affine systems whose barriers are known, and finite differences."""

from functools import cache

import numpy as np
import sympy as sp

from cbf_safety_filter.barriers import Box, Constraint, System

X = sp.symbols("x0:4")


@cache
def integrator(degree, lower=-1.0, upper=1.0):
    """h = x0 on a chain of integrators."""
    g = [0] * (degree - 1) + [1]
    return Constraint(System(X[:degree], [*X[1:degree], 0], g, Box(lower, upper)), X[0])


def puck(inputs):
    """A point in the plane, with a little drag, outside the unit disc."""
    x, y, vx, vy = X
    system = System(X, [vx, vy, -0.05 * vx, -0.05 * vy], [[0, 0], [0, 0], [1, 0], [0, 1]], inputs)
    return Constraint(system, 1 - sp.sqrt(x**2 + y**2))


def fly(system, x, control, steps, step=0.02):
    """A row for each held step: the state after it, and its input."""
    x, states = np.array(x, dtype=float), []
    for _ in range(steps):
        u = control(x).u
        x = x + step * system.rate(x + step / 2 * system.rate(x, u), u)
        states.append([*x, *u])
    return np.array(states)


def difference_gradient(function, x, step=1e-5):
    x = np.asarray(x, dtype=float)
    return np.array(
        [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    )


def assert_gradient_matches(barrier, x):
    expected = difference_gradient(lambda y: barrier(y).value, x)
    np.testing.assert_allclose(barrier(x).gradient, expected, rtol=1e-4, atol=1e-5)
