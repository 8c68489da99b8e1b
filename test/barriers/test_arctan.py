import math

import pytest
from support.systems import assert_gradient_matches, integrator, puck

from cbf_safety_filter import ConfigError
from cbf_safety_filter.barriers import ArctanBarrier, Box


def test_it_has_the_form_that_the_authors_ran():
    assert ArctanBarrier(integrator(2))([-2.0, 1.0]).value == pytest.approx(-2 * 0.75 * math.pi)


def test_the_gradient_matches_differences():
    assert_gradient_matches(ArctanBarrier(puck(Box(1))), [2.0, 1.0, -0.7, 0.3])


def test_another_degree_is_refused():
    with pytest.raises(ConfigError, match="needs relative degree 2"):
        ArctanBarrier(integrator(3))
