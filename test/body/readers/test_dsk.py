import gzip

import numpy as np
import pytest
from support import shape_files as files
from support.shape_files import BODY, PLATES, VERTICES, save

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body.plausibility import shape_warnings


def test_of_two_models_in_a_dsk_the_finer_is_taken(field):
    pytest.importorskip("spiceypy")
    shape = load_shape(field / "two_surfaces.bds")
    assert (len(shape.plates), shape.closed) == (320, True)
    assert shape.volume == pytest.approx(4 / 3 * np.pi * 401**3, rel=0.04)
    (warning,) = shape_warnings(shape, 0, 0, 1)
    assert "left out surface 1, taken for a coarser model of surface 2" in warning


def dsk(path, *surfaces):
    spice = pytest.importorskip("spiceypy")
    handle = spice.dskopn(str(path), "test", 0)
    bounds = (-np.pi, np.pi, -np.pi / 2, np.pi / 2, 0.0, 300.0, -1e9, 1e9)
    for number, (points, plates) in enumerate(surfaces, 1):
        mesh = points, (np.array(plates) + 1).astype(np.int32)
        index = spice.dskmi2(*mesh, 2.0, 2, 100_000, 10_000, 100_000, False, 300_000)
        spice.dskw02(handle, 401, number, 2, "IAU_PHOBOS", 1, np.zeros(10), *bounds, *mesh, *index)
    spice.dskcls(handle, True)
    return path


def test_a_finer_model_with_a_hole_does_not_replace_a_whole_one(tmp_path):
    box = VERTICES.min(axis=0) + np.ptp(VERTICES, axis=0) * np.array(files.CUBE)
    path = dsk(tmp_path / "a.bds", (box, files.CUBE_PLATES), (VERTICES, PLATES[1:]))
    assert len(load_shape(path).plates) == 12 + len(PLATES) - 1


def test_a_dsk_is_read_whole_in_km_and_refused_when_cut(tmp_path):
    path = dsk(tmp_path / "two.bds", (VERTICES, PLATES), (VERTICES + 100, PLATES))
    data = path.read_bytes()
    shape = load_shape(save(tmp_path / "two.BDS.gz", gzip.compress(data, 1)))
    assert shape.closed and shape.volume == pytest.approx(2e9 * BODY.volume)
    with pytest.raises(FileError, match="says km"):
        load_shape(save(path, data), "m")
    # A wrong data type in the first directory record makes SPICE abort its process.
    spoilt = data[: 1024 + 32] + (1000).to_bytes(4, "little") + data[1024 + 36 :]
    with pytest.raises(FileError, match="SPICE failed"):
        load_shape(save(path, spoilt))
    for size in (500, len(data) // 4096 * 1024):
        with pytest.raises(FileError, match="cut short"):
            load_shape(save(path, data[:size]))
