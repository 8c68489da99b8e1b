"""Whatever a file holds is read, skipped as harmless, warned of, or refused by name."""

import numpy as np
import pytest
from support import shape_files as files
from support.shape_files import BODY, CUBE, PLATES, VERTICES, gltf, save, surface

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body.plausibility import shape_warnings
from cbf_safety_filter.cli.main import main

OBJ, PLY, OFF, VTK, VRML = files.obj(), files.ply(), files.off(), files.vtk(), files.vrml()
BINARY_PLY, BINARY_VTK = files.ply(form="binary_big_endian"), files.vtk(binary=True)
EDGE = "element edge 1\nproperty int vertex1\nproperty int vertex2\nend_header"
STRIPS = "element tristrips 1\nproperty list int int vertex_indices\nend_header"
FIELD = "FIELD f 2\nlines 1 2 int\n7 8\nMETADATA\nINFORMATION 0\n\nnote 1 1 string\nPOINTS\nPOINTS"
BINARY_FIELD = b"FIELD f 2\nn 1 1 string\n\xcc\nLINES 1 3\nx\nt 1 1 short\n\n\n\nPOINTS"
TRIANGLES = {"attributes": {"POSITION": 0}, "indices": 1}

HARMLESS = {
    "render.obj": f"{OBJ}bevel off\nc_interp on\nlod 1\nshadow_obj a.obj\nmaplib a\n",
    "solid.obj": f"Solid model of the rock\n{OBJ}",
    "ply.obj": f"Ply model, converted\n{OBJ}",
    "gltf.obj": f"glTF export\n{OBJ}",
    "vrml.obj": f"# VRML V2.0 model, converted\n{OBJ}",
    "vtk.obj": f"# vtk DataFile converted\n{OBJ}",
    "tag.obj": f"F ring moonlet\n{OBJ}",
    "number.txt": f"433 Eros\n{files.counted()}",
    "kernel.txt": f"KPL/PCK radii were the start of this model\n{files.counted()}",
    "comment.ply": PLY.replace("a test", "stop at end_header\ncomment element face 1"),
    "binary.ply": BINARY_PLY.replace(b"a test", b"ends at end_header"),
    "header.stl": b"ply format of the original".ljust(80) + files.stl(binary=True)[80:],
    "line.stl": files.stl().replace("loop\nvertex", "loop vertex", 1),
    "normal.stl": files.stl().replace("normal", "normal -1.#IND", 1),
    "two.stl": files.stl(plates=PLATES[:9]) + files.stl(plates=PLATES[9:]).upper(),
    "padded.stl": files.stl(binary=True) + bytes(512),
    "padded.ply": BINARY_PLY + b"\r\n",
    "named.stl": files.stl().replace("solid", "solid vertex model", 1),
    "bare.off": OFF.removeprefix("OFF\n"),
    "form.vtk": VTK.replace("rock", "Binary dataset polydata"),
    "section.vtk": VTK.replace("rock", "POINTS 3 float"),
    "untitled.vtk": VTK.replace("rock", ""),
    "field.vtk": VTK.replace("POINTS", FIELD),
    "binary.vtk": BINARY_VTK.replace(b"POINTS", BINARY_FIELD),
    "one_line.vtk": VTK.replace("320\n", "320 "),
    "values.vtk": f"{VTK}CELL_DATA 80\nFIELD f 1\npolygons 1 80 int\n{'0 ' * 80}\n",
    "clockwise.wrl": files.vrml(plates=PLATES[:, ::-1]).replace("coord ", "ccw FALSE coord "),
    "script.wrl": f"{VRML}Script {{ field SFNode rock USE Rock }}",
    "decimal.gltf": gltf(nodes=[{"mesh": 0.0, "extras": {"extensions": {"A_note": 1}}}]),
    "scenery.wrl": f'{VRML}WorldInfo {{ title "Box {{" }} DEF Sphere PointLight {{ }} Fog {{ }}',
}
LEFT_OUT = {
    "line.obj": (f"{OBJ}l 1 2\n", "its lines"),
    "point.obj": (f"{OBJ}p 1\n", "its points"),
    "cut.obj": (files.obj(np.vstack([VERTICES, VERTICES + 100])), "42 vertices that lie beyond"),
    "edge.ply": (PLY.replace("end_header", EDGE) + "0 1\n", "its edges"),
    "line.vtk": (f"{VTK}LINES 1 3\n2 0 1\n", "points or lines"),
    "line.wrl": (f"{VRML}Shape {{ geometry IndexedLineSet {{ }} }}", "IndexedLineSet"),
    "levels.wrl": (f"{VRML}LOD {{ level [ USE Rock Group {{ }} ] }}", "LOD"),
    "moving.wrl": (f"{VRML}PositionInterpolator {{ key [ 0 1 ] }}", "animated"),
    "dragged.wrl": (f"{VRML}ROUTE Drag.translation_changed TO Moon.set_translation", "animated"),
    "faceless.wrl": (f"{VRML}IndexedFaceSet {{ coord Coordinate {{ point 90 0 0 }} }}", "beyond"),
    "bare.gltf": (gltf(meshes=[{"primitives": [TRIANGLES, {"attributes": {}}]}]), "no positions"),
    "line.gltf": (gltf(meshes=[{"primitives": [TRIANGLES, TRIANGLES | {"mode": 1}]}]), "lines"),
    "scene.gltf": (gltf(nodes=[{"mesh": 0}, {"mesh": 0, "name": "moon"}]), "node 1"),
    "spare.gltf": (gltf(meshes=[{"primitives": [TRIANGLES]}] * 2), "mesh 1"),
    "moving.gltf": (gltf(animations=[{"channels": []}]), "animated"),
}
REFUSED = {
    "call.obj": (f"call moon.obj\n{OBJ}", "call moon.obj"),
    "surf.obj": (f"{OBJ}surf 0 1 0 1 1 2 3 4\n", r"free-form curve or surface \(surf\)"),
    "strips.ply": (PLY.replace("end_header", STRIPS) + "3 0 1 2\n", "tristrips"),
    "twice.ply": (PLY.replace("end_header", "element face 1\nend_header"), "element, 'face'"),
    "four.stl": (files.stl().replace("loop\n", "loop\nvertex 1 2 3\n", 1), "line 2: this facet"),
    "four.off": (f"4{OFF}", "4OFF"),
    "any.off": (OFF.replace("OFF", "nOFF\n3"), "nOFF"),
    "binary.off": (b"OFF BINARY\n\0\0\0\4", "OFF BINARY"),
    "wide.icq": ("1\n" + "0 0 1 5 6 7\n" * 24, "perhaps an albedo"),
    "section.vtk": (f"{VTK}FACES 1 4\n3 0 1 2\n", "'FACES'"),
    "late.vtk": (f"{VTK}POINT_DATA 42\nTRIANGLE_STRIPS 1 4\n3 0 1 2\n", "TRIANGLE_STRIPS"),
    "untyped.vtk": (f"{VTK}CELLS 1 4\n3 0 1 2\n", "CELL_TYPES"),
    "points.vtk": (f"{VTK}POINTS 1 float\n0 0 0\n", "further POINTS"),
    "hexahedron.vtk": (files.vtk(CUBE, [range(8)], cells="CELLS", kind=12), "cells of type 12"),
    "sphere.wrl": (f"{VRML}Shape {{ geometry Sphere {{ radius 90 }} }}", "Sphere node"),
    "geo.wrl": (f"{VRML}GeoLocation {{ children USE Rock }}", "GeoLocation node"),
    "field.wrl": (f"{VRML}Transform {{ scaleFactor 2 2 2 children USE Rock }}", "scaleFactor"),
    "moved.wrl": ("#VRML V1.0 ascii\nTransform { translation 1 0 0 } Coordinate3 { }", "Transform"),
    "word.wrl": (VRML.replace("-1,", "-1, x", 1), "'x' in its coordIndex"),
    "named.wrl": (f"{VRML}TexturedRock {{ size 90 }}", "TexturedRock node"),
    "hidden.wrl": (f"{VRML}Sound {{ source Shape {{ geometry Box {{ }} }} }}", "Box node"),
    "new.gltf": (gltf(asset={"version": "2.1", "minVersion": "2.1"}), "glTF '2.1'"),
    "undeclared.gltf": (gltf(nodes=[{"mesh": 0, "extensions": {"EXT_copies": {}}}]), "EXT_copies"),
    "comma.gltf": (gltf().replace("]", ",\n]", 1), r"line \d.*as JSON"),
    "old.glb": (b"glTF\x01\0\0\0", "glTF '1'"),
    "draco.gltf": (gltf(extensionsUsed=["KHR_draco_mesh_compression"]), "draco"),
    "optional.gltf": (gltf(extensionsUsed=["MSFT_lod"]), "MSFT_lod"),
    "skin.gltf": (gltf(nodes=[{"mesh": 0, "skin": 0}]), "a skin"),
    "morph.gltf": (gltf(nodes=[{"mesh": 0, "weights": [0.5]}]), "a morph target"),
    "fan.gltf": (gltf(primitive={"mode": 6}), "a triangle fan"),
    "sparse.gltf": (gltf().replace('"count"', '"sparse": {}, "count"', 1), "a sparse"),
    "more.stl": (files.stl(binary=True) + b"\1" * 50, "81 plates of 80"),
    "loop.gltf": (gltf(nodes=[{"mesh": 0, "children": [0]}]), "two parents"),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_free_text_and_what_has_no_geometry_change_nothing(tmp_path, name):
    shape = load_shape(save(tmp_path / name, HARMLESS[name]), "m")
    assert surface(shape) == surface(BODY) and len(shape.notes) == 1


@pytest.mark.parametrize("name", LEFT_OUT)
def test_geometry_that_is_left_out_is_warned_of(tmp_path, name):
    content, words = LEFT_OUT[name]
    shape = load_shape(save(tmp_path / name, content), "m")
    (warning,) = shape_warnings(shape, 0, 0, 1)
    assert words in warning and surface(shape) == surface(BODY)


def test_a_strict_check_fails_on_geometry_that_is_left_out(tmp_path, capsys):
    for text, status in ((OBJ, 0), (f"{OBJ}l 1 2\n", 1)):
        path = str(save(tmp_path / "a.obj", text))
        flags = ["--units", "m", "--gm", "0", "--spin-rate", "0", "--strict"]
        assert main(["check", path, *flags]) == status
        assert ("left out its lines" in capsys.readouterr().out) == status


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_not_read_is_named_and_never_skipped(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(FileError, match=cause):
        load_shape(save(tmp_path / name, content), "m")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("required_ext.gltf", "CESIUM_RTC"),
        ("morph.gltf", "a morph target"),
        ("nurbs.wrl", "NurbsSurface"),
        ("triangle_set.wrl", "IndexedTriangleSet"),
    ],
)
def test_an_unknown_extension_or_node_is_named(field, name, cause):
    with pytest.raises(FileError, match=cause):
        load_shape(field / name, "m")
