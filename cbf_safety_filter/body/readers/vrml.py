"""The indexed face sets of VRML 1 and 2, which no light mesh library reads.

Anything else that has a surface is refused, since to skip it would remove an obstacle.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body.readers.mesh import Mesh, fan, indices_of, placed
from cbf_safety_filter.body.readers.rows import numbers
from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.text import FilePath, text_blocks
from cbf_safety_filter.errors import FileError

MARK = re.compile(r"\s*#\s*VRML\s+V[12]", re.IGNORECASE)

_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\]|\\.)*"|#.*')
# A whole run of numbers is one token. It must not end in the d or e that starts the next word.
_TOKEN = re.compile(r"[-+.\d][-+.\ddDeE\s,]*(?<![dDeE])|[^\s,{}\[\]]+(?:\s*\{)?|[{}\]]")
_UNREAD = re.compile(
    "Box|Cube|Cone|Cylinder|Sphere|ElevationGrid|Extrusion|(WWW)?Inline|Switch|Billboard"
    "|MatrixTransform|Rotation|Scale|Translation"
)
_LISTS = ("point", "coordIndex")
_MAX_NODES = 1_000_000  # USE can make a short file stand for a huge one


@dataclass
class _Node:
    kind: str
    fields: dict[str, Array] = field(default_factory=dict)
    children: list["_Node"] = field(default_factory=list)


def read_vrml(stream: BinaryIO, path: FilePath) -> Mesh:
    text = "".join(text_blocks(stream, path))
    tokens = (match[0] for match in _TOKEN.finditer(_STRING_OR_COMMENT.sub(" ", text)))
    try:
        root = _parse(path, tokens, _Node(""), {})
        with np.errstate(all="ignore"):
            visits = _visits(path, root, np.eye(4), None)
            parts = [part for part in islice(visits, _MAX_NODES) if part]
            if next(visits, ()) != ():
                raise FileError(path, f"has over {_MAX_NODES:,} nodes: export it as one mesh")
    except RecursionError:
        raise FileError(path, "is nested too deeply") from None
    return placed(path, parts, "VRML", text[: 1 << 16])


def _parse(path: FilePath, tokens: Iterator[str], node: _Node, named: dict[str, _Node]) -> _Node:
    word = name = ""
    for token in tokens:
        if token == "}" and node.kind:
            return node
        if token in ("PROTO", "EXTERNPROTO", "{", "}"):
            raise FileError(path, f"has a {token} that cannot be read: export it as one mesh")
        if token == "DEF":
            name = next(tokens, "")
        elif token == "USE":
            if (used := next(tokens, "")) not in named:
                raise FileError(path, f"uses {used[:40]!r}, which it has not defined")
            node.children.append(named[used])
        elif token.endswith("{"):
            node.children.append(_parse(path, tokens, _Node(token[:-1].strip()), named))
            named[name], name = node.children[-1], ""
        elif token[0] in "-+.0123456789":
            if word in node.fields:
                raise FileError(path, f"is damaged: {word[:40]!r} is given twice")
            node.fields[word] = numbers(path, token.replace(",", " "), word)
        elif word in _LISTS and token != "]":
            raise FileError(path, f"{token[:40]!r} in its {word} is not a finite number")
        else:
            word = token
    if node.kind:
        raise FileError(path, f"is cut short: it ends within a {node.kind[:40]!r} node")
    return node


def _visits(
    path: FilePath, node: _Node, matrix: Array, points: Array | None
) -> Iterator[tuple[Array, Indices, Array] | None]:
    """For each node, its vertices, plates and place, or None if it has no faces."""
    # In VRML 1 a transform has no children, and moves the nodes after it.
    moves_others = node.kind == "Transform" and node.fields and not node.children
    if moves_others or _UNREAD.fullmatch(node.kind):
        raise FileError(path, f"has a {node.kind} node, which is not read: export it as one mesh")
    if node.kind == "Transform":
        matrix = matrix @ _matrix(path, node.fields)
    for child in node.children[: 1 if node.kind == "LOD" else None]:  # the finest level is first
        if child.kind in ("Coordinate", "Coordinate3"):  # VRML 1's serves the nodes after it
            points = child.fields.get("point")
        yield from _visits(path, child, matrix, points)
    if node.kind != "IndexedFaceSet" or "coordIndex" not in node.fields:
        yield None
        return
    run = indices_of(path, node.fields["coordIndex"])
    widths = np.diff(np.flatnonzero(np.r_[True, run == -1, True])) - 1
    widths = widths[widths > 0]
    if points is None or len(points) % 3 or (widths < 3).any():
        raise FileError(path, "is damaged: a point lacks a coordinate, or a face a corner")
    yield points.reshape(-1, 3), fan(path, run[run != -1], widths), matrix


def _matrix(path: FilePath, fields: dict[str, Array]) -> Array:
    from trimesh.transformations import rotation_matrix, translation_matrix

    def value(name: str, *default: float) -> Array:
        if len(found := fields.get(name, np.array(default, float))) != len(default):
            raise FileError(path, f"is damaged: a {name} needs {len(default)} numbers")
        return found

    def turn(name: str) -> Array:
        *axis, angle = value(name, 0, 0, 1, 0)
        return rotation_matrix(angle, axis) if angle and np.isfinite(angle) else np.eye(4)

    centre, axes = value("center", 0, 0, 0), turn("scaleOrientation")
    scale = axes @ np.diag([*value("scale", 1, 1, 1), 1]) @ axes.T
    shift = translation_matrix(value("translation", 0, 0, 0) + centre)
    return shift @ turn("rotation") @ scale @ translation_matrix(-centre)
