import numpy as np
import pytest
from support.shape_files import grid, rows, save, surface

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body.plausibility import shape_warnings
from cbf_safety_filter.body.shape import centroid

PDS3 = '  OBJECT = COLUMN\n  NAME = "{}"\n  UNIT = "{}"\n  END_OBJECT = COLUMN\n'
PDS4 = "<Field_Character><name>{}</name><unit>{}</unit></Field_Character>\n"


def load(tmp_path, table, header="", units="m", sense="# longitude: east\n"):
    return load_shape(save(tmp_path / "a.tab", sense + header + rows(table)), units)


def test_the_smallest_grid_is_two_pyramids(field, tmp_path):
    shape = load(tmp_path, np.loadtxt(field / "lat_lon_radius.tab"), units="km")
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


@pytest.mark.parametrize("headings", ["Radius_m, Lon, Lat,", "# radius (m)  longitude [deg]  lat"])
def test_headings_give_the_columns_and_the_units_of_the_radius(tmp_path, headings):
    expected = surface(load(tmp_path, grid()))
    assert surface(load(tmp_path, grid()[:, ::-1], f"{headings}\n", None)) == expected


@pytest.mark.parametrize(
    ("words", "side"),
    [
        ("# longitude: west", -1),
        ("# longitude: east\n# made from west longitudes", 1),
        ('POSITIVE_LONGITUDE_DIRECTION = "WEST"', -1),
        ("<cart:longitude_direction>Positive West</cart:longitude_direction>", -1),
        ("".join(PDS3.format(name, "") for name in ("LAT", "WEST LONGITUDE", "RADIUS")), -1),
        ('DATA_SET_ID = "EAR-A-5-DDR-STOOKE-SHAPE-MODELS-V1.0"', -1),
    ],
)
def test_a_label_s_keyword_gives_the_sense_of_longitude(tmp_path, words, side):
    save(tmp_path / "a.lbl", words)
    shape = load(tmp_path, grid(), sense="")
    assert side * centroid(shape)[1] > 0.5 and shape_warnings(shape, 0, 0, 1) == []


def test_a_heading_or_a_last_line_gives_the_sense_of_longitude(tmp_path):
    assert centroid(load(tmp_path, grid(), sense="lat, west_lon, radius\n"))[1] < -0.5
    path = save(tmp_path / "a.tab", rows(grid()) + "# Longitude = West\n")
    assert centroid(load_shape(path, "m"))[1] < -0.5


@pytest.mark.parametrize("name", ["no_direction.tab", "east_to_west.tab"])
def test_a_grid_that_does_not_state_its_sense_is_refused_with_the_line_to_add(field, name):
    with pytest.raises(FileError, match=r"mirror image.*'# longitude: east'"):
        load_shape(field / name, "km")


@pytest.mark.parametrize(
    "words",
    [
        "Longitude is measured from east towards west.",
        "Longitude: west to east",
        "# longitude: west negative",
        'DESCRIPTION = "A grid. Its\n longitude: west\n of the crater."',
        'NOTE = "Compare the Stooke-shape models."',
        "longitude: west\nlongitude: east",
    ],
)
def test_sentences_are_not_read_and_a_line_in_the_file_settles_it(tmp_path, words):
    save(tmp_path / "a.lbl", words)
    with pytest.raises(FileError, match="mirror image"):
        load(tmp_path, grid(), sense="")
    for line, side in (("# longitude: west\n", -1), ("# longitude: east\n", 1)):
        assert side * centroid(load(tmp_path, grid(), sense=line))[1] > 0.5


def test_a_title_or_a_description_does_not_name_the_columns(tmp_path):
    expected = surface(load(tmp_path, grid()))
    title = "# Radius of the rock, every 30 degrees in latitude, every 45 degrees in longitude\n"
    assert surface(load(tmp_path, grid(), title)) == expected
    column = 'OBJECT = COLUMN\n DESCRIPTION = "Its old name = radius"\n NAME = {}\n'
    save(tmp_path / "a.lbl", "".join(map(column.format, ["RADIUS", "LONGITUDE", "LATITUDE"])))
    assert surface(load(tmp_path, grid()[:, ::-1])) == expected


def test_a_label_that_changes_what_the_numbers_mean_is_heeded(tmp_path):
    save(tmp_path / "a.lbl", "SCALING_FACTOR = 1.0\nCOORDINATE_SYSTEM_NAME = PLANETOGRAPHIC\n")
    assert "planetographic" in shape_warnings(load(tmp_path, grid()), 0, 0, 1)[0]
    save(tmp_path / "a.lbl", "OFFSET = 250.0\n")
    with pytest.raises(FileError, match="OFFSET"):
        load(tmp_path, grid())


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
