import json

import numpy as np
import pytest
from support.shape_files import BODY, CUBE, VERTICES, gltf, save, surface

from cbf_safety_filter import load_shape


def load(tmp_path, text):
    return load_shape(save(tmp_path / "a.gltf", text), "m")


def test_a_node_is_scaled_turned_and_moved_within_its_parent(tmp_path):
    parent = {"children": [1], "matrix": [*np.eye(4)[:3].ravel(), 0, 0, 50, 1]}
    turn = [0, 0, np.sqrt(0.5), np.sqrt(0.5)]
    child = {"mesh": 0, "scale": [2, 1, 1], "rotation": turn, "translation": [100, 0, 0]}
    shape = load(tmp_path, gltf(nodes=[parent, child]))
    assert shape.vertices == pytest.approx(VERTICES[:, [1, 0, 2]] * [-1, 2, 1] + [100, 0, 50])


def test_a_mirrored_node_is_not_inside_out(tmp_path):
    shape = load(tmp_path, gltf(nodes=[{"mesh": 0, "scale": [-1, 1, 1]}]))
    assert shape.volume == pytest.approx(BODY.volume) and len(shape.notes) == 1


def test_names_looks_and_a_missing_scene_change_nothing(tmp_path):
    nodes = [{"name": "world", "children": [1]}, {"name": "world", "mesh": 0, "camera": 0}]
    looks = ["KHR_materials_unlit", "EXT_texture_webp", "KHR_lights_punctual"]
    shape = load(tmp_path, gltf(nodes=nodes, scenes=[], extensionsRequired=looks))
    assert surface(shape) == surface(BODY) and len(shape.notes) == 1


def test_a_morph_target_with_no_weight_changes_nothing(tmp_path):
    text = gltf([np.ones((42, 3), "<f4")], {"targets": [{"POSITION": 2}]})
    assert surface(load(tmp_path, text)) == surface(BODY)


def test_positions_may_be_interleaved_with_other_values(tmp_path):
    mixed = np.hstack([np.ones((42, 2)), VERTICES]).astype("<f4")
    tree = json.loads(gltf([mixed], {"attributes": {"POSITION": 2}}))
    tree["bufferViews"][2]["byteStride"], tree["accessors"][2]["byteOffset"] = 20, 8
    assert surface(load(tmp_path, json.dumps(tree))) == surface(BODY)


def test_a_strip_needs_no_indices(tmp_path):
    corners = [3, 7, 1, 5, 4, 7, 6, 3, 2, 1, 0, 4, 2, 6]
    meshes = [{"primitives": [{"attributes": {"POSITION": 2}, "mode": 5}]}]
    shape = load(tmp_path, gltf([CUBE[corners].astype("<f4")], meshes=meshes))
    assert (len(shape.plates), shape.closed) == (12, True)
