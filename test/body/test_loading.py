import gzip
import re
import tracemalloc

import numpy as np
import pytest
from support import shape_files as files
from support.shape_files import BINARY_FILES, BODY, PLATES, TEXT_FILES, VERTICES, save, surface

from cbf_safety_filter import ConfigError, FileError, load_shape
from cbf_safety_filter.body import eros as bundled
from cbf_safety_filter.body import loading

ALL_FILES = TEXT_FILES | BINARY_FILES
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be_no_bom": lambda text: text.encode("utf-16-be"),
    "utf16_gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "padded": lambda text: "\n" + text.replace("\n", "  \n\n  "),
    "no_final_newline": lambda text: text.rstrip(),
    "dos_end": lambda text: text + "\x1a",
    "pasted": lambda text: text.replace(" ", "\xa0").replace("-", "\u2212"),
    "fortran": lambda text: re.sub(r" (-?\d+\.\d+)(?=\s)", r" \1D+00", text),
}


def replace_line(text, number, new):
    lines = text.split("\n")
    lines[number - 1] = new
    return "\n".join(lines)


def refusal(path, content, units="m"):
    with pytest.raises(FileError) as caught:
        load_shape(save(path, content), units)
    assert path.name in str(caught.value) and "\n" not in str(caught.value)
    return caught.value


@pytest.mark.parametrize("name", ALL_FILES)
def test_every_format_gives_the_same_body_plain_gzipped_or_in_capitals(tmp_path, name):
    path = save(tmp_path / name, ALL_FILES[name])
    zipped = save(tmp_path / f"{name}.gz".upper(), gzip.compress(path.read_bytes()))
    for shape in (load_shape(path, "m"), load_shape(zipped, "m")):
        assert surface(shape) == surface(BODY)
        assert shape.closed and len(shape.notes) == 1


@pytest.mark.parametrize("way", SAVED_AS)
def test_text_files_give_the_same_body_however_they_were_saved(tmp_path, way):
    for name, text in TEXT_FILES.items():
        path = save(tmp_path / name, SAVED_AS[way](text))
        assert surface(load_shape(path, "m")) == surface(BODY), name


@pytest.mark.parametrize("name", ["body.obj", "counted.txt", "gaskell.plt"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: "# Astéroïde\n".encode("cp1252") + text.replace("\n", " # x\n").encode(),
        lambda text: "Shape of the body\nx y z\n" + text,
        lambda text: 'PDS_VERSION_ID = PDS3\nNOTE = "made in\n2001"\nEND\n' + text,
        lambda text: text.replace(" ", ","),
        lambda text: text.replace(" ", "; ").upper(),
    ],
)
def test_comments_titles_and_separators_change_nothing(tmp_path, name, change):
    path = save(tmp_path / name, change(TEXT_FILES[name]))
    assert surface(load_shape(path, "m")) == surface(BODY)


def test_obj_may_have_normals_colours_groups_relative_indices_and_continued_lines(tmp_path):
    text = "mtllib a.mtl\no body\n"
    text += "".join(f"vn 0 0 1\nv {x} {y} {z} 1 0 0\n" for x, y, z in VERTICES)
    text += "s off\nusemtl rock\n"
    text += "".join(f"f {a + 1}/1/1 {b + 1}//1 \\\n {c - len(VERTICES)}\n" for a, b, c in PLATES)
    assert surface(load_shape(save(tmp_path / "a.obj", text), "m")) == surface(BODY)


@pytest.mark.parametrize("polygons", [files.QUADS, [*files.CUBE_PLATES[:2], *files.QUADS[1:]]])
@pytest.mark.parametrize(
    "write",
    [
        files.obj,
        files.counted,
        files.ply,
        files.off,
        files.vtk,
        files.vrml,
        lambda v, p: files.ply(v, p, "binary_little_endian"),
    ],
)
def test_quads_are_cut_into_triangles(tmp_path, write, polygons):
    shape = load_shape(save(tmp_path / "cube.dat", write(files.CUBE, polygons)), "m")
    assert (len(shape.plates), shape.closed, shape.volume) == (12, True, pytest.approx(1))


@pytest.mark.parametrize("name", ["a.obj", "a.tab"])
@pytest.mark.parametrize("base", [0, 1])
def test_unused_first_and_last_vertices_do_not_shift_the_indices(tmp_path, eros, name, base):
    vertices = np.vstack([[1, 2, 3], eros.vertices, [4, 5, 6]])
    shape = load_shape(save(tmp_path / name, files.obj(vertices, eros.plates + 1, base)), "m")
    assert np.array_equal(shape.vertices, eros.vertices)


def test_indices_that_could_count_from_either_end_are_refused(tmp_path):
    ring = [(np.cos(angle), np.sin(angle), 0) for angle in range(5)]
    assert "from 0 or from 1" in refusal(tmp_path / "a.tab", files.obj(ring, [(0, 1, 2)])).problem


@pytest.mark.parametrize("q", [1, 3])
def test_icq_is_joined_at_its_seams_and_is_in_km(tmp_path, q):
    shape = load_shape(save(tmp_path / "quad.tab", files.icq(q)))
    assert (len(shape.plates), len(shape.vertices)) == (12 * q * q, 6 * q * q + 2)
    assert shape.closed and shape.volume == pytest.approx(8e9) and len(shape.notes) == 1


def test_icq_is_cut_as_gaskell_cuts_it(field):
    assert load_shape(field / "diagonal.icq").volume == pytest.approx(4.1541e9, abs=5e4)


def test_icq_seams_are_joined_though_their_copies_differ(field):
    shape = load_shape(field / "seam_gap.icq")
    assert shape.closed and len(shape.vertices) == 26
    assert shape.volume == pytest.approx(load_shape(field / "seam_exact.icq").volume, rel=1e-4)


@pytest.mark.parametrize("row", [-1, -2])
def test_an_icq_cell_is_cut_by_its_own_copy_of_a_seam(tmp_path, row):
    points = np.loadtxt(files.icq(1).splitlines()[1:])[:, :3]
    corner = 1000 * points[row]
    points[row] *= 0.999
    shape = load_shape(save(tmp_path / "a.icq", f"1\n{files.rows(points)}"))
    assert shape.volume == pytest.approx(8e9)
    assert (shape.vertices[shape.plates[-2:]] == corner).all(axis=2).sum() == 2


def test_icq_faces_in_another_order_are_not_joined_by_index(tmp_path):
    q, *lines = files.icq(1).splitlines()
    shape = load_shape(save(tmp_path / "a.icq", "\n".join([q, *lines[4:], *lines[:4]])))
    assert shape.closed and shape.volume == pytest.approx(8e9)


def test_units_are_required_and_the_refusal_shows_the_size(tmp_path):
    problem = refusal(tmp_path / "a.obj", files.obj(), None).problem
    assert "--units" in problem and f"{np.ptp(VERTICES[:, 0]):.4g} x" in problem
    assert load_shape(tmp_path / "a.obj", "KM").radius == pytest.approx(1000 * BODY.radius)
    with pytest.raises(ConfigError, match="furlong"):
        load_shape(tmp_path / "a.obj", "furlong")


@pytest.mark.parametrize(
    ("label", "text"),
    [
        ("A.LBL", '^TABLE = ("A.TAB", 1)\nUNIT = "KILOMETER"\n'),
        ("a.xml", "<file_name>a.tab</file_name><unit>km</unit>"),
        ("a.tab", "# Units: kilometres\n" + files.obj()),
    ],
)
def test_units_come_from_a_label_which_may_not_be_contradicted(tmp_path, label, text):
    path = save(tmp_path / "a.tab", files.obj())
    save(tmp_path / label, text)
    assert load_shape(path).radius == pytest.approx(1000 * BODY.radius)
    with pytest.raises(FileError, match="says km, not m"):
        load_shape(path, "m")


def test_the_label_of_a_table_does_not_speak_for_a_converted_copy(tmp_path):
    save(tmp_path / "a.lbl", '^TABLE = "A.TAB"\nUNIT = "KILOMETER"\n')
    assert "does not state" in refusal(tmp_path / "a.obj", files.obj(), None).problem


@pytest.mark.parametrize(
    ("name", "line", "row", "words"),
    [
        ("body.obj", 5, "v 1 nan 3", "not a finite"),
        ("body.obj", 5, "v 1 1e999 3", "not a finite"),
        ("body.obj", 5, "v 1 2", "cut short"),
        ("body.obj", 5, "v 1,5 2,5 3,5", "comma"),
        ("body.obj", 5, "v 5 1 2 3", "x, y and z"),
        ("body.obj", 5, "x 1 2 3", "expected a v or an f"),
        ("body.obj", 50, "f 1 2 43", "43 is out of range"),
        ("body.obj", 50, "f 1 2 0", "0 is out of range"),
        ("body.obj", 50, "f 1 2 -43", "-43 is out of range"),
        ("body.obj", 50, "f 1 2 3.5", "whole number"),
        ("body.obj", 50, "f 1 2", "three vertex indices"),
        ("from_zero.tab", 50, "f 1 2 42", "42 is out of range"),
        ("from_zero.tab", 50, "f 1 2 -1", "-1 is out of range"),
        ("counted.txt", 7, "1 2 ******", "expected numbers"),
        ("counted.txt", 1, "42 900000000", "limit is 20,000,000"),
        ("gaskell.plt", 30, "31 1 2 3", "out of sequence"),
        ("text.ply", 14, "1 NaN 3 9", "not a finite"),
        ("text.ply", 60, "3 1 2 42 9", "out of range"),
        ("text.ply", 5, "property quad x", "PLY header"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, name, line, row, words):
    error = refusal(tmp_path / name, replace_line(TEXT_FILES[name], line, row))
    assert error.line == line and words in error.problem


@pytest.mark.parametrize("row", ["vertex 1 inf 3", "vertex 1 2", "vertex 1,5 2 3", ""])
def test_a_bad_facet_of_a_text_stl_is_named_by_its_first_line(tmp_path, row):
    error = refusal(tmp_path / "a.stl", replace_line(TEXT_FILES["text.stl"], 11, row))
    assert error.line == 9 and "three finite numbers" in error.problem


@pytest.mark.parametrize("name", [*ALL_FILES, "quad.icq"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    data = save(tmp_path / name, ALL_FILES.get(name, files.icq())).read_bytes()
    for share in (0.3, 0.5, 0.6):
        assert "short" in refusal(tmp_path / name, data[: int(share * len(data))].rstrip()).problem
    assert "gzip" in refusal(tmp_path / name, gzip.compress(data)[:-20]).problem


@pytest.mark.parametrize("write", [files.obj, files.counted])
def test_a_file_that_lost_only_its_last_digit_is_refused(tmp_path, eros, write):
    assert (
        "cut short" in refusal(tmp_path / "a.tab", write(eros.vertices, eros.plates)[:-2]).problem
    )


def test_a_table_cut_between_rows_is_caught_by_its_label_or_else_warned_of(tmp_path, caplog):
    path = save(tmp_path / "a.tab", files.obj(plates=PLATES[:30]))
    assert not load_shape(path, "m").closed
    assert "no inside test and no gravity" in caplog.text and "cut short?" in caplog.text
    save(tmp_path / "a.lbl", "OBJECT = FACET_TABLE\n ROWS = 80\n")
    assert "30 of its label's 80" in refusal(path, path.read_bytes()).problem


def test_bad_values_in_binary_files_are_refused(tmp_path):
    form = "binary_little_endian"
    spoilt = np.where(np.arange(42)[:, None] == 7, np.nan, VERTICES)
    assert "vertex 7" in refusal(tmp_path / "a.ply", files.ply(spoilt, form=form)).problem
    assert "range" in refusal(tmp_path / "a.ply", files.ply(plates=PLATES + 1, form=form)).problem
    assert "not finite" in refusal(tmp_path / "a.stl", files.stl(spoilt, binary=True)).problem


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.stl", bytes(80) + (30_000_000).to_bytes(4, "little") + bytes(50)),
        ("a.ply", files.ply().replace("face 80", "face 30000000")),
        ("a.icq", "2000\n" + "1.5 2 3\n" * 2001),
        ("a.txt", "900000000\n1 2 3\n"),
    ],
    ids=lambda value: value[:5],
)
def test_a_huge_count_is_refused_before_allocating(tmp_path, name, content):
    refusal(tmp_path / name, content)  # imports are not the file's doing
    tracemalloc.start()
    problem = refusal(tmp_path / name, content).problem
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "the limit is" in problem and peak < 10e6


def test_the_limits_hold_for_files_with_no_counts_and_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr("cbf_safety_filter.body.readers.mesh.MAX_PLATES", 79)
    assert "limit is 79" in refusal(tmp_path / "a.obj", files.obj()).problem
    assert "far more" in refusal(tmp_path / "a.tab", "3 1\n" + ("1 " * 99_000 + "\n") * 3).problem
    monkeypatch.setattr(loading, "MAX_BYTES", 1 << 20)
    assert "1 MiB" in refusal(tmp_path / "a.obj.gz", gzip.compress(b"\n" * (3 << 20))).problem


def test_the_bundled_eros_keeps_its_file_order_and_needs_no_cleaning(eros):
    cleaned = load_shape(bundled.SHAPE_FILE, "km")
    assert np.array_equal(cleaned.plates, eros.plates) and len(eros.plates) == 7790
    assert np.array_equal(cleaned.vertices, eros.vertices)
    assert eros.volume == pytest.approx(2526e9, rel=1e-3)


def test_a_built_in_ellipsoid_just_encloses_the_true_one():
    axes = np.array([900.0, 600.0, 400.0])
    shape = load_shape("ellipsoid:0.9,0.6,0.4", "km")
    assert shape.closed and shape.volume == pytest.approx(4 / 3 * np.pi * axes.prod(), rel=2e-3)
    centres = shape.vertices[shape.plates].mean(axis=1)
    assert np.linalg.norm(centres / axes, axis=1).min() >= 1 - 1e-12
    assert 50 < load_shape("sphere:50").radius < 50.06


@pytest.mark.parametrize("name", ["sphere:", "sphere:-1", "sphere:nan", "ellipsoid:1,2", "", None])
def test_a_malformed_name_is_refused(name):
    with pytest.raises(ConfigError, match="shape"):
        load_shape(name)


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(FileError, match="eros, sphere"):
        load_shape("bennu")


def test_real_shapes_load_with_the_right_plate_counts(real_data):
    pytest.importorskip("spiceypy")
    expected = [
        ("eros001708.tab", None, 1708),
        ("EROS856Vert1708Fac.txt", "km", 1708),
        ("101955bennu.tab", "km", 2692),
        ("216Kleopatra.obj", None, 4092),
        ("phobos_lores.bds", None, 840),
    ]
    shapes = [load_shape(real_data / "shapes" / name, units) for name, units, _ in expected]
    assert [len(shape.plates) for shape in shapes] == [count for *_, count in expected]
    assert all(shape.closed for shape in shapes)
    assert shapes[0].volume == shapes[1].volume == pytest.approx(2.49e12, rel=1e-2)
