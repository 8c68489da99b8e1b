import numpy as np
import pytest
from support.shape_files import grid, rows, save, surface

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body.doubts import doubts
from cbf_safety_filter.body.shape import centroid

PDS3 = '  OBJECT = COLUMN\n  NAME = "{}"\n  UNIT = "{}"\n  END_OBJECT = COLUMN\n'
PDS4 = "<Field_Character><name>{}</name><unit>{}</unit></Field_Character>\n"


def load(tmp_path, table, header="", units="m"):
    return load_shape(save(tmp_path / "a.tab", header + rows(table)), units)


def test_the_smallest_grid_is_two_pyramids(field):
    shape = load_shape(field / "lat_lon_radius.tab", "km")
    assert shape.closed and shape.volume == pytest.approx(np.sqrt(3) / 2 * 1e9)


def test_the_order_of_rows_and_angles_and_the_range_of_longitude_change_nothing(tmp_path):
    expected = surface(load(tmp_path, grid()))
    for table in (grid()[::-1], grid()[:, [1, 0, 2]], grid(longitudes=range(-180, 180, 45))):
        assert surface(load(tmp_path, table)) == expected


def test_a_grid_of_cell_centres_is_closed_at_the_poles(tmp_path):
    table = grid(np.arange(-87.5, 90, 5), np.arange(2.5, 360, 5))
    shape = load(tmp_path, table)
    assert shape.closed and len(shape.notes) == 2
    assert shape.volume == pytest.approx(4 / 3 * np.pi * 1010, rel=5e-3)


@pytest.mark.parametrize(("name", "column"), [("a.lbl", PDS3), ("a.xml", PDS4)])
def test_a_label_gives_the_columns_and_the_units_of_the_radius(tmp_path, name, column):
    expected = surface(load(tmp_path, grid()))
    columns = [("HEIGHT", "km"), ("BODY_RADIUS", "METER"), ("Longitude", "deg"), ("LATITUDE", "")]
    save(tmp_path / name, "".join(column.format(*pair) for pair in columns))
    assert surface(load(tmp_path, grid()[:, [0, 2, 1, 0]], units=None)) == expected


@pytest.mark.parametrize("headings", ["Radius_m, Lon, Lat", "# radius (m)  longitude [deg]  lat"])
def test_headings_give_the_columns_and_the_units_of_the_radius(tmp_path, headings):
    expected = surface(load(tmp_path, grid()))
    assert surface(load(tmp_path, grid()[:, ::-1], f"{headings}\n", None)) == expected


@pytest.mark.parametrize(
    ("words", "side"),
    [
        ("# longitude: west", -1),
        ("# longitude: east\n# made from west longitudes", 1),
        ('POSITIVE_LONGITUDE_DIRECTION = "WEST"', -1),
        ("every two degrees in latitude and west\n longitude", -1),
        ("Longitude is measured EAST on this body", 1),
        ('DATA_SET_ID = "EAR-A-5-DDR-STOOKE-SHAPE-MODELS-V1.0"', -1),
    ],
)
def test_west_longitudes_do_not_give_the_mirror_image(tmp_path, words, side):
    save(tmp_path / "a.lbl", words)
    shape = load(tmp_path, grid())
    assert side * centroid(shape)[1] > 0.5 and "assumed" not in str(shape.notes)


def test_a_grid_that_does_not_say_which_way_is_taken_as_east_with_a_warning(tmp_path):
    shape = load(tmp_path, grid())
    assert centroid(shape)[1] > 0.5 and "mirror image" in doubts(shape, 0, 0, 1)[0]
    assert centroid(load(tmp_path, grid(), "# longitude: west\n"))[1] < -0.5


@pytest.mark.parametrize(
    "table",
    [
        grid()[:-9],
        grid()[:30],
        np.delete(grid(), 20, axis=0),
        grid(longitudes=range(0, 300, 45)),
        grid(latitudes=range(-30, 31, 10)),
    ],
)
def test_a_part_of_a_grid_is_refused(tmp_path, table):
    with pytest.raises(FileError, match="cut short"):
        load(tmp_path, table)
