import itertools

import numpy as np
import pytest
from support import solids
from support.terrain import contact_binary, to_every_plate

from cbf_safety_filter.body import eros as facts
from cbf_safety_filter.body import gravity_error
from cbf_safety_filter.body.gravity_grid import gravity_at, grid_of
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.surface_sum import area_moments, surface_sums
from cbf_safety_filter.body.tree import tree_of


def worst_gap(shape, count=1500):
    """Try the surface, the body's box and every distance, then climb from the worst points."""
    random, grid, truth = np.random.default_rng(3), grid_of(shape), Polyhedron(shape, 1.0)

    def gaps(points):
        model = [gravity_at(grid.ticks, grid.values, tuple(point)) for point in points.tolist()]
        return np.linalg.norm(truth.acceleration(points) - model, axis=1)

    plates = shape.vertices[shape.plates]
    areas = np.linalg.norm(np.cross(*(plates[:, 1:] - plates[:, :1]).swapaxes(0, 1)), axis=1)
    drawn = plates[random.choice(len(plates), count, p=areas / areas.sum())]
    surface = np.einsum("ij,ijk->ik", random.dirichlet([0.3] * 3, count), drawn)
    cell = grid.ticks[0, 12] - grid.ticks[0, 11]
    spread = cell * 10 ** random.uniform(-1, 3.5, (count, 1))
    points = np.vstack([surface, surface + spread * random.normal(size=surface.shape)])
    points = points[np.argsort(gaps(points))[-max(count // 75, 4) :]]
    best = gaps(points)
    for step in cell * np.geomspace(0.5, 0.005, 60):
        tried = points + step * random.normal(size=points.shape)
        found = gaps(tried)
        points[found > best] = tried[found > best]
        best = np.maximum(best, found)
    return best.max()


def test_the_bound_holds_on_a_cube_between_boulders():
    shape = solids.cube_between_boulders()
    grid, gap = grid_of(shape), worst_gap(shape, 60)
    assert gap < grid.error < 3.5 * gap


HOSTILE = {  # and the most times that the bound may exceed the worst gap found
    "brick": (lambda: solids.joined(solids.box((900, 300, 200))), 9),
    "needle": (lambda: solids.joined(solids.box((5000, 30, 30))), 11),
    "foil": (lambda: solids.joined(solids.box((1000, 1000, 0.05))), 17),
    "tilted sheet": (solids.tilted_sheet, 8),
    "comb": (solids.comb, 4),
    "overlapping": (contact_binary, 7),
    "nested": (lambda: solids.joined(*(solids.ball(r) for r in (100, 99.9, 99.8))), 3.5),
    "through itself": (solids.twice_wound, 4.5),
    "hollow": (solids.hollow, 7),
    "specks": (lambda: solids.joined(solids.box(1), solids.box(1, (900, 700, 800))), 2),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_the_bound_holds_on_hostile_shapes_and_is_not_far_too_large(name):
    make, slack = HOSTILE[name]
    shape = make()
    gap = worst_gap(shape)
    assert gap < grid_of(shape).error < slack * gap


def test_the_bound_costs_under_a_fortieth_of_the_thrust_at_eros(eros):
    gap, error = worst_gap(eros, 300), grid_of(eros).error
    assert gap < error < 3 * gap
    assert facts.GM * error < 0.05 / 40


def test_a_mesh_that_faces_inward_has_about_the_same_bound():
    outward = grid_of(solids.joined(solids.ball(100)))
    assert grid_of(solids.inside_out()).error == pytest.approx(outward.error, rel=0.1)


@pytest.mark.parametrize("opening", [0.45, 0.3, 0.1])
def test_a_tree_sum_is_within_its_remainder_and_its_clearance_is_clear(eros, opening):
    random, tree = np.random.default_rng(0), tree_of(eros)
    points = eros.vertices[::40] * 10 ** random.normal(0, 0.3, (len(eros.vertices[::40]), 1))
    moments = area_moments(tree.discs, tree.corners)
    sums = surface_sums(tree.discs, tree.corners, moments, points, opening)
    truth = Polyhedron(eros, eros.volume).acceleration(points)
    before, after = (np.linalg.norm(sums.gravity + c - truth, axis=1) for c in (0, sums.correction))
    assert (after <= sums.remainder + 1e-6).all()
    assert after.mean() < 0.5 * before.mean()
    assert all(
        c <= to_every_plate(eros, p)[0].min()
        for c, p in zip(sums.clearance[:20], points[:20], strict=True)
    )


def test_the_stopping_time_is_an_upper_bound():
    """The mean of the last of three exit times is ∫ 1 - (1 - p)³ dt, where p is one's survival."""
    step, end = 1e-4, 4.0
    times, odd = np.arange(step, end, step)[:, None], np.arange(1, 200, 4)
    # The series alternates and its terms shrink, so a sum that ends on a positive term is too high.
    terms = [np.exp(-((k * np.pi) ** 2) * times / 2) / k for k in (odd, odd[:-1] + 2)]
    survival = np.minimum(1.0, 4 / np.pi * (terms[0].sum(axis=1) - terms[1].sum(axis=1)))
    # The integrand falls, so its left sum is too high. In the tail it is under thrice one term.
    left_sum = step * (1 + (1 - (1 - survival) ** 3).sum())
    tail = 3 * 4 / np.pi * np.exp(-(np.pi**2) * times[-1, 0] / 2) * 2 / np.pi**2
    assert left_sum + tail < gravity_error.STOPPING_TIME < 1.001 * left_sum
    assert gravity_error.INTERPOLATION_CONSTANT < 8.68


def test_the_closed_forms_of_curvature_agree_with_quadrature():
    height, turn = np.meshgrid(np.linspace(-1, 1, 401)[1::2], np.arange(200) * np.pi / 100)
    level = np.sqrt(1 - height**2)
    normals = np.stack([level * np.cos(turn), level * np.sin(turn), height], axis=-1)
    for tilt, moving in itertools.product(np.linspace(0, np.pi / 2, 7), (height**2, level**2)):
        along = normals @ (np.sin(tilt), 0, np.cos(tilt))
        second = along * (15 * height**2 - 3) - 6 * height * np.cos(tilt)
        assert (second**2).mean() == pytest.approx((24 + 12 * np.cos(tilt) ** 2) / 7, rel=1e-3)
        outer, shell = (2 * np.pi * np.abs(f).mean() for f in (second, 3 * moving * along))
        assert outer < gravity_error.OUTER_CURVATURE
        assert outer + shell < gravity_error.BALL_CURVATURE
