import pickle
import weakref

import numpy as np
import pytest
from support.shape_files import BODY, CUBE, CUBE_PLATES

from cbf_safety_filter import ConfigError, Shape
from cbf_safety_filter.body.shape import centroid, subdivide


def test_a_shape_cannot_change_after_it_is_built():
    vertices = CUBE.copy()
    shape = Shape(vertices, CUBE_PLATES)
    vertices[:] = 0
    assert shape.volume == pytest.approx(1)
    for copy in (shape, pickle.loads(pickle.dumps(shape))):
        assert not copy.vertices.flags.writeable and not copy.plates.flags.writeable


def test_lists_and_other_types_become_plain_arrays_and_a_shape_can_key_a_cache():
    shape = Shape(CUBE.astype(int).tolist(), np.asfortranarray(CUBE_PLATES, np.uint8))
    assert (shape.vertices.dtype, shape.plates.dtype) == (np.float64, np.int64)
    assert shape.plates.flags.c_contiguous and shape.closed
    assert weakref.WeakKeyDictionary({shape: 1})[shape] == 1
    assert centroid(shape) == pytest.approx([0.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("vertices", "plates", "words"),
    [
        (np.where(CUBE == 1, np.nan, 0), CUBE_PLATES, r"vertices\[1\].*finite"),
        (CUBE, [[0, 1, 2], [0, 1, 8]], r"plates\[1\].*0 to 7"),
        (CUBE, [[0, 1, -1]], "0 to 7"),
        (CUBE, [[0, 1, 2.5]], "integers"),
        (CUBE, [[0, 1, 2], [0, 1]], "rows of three"),
        (CUBE[:, :2], CUBE_PLATES, "rows of three"),
        (CUBE, np.empty((0, 3), int), "one or more"),
    ],
)
def test_bad_arrays_are_refused_by_row(vertices, plates, words):
    with pytest.raises(ConfigError, match=words):
        Shape(vertices, plates)


def test_subdividing_keeps_the_surface():
    fine = subdivide(BODY, 2)
    assert len(fine.plates) == 16 * len(BODY.plates) and fine.closed
    assert (fine.volume, fine.radius) == pytest.approx((BODY.volume, BODY.radius))
    with pytest.raises(ConfigError, match="at most"):
        subdivide(BODY, 12)
