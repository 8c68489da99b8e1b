import numpy as np
import pytest
import trimesh
from support.terrain import contact_binary

from cbf_safety_filter import Shape
from cbf_safety_filter.body import eros as facts
from cbf_safety_filter.body.gravity_grid import gravity_at, grid_of, holding_bound
from cbf_safety_filter.body.polyhedron import Polyhedron


def model(shape, points):
    grid = grid_of(shape)
    return np.array(
        [gravity_at(grid.ticks, grid.values, tuple(p)) for p in np.asarray(points, float)]
    )


def points_round(shape, count):
    """Corners, where the error is worst, and points at every distance from them."""
    random = np.random.default_rng(7)
    corners = shape.vertices[random.integers(len(shape.vertices), size=count)]
    spread = shape.radius * 10 ** random.uniform(-4, 1.5, (count, 1))
    return corners + spread * random.normal(size=(count, 3))


@pytest.mark.parametrize("body", ["eros", "binary", "brick"])
def test_the_error_bound_holds_at_other_points(eros, body):
    brick = trimesh.creation.box([900, 300, 200])
    shapes = {"eros": eros, "binary": contact_binary(), "brick": Shape(brick.vertices, brick.faces)}
    shape = shapes[body]
    points, grid = points_round(shape, 700), grid_of(shape)
    gaps = Polyhedron(shape, 1.0).acceleration(points) - model(shape, points)
    assert np.linalg.norm(gaps, axis=1).max() < grid.error < 0.4 * grid.strength


def test_strength_slope_and_holding_bound_the_model_everywhere(eros):
    grid, points = grid_of(eros), points_round(eros, 20_000)
    gravity = model(eros, points)
    assert np.linalg.norm(gravity, axis=1).max() <= grid.strength
    step = np.random.default_rng(0).normal(0, 100, points.shape)
    change = np.linalg.norm(model(eros, points + step) - gravity, axis=1)
    assert (change <= grid.slope * np.linalg.norm(step, axis=1)).all()
    net = np.linalg.norm(facts.GM * gravity + facts.SPIN_RATE**2 * points * (1, 1, 0), axis=1)
    for reach in (20e3, 45e3, 100e3, 1000e3):
        within = np.hypot(points[:, 0], points[:, 1]) <= reach
        bound = holding_bound(grid, facts.GM, facts.SPIN_RATE, reach)
        assert 0.5 * bound < net[within].max() <= bound
