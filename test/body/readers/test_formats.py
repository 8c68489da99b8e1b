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


@pytest.mark.parametrize("shift", [100, np.ptp(VERTICES[:, 0])], ids=["apart", "near"])
def test_tetgen_keeps_an_unmarked_surface_beside_a_body_with_inner_faces(tmp_path, shift):
    nodes = np.vstack([VERTICES, VERTICES + np.array([shift, 0, 0])])
    save(tmp_path / "a.node", f"84 3 0 0\n{rows(nodes, numbered=True)}")
    faces = [*((*p, -1) for p in PLATES + 1), (1, 4, 9, 0), *((*p, 0) for p in PLATES + 43)]
    save(tmp_path / "a.face", f"161 1\n{rows(faces, numbered=True)}")
    shape = load_shape(tmp_path / "a.face", "m")
    assert shape.closed and shape.volume == pytest.approx(2 * BODY.volume)


@pytest.mark.parametrize(
    ("name", "plates", "radius"),
    [
        ("pair.1.face", 16, 600),
        ("camera_on_moon.gltf", 16, 600),
        ("camera_parent.gltf", 16, 600),
        ("node_world.gltf", 8, 200),
        ("group_v1.wrl", 16, 600),
        ("empty_transform.wrl", 8, 100),
        ("title.vtk", 8, 100),
    ],
)
def test_every_body_in_a_file_is_read(field, name, plates, radius):
    shape = load_shape(field / name, "m")
    assert (len(shape.plates), shape.radius, shape.closed) == (plates, radius, True)
    assert len(shape.notes) == 1 or name == "pair.1.face"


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


@pytest.mark.parametrize(("group", "x"), [("Separator", 0), ("TransformSeparator", 100)])
def test_vrml_1_keeps_coordinates_within_a_separator_only(tmp_path, group, x):
    here, there = (
        f"Coordinate3 {{ point [ {rows(VERTICES + s * np.eye(3)[0])} ] }}" for s in (0, 100)
    )
    faces = f"IndexedFaceSet {{ coordIndex [ {rows([(*plate, -1) for plate in PLATES])} ] }}"
    text = f"#VRML V1.0 ascii\nSeparator {{ {here} {group} {{ {there} }} {faces} }}\n"
    shape = load_shape(save(tmp_path / "a.wrl", text), "m")
    assert shape.vertices == pytest.approx(VERTICES + np.array([x, 0, 0]))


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


def test_a_binary_stl_may_end_in_a_stray_byte(field):
    shape = load_shape(field / "trailing_byte.stl", "m")
    assert (len(shape.plates), shape.closed) == (80, True)


def area(shape):
    return trimesh.Trimesh(shape.vertices, shape.plates, process=False).area


def test_the_concave_faces_of_an_obj_are_not_fanned(field):
    shape = load_shape(field / "concave.obj")
    assert (area(shape), shape.volume, shape.closed) == (72, pytest.approx(32), True)


@pytest.mark.parametrize(
    "write",
    [
        files.obj,
        files.counted,
        files.ply,
        files.off,
        files.vtk,
        files.vrml,
        lambda v, p: files.ply(v, p, "binary_big_endian"),
    ],
)
@pytest.mark.parametrize("corners", [4, 7, 24])
def test_a_prism_on_any_star_has_its_true_area_in_every_format(tmp_path, write, corners):
    rng = np.random.default_rng(corners)
    angles, radii = np.arange(corners) * 2 * np.pi / corners, rng.uniform(1, 5, corners)
    outline = np.c_[radii * np.cos(angles), radii * np.sin(angles)]
    outline = np.array([(0, 0), (1, 3), (0, 1), (-1, 3)]) if corners == 4 else outline  # a dart
    following = np.roll(outline, -1, axis=0)
    caps = (outline[:, 0] * following[:, 1] - outline[:, 1] * following[:, 0]).sum()
    expected = caps + np.linalg.norm(following - outline, axis=1).sum()
    points = np.vstack([np.c_[outline, np.full(corners, z)] for z in (0, 1)])
    points = points @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    ring = np.roll(np.arange(corners), 1)
    sides = [(a, b, b + corners, a + corners) for a, b in zip(ring, range(corners), strict=True)]
    content = write(points, [ring[::-1], ring + corners, *sides])
    shape = load_shape(save(tmp_path / "a.dat", content), "m")
    assert shape.closed and area(shape) == pytest.approx(expected, rel=1e-5)
