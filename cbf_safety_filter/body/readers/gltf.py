"""glTF 2, through trimesh. What that would pass over in silence is first refused or warned of."""

import io
import json
import re
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from cbf_safety_filter.body.readers.mesh import (
    LEFT_OUT,
    MAX_BYTES,
    MOVING,
    Mesh,
    check_limit,
    no_surface,
    placed,
    unread,
)
from cbf_safety_filter.body.readers.rows import shown
from cbf_safety_filter.body.text import FilePath, open_bytes
from cbf_safety_filter.errors import FileError

MARK = re.compile(
    r'glTF[\x01-\x08]|\s*\{\s*"(asset|accessors|buffers|scenes?|nodes|meshes|extensions\w*)"'
)

Tree = dict[str, Any]
# Extensions that change how a surface looks or what is said of it, and never where it is.
_SKIPPED = re.compile(
    r"[A-Z0-9]+_(materials?(?!_displacement)|textures?|lights?|techniques|packing|audio|xmp"
    r"|mesh_features|structural_metadata|primitive_outline)(_\w+)?"
)
_GEOMETRY = ("scenes", "nodes", "meshes", "accessors", "bufferViews")
_PLACING = ("mesh", "children", "matrix", "translation", "rotation", "scale")
_TRIANGLES, _STRIP = 4, 5  # a primitive's modes; those below are points and lines
_DAMAGE = LookupError, ValueError, TypeError, AttributeError, ArithmeticError, AssertionError


def read_gltf(stream: BinaryIO, path: FilePath) -> Mesh:
    import trimesh

    stream.seek(0)
    try:
        tree, binary = _unpacked(path, stream.read())
        _refuse_unread(path, tree)
        notes = [*_keep_surfaces(path, tree), *_keep_scene(path, tree)]
        files: Any = _buffers(path, tree, binary)
        text = io.BytesIO(json.dumps(tree).encode())
        with np.errstate(all="ignore"):
            scene = trimesh.load_scene(text, "gltf", files, skip_materials=True, process=False)
            shown_parts = [scene.graph[node] for node in sorted(scene.graph.nodes_geometry)]
        parts = [(scene.geometry[name], matrix) for matrix, name in shown_parts]
        # The standard says metres, but models of asteroids come at any scale.
        return placed(path, [(part.vertices, part.faces, at) for part, at in parts], "glTF", notes)
    except FileError:
        raise
    except json.JSONDecodeError as error:
        problem = f"is cut short or damaged, as JSON ({error.msg}): export it again"
        raise FileError(path, problem, error.lineno) from None
    except (*_DAMAGE, RecursionError):
        raise FileError(path, "is cut short or damaged, as glTF: export it again") from None


def _unpacked(path: FilePath, data: bytes) -> tuple[Tree, bytes]:
    """The JSON, and a GLB's binary data, which is the chunk after it."""
    binary, version = b"", "2"
    if data.startswith(b"glTF") and (version := str(data[4])) == "2":
        end = 20 + int.from_bytes(data[12:16], "little")
        data, binary = data[20:end], data[end + 8 :]
    if version == "2":
        # An index may be written as 1.0.
        tree = json.loads(data, parse_float=lambda x: float(x) if float(x) % 1 else int(float(x)))
        version = str(tree["asset"].get("minVersion") or int(float(tree["asset"]["version"])))
    if version not in ("2", "2.0"):
        raise FileError(path, f"needs a reader of glTF {shown(version)}: export it as glTF 2.0")
    return tree, binary


def _refuse_unread(path: FilePath, tree: Tree) -> None:
    # An exporter may fail to declare an extension that it uses.
    holders = [tree, *(item for key in _GEOMETRY for item in tree.get(key, []))]
    holders += [part for mesh in tree.get("meshes", []) for part in mesh["primitives"]]
    names = [*tree.get("extensionsRequired", []), *tree.get("extensionsUsed", [])]
    for name in names + [name for item in holders for name in item.get("extensions") or ()]:
        if not _SKIPPED.fullmatch(name):
            raise unread(path, f"the extension {shown(name)}")
    if any(any(item.get("weights", ())) for item in holders):
        raise unread(path, "a morph target with a weight")
    if any("skin" in item for item in holders):
        raise unread(path, "a skin")
    for accessor in tree.get("accessors", []):
        check_limit(path, accessor["count"], 0)


def _keep_surfaces(path: FilePath, tree: Tree) -> list[str]:
    """Strip each primitive to its triangles. Returns a note of what that leaves out."""
    notes = [MOVING] if tree.get("animations") else []
    for mesh in tree.get("meshes", []):
        parts, mesh["primitives"] = mesh["primitives"], []
        for part in parts:
            mode, points = part.get("mode", _TRIANGLES), part["attributes"].get("POSITION")
            if mode < _TRIANGLES or points is None:
                notes.append(no_surface("its points, lines or primitives that have no positions"))
                continue
            if mode > _STRIP:
                raise unread(path, "a triangle fan")
            indices = {"indices": part["indices"]} if "indices" in part else {}
            for accessor in (tree["accessors"][at] for at in (points, *indices.values())):
                if "sparse" in accessor or accessor.get("normalized"):
                    raise unread(path, "a sparse or quantized accessor")
                if "bufferView" not in accessor:
                    raise unread(path, "an accessor with no data")
            mesh["primitives"].append({"mode": mode, "attributes": {"POSITION": points}, **indices})
    return notes


def _keep_scene(path: FilePath, tree: Tree) -> list[str]:
    """Strip each node to its place, as trimesh drops one with a camera. Returns the same notes."""
    nodes = tree.get("nodes", [])
    children = [child for node in nodes for child in node.get("children", [])]
    whole = {"nodes": sorted(set(range(len(nodes))) - set(children))}
    tree["scenes"] = tree.get("scenes") or [whole]
    seen = list(tree["scenes"][tree.get("scene", 0)].get("nodes", []))
    if len(set(seen + children)) < len(seen + children):
        raise FileError(path, "is damaged: a node has two parents")
    for at in seen:
        seen += nodes[at].get("children", [])
    tree["nodes"] = [
        {"name": f"{at:09}"} | {key: node[key] for key in _PLACING if key in node}
        for at, node in enumerate(nodes)
    ]
    meshes = set(range(len(tree.get("meshes", [])))) - {node.get("mesh") for node in nodes}
    unseen = [f"node {at}" for at in set(range(len(nodes))) - set(seen) if "mesh" in nodes[at]]
    if not (unseen := unseen + [f"mesh {at}" for at in meshes]):
        return []
    names = ", ".join(unseen[:3]) + (" and more" if unseen[3:] else "")
    return [f"{LEFT_OUT}{names}, which the default scene does not show: add it, or delete it"]


def _buffers(path: FilePath, tree: Tree, binary: bytes) -> dict[str, bytes]:
    """The data that is not in the JSON, by its URI."""
    found = {"": binary}
    for buffer in tree.get("buffers", []):
        if (uri := buffer.setdefault("uri", "")) and not uri.startswith("data:"):
            name, folder = Path(unquote(uri)), Path(path).parent
            if name.is_absolute() or ".." in name.parts or not (folder / name).is_file():
                raise FileError(path, f"keeps its data in {uri[:80]!r}: put that file beside it")
            with open_bytes(folder / name, MAX_BYTES) as stream:
                found[uri] = stream.read()
    return found
