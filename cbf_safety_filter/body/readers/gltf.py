"""glTF 2, as JSON or GLB. trimesh decodes it, once it is known to hold nothing that it skips."""

import io
import json
import re
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from cbf_safety_filter.body.readers.mesh import MAX_BYTES, Mesh, check_limit, placed
from cbf_safety_filter.body.text import FilePath, head_text, open_bytes
from cbf_safety_filter.errors import FileError

MARK = re.compile(r'glTF|\s*\{\s*"(asset|accessors|buffers|scenes?|nodes|meshes|extensions\w*)"')

_PACKED = re.compile(r"draco|meshopt|quantization|instancing")
_OLD = "is glTF 1, which is not read: export it as glTF 2"
_FAN = 6  # a primitive's mode


def read_gltf(stream: BinaryIO, path: FilePath) -> Mesh:
    import trimesh

    stream.seek(0)
    data = stream.read()
    binary = data.startswith(b"glTF")
    if data.startswith(b"glTF\x01"):
        raise FileError(path, _OLD)
    if binary and int.from_bytes(data[8:12], "little") > len(data):
        raise FileError(path, "is cut short: it is smaller than its header says")
    try:
        text = head_text(data[20 : 20 + int.from_bytes(data[12:16], "little")] if binary else data)
        tree = json.loads(text)
        _require_plain(path, tree)
        with np.errstate(all="ignore"):
            scene: Any = trimesh.load(
                io.BytesIO(data if binary else text.encode()),
                "glb" if binary else "gltf",
                resolver=_buffers(path, tree),
                force="scene",
                skip_materials=True,
            )
            nodes = [scene.graph[node] for node in scene.graph.nodes_geometry]
        meshes = [(scene.geometry[name], matrix) for matrix, name in nodes]
        parts = [(m.vertices, m.faces, matrix) for m, matrix in meshes if hasattr(m, "faces")]
    except FileError:
        raise
    except Exception as error:  # trimesh fails on damage in arbitrary ways
        problem = f"is cut short or damaged, as glTF ({type(error).__name__}): export it again"
        raise FileError(path, problem) from None
    # The standard says metres, but models of asteroids come at any scale, so units are asked for.
    return placed(path, parts, "glTF")


def _require_plain(path: FilePath, tree: dict[str, Any]) -> None:
    if str(tree["asset"].get("version", "2")).startswith("1"):
        raise FileError(path, _OLD)
    used = [*tree.get("extensionsRequired", []), *tree.get("extensionsUsed", [])]
    features = [repr(name[:40]) for name in used if _PACKED.search(name)]
    for part in (part for mesh in tree.get("meshes", []) for part in mesh["primitives"]):
        arrays = [part["attributes"]["POSITION"], *([part["indices"]] if "indices" in part else [])]
        if part.get("mode") == _FAN or any("sparse" in tree["accessors"][at] for at in arrays):
            features.append("triangle fans or sparse arrays")
    if features:
        raise FileError(path, f"uses {features[0]}, which is not read: export it uncompressed")
    check_limit(path, max((array["count"] for array in tree.get("accessors", [])), default=0), 0)


def _buffers(path: FilePath, tree: dict[str, Any]) -> dict[str, bytes]:
    """The files beside ``path`` that hold its data, by the names that it gives them."""
    found = {}
    for uri in (buffer.get("uri", "data:") for buffer in tree.get("buffers", [])):
        if uri.startswith("data:"):
            continue
        name = Path(unquote(uri))
        if name.is_absolute() or ".." in name.parts or not (Path(path).parent / name).is_file():
            raise FileError(path, f"keeps its data in {uri[:80]!r}: put that file beside it")
        with open_bytes(Path(path).parent / name, MAX_BYTES) as stream:
            found[uri] = found[unquote(uri)] = stream.read()
    return found
