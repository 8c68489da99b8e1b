import gzip
import math
from dataclasses import replace

import numpy as np
import pytest
from support import shape_files as files
from support.shape_files import BODY, PLATES, VERTICES, save

from cbf_safety_filter import FileError, Shape, load_shape
from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.measured_gravity import load_gravity
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.settings.assembly import full_config, true_gravity
from cbf_safety_filter.settings.parameters import Parameters

GM = 0.01
CORE = Shape(VERTICES * 0.3 + [8, 2, 0], PLATES)


@pytest.fixture(scope="module")
def field():
    """Of the body with a tenth of its mass in an off-centre core."""
    body, core = (Harmonics.from_shape(shape, GM, 8, 20.0) for shape in (BODY, CORE))
    mixed = 0.9 * body.cosine + 0.1 * core.cosine, 0.9 * body.sine + 0.1 * core.sine
    return Harmonics(GM, 20.0, *mixed)


def unnormalised(field):
    scale = np.ones_like(field.cosine)
    for n, m, *_ in files.coefficients(field):
        scale[n, m] = math.sqrt((2 - (m == 0)) * (2 * n + 1) / math.perm(n + m, 2 * m))
    return replace(field, cosine=field.cosine * scale, sine=field.sine * scale)


WRITERS = {
    "pds": lambda field: files.rows(files.coefficients(field)),
    "shadr": files.shadr,
    "shadr in metres": lambda field: files.shadr(field, unit=1.0),
    "shadr unnormalised": lambda field: files.shadr(unnormalised(field), state=0),
    "gm and radius": lambda field: f"{field.gm} {field.radius} a title\n{WRITERS['pds'](field)}",
    "radius and gm in km": lambda f: f"{f.radius / 1e3} {f.gm / 1e9} 0 8\n{WRITERS['pds'](f)}",
    "icgem 2.0": lambda field: (
        files.icgem(field).replace("gfc 2 0 ", "gfct 2 0 0.3 0 19990101 20200101\ngfct 2 0 ")
    ).replace("\ngfc 2 1", " 20200101.0000 20300101.0000\ngfc 2 1"),
    "icgem": files.icgem,
    "icgem unnormalised": lambda field: files.icgem(unnormalised(field), "unnormalized"),
    "icgem with trends": lambda field: files.icgem(field) + "trnd 2 0 1.0D-9 0\n",
    "icgem from windows": lambda f: gzip.compress(
        files.icgem(f).replace("\n", "\r\n").encode("utf-16")
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_field_that_was_written(tmp_path, field, kind):
    if kind == "pds":
        save(tmp_path / "FIELD.LBL", files.pds_label(field))
    gravity = load_gravity(save(tmp_path / "field.tab", WRITERS[kind](field)), BODY)
    point = [20.0, 15.0, 12.0]
    assert gravity.field.acceleration(point) == pytest.approx(field.acceleration(point), rel=1e-10)
    assert (gravity.gm, gravity.field.radius) == pytest.approx((GM, 20.0))


def test_the_bound_covers_a_dense_core_from_the_surface_outward(tmp_path, field):
    gravity = load_gravity(save(tmp_path / "a.gfc", files.icgem(field)), BODY)
    points = np.vstack([VERTICES * scale for scale in (1.0, 1.2, 1.6, 2.5)])
    model = Polyhedron(BODY, GM).acceleration(points)
    gap = 0.1 * (Polyhedron(CORE, GM).acceleration(points) - model)
    largest = np.linalg.norm(gap, axis=1).max()
    assert largest < gravity.error_bound < 3 * largest
    outside = np.linalg.norm(points, axis=1) > 1.5 * BODY.radius
    assert gravity.anomaly(points[outside]) == pytest.approx(gap[outside], abs=0.01 * largest)
    everywhere = np.vstack([points, VERTICES / 2, np.zeros(3)])
    assert np.linalg.norm(gravity.anomaly(everywhere), axis=1).max() <= gravity.outside_error


def test_the_filter_and_the_plant_both_take_the_file(tmp_path, field):
    path = save(tmp_path / "a.gfc", files.icgem(field))
    values = {"mass": 1, "max_thrust": 1, "shape": "x", "gravity_file": path, "gravity_error": 1e-3}
    values |= {"spin_rate": 0, "delta_v": -1}
    parameters = Parameters.from_mapping(values)
    config = full_config(parameters, BODY)
    assert config.gm == GM
    assert config.gravity_error == 1e-3 + load_gravity(path, BODY).error_bound
    point = np.array([40.0, 20.0, 20.0])
    assert true_gravity(parameters, BODY)(point) == pytest.approx(field.acceleration(point), 2e-3)


def test_a_wrong_radius_and_a_false_first_row_are_named_with_their_overrides(tmp_path):
    field = Harmonics.from_shape(BODY, GM, 6, 20.0)
    save(tmp_path / "field.lbl", files.pds_label(field, radius=2.0))
    table = files.rows([(1, 0, -119.0, 0), *files.coefficients(field)[1:]])
    path = save(tmp_path / "field.tab", table)
    with pytest.raises(FileError, match=r"-119.*gravity_drop_degree_one.*gravity_radius.* to 20\."):
        load_gravity(path, BODY)
    gravity = load_gravity(path, BODY, radius=20.0, drop_degree_one=True)
    assert gravity.field.cosine[2] == pytest.approx(field.cosine[2])
    assert not gravity.field.cosine[1].any()


def test_a_field_of_another_body_is_refused(tmp_path, field):
    path = save(tmp_path / "a.gfc", files.icgem(field))
    with pytest.raises(FileError, match="another figure"):
        load_gravity(path, Shape(VERTICES[:, [1, 2, 0]], PLATES))
    with pytest.raises(FileError, match=r"its coefficients fit 1\d{4} m: if the shape's units"):
        load_gravity(path, Shape(VERTICES * [900, 900, 900], PLATES), drop_degree_one=True)
    with pytest.raises(FileError, match=r"GM is 0\.01 .*gm is 0\.02"):
        load_gravity(path, BODY, gm=0.02)
    with pytest.raises(FileError, match="not closed"):
        load_gravity(path, Shape(VERTICES, PLATES[1:]))


def test_a_table_with_no_label_asks_for_what_is_missing(tmp_path, field):
    path = save(tmp_path / "a.tab", WRITERS["pds"](field))
    with pytest.raises(FileError, match="set gm and gravity_radius"):
        load_gravity(path, BODY)
    assert "normalised" in str(load_gravity(path, BODY, GM, 20.0).notes)


@pytest.mark.parametrize("kind", ["pds", "shadr", "icgem"])
def test_cut_repeated_and_non_finite_rows_are_refused(tmp_path, field, kind):
    save(tmp_path / "field.lbl", files.pds_label(field))
    lines = WRITERS[kind](field).splitlines()
    spoilt = lines[-1].replace(str(field.cosine[8, 8]), "NaN")
    cases = [(lines[:-9], "cut short"), (lines[:-1], "cut short"), ([*lines, lines[-1]], "twice")]
    for kept, words in [*cases, ([*lines[:-1], spoilt], "finite")]:
        with pytest.raises(FileError, match=f"line {len(kept)}: .*{words}"):
            load_gravity(save(tmp_path / "field.tab", "\n".join(kept)), BODY)


def test_real_gravity_files_are_read_or_diagnosed(real_data, eros):
    folder = real_data / "gravity"
    near = load_gravity(folder / "n15acoeff.tab", eros).field
    assert (near.gm, near.radius, near.degree) == pytest.approx((446275.472004, 16000, 15))
    assert near.sine[2, 2] == -2.81095559016e-02

    with pytest.raises(FileError, match=r"C10 = -119\.4.*is 1600 m.*fit 16000 m"):
        load_gravity(folder / "n393coeff.tab", eros)
    mended = load_gravity(folder / "n393coeff.tab", eros, radius=16000, drop_degree_one=True).field
    point = [25e3, 20e3, 10e3]
    assert mended.acceleration(point) == pytest.approx(near.acceleration(point), rel=1e-2)

    vesta = load_gravity(folder / "VESTA20H.txt", load_shape("ellipsoid:286,279,223", "km")).field
    assert (vesta.gm, vesta.radius, vesta.degree) == (1.72882449693e10, 265e3, 20)
    assert vesta.cosine[2, 0] == -0.3177939699038e-01
