import numpy as np
import pytest
from scipy.optimize import minimize

from cbf_safety_filter.barriers import Ball, Box
from cbf_safety_filter.barriers.qp import SoftRow, solve


@pytest.mark.parametrize("inputs", [Ball(1.0), Box(1.0), Box([-1, -2, -0.5], 2)], ids=repr)
@pytest.mark.parametrize("seed", range(8))
def test_the_answer_is_that_of_a_general_optimiser(inputs, seed):
    rng = np.random.default_rng(seed)
    normals, nominal = rng.normal(size=(4, 3)), rng.normal(0, 2, 3)
    bounds = normals @ rng.uniform(-0.4, 0.4, 3) + rng.uniform(0, 1, 4)
    soft = SoftRow(rng.normal(size=3), rng.normal(-2), 10.0) if seed % 2 else None

    def cost(u):
        return np.sum((u - nominal) ** 2) + (soft.weight * soft.slack(u) ** 2 if soft else 0)

    def room(u):
        ball = isinstance(inputs, Ball)
        own = [1 - u @ u] if ball else [*(inputs.upper - u), *(u - inputs.lower)]
        return np.append(bounds - normals @ u, own)

    u, feasible = solve(inputs, normals, bounds, nominal, soft)
    best = minimize(cost, np.zeros(3), constraints={"type": "ineq", "fun": room}, tol=1e-12)
    assert feasible
    assert room(u)[4:].min() >= 0
    assert u == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("inputs", [Ball(1.0), Box(1.0)], ids=repr)
@pytest.mark.parametrize(("bound", "possible"), [(-1.0, True), (-1.001, False), (-50.0, False)])
def test_a_row_at_or_beyond_the_bound_gets_full_input(inputs, bound, possible):
    u, feasible = solve(inputs, np.array([[3.0, 0.0]]), np.array([3 * bound]), np.array([5.0, 0.0]))
    assert feasible == possible
    assert u == pytest.approx([-1, 0], abs=1e-5)
    assert np.linalg.norm(u) <= 1


def test_conflicting_rows_are_broken_equally():
    u, feasible = solve(Box(1.0), np.array([[1.0], [-1.0]]), np.array([0.1, -0.5]), np.zeros(1))
    assert not feasible
    assert u == pytest.approx([0.3], abs=1e-6)


def test_a_row_that_no_input_affects_is_reported_and_leaves_the_rest():
    u, feasible = solve(Box(1.0), np.array([[0.0], [1.0]]), np.array([-1.0, 0.5]), np.ones(1))
    assert (u, feasible) == ([0.5], False)


def test_repeated_and_near_parallel_rows_are_solved():
    rng = np.random.default_rng(0)
    for spread in np.repeat([0.0, 1e-16, 1e-13, 1e-10, 1e-7], 40):
        normals = np.repeat(rng.normal(size=(2, 3)), 30, axis=0) + spread * rng.normal(size=(60, 3))
        bounds = normals @ rng.uniform(-0.5, 0.5, 3)
        u, feasible = solve(Box(1.0), normals, bounds, rng.normal(0, 3, 3))
        assert feasible
        assert (normals @ u - bounds).max() < 1e-6
