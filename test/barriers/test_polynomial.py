import math

import numpy as np
import pytest
import sympy as sp
from support.systems import X, assert_gradient_matches, integrator, puck

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, Shape, StateError
from cbf_safety_filter.barriers import Ball, Box, Constraint, PolynomialBarrier, System
from cbf_safety_filter.barriers.polynomial import degree_two_peak, maximisers

# With a_max = 1, ψ = −1 − (t − 1)²(t − 3)²/24 from here: equal peaks at t = 1 and t = 3.
TWO_PEAKS = np.array([-1 - 9 / 24, 1.0, -44 / 24, 2.0])


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_barrier_is_the_highest_point_of_the_polynomial(degree):
    barrier, times = PolynomialBarrier(integrator(degree), 0.7), np.linspace(0, 40, 40_001)
    for x in np.random.default_rng(degree).normal(size=(25, degree)):
        curve = sum(c * times**i / math.factorial(i) for i, c in enumerate([*x, -0.7]))
        assert barrier(x).value == pytest.approx(curve.max(), abs=1e-5)
        assert_gradient_matches(barrier, x)


def test_the_gradient_matches_differences_on_a_nonlinear_constraint():
    barrier = PolynomialBarrier(puck(Ball(1)), 0.5)
    for x in np.random.default_rng(0).normal(size=(10, 4)) * (3, 3, 1, 1):
        assert_gradient_matches(barrier, x)


@pytest.mark.parametrize("rate", [-2.0, 0.0, 1e-9, 3.0])
def test_the_closed_form_agrees_with_root_finding(rate):
    value, time = degree_two_peak(-5.0, rate, 0.5)
    assert value == pytest.approx(-5 + max(rate, 0) ** 2)
    assert maximisers(np.array([-5.0, rate, -0.25])) == pytest.approx([time])


def test_two_maximisers_are_both_returned():
    peaks = PolynomialBarrier(integrator(4), 1.0, tie=1e-9)(TWO_PEAKS).peaks
    assert sorted(peak.time for peak in peaks) == pytest.approx([1, 3])
    assert [peak.value for peak in peaks] == pytest.approx([-1, -1])


def test_the_present_ties_with_a_later_peak():
    # ψ = −t(t − 3)²/6
    peaks = PolynomialBarrier(integrator(3), 1.0, tie=1e-9)([0.0, -1.5, 2.0]).peaks
    assert sorted(peak.time for peak in peaks) == pytest.approx([0, 3])


@pytest.mark.parametrize(("tie", "count"), [(0.0, 1), (0.01, 1), (0.03, 2), (math.inf, 2)])
def test_tie_decides_which_lower_peaks_are_kept(tie, count):
    value = PolynomialBarrier(integrator(4), 1.0, tie=tie)(TWO_PEAKS + np.array([0, 0.01, 0, 0]))
    assert len(value.peaks) == count
    assert value.peaks[0].time == pytest.approx(3, abs=0.1)


def test_a_flat_peak_is_found():
    # ψ = −(t − 2)⁴/24, whose slope has a triple root.
    value = PolynomialBarrier(integrator(4), 1.0)([-16 / 24, 32 / 24, -2.0, 2.0])
    assert value.value == pytest.approx(0, abs=1e-12)
    assert value.peaks[0].time == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("inputs", [Ball(1), Box(1), Box([-1, -2], [3, 1])], ids=repr)
def test_the_evading_input_dissipates_at_a_max_within_the_input_set(inputs):
    constraint = puck(inputs)
    barrier = PolynomialBarrier(constraint, 0.6)
    states = np.random.default_rng(1).uniform(-1, 1, (20, 4)) * (1, 9, 1, 1) + (3, 0, 0, 0)
    for x in [*states, [3, 0, -1, 0]]:
        u, lie = barrier.evading_input(x), constraint.derivatives(x)
        assert lie.drift + lie.gain @ u == pytest.approx(-0.6)
        assert (inputs.nearest(u) == u).all()


def test_an_a_max_beyond_the_input_is_reported():
    barrier = PolynomialBarrier(integrator(2), 1.5)
    assert "reaches only 1" in barrier([-1, 1]).fault
    with pytest.raises(StateError, match="lower a_max"):
        barrier.evading_input([-1, 1])


@pytest.mark.parametrize("settings", [{"a_max": 0}, {"a_max": math.nan}, {"a_max": 1, "tie": -1}])
def test_wrong_settings_are_refused(settings):
    with pytest.raises(ConfigError, match=list(settings)[-1]):
        PolynomialBarrier(integrator(2), **settings)


def test_the_filters_plate_barrier_is_this_one_over_a_face_an_edge_and_a_corner():
    plate = Shape(np.array([[0.0, 0, 0], [900, 0, 0], [0, 900, 0]]), np.array([[0, 1, 2]]))
    safety = SafetyFilter(plate, FilterConfig(10.0, 0.5, 0.1, gm=0, spin_rate=0))
    x, y, z = position = sp.symbols("x y z")
    g = sp.zeros(3).col_join(sp.eye(3))
    craft = System([*position, *X[:3]], [*X[:3], 0, 0, 0], g, Box(0.5))
    rng = np.random.default_rng(2)
    for distance, centre in [
        (z, (200, 200, 60)),
        (sp.sqrt(y**2 + z**2), (400, -60, 50)),
        (sp.sqrt(x**2 + y**2 + z**2), (-60, -60, 50)),
    ]:
        general = PolynomialBarrier(Constraint(craft, 10 - distance), safety.budget.braking)
        for _ in range(20):
            r, v = centre + rng.uniform(-20, 20, 3), rng.uniform(-0.9, 0.9, 3)  # slow, for H'
            safety.reset()
            expected = -general([*r, *v]).value
            safety.step(r, v, np.zeros(3))
            assert safety.data.work.barrier.value == pytest.approx(expected, rel=1e-9)
