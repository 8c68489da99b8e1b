import numpy as np
import pytest
from support.terrain import contact_binary, direction, to_every_plate

from cbf_safety_filter import Shape, load_shape
from cbf_safety_filter.body import queries
from cbf_safety_filter.body.shape import subdivide
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.jit import entry
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.scenario import above

is_inside, nearest_plate, tightest_plate = map(
    entry, (queries.is_inside, queries.nearest_plate, queries.tightest_plate)
)


WORK = 10**9


def nearest(shape, point):
    tree = tree_of(shape)
    slot, offset, _, work = nearest_plate(tree.discs, tree.corners, tuple(point), 0, np.inf, WORK)
    return tree.plates[slot], np.linalg.norm(offset), WORK - work


def is_cleared(shape, hull, wanted):
    tree = tree_of(shape)
    search = tree.discs, tree.corners, hull, wanted, WORK
    tightest, first = tightest_plate(*search, -np.inf), tightest_plate(*search, np.inf)
    assert (first[0] < 0) == (tightest[0] < 0)
    assert first[1] >= tightest[1] and first[4] >= tightest[4]
    return first[0] < 0


def test_the_nearest_plate_is_the_one_that_all_plates_give(eros):
    for point in np.random.default_rng(0).normal(0, 12_000, (25, 3)):
        distances, _ = to_every_plate(eros, point)
        plate, distance, _ = nearest(eros, point)
        assert distance == pytest.approx(distances.min(), abs=1e-8)
        assert distances[plate] == pytest.approx(distance, abs=1e-8)


def test_slivers_and_points_are_obstacles_too():
    vertices = [(0, 0, 0), (10, 0, 0), (5, 0, 0), (5, 1e-13, 0), (0, 50, 0)]
    shape = Shape(vertices, [(0, 1, 2), (0, 1, 3), (4, 4, 4)])
    for point, distance in (((5.0, 0.0, 3.0), 3), ((14.0, 3.0, 0.0), 5), ((0.0, 48.0, 0.0), 2)):
        assert nearest(shape, point)[1] == pytest.approx(distance)


def test_the_search_follows_the_depth_of_the_tree_and_not_the_plate_count(eros):
    random, fine = np.random.default_rng(1), subdivide(eros, 2)
    points = [above(eros, direction(random), 1000.0) for _ in range(30)]
    work = [sum(nearest(shape, point)[2] for point in points) for shape in (eros, fine)]
    assert work[1] < 2 * work[0]  # for 16 times the plates


@pytest.mark.parametrize("body", ["eros", "binary", "sphere"])
def test_inside_agrees_with_the_winding_number(eros, body):
    shape = {"eros": eros, "binary": contact_binary(), "sphere": load_shape("sphere:500")}[body]
    tree, judge, random = tree_of(shape), Judge(shape), np.random.default_rng(2)
    # The last points lie on lines through vertices, where a careless ray would graze edges.
    corners = shape.vertices[:20]
    points = np.vstack([random.normal(0, 0.4 * shape.radius, (60, 3)), 0.9 * corners, 0 * corners])
    found = [
        is_inside(tree.discs, tree.corners, tuple(p), (0.0, 0.0, 1.0), WORK)[0] for p in points
    ]
    assert found == [judge.inside(point) for point in points]
    assert 0 < sum(found) < len(found)


def test_a_segment_is_cleared_exactly_when_it_keeps_its_distance(eros):
    judge, random = Judge(eros), np.random.default_rng(3)
    hits = 0
    for _ in range(150):
        start = above(eros, direction(random), random.uniform(100, 3000))
        span = direction(random) * 10 ** random.uniform(1, 4.3)
        true = judge.closest([[0, *start, *span], [1, *(start + span), *span]])
        hull = tuple(start), tuple(start), tuple(start + span)
        assert not is_cleared(eros, hull, true * 1.0001 + 1e-6)
        if true > 0:
            assert is_cleared(eros, hull, true * 0.9999)
        hits += true == 0
    assert hits > 5


def test_an_arc_that_dips_between_clear_ends_is_not_cleared(eros):
    top = above(eros, (0, 0, 1), 200.0)
    dipping = tuple(top), tuple(top - (0, 0, 300.0)), tuple(top)
    assert not is_cleared(eros, dipping, 100.0)


@pytest.mark.parametrize("count", [1, 2, 4, 5, 8, 9, 16, 17, 33, 63, 65, 129, 257, 600])
def test_every_plate_of_a_tree_of_any_depth_is_found(count):
    corners = np.random.default_rng(count).normal(size=(count, 3, 3)) * 0.1
    corners[:, :, 0] += 10 * np.arange(count)[:, None]
    shape = Shape(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))
    for plate, point in enumerate(corners.mean(axis=1)):
        assert nearest(shape, point)[0] == plate
        above_it, far = tuple(point + np.array((0, 0, 1.0))), tuple(point + np.array((0, 0, 9.0)))
        assert not is_cleared(shape, (far, far, above_it), 1.01)
        assert is_cleared(shape, (far, far, above_it), 0.3)


@pytest.mark.parametrize("corner", range(3))
@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e200])
def test_a_path_that_is_not_finite_is_not_cleared(eros, corner, wild):
    hull, tree = [(0.0, 0.0, 9e3)] * 3, tree_of(eros)
    hull[corner] = 0.0, wild, 9e3
    assert not tightest_plate(tree.discs, tree.corners, tuple(hull), 1.0, WORK, np.inf)[1] >= 1.0


def test_a_search_that_gives_up_still_bounds_the_distance(eros):
    tree, point = tree_of(eros), (900.0, -300.0, 8e3)
    _, true, needed = nearest(eros, point)
    bounds = [
        nearest_plate(tree.discs, tree.corners, point, 0, np.inf, work)[2]
        for work in range(-1, needed + 1)
    ]
    assert bounds == sorted(bounds) and bounds[0] == 0.0 and bounds[-1] == pytest.approx(true)


def test_compiled_lanes_give_the_bits_that_numpy_gives(eros):
    tree, random = tree_of(eros), np.random.default_rng(4)
    for _ in range(20):
        start = above(eros, direction(random), random.uniform(100, 3000))
        hull = tuple(map(tuple, start + random.normal(0, 300, (3, 3))))
        search = tree.discs, tree.corners, hull, 5e3, WORK, -np.inf
        assert tightest_plate(*search) == queries.tightest_plate(*search)
