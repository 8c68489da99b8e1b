import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import lpmv
from support.systems import difference_gradient

from cbf_safety_filter import ConfigError, FilterConfig, Shape, StateError, load_shape
from cbf_safety_filter.body.eros import GM
from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.sim.plant import Plant

AXES = np.vstack([np.eye(3), -np.eye(3)])
DIRECTIONS = np.vstack([AXES, Rotation.random(60, 0).apply([1, 0, 0])])


@pytest.fixture(scope="module")
def rough():
    cosine, sine = np.tril(np.random.default_rng(0).normal(0, 0.1, (2, 9, 9)))
    return Harmonics(3.0, 2.0, cosine, sine)


def textbook_potential(field, position):
    radius, total = np.linalg.norm(position), 0.0
    longitude = math.atan2(position[1], position[0])
    for n, m in zip(*np.tril_indices(field.degree + 1), strict=True):
        norm = (2 - (m == 0)) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m)
        legendre = (-1) ** m * math.sqrt(norm) * lpmv(m, n, position[2] / radius)
        wave = field.cosine[n, m] * math.cos(m * longitude) + field.sine[n, m] * math.sin(
            m * longitude
        )
        total += (field.radius / radius) ** n * legendre * wave
    return field.gm / radius * total


def worst_error(found, expected):
    return (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()


def test_the_potential_is_the_textbook_series(rough):
    points = 2.5 * DIRECTIONS[:12]
    assert rough.potential(points) == pytest.approx([textbook_potential(rough, p) for p in points])


def test_the_acceleration_is_the_potentials_gradient_at_the_poles_too(rough):
    for point in 2.5 * DIRECTIONS[:12]:
        expected = difference_gradient(rough.potential, point)
        assert rough.acceleration(point) == pytest.approx(expected, abs=1e-8)


def test_degree_2500_sums_to_a_known_field():
    # A mass on the axis at z = a has C_n0 = aⁿ/√(2n + 1). Degree 1000 is 4e-5 short here.
    n, mass = np.arange(2501), np.array([0.0, 0.0, 0.99])
    cosine = np.zeros((2501, 2501))
    cosine[:, 0] = mass[2] ** n / np.sqrt(2 * n + 1)
    points = DIRECTIONS[[0, 2, 7]]
    expected = (mass - points) / np.linalg.norm(mass - points, axis=1, keepdims=True) ** 3
    assert worst_error(Harmonics(1, 1, cosine, 0 * cosine).acceleration(points), expected) < 1e-8


@pytest.mark.parametrize(("degree", "radius", "error"), [(8, 35e3, 1e-3), (60, 22e3, 1e-6)])
def test_the_field_of_a_shape_agrees_with_its_polyhedron(eros, degree, radius, error):
    found = Harmonics.from_shape(eros, GM, degree).acceleration(radius * DIRECTIONS)
    assert worst_error(found, Polyhedron(eros, GM).acceleration(radius * DIRECTIONS)) < error


def test_a_shape_far_off_its_origin_converges_at_high_degree():
    corners = np.array([[1.0, 0, 0], [0.9, 0.2, 0], [0.8, 0, 0.1], [0.7, -0.1, -0.2]])
    plates = np.array([[0, 1, 2], [0, 3, 1], [0, 2, 3], [1, 3, 2]])
    shape, points = Shape(corners, plates), 1.05 * DIRECTIONS[:9]
    found = Harmonics.from_shape(shape, 1.0, 400).acceleration(points)
    assert worst_error(found, Polyhedron(shape, 1.0).acceleration(points)) < 1e-9


def test_an_ellipsoid_has_its_known_coefficients():
    field = Harmonics.from_shape(load_shape("ellipsoid:900,600,400"), 1.0, 2, radius=1000)
    c20 = (2 * 0.4**2 - 0.9**2 - 0.6**2) / 10 / math.sqrt(5)
    c22 = (0.9**2 - 0.6**2) / 20 * math.sqrt(12 / 5)
    assert field.cosine[2] == pytest.approx([c20, 0, c22], rel=2e-3, abs=1e-9)


def test_eros_has_the_coefficients_that_near_measured(eros, real_data):
    table = np.loadtxt(real_data / "gravity" / "n15acoeff.tab")
    measured = [row[2] for row in table if row[0] == 2 and row[1] != 1]
    field = Harmonics.from_shape(eros, GM, 2, radius=16_000)
    assert field.cosine[2, ::2] == pytest.approx(measured, rel=0.02)


def test_rescaling_keeps_the_field_and_truncating_drops_terms(rough):
    point = np.array([1.0, 2.0, 2.0])
    assert rough.rescaled(0.7).acceleration(point) == pytest.approx(rough.acceleration(point))
    assert rough.truncated(0).potential(point) == pytest.approx(rough.cosine[0, 0])


def test_the_plant_flies_the_same_orbit_on_harmonics(eros):
    config, ends = FilterConfig(100.0, 0.05, 4.0, gm=GM, spin_rate=0), []
    for far in (
        Polyhedron(eros, GM),
        Harmonics.from_shape(eros, GM, 16),
        Harmonics.from_shape(eros, GM, 0),
    ):
        plant = Plant(eros, config, [35e3, 0, 0], [0, 3.5, 0], far_gravity=far.acceleration)
        ends.append(plant.advance(10_000.0)[-1, 1:4])
    assert np.linalg.norm(ends[1] - ends[0]) < 0.1
    assert np.linalg.norm(ends[2] - ends[0]) > 100


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((0, 1, [[1]], [[0]]), "gm"),
        ((1, math.nan, [[1]], [[0]]), "radius"),
        ((1, 1, [[1, 0]], [[0, 0]]), "cosine"),
        ((1, 1, np.eye(2), [[0]]), "sine"),
        ((1, 1, [[1, 1], [0, 0]], np.zeros((2, 2))), "cosine"),
        ((1, 1, [[1]], [[math.inf]]), "sine"),
    ],
)
def test_wrong_coefficients_are_refused_by_name(arguments, name):
    with pytest.raises(ConfigError, match=f"^{name} = "):
        Harmonics(*arguments)


def test_an_open_mesh_and_a_wrong_degree_are_refused(eros):
    with pytest.raises(ConfigError, match="closed mesh"):
        Harmonics.from_shape(Shape(eros.vertices, eros.plates[1:]), GM, 2)
    with pytest.raises(ConfigError, match="degree = -1"):
        Harmonics.from_shape(eros, GM, -1)


@pytest.mark.parametrize("position", [[0, 0, 0], [1, 2], [1, 2, math.nan]])
def test_a_wrong_position_is_refused(rough, position):
    with pytest.raises(StateError, match="position"):
        rough.acceleration(position)
