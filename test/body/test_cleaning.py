import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from support.shape_files import BODY, CUBE, CUBE_PLATES, PLATES, VERTICES, surface

from cbf_safety_filter import Shape
from cbf_safety_filter.body.cleaning import merge_vertices, repair


def cleaned(vertices, plates):
    vertices, plates, *_ = merge_vertices(np.array(vertices, float), np.array(plates))
    vertices, plates, closed, _ = repair(vertices, plates)
    shape = Shape(vertices, plates)
    assert shape.closed == closed
    return shape


def joined(*parts):
    offsets = np.cumsum([0, *(len(vertices) for vertices, _ in parts)])
    plates = [np.array(p) + offset for (_, p), offset in zip(parts, offsets, strict=False)]
    return np.vstack([vertices for vertices, _ in parts]), np.vstack(plates)


@pytest.mark.parametrize("share", [0.0, 0.1, 0.5, 1.0])
def test_any_share_of_inward_plates_is_turned_outward(share):
    flip = np.random.default_rng(1).random((len(PLATES), 1)) < share
    assert surface(cleaned(VERTICES, np.where(flip, PLATES[:, ::-1], PLATES))) == surface(BODY)


@pytest.mark.parametrize(
    "shift", [(5, 0, 0), (1, 1, 1), (1, 1, 0)], ids=["apart", "corner", "edge"]
)
def test_each_piece_is_turned_outward_on_its_own(shift):
    shape = cleaned(*joined((CUBE, CUBE_PLATES), (CUBE + shift, CUBE_PLATES[:, ::-1])))
    assert shape.closed and shape.volume == pytest.approx(2)


@pytest.mark.parametrize("order", [1, -1])
def test_pieces_that_share_a_face_stay_closed(order):
    plates = CUBE_PLATES[:, ::order]
    shape = cleaned(*joined((CUBE, plates), (CUBE + np.array([1, 0, 0]), plates)))
    assert shape.closed and shape.volume == pytest.approx(2)


def test_repeats_unused_vertices_and_slivers_leave_the_clean_body():
    a, b, _ = PLATES[0]
    vertices = np.vstack([VERTICES, (VERTICES[a] + VERTICES[b]) / 2, [1e6, 0, 0], VERTICES[a]])
    extras = [PLATES[3], PLATES[4][::-1], (a, a, b), (b, b, b), (a, 42, b), (a, 44, b)]
    shape = cleaned(vertices, [*PLATES, *extras])
    assert surface(shape) == surface(BODY) and shape.radius == BODY.radius


def test_a_double_sided_mesh_gives_one_body():
    assert surface(cleaned(VERTICES, [*PLATES, *PLATES[:, ::-1]])) == surface(BODY)


def test_a_sliver_that_holds_the_mesh_together_is_kept():
    a, b, c = PLATES[0]
    vertices = np.vstack([VERTICES, (VERTICES[a] + VERTICES[b]) / 2])
    shape = cleaned(vertices, [(a, 42, c), (42, b, c), (a, b, 42), *PLATES[1:]])
    assert shape.closed and shape.volume == pytest.approx(BODY.volume)


def test_cracks_left_by_rounding_are_closed_but_holes_are_not():
    soup = VERTICES[PLATES].reshape(-1, 3)
    soup = soup + np.random.default_rng(0).uniform(-1e-6, 1e-6, soup.shape)
    plates = np.arange(len(soup)).reshape(-1, 3)
    shape = cleaned(soup, plates)
    assert shape.closed and shape.volume == pytest.approx(BODY.volume)
    assert not cleaned(soup, plates[1:]).closed


def test_a_two_sided_sheet_and_a_one_sided_band_stay_open():
    assert not cleaned(CUBE, [(0, 1, 2), (2, 1, 0)]).closed
    moebius = cleaned(VERTICES, [(k, (k + 1) % 5, (k + 2) % 5) for k in range(5)])
    assert len(moebius.plates) == 5 and not moebius.closed


@settings(max_examples=100)
@given(st.lists(st.tuples(*[st.integers(0, 13)] * 3), min_size=1, max_size=8), st.booleans())
def test_cleaning_never_removes_an_obstacle(extras, with_cube):
    vertices = np.vstack([CUBE, CUBE[:2], [0, 0, 0.5], [0, 0, 3], [0, 0, 4], [2, 2, 2]])
    plates = np.array([*(CUBE_PLATES if with_cube else []), *extras])
    shape = cleaned(vertices, plates)
    weights = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0.5, 0], [0.2, 0.3, 0.5]])
    points = (weights @ vertices[plates]).reshape(-1, 3)
    kept = shape.vertices[shape.plates]
    # trimesh cannot measure to a triangle with no area, so those are given a little.
    kept = kept + np.random.default_rng(0).normal(0, 1e-4, kept.shape)
    pairs = np.tile(kept, (len(points), 1, 1)), np.repeat(points, len(kept), axis=0)
    gaps = np.linalg.norm(trimesh.triangles.closest_point(*pairs) - pairs[1], axis=1)
    assert np.nanmin(gaps.reshape(len(points), -1), axis=1).max() < 1e-2
