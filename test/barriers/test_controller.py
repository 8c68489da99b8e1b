import math

import numpy as np
import pytest
import sympy as sp
from support.systems import X, fly, integrator, puck

from cbf_safety_filter import ConfigError, StateError
from cbf_safety_filter.barriers import (
    ArctanBarrier,
    Ball,
    BarrierQP,
    Constraint,
    Lyapunov,
    PolynomialBarrier,
)

p, v = X[:2]


@pytest.fixture
def wall():
    return PolynomialBarrier(integrator(2), 1.0)


def test_a_safe_command_comes_out_bit_for_bit(wall):
    control = BarrierQP(wall).filter([-9.0, 1.0], [0.1234567])
    assert (control.u, control.barrier, control.certified) == ([0.1234567], -8.5, True)


@pytest.mark.parametrize("alpha", [lambda s: s, lambda s: 4 * s**3, math.atan, np.cbrt])
def test_the_barrier_rises_as_fast_as_the_class_k_function_allows(wall, alpha):
    # Ḣ′ = v(1 + u), and H′ = −0.5.
    u = BarrierQP(wall, alpha=alpha).filter([-2.5, 2.0], [1.0]).u
    assert 2 * (1 + u[0]) == pytest.approx(alpha(0.5))


def test_several_barriers_all_hold(wall):
    system = wall.constraint.system
    guard = BarrierQP(wall, PolynomialBarrier(Constraint(system, -4 - p), 1.0))
    for push, edge in [(5.0, 0.0), (-5.0, -4.0)]:
        states = fly(system, [-2, 0], lambda x, push=push: guard.filter(x, [push]), 300)
        assert np.abs(states[:, 0] + 2).max() <= 2
        assert states[-1, 0] == pytest.approx(edge, abs=0.05)
        assert np.abs(states[:, 2]).max() == 1


def test_the_clf_reaches_a_target_behind_an_obstacle():
    constraint = puck(Ball(1))
    system, goal = constraint.system, sp.symbols("goal_x goal_y")
    error, velocity = sp.Matrix(X[:2]) - sp.Matrix(goal), sp.Matrix(X[2:])
    function = error.dot(error) + (velocity + error).dot(velocity + error)
    clf = Lyapunov(system, function, decay=0.7, slack_weight=10, target=goal)
    pilot = BarrierQP(PolynomialBarrier(constraint, 0.8))
    states = fly(system, [-3, 0.4, 0, 0], lambda x: pilot.track(x, clf(x, [3, 0])), 500, 0.04)
    assert 1 <= np.linalg.norm(states[:, :2], axis=1).min() < 1.5
    assert np.linalg.norm(states[:, 4:], axis=1).max() <= 1
    assert states[-1, :2] == pytest.approx([3, 0], abs=0.2)


def test_the_slack_trades_against_the_input_by_its_weight(wall):
    # At v = 1 the row is u + δ ≤ −0.5, so u = −0.5 J/(1 + J).
    clf = Lyapunov(wall.constraint.system, v**2 / 2, decay=1, slack_weight=4)
    control = BarrierQP(wall).track([-50, 1], clf([-50, 1]))
    assert [*control.u, control.slack] == pytest.approx([-0.4, -0.1])


def test_a_state_that_is_too_fast_gets_full_braking_and_no_certificate(wall):
    control = BarrierQP(wall).filter([-1.0, 3.0], [1.0])
    assert control.u == pytest.approx([-1], abs=1e-5)
    assert not control.certified
    assert "H = 3.5" in control.fault


def test_the_box_is_left_only_on_request_and_never_certified():
    barrier, x = ArctanBarrier(integrator(2)), [-0.5, 3.0]
    kept, left = (BarrierQP(barrier, drop_bounds=on).filter(x, [0]) for on in (False, True))
    assert left.u[0] < -1 <= kept.u[0]
    assert not kept.certified
    assert not left.certified


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"alpha": 2.0}, "alpha"),
        ({"alpha": lambda s: s + 1}, "alpha"),
        ({"alpha": lambda s: -s}, "alpha"),
        ({"alpha": math.asin}, r"alpha\(3.5\) must be finite"),
        ({"solver": "guess"}, "quadprog"),
    ],
)
def test_wrong_settings_are_refused(wall, settings, words):
    with pytest.raises(ConfigError, match=words):
        BarrierQP(wall, **settings).filter([-8.0, 3.0], [0.0])


def test_barriers_must_share_a_system(wall):
    for barriers in [(), ([wall],), (wall, PolynomialBarrier(integrator(3), 1))]:
        with pytest.raises(ConfigError, match="same System"):
            BarrierQP(*barriers)


@pytest.mark.parametrize("nominal", [[math.nan], [1, 2]])
def test_a_wrong_command_is_refused(wall, nominal):
    with pytest.raises(StateError, match="nominal"):
        BarrierQP(wall).filter([-9, 0], nominal)
