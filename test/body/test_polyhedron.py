import numpy as np
import pytest

from cbf_safety_filter import ConfigError, Shape, load_shape
from cbf_safety_filter.body.eros import GM
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import subdivide

# From ESA's polyhedral-gravity, on the bundled shape.
REFERENCE = [
    ((10000, 8000, 0), (-1.394119e-3, -2.225955e-3, 5.47324e-5)),
    ((20000, 0, 0), (-1.670255e-3, -2.248793e-4, 1.79228e-5)),
    ((0, 0, 7000), (9.09855e-5, 4.762614e-4, -4.060729e-3)),
]
STRONGEST = 0.00563  # m/s², on Eros's surface


@pytest.mark.parametrize(("position", "expected"), REFERENCE)
def test_gravity_of_eros_matches_an_independent_library(eros, position, expected):
    error = Polyhedron(eros, GM).acceleration(position) - expected
    assert np.linalg.norm(error) < 1e-6 * np.linalg.norm(expected)


def test_acceleration_is_the_gradient_of_the_potential(eros):
    field, point = Polyhedron(eros, GM), np.array([9000.0, 7000.0, 2000.0])
    slope = (field.potential(point + np.eye(3)) - field.potential(point - np.eye(3))) / 2
    np.testing.assert_allclose(slope, field.acceleration(point), rtol=1e-6)


def test_a_ball_pulls_as_a_point_outside_and_as_a_spring_inside():
    ball = load_shape("sphere:100")
    field = Polyhedron(ball, 1.0)
    np.testing.assert_allclose(field.acceleration([0, 0, 400]), [0, 0, -1 / 400**2], atol=1e-10)
    assert field.potential([0, 400, 0]) == pytest.approx(1 / 400)
    stiffness = 4 * np.pi / 3 / ball.volume
    np.testing.assert_allclose(field.acceleration([30, 0, 0]), [-30 * stiffness, 0, 0], atol=1e-9)


def test_gravity_is_continuous_on_vertices_edges_and_plates(eros):
    corners = eros.vertices[eros.plates[::800]]
    points = np.concatenate([corners[:, 0], corners[:, :2].mean(axis=1), corners.mean(axis=1)])
    field = Polyhedron(eros, GM)
    np.testing.assert_allclose(
        field.acceleration(points), field.acceleration(points + 1e-3), atol=1e-7
    )


@pytest.mark.parametrize("times", [0, 2])
def test_quick_gravity_keeps_its_stated_error_on_any_mesh(eros, times):
    scales = np.repeat([0.5, 1.0, 1.01, 1.3, 2.0, 5.0, 50.0], 20)[:, None]
    points = scales * np.random.default_rng(0).choice(eros.vertices, len(scales))
    exact, quick = Polyhedron(eros, GM), Polyhedron(subdivide(eros, times), GM, exact=False)
    truth = exact.acceleration(points)
    error = np.linalg.norm(quick.acceleration(points) - truth, axis=1)
    assert error.max() < 2e-4 * STRONGEST
    assert (error < 1e-3 * np.linalg.norm(truth, axis=1)).all()
    np.testing.assert_allclose(quick.potential(points), exact.potential(points), rtol=1e-3)


def test_quick_gravity_takes_the_smallest_body_with_a_sliver_on_it():
    vertices = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]])
    shape = Shape(vertices, np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3], [0, 0, 1]]))
    quick, exact = (Polyhedron(shape, 1.0, exact=e).acceleration([2, 1, 1]) for e in (False, True))
    np.testing.assert_allclose(quick, exact, rtol=1e-3)


def test_an_open_mesh_has_no_gravity(eros):
    with pytest.raises(ConfigError, match="encloses no volume"):
        Polyhedron(Shape(eros.vertices, eros.plates[1:]), GM)
