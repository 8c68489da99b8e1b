import math

import numpy as np
import pytest
import sympy as sp
from support.systems import X, assert_gradient_matches, integrator, puck

from cbf_safety_filter import ConfigError
from cbf_safety_filter.barriers import (
    Ball,
    BarrierQP,
    Box,
    Constraint,
    FlowBarrier,
    HorizonWarning,
    PolynomialBarrier,
    System,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
p, v = X[:2]


def approaches(count):
    """States of the puck that head roughly for the disc."""
    rng = np.random.default_rng(3)
    positions = rng.uniform(2, 4, (count, 2)) * rng.choice([-1, 1], (count, 2))
    return np.hstack([positions, -0.4 * positions + rng.normal(0, 0.4, (count, 2))])


def test_the_peak_is_refined_between_coarse_samples():
    value = FlowBarrier(integrator(2), horizon=10, samples=2)([-5.0, 1.2345])
    assert value.value == pytest.approx(-5 + 1.2345**2 / 2, abs=1e-10)
    assert value.peaks[0].time == pytest.approx(1.2345)


def test_the_present_is_the_maximiser_when_moving_away():
    (peak,) = FlowBarrier(integrator(2), horizon=10)([-5.0, -1.0]).peaks
    assert (peak.time, peak.value, *peak.gradient) == (0, -5, 1, 0)


def test_the_default_law_uses_the_right_side_of_an_uneven_box():
    barrier = FlowBarrier(integrator(2, -4.0, 1.0), horizon=10)
    assert barrier([-5.0, 2.0]).value == pytest.approx(-4.5)
    assert barrier.evading_input([-5.0, 2.0]) == [-4]


@pytest.mark.parametrize("inputs", [Ball(1), Box(1)], ids=repr)
def test_the_gradient_matches_differences(inputs):
    barrier = FlowBarrier(puck(inputs), horizon=6)
    for x in approaches(3):
        assert barrier(x).peaks[0].time > 0
        assert_gradient_matches(barrier, x)


def test_the_gradient_includes_the_jump_where_the_law_switches():
    # It brakes at 0.2 up to p = −3, and at 1 beyond, so H = −3 + (v² − 0.4(−3 − p))/2.
    law = sp.Piecewise((-0.2, p < -3), (-1, True))
    value = FlowBarrier(integrator(2), 10, law)([-5.0, 2.0])
    assert value.value == pytest.approx(-1.4)
    assert value.gradient == pytest.approx([0.2, 2.0])


@pytest.mark.parametrize("x", [[3, 0.3, -1.8, -1.2], [3, 0.3, -1.8, -0.81], [3, 0, -1.8, -0.5]])
def test_a_switch_of_the_default_law_is_caught_even_between_samples(x):
    coarse, fine = (FlowBarrier(puck(Box(1)), 6, samples=count) for count in (3, 2000))
    assert coarse(x).value == pytest.approx(fine(x).value, abs=1e-9)
    assert fine.flow(x)[1][-1, 1] < 0
    if x[1]:
        assert_gradient_matches(coarse, x)


@pytest.mark.parametrize(
    "law",
    [
        -sp.sign(v),
        1 - 2 * sp.Heaviside(v),
        sp.Max(-1, sp.Min(1, -2 * v - 0.1)),
        -sp.tanh(v + 0.1),
        -v / (1 + abs(v)) / 2 - 0.3,
        sp.Piecewise((-1, (v > 1) | (p > -3)), (-0.5, True)),
        -sp.sign(v + sp.sign(p + 4) / 4 + 0.5),
    ],
    ids=str,
)
def test_the_gradient_matches_differences_under_any_law(law):
    assert_gradient_matches(FlowBarrier(integrator(2), 8, law), [-5.0, 2.0])


def test_a_law_that_brakes_to_a_stop_stays_stopped():
    barrier = FlowBarrier(integrator(2), 10, -sp.sign(v))
    assert barrier.flow([-5.0, 2.0])[1][-1] == pytest.approx([-3, 0], abs=1e-9)
    assert [peak.time for peak in barrier([-5.0, 2.0]).peaks] == pytest.approx([2])
    assert barrier([-5.0, 0.0]).value == pytest.approx(-5)
    assert barrier.evading_input([-5.0, 0.0]) == pytest.approx([0])


def test_a_slide_ends_when_the_input_can_no_longer_hold_it():
    # Friction holds the block until a slowly growing pull, x2, passes 1 at t = 5.
    system = System(X[:3], [v, X[2], 0.2], [0, 1, 0], Box(1))
    barrier = FlowBarrier(Constraint(system, -((p - 1) ** 2)), 12, -sp.sign(v))
    stopped = 5 - math.sqrt(20)  # the root of v = 0.5 − t + t²/10
    rest = 0.5 * stopped - stopped**2 / 2 + stopped**3 / 30
    assert barrier.flow([0, 0.5, 0])[1][-1, 0] == pytest.approx(rest + 7**3 / 30)


def test_the_gradient_holds_through_a_slide_on_two_surfaces():
    x, y, vx, vy = X
    system = System(X, [vx, vy, 0, 0], [[0, 0], [0, 0], [1, 0], [0, 1]], Box(1))
    law = [-sp.sign(vx + x), -sp.sign(vy + y / 2)]
    barrier = FlowBarrier(Constraint(system, 1 - (x - 0.3) ** 2 - (y - 1.5) ** 2), 30, law)
    state = [0.5, -0.4, 0.2, 0.1]
    assert barrier.flow(state)[1][-1] == pytest.approx(np.zeros(4), abs=1e-6)
    assert_gradient_matches(barrier, state)


def test_a_peak_that_sits_on_a_switch_moves_with_it():
    # x0 climbs at 1 until the clock, x1, reads 2, and then falls.
    system = System([p, v], [0, 1], [1, 0], Box(1))
    value = FlowBarrier(Constraint(system, p), 5, sp.sign(2 - v))([-5.0, 0.5])
    assert value.value == pytest.approx(-3.5)
    assert value.gradient == pytest.approx([1, -1])


def test_two_maximisers_each_get_a_row_that_the_qp_keeps():
    barrier = FlowBarrier(integrator(4), 10, tie=1e-6)
    x = [-1 - 9 / 24, 1.0, -44 / 24, 2.0]  # ψ = −1 − (t − 1)²(t − 3)²/24
    peaks = barrier(x).peaks
    assert sorted(peak.time for peak in peaks) == pytest.approx([1, 3])
    u = BarrierQP(barrier).filter(x, [1.0]).u
    rates = [peak.gradient @ barrier.constraint.system.rate(x, u) for peak in peaks]
    assert max(rates) == pytest.approx(1.0)
    assert u == pytest.approx([-1 + 6 / 27])


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_it_equals_the_polynomial_barrier_under_that_ones_law(degree):
    polynomial = PolynomialBarrier(integrator(degree), 0.7)
    flow = FlowBarrier(polynomial.constraint, 30, polynomial.evading_law, samples=1000)
    for x in np.random.default_rng(degree).normal(size=(10, degree)):
        assert flow(x).value == pytest.approx(polynomial(x).value, abs=1e-8)
        assert flow(x).gradient == pytest.approx(polynomial(x).gradient, abs=1e-6)


@pytest.mark.parametrize("inputs", [Ball(1), Box(1)], ids=repr)
def test_it_equals_the_polynomial_barrier_on_a_nonlinear_constraint(inputs):
    polynomial = PolynomialBarrier(puck(inputs), 0.8)
    flow = FlowBarrier(polynomial.constraint, 5, polynomial.evading_law)
    for x in [*approaches(3), [4, 0.3, -1.5, -0.6]]:
        assert flow(x).value == pytest.approx(polynomial(x).value, abs=1e-7)
        assert flow(x).gradient == pytest.approx(polynomial(x).gradient, abs=1e-6)


def test_the_evading_input_never_raises_the_barrier():
    barrier = FlowBarrier(puck(Box(1)), horizon=6)
    for x in approaches(10):
        motion = barrier.constraint.system.rate(x, barrier.evading_input(x))
        assert barrier(x).gradient @ motion == pytest.approx(0, abs=1e-7)


def test_an_early_peak_is_not_lost_beside_a_flow_that_then_runs_away():
    system = System([p, v], [v, v], [0, 1], Box(1))
    value = FlowBarrier(Constraint(system, p), horizon=40)([-5.0, 0.5])
    assert value.value == pytest.approx(-5.5 + math.log(2))


def test_a_short_horizon_is_reported_and_not_certified():
    barrier = FlowBarrier(integrator(2), horizon=1)
    with pytest.warns(HorizonWarning, match="still rising at the horizon of 1"):
        control = BarrierQP(barrier).filter([-9.0, 2.0], [0.0])
    assert not control.certified
    assert "lengthen the horizon" in control.fault


def test_a_supremum_that_is_only_approached_counts_once_it_has_converged():
    value = FlowBarrier(integrator(2), 20, -v)([-5.0, 1.0])
    assert not value.fault
    assert [value.value, *value.gradient] == pytest.approx([-4, 1, 1])


@pytest.mark.parametrize(
    ("law", "horizon", "words"),
    [
        (-2, 5, r"asks for \[-2.0\], outside Box"),
        ([-1, -1], 5, "one expression for each of 1"),
        (-sp.floor(v), 5, "write floor"),
        (-sp.sqrt(v - 3), 5, "no finite value"),
        (-sp.sqrt(v - 1) / 2 - 0.1, 9, "cannot be followed"),
        (-0.6 * sp.sign(p) - 0.3 * sp.sign(v), 100, "switches 200 times"),
        (-1, 0, "horizon = 0"),
    ],
    ids=str,
)
def test_a_law_that_cannot_be_used_is_refused_with_the_cause(law, horizon, words):
    with pytest.raises(ConfigError, match=words):
        FlowBarrier(integrator(2), horizon, law)([-5.0, 2.0])
