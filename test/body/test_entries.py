"""Lists of shapes, and their places."""

import numpy as np
import pytest
from support import shape_files as files

from cbf_safety_filter import ConfigError, load_shape
from cbf_safety_filter.body.entries import listed
from cbf_safety_filter.settings.assembly import load_scene
from cbf_safety_filter.settings.parameter_file import parse_value

ENTRIES = ("sphere:0.3@1,0.5,0", "433 rock.obj@-1,2e-3,5cm", "2.obj", "box:1,2,3")


def bounds(shape):
    return np.r_[shape.vertices.min(axis=0), shape.vertices.max(axis=0)]


@pytest.mark.parametrize(
    "text", [f"[{', '.join(ENTRIES)}]", f"[{','.join(ENTRIES)}]", str(list(ENTRIES))]
)
def test_a_list_is_the_same_as_text_or_as_yaml_quoted_or_not(text):
    assert listed(text) == ENTRIES
    assert listed(parse_value(text.replace("2e-3", "0.002")))[1:3] == (
        "433 rock.obj@-1,0.002,5cm",
        "2.obj",
    )
    assert listed(parse_value(text))[::3] == ENTRIES[::3]


@pytest.mark.parametrize("place", ["@1,0.5,-2", " @ 1, 0.5, -2", "@100,50,-200cm", "@1m,500mm,-2m"])
def test_a_place_moves_a_built_in_shape_or_a_file(tmp_path, place):
    path = files.save(tmp_path / "a@2x.obj", files.obj(1000 * files.CUBE, files.CUBE_PLATES))
    for shape in (load_shape(f"box:0,0,0,1,1,1{place}"), load_shape(f"{path}{place}", "mm")):
        assert bounds(shape) == pytest.approx([1, 0.5, -2, 2, 1.5, -1])


def test_a_list_is_one_shape_of_all_its_entries_in_order(field):
    shape = load_shape(("box:1,1,1@5,0,0", field / "target_mm.obj"))
    assert shape.closed and shape.volume == pytest.approx(1.192)
    assert shape.vertices[shape.plates[:12], 0].min() == 4.5


def test_units_are_those_of_the_files_or_else_of_the_built_in_sizes(tmp_path):
    path = str(files.save(tmp_path / "a.obj", files.obj(4000 * files.CUBE, files.CUBE_PLATES)))
    scene = load_scene("box:1,1,1@2,2,2", path, "mm")
    assert (scene.body.volume, scene.room.volume) == pytest.approx((1, 64))
    assert load_shape([path, "box:1,1,1"], "mm").volume == pytest.approx(65)
    assert load_shape("box:100,100,100", "cm").volume == pytest.approx(1)


@pytest.mark.parametrize(
    "source",
    ["sphere:1@1,2", "sphere:1@", "sphere:1@1,2,x", "eros@1,2,3kg", [], [3], ["eros"] * 1001],
    ids=range(7),
)
def test_a_malformed_place_or_list_is_refused(source):
    with pytest.raises(ConfigError, match="shape = "):
        load_shape(source)
