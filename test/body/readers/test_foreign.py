import gzip

import pytest
from support import shape_files as files
from support.shape_files import BODY, save

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body.measured_gravity import load_gravity


@pytest.mark.parametrize(
    ("name", "kind"), [("layout.xml", "XML"), ("rock.tpc", "SPICE PCK"), ("orbit.bsp", "SPICE SPK")]
)
def test_a_file_of_another_kind_is_named_with_what_to_give_instead(field, name, kind):
    with pytest.raises(FileError, match=f"{kind}.*, not a shape: give OBJ"):
        load_shape(field / name, "m")
    with pytest.raises(FileError, match=f"{kind}.*, not a gravity file: give a PDS table"):
        load_gravity(field / name, BODY)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<VTKFile type='PolyData'>", r"XML \(VTKFile\), not a shape: give OBJ"),
        ('<?xml version="1.0"?>\n<!-- a -->\n<COLLADA>'.encode("utf-16"), "COLLADA"),
        ("#X3D V3.0 utf8\nShape { }\n", "not a shape that can be read: give OBJ"),
        (b"Kaydara FBX Binary  \0", "binary data.*give OBJ"),
        ("<?xml?><Product_Observational>", "Product_Observational"),
        (gzip.compress(b"DAF/CK  " + bytes(99)), "SPICE CK"),
        ("KPL/FK\n1 frame\n", "SPICE FK"),
        ("/**:\n  ros__parameters:\n", "parameter file, whose name must end in .yaml"),
        (b"PK\3\4\0\0", "zip file.*unpack it"),
        (gzip.compress(bytes(257) + b"ustar\x0000"), "tar file"),
        ("radius 1\nend_of_head\ngfc 0 0 1 0\n", "ICGEM gravity field.*gravity_file"),
    ],
    ids=range(11),
)
def test_the_content_tells_what_a_file_is(tmp_path, content, words):
    with pytest.raises(FileError, match=words):
        load_shape(save(tmp_path / "a.dat", content), "m")


def test_a_shape_given_as_gravity_is_named(tmp_path):
    with pytest.raises(FileError, match="is a mesh, not a gravity file"):
        load_gravity(save(tmp_path / "a.dat", files.ply()), BODY)
