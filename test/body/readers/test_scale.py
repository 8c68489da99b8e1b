"""A file's unit comes from the user, the format, a label or a keyword line, and nowhere else."""

import numpy as np
import pytest
from support import shape_files as files
from support.shape_files import BODY, save

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body import text

OBJ = files.obj()


def scale(tmp_path, content, units=None, name="a.obj"):
    return load_shape(save(tmp_path / name, content), units).radius / BODY.radius


def test_a_model_in_millimetres_has_its_size(field):
    assert np.ptp(load_shape(field / "target_mm.obj").vertices, 0) == pytest.approx([0.8, 0.6, 0.4])
    with pytest.raises(FileError, match="says mm, not m"):
        load_shape(field / "target_mm.obj", "m")


def test_the_scale_line_of_the_simulator_42_is_applied_and_km_contradicts_it(field):
    for units in (None, "m"):
        shape = load_shape(field / "rock_scaled.obj", units)
        assert np.ptp(shape.vertices, axis=0) == pytest.approx([4800, 3600, 2880])
    with pytest.raises(FileError, match=r"Scale up by 1200.*gives m, not km"):
        load_shape(field / "rock_scaled.obj", "km")


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("cm", 0.01), ("Millimetres", 1e-3), ("IN", 0.0254), ("feet", 0.3048), ("µm", 1e-6)],
)
def test_any_unit_of_length_is_taken_from_the_user_a_line_or_a_label(tmp_path, unit, metres):
    assert scale(tmp_path, OBJ, unit) == pytest.approx(metres)
    assert scale(tmp_path, f"# units: {unit}\n{OBJ}") == pytest.approx(metres)
    save(tmp_path / "a.lbl", f'UNIT = "{unit}"\n')
    assert scale(tmp_path, files.stl(binary=True), name="a.stl") == pytest.approx(metres)


@pytest.mark.parametrize(
    ("lines", "metres"),
    [
        ("# Scale down by 4 to actual size", 0.25),
        ("# units: m\n# Scale up by 1.11e3 to actual size", 1110),
        ("x (km), y (km), z (km)", 1000),
        ("# x_km y_km z_km\n# units: m", 1),
        ("# Units: km (converted)\n# scale: 1.0\n# Translate by [0.0 0.0 0.0]", 1000),
    ],
)
def test_keyword_lines_and_headings_give_the_scale(tmp_path, lines, metres):
    assert scale(tmp_path, f"{lines}\n{OBJ}") == pytest.approx(metres)


@pytest.mark.parametrize("name", ["body.obj", "counted.txt", "body.off", "text.stl", "body.wrl"])
def test_a_keyword_line_counts_at_the_end_of_a_long_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "_BLOCK", 256)
    content = f"{files.TEXT_FILES[name]}\n# Scale up by 3 to actual size\n"
    assert scale(tmp_path, content, "m", name) == pytest.approx(3)


@pytest.mark.parametrize(
    "words",
    [
        "The original units were lost, so try units: km",
        "units: km per pixel",
        "vertices in km",
        "resolution 0.75 m, seen from 5 km",
        "Volume = 4.39 km^3\n# Extent [km]:",
    ],
)
def test_prose_gives_no_units(tmp_path, words):
    with pytest.raises(FileError, match=r"does not state.*add the line '# units: km'"):
        scale(tmp_path, f"# {words}\n{OBJ}")
    assert scale(tmp_path, f"# {words}\n{OBJ}", "m") == pytest.approx(1)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("# units: km\n# Scale up by 2 to actual size", "delete one"),
        ("# Scale up by 2 to actual size\n# Scale up by 3 to actual size", "just one line"),
        ("# Scale up by -2 to actual size", "above 0"),
        ("# Scale up by 1,200 to actual size", "1,200.*not read"),
        ("# y (m), x (m), z (m)", "in the order x, y, z"),
        ("# scale factor = 1.1", "1.1.*not read"),
        ("# Translate by [0 0.5 0]", "Translate.*not read"),
        ("# Rotate via Seq = 123 by [0 90 0] deg", "Rotate.*not read"),
    ],
)
def test_a_line_that_may_scale_mirror_or_move_the_body_is_never_ignored(tmp_path, lines, cause):
    with pytest.raises(FileError, match=cause):
        scale(tmp_path, f"{lines}\n{OBJ}", "m")


@pytest.mark.parametrize("name", [*files.TEXT_FILES, *files.BINARY_FILES])
def test_the_remedy_for_missing_units_works_in_every_format(tmp_path, name):
    path = save(tmp_path / name, (files.TEXT_FILES | files.BINARY_FILES)[name])
    with pytest.raises(FileError) as caught:
        load_shape(path)
    problem, data = caught.value.problem, path.read_bytes()
    line = problem.split("'")[-2].encode()
    if ".lbl" in problem:
        save(path.with_suffix(".lbl"), line)
    else:
        save(path, data.replace(b"comment a test", line) if "header" in problem else data + line)
    assert load_shape(path).radius == pytest.approx(1000 * BODY.radius)
