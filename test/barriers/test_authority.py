import math

import numpy as np
import pytest
import sympy as sp
from support.systems import X, integrator

from cbf_safety_filter import ConfigError
from cbf_safety_filter.barriers import Ball, Box, Constraint, System, find_a_max
from cbf_safety_filter.sim.paper.sphere import keep_out

p, v = X[:2]


def pendulum(torque):
    return Constraint(System([p, v], [v, sp.sin(p) - 0.1 * v], [0, 1], Ball(torque)), p - 2)


def test_the_worst_state_is_found_inside_the_region_and_on_its_face():
    authority = find_a_max(pendulum(2.0), [-3, -2], [3, 2])
    assert authority.a_max == pytest.approx(0.8, abs=1e-9)
    assert authority.worst_state == pytest.approx([math.pi / 2, -2], abs=1e-3)


def test_unsafe_states_do_not_count():
    authority = find_a_max(Constraint(pendulum(2.0).system, p - 1), [-3, 0], [3, 0])
    assert authority.a_max == pytest.approx(2 - math.sin(1), abs=1e-8)


def test_the_papers_sphere_has_the_thrust_of_one_axis():
    authority = find_a_max(keep_out(11.0), [-20] * 3 + [-0.3] * 3, [20] * 3 + [0.3] * 3)
    assert authority.a_max == pytest.approx(0.04, rel=1e-6)
    assert np.sort(np.abs(authority.worst_state[:3]))[1] < 1e-3


def test_too_weak_an_input_is_refused_with_the_worst_state():
    with pytest.raises(ConfigError, match=r"a_max = -0\.[23].* x0 = 1\.57.*x1 = -2"):
        find_a_max(pendulum(0.9), [-3, -2], [3, 2])


def test_a_single_state_with_no_authority_is_found():
    constraint = Constraint(System([p, v], [v, 0], [0, p + 0.7], Box(1)), p)
    with pytest.raises(ConfigError, match=r"x0 = -0\.7,"):
        find_a_max(constraint, [-3, -1], [0, 1])


@pytest.mark.parametrize("width", [0.1, 1e-6], ids=["sampled", "found by the search"])
def test_a_singular_state_is_named(width):
    gain = 1 + sp.sqrt((p + 0.7) ** 2 - width**2)
    with pytest.raises(ConfigError, match=r"leave out x0 = -0\.[67].* not finite"):
        find_a_max(Constraint(System([p, v], [v, 0], [0, gain], Box(1)), p), [-3, -1], [0, 1])


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [([1, 0], [2, 1], "no state with h ≤ 0"), ([0, 1], [1, 0], "at most"), ([0], [1], "lower")],
)
def test_a_wrong_region_is_refused(lower, upper, words):
    with pytest.raises(ConfigError, match=words):
        find_a_max(integrator(2), lower, upper)
