import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from support.systems import X, difference_gradient, integrator, puck

from cbf_safety_filter import ConfigError, StateError
from cbf_safety_filter.barriers import Ball, Box, Constraint, System

p, v = X[:2]


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_relative_degree_is_found(degree):
    assert integrator(degree).degree == degree


@pytest.mark.parametrize("claimed", [2, 4])
def test_a_wrong_relative_degree_is_refused_with_the_right_one(claimed):
    with pytest.raises(ConfigError, match=f"degree = {claimed}: h has relative degree 3"):
        Constraint(integrator(3).system, p, degree=claimed)


def test_an_input_that_cancels_only_after_simplifying_does_not_count():
    g = [sp.sin(p) ** 2 + sp.cos(p) ** 2 - 1, 1]
    assert Constraint(System([p, v], [v, 0], g, Box(1)), p).degree == 2


def test_a_tiny_gain_still_counts():
    assert Constraint(System([p, v], [v, 0], [1e-20 * v, 1], Box(1)), p).degree == 1


def test_lie_derivatives_are_the_rates_along_the_motion():
    constraint, x, u = puck(Ball(1)), np.array([2.0, 1.0, -0.7, 0.3]), np.array([0.2, -0.5])
    lie, motion = constraint.derivatives(x), constraint.system.rate(x, u)
    gradients = difference_gradient(lambda y: constraint.derivatives(y).values, x).T
    np.testing.assert_allclose(constraint.gradients(x), gradients, atol=1e-8)
    np.testing.assert_allclose(gradients @ motion, [lie.values[1], lie.drift + lie.gain @ u])


def test_plain_symbols_may_be_used_in_norms_and_drag():
    system = System(sp.Matrix([p, v]), [v, -v * abs(v)], sp.Matrix([0, 1]), Box(1))
    lie = Constraint(system, 1 - sp.Matrix([p, 2]).norm()).derivatives([0.0, -3.0])
    assert lie.drift == pytest.approx(-4.5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: System(["p", "v"], [v, 0], [0, 1], Box(1)), "state = .*SymPy symbols"),
        (lambda: System([p, p], [v, 0], [0, 1], Box(1)), "its own name"),
        (lambda: System([p, v], [v], [0, 1], Box(1)), "f = .*2 expressions"),
        (lambda: System([p, v], [v, 0], [[0, 1]], Box(1)), "g = .*2 rows"),
        (lambda: System([p, v], [v, 0], [[0], [1, 2]], Box(1)), "g = .*rows of one length"),
        (lambda: System([p, v], [v, "1 + 1"], [0, 1], Box(1)), "f = .*SymPy expressions"),
        (lambda: System([p, v], lambda x: x, [0, 1], Box(1)), "f = .*SymPy expressions"),
        (lambda: System([p, v], [v, sp.Symbol("mass")], [0, 1], Box(1)), "add mass to the state"),
        (lambda: System([p, v], [v, float("nan")], [0, 1], Box(1)), "finite"),
        (lambda: System([p, v], [v, 0], [0, 1], Box([1, 1])), "inputs = .*1 inputs"),
        (lambda: System([p, v], [v, 0], [0, 1], 1.0), "inputs = 1.0"),
        (lambda: Constraint(System([p, v], [-p, 0], [0, 1], Box(1)), p), "depends on the input"),
        (lambda: Constraint(integrator(2).system, abs(p) - 1), "smooth"),
        (lambda: Constraint(integrator(2).system, [p, v]), "one expression"),
        (lambda: Constraint(integrator(2).system, p <= 1), "h = "),
        (lambda: Box(0), "above 0"),
        (lambda: Box(1, -1), "below upper"),
        (lambda: Box([1, 2], [3, 4, 5]), "3 finite numbers"),
        (lambda: Box(float("inf")), "finite"),
        (lambda: Ball(-1), "above 0"),
    ],
)
def test_a_wrong_definition_is_refused_by_name(build, words):
    with pytest.raises(ConfigError, match=words):
        build()


@pytest.mark.parametrize("x", [[1, 2, 3], [1, 2, 3, np.nan], "text", None, [0, 0, 1, 1]])
def test_a_wrong_or_singular_state_is_refused(x):
    with pytest.raises(StateError, match="x = "):
        puck(Box(1))(x)


def test_sympy_is_needed_only_to_build_a_system():
    code = (
        "import sys; sys.modules['sympy'] = None\n"
        "import cbf_safety_filter.sim.paper.tracker\n"
        "from cbf_safety_filter.barriers import Box, System\n"
        "System([], [], [], Box(1))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Install the 'paper' extra" in done.stderr
