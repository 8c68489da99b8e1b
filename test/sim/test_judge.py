import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from cbf_safety_filter import Shape, StateError
from cbf_safety_filter.sim.judge import Judge


@pytest.fixture(scope="module")
def floor():
    corners = np.array([[-1e3, -1e3, 0], [1e3, -1e3, 0], [0, 1e3, 0]])
    return Judge(Shape(corners, np.array([[0, 1, 2]])))


def bounce(lowest):
    """Both samples are 10 m above the lowest point, which comes between them."""
    return [[0, 0, 0, lowest + 10, 1, 0, -20], [2, 2, 0, lowest + 10, 1, 0, 20]]


def test_a_dip_between_samples_is_found(floor):
    assert 5 * (1 - 1e-5) <= floor.closest(bounce(5)) <= 5


def test_a_path_through_a_plate_between_samples_is_a_hit(floor):
    assert floor.closest([[0, 0, 0, 10, 0, 0, -23], [1, 0, 0, -13, 0, 0, -23]]) == 0


@pytest.mark.parametrize("gap", [-1e-6, 1e-6])
def test_a_micrometre_either_side_of_the_standoff_gets_the_right_verdict(floor, gap):
    path = [[0, 0, 0, 109 + gap, 1, 0, -6], [4, 4, 0, 101 + gap, 1, 0, 2]]
    assert (floor.closest(path, threshold=100) >= 100) == (gap > 0)


def test_closest_approaches_are_tight_lower_bounds_on_random_arcs(eros):
    judge, rng = Judge(eros), np.random.default_rng(1)
    for vertex in rng.choice(eros.vertices, 20):
        positions = vertex * 1.06 + rng.normal(0, 150, (3, 3))
        velocities, times = rng.normal(0, 200, (3, 3)), np.arange(3.0)
        curve = CubicHermiteSpline(times, positions, velocities)
        dense = [judge.distance(curve(np.linspace(t, t + 1, 900))).min() for t in (0, 1)]
        found = judge.closest_each(np.column_stack([times, positions, velocities]))
        assert (found <= dense).all()
        assert (found > np.multiply(dense, 1 - 1e-4) - 0.5 * (found == 0)).all()


def test_only_a_closed_mesh_has_an_inside(eros, floor):
    assert Judge(eros).inside([0, 0, 0])
    assert not Judge(eros).inside([0, 0, 9000])
    assert not floor.inside([0, 0, -1e-3])


def test_a_position_that_is_not_finite_is_never_judged_clear(floor):
    with pytest.raises(StateError, match="finite"):
        floor.distance([[0, np.nan, 0]])
