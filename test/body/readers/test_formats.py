import numpy as np
import pytest
import trimesh
from support import shape_files as files
from support.shape_files import BODY, CUBE, PLATES, VERTICES, rows, save, surface

from cbf_safety_filter import FileError, Shape, load_shape


@pytest.mark.parametrize(
    ("name", "volume"),
    [("tetra.off", 8 / 3), ("tetra.vtk", 8 / 3), ("tetra.wrl", 8 / 3), ("rock.glb", 4.3905)],
)
def test_files_of_other_programs_give_closed_bodies(field, name, volume):
    shape = load_shape(field / name, "m")
    assert shape.closed and shape.volume == pytest.approx(volume, rel=1e-4)


def test_tetgen_is_read_from_either_file_without_its_inner_faces(tmp_path):
    save(tmp_path / "a.1.node", f"# nodes\n42 3 0 0\n{rows(VERTICES, numbered=True)}")
    with pytest.raises(FileError, match=r"put a\.1\.face beside it"):
        load_shape(tmp_path / "a.1.node", "m")
    faces = [*((*plate, 1) for plate in PLATES + 1), (1, 4, 9, 0)]
    save(tmp_path / "a.1.face", f"81 1\n{rows(faces, numbered=True)}")
    for name in ("a.1.node", "a.1.face"):
        assert surface(load_shape(tmp_path / name, "m")) == surface(BODY)


@pytest.mark.parametrize(
    ("cells", "kind", "corners"),
    [
        ("TRIANGLE_STRIPS", None, [(3, 7, 1, 5, 4, 7, 6, 3, 2, 1, 0, 4, 2, 6)]),
        ("CELLS", 10, [(0, 3, 5, 6), (0, 1, 3, 5), (0, 2, 3, 6), (0, 4, 5, 6), (7, 3, 5, 6)]),
    ],
)
def test_vtk_strips_and_tetrahedra_give_their_surface(tmp_path, cells, kind, corners):
    text = files.vtk(CUBE, corners, cells=cells, kind=kind)
    shape = load_shape(save(tmp_path / "a.vtk", text), "m")
    assert (len(shape.plates), shape.closed, shape.volume) == (12, True, pytest.approx(1))


def test_vrml_places_each_use_of_a_shape(tmp_path):
    moves = "translation 100 0 0 rotation 0 0 1 1.5707963267949 scale 2 1 1"
    text = f"{files.vrml()}Transform {{ children [ USE Rock ] {moves} }}\n"
    shape = load_shape(save(tmp_path / "a.wrl", text), "m")
    assert shape.volume == pytest.approx(3 * BODY.volume)
    assert shape.vertices[42:] == pytest.approx(VERTICES[:, [1, 0, 2]] * [-1, 2, 1] + [100, 0, 0])


def test_vrml_1_is_read(tmp_path):
    points, faces = rows(VERTICES), rows([(*plate, -1) for plate in PLATES])
    text = f"#VRML V1.0 ascii\nSeparator {{ Coordinate3 {{ point [ {points} ] }}\n"
    text += f"IndexedFaceSet {{ coordIndex [ {faces} ] }} }}\n"
    assert surface(load_shape(save(tmp_path / "a.wrl", text), "m")) == surface(BODY)


def test_gltf_places_its_parts_and_finds_its_data_beside_it(tmp_path):
    scene = trimesh.Scene()
    shift = trimesh.transformations.translation_matrix([100, 0, 0])
    scene.add_geometry(trimesh.Trimesh(VERTICES, PLATES), transform=shift)
    for name, data in scene.export(file_type="gltf").items():
        save(tmp_path / name, data)
    moved = Shape(VERTICES + np.array([100, 0, 0]), PLATES)
    assert surface(load_shape(tmp_path / "model.gltf", "m")) == surface(moved)
    next(tmp_path.glob("*.bin")).unlink()
    with pytest.raises(FileError, match="put that file beside it"):
        load_shape(tmp_path / "model.gltf", "m")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.vtp", "<VTKFile type='PolyData'>", "VTK's XML format, which is not read"),
        ("a.FBX", b"Kaydara FBX Binary  \0", "FBX, which is not read"),
        ("a.glb", b"glTF\x01\0\0\0", "glTF 1"),
        ("a.gltf", '{"asset": {}, "extensionsUsed": ["KHR_draco_mesh_compression"]}', "draco"),
        ("a.wrl", files.vrml() + "Shape { geometry Sphere { radius 90 } }", "Sphere node"),
        ("a.wrl", files.vrml().replace("-1,", "-1, x", 1), "'x' in its coordIndex"),
        ("a.vtk", files.vtk(CUBE, [range(8)], cells="CELLS", kind=12), "cells of type 12"),
    ],
    ids=lambda value: str(value)[:8],
)
def test_what_is_not_read_is_named_and_never_skipped(tmp_path, name, content, cause):
    with pytest.raises(FileError, match=cause):
        load_shape(save(tmp_path / name, content), "m")
