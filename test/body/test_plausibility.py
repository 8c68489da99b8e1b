import numpy as np
import pytest
from support import shape_files as files

from cbf_safety_filter import Moon, Shape, load_shape
from cbf_safety_filter.body.moon import with_moon
from cbf_safety_filter.body.plausibility import shape_warnings


@pytest.mark.parametrize(("name", "axis"), [("y_up.obj", "y"), ("long_axis_z.obj", "x")])
def test_a_spinning_body_on_its_side_is_questioned(field, name, axis):
    shape = load_shape(field / name)
    (warning,) = shape_warnings(shape, 0, 3e-4, 100)
    assert f"90° from +z, and lies nearest to {axis}" in warning
    assert shape_warnings(shape, 0, 0, 100) == []


def test_eros_is_questioned_only_when_turned(eros):
    assert shape_warnings(eros, 4.46e5, 3e-4, 100) == []
    turned = Shape(eros.vertices[:, [0, 2, 1]] * [1, 1, -1], eros.plates)
    assert "nearest to y" in shape_warnings(turned, 4.46e5, 3e-4, 100)[0]


@pytest.mark.parametrize(
    ("scale", "units", "fact"),
    [(0.1, "m", "4.8 m long, which is less than the standoff"), (100, "km", "4800 km long")],
)
def test_an_absurd_size_is_told_unless_the_file_confirms_it(tmp_path, scale, units, fact):
    text = files.obj(files.VERTICES * scale)
    path = files.save(tmp_path / "rock.obj", text)
    assert fact in shape_warnings(load_shape(path, units), 0, 0, 100)[0]
    files.save(path, f"# units: {units}\n{text}")
    assert shape_warnings(load_shape(path, units), 0, 0, 100) == []


def test_the_units_that_the_user_gave_are_not_second_guessed(tmp_path):
    shape = load_shape(files.save(tmp_path / "rock.obj", files.obj(files.VERTICES / 20)), "m")
    assert shape_warnings(shape, 0, 0, 0.5) == []
    for gm, standoff in ((0, 100), (500, 0.5)):
        (warning,) = shape_warnings(shape, gm, 0, standoff)
        assert "2.4 m long" in warning and "km" not in warning


def test_the_origin_is_questioned_only_if_the_body_spins_about_it():
    shape = Shape(files.VERTICES + 30, files.PLATES)
    assert shape_warnings(shape, 0, 0, 1) == []
    assert "centre of figure" in shape_warnings(shape, 0, 3e-4, 1)[0]


def test_two_models_of_one_body_are_questioned_but_two_bodies_are_not():
    plates = np.vstack([files.PLATES, files.PLATES + len(files.VERTICES)])
    nested = Shape(np.vstack([files.VERTICES, 1.01 * files.VERTICES]), plates)
    apart = Shape(np.vstack([files.VERTICES - 30, files.VERTICES + 30]), plates)
    assert "counts twice" in shape_warnings(nested, 0, 0, 1)[0]
    assert shape_warnings(apart, 0, 0, 1) == []


def test_real_bodies_are_not_questioned(real_data):
    for name in ("101955bennu.tab", "216Kleopatra.obj", "eros001708.tab"):
        assert shape_warnings(load_shape(real_data / "shapes" / name, "km"), 0, 3e-4, 100) == []


DIDYMOS = 35.0, 7.7227e-4, 30.0  # gm, spin_rate and standoff


def with_piece(body, piece, place, turned=False):
    plates = piece.plates[:, ::-1] if turned else piece.plates
    vertices = np.vstack([body.vertices, piece.vertices + place])
    return Shape(vertices, np.vstack([body.plates, plates + len(body.vertices)]))


def test_a_moon_that_is_part_of_a_spinning_shape_is_questioned(field):
    shape = load_shape(field / "body_and_moon.obj", "m")
    (warning,) = shape_warnings(shape, *DIDYMOS)
    assert "160 m long and 1200 m from" in warning and "moon_shape" in warning
    assert shape_warnings(shape, 35.0, 0, 30) == []
    torn = Shape(shape.vertices, shape.plates[1:])
    assert "moon_shape" in shape_warnings(torn, 0, 7.7e-4, 30)[0]


def test_boulders_lobes_and_cavities_are_no_moons():
    body, rock = load_shape("ellipsoid:410,400,305"), load_shape("box:40,40,40")
    resting = with_piece(body, rock, (430.5, 0, 0))
    piled = with_piece(resting, rock, (470, 0, 0))
    lobed = with_piece(body, load_shape("sphere:200"), (600, 0, 0))
    for shape in (resting, piled, lobed, with_piece(body, rock, (0, 0, 0), turned=True)):
        assert not any("detached" in warning for warning in shape_warnings(shape, *DIDYMOS))
    assert "detached" in shape_warnings(with_piece(piled, rock, (0, 700, 0)), *DIDYMOS)[0]


@pytest.mark.parametrize(
    ("slip", "told"),
    [
        ({}, None),
        ({"orbit_period": -42840.0}, None),
        ({"orbit_period": 11.9}, "write 11.9h"),
        ({"orbit_period": 10043.0}, "as seen from the spinning body"),
        ({"orbit_period": 30000.0}, "Kepler's third law gives 42866"),
        ({"orbit_radius": 2360.0}, "diameter"),
        ({"orbit_radius": 1.18e6}, "1000 times too long"),
        ({"gm": 3e-10}, "moon_gm is in km³/s²"),
        ({"shape": "ellipsoid:60,90,57"}, "longer along y"),
        ({"shape": "ellipsoid:85,57.5,85"}, "nearest to y"),
    ],
)
def test_a_slip_in_the_moons_settings_is_named(slip, told):
    given = {"shape": "ellipsoid:85,85,57.5", "gm": 0.3, "orbit_radius": 1180.0}
    given |= {"orbit_period": 42840.0} | slip
    moon = Moon(load_shape(given.pop("shape")), **given)
    found = shape_warnings(with_moon(load_shape("ellipsoid:410,400,305"), moon), *DIDYMOS)
    assert [told in warning for warning in found] == [True] * bool(told)
