"""The indexed face sets of VRML 1 and 2, which no light mesh library reads.

A node that is not listed here is refused, since to skip it might remove an obstacle.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body.readers.mesh import (
    LEFT_OUT,
    MOVING,
    Mesh,
    cut_polygons,
    indices_of,
    no_surface,
    placed,
    unread,
)
from cbf_safety_filter.body.readers.rows import keyword_lines, numbers, shown
from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.text import FilePath, text_blocks
from cbf_safety_filter.errors import FileError

MARK = re.compile(r"\s*#\s*VRML\s+V[12]\.\d[^\S\n]*(utf|ascii|\n)", re.IGNORECASE)

_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\]|\\.)*"|#.*')
# A whole run of numbers is one token. It must not end in the d or e that starts the next word.
_TOKEN = re.compile(r"[-+.\d][-+.\ddDeE\s,]*(?<![dDeE])|[^\s,{}\[\]]+(?:\s*\{)?|[{}\]]")
_GROUP = re.compile("|Shape|Group|Transform|Collision|LOD|(WWW)?Anchor|(Transform)?Separator")
_SKIPPED = re.compile(
    "Appearance|Material(Binding)?|Colou?r|Normal(Binding)?|ShapeHints|FontStyle|BaseColor"
    "|(Image|Movie|Pixel)Texture|Texture2?(Transform)?|TextureCoordinate(2|Binding)?|LightModel"
    "|(Directional|Point|Spot)Light|(Orthographic|Perspective)Camera|Viewpoint|Background|Fog"
    "|(Cylinder|Plane|Proximity|Sphere|Time|Touch|Visibility)Sensor|(World|Navigation)?Info"
    "|Sound|AudioClip|Script|(Color|Normal|Scalar)Interpolator"
)
_NO_SURFACE = re.compile("IndexedLineSet|PointSet|(Ascii)?Text")
_ANIMATION = re.compile("(Position|Orientation|Coordinate)Interpolator")
_MOVED = re.compile(r"\sTO\s+\S+\.(set_)?(translation|rotation|scale|center|point|\w*[cC]hildren)")
# The fields of numbers that these nodes may have.
_FIELDS = {
    "Transform": re.compile("center|rotation|scale(Orientation)?|translation|bbox(Center|Size)"),
    "IndexedFaceSet": re.compile(
        "(coord|color|normal|material|tex(ture)?Coord)Index|creaseAngle|ccw|solid|convex"
        "|(color|normal)PerVertex"
    ),
}
_LISTS = ("point", "coordIndex")
_MAX_NODES = 1_000_000  # USE can make a short file stand for a huge one


@dataclass
class _Node:
    kind: str
    fields: dict[str, Array] = field(default_factory=dict)
    children: list["_Node"] = field(default_factory=list)


def read_vrml(stream: BinaryIO, path: FilePath) -> Mesh:
    text = "".join(text_blocks(stream, path))
    code = _STRING_OR_COMMENT.sub(" ", text)
    walk = _Walk(path, version_1=bool(re.search(r"\bCoordinate3\s*\{", code)))
    walk.notes += [MOVING] if _MOVED.search(code) else []
    try:
        root = _parse(path, (match[0] for match in _TOKEN.finditer(code)), _Node(""), {})
        with np.errstate(all="ignore"):
            mesh = placed(path, walk.parts(root, np.eye(4)), "VRML", walk.notes)
    except RecursionError:
        raise FileError(path, "is nested too deeply") from None
    return replace(mesh, header=keyword_lines(text))


def _parse(path: FilePath, tokens: Iterator[str], node: _Node, named: dict[str, _Node]) -> _Node:
    word = name = ""
    for token in tokens:
        if token == "}" and node.kind:
            return node
        if token in ("PROTO", "EXTERNPROTO", "{", "}"):
            raise unread(path, f"a {token}" if token.isalpha() else f"a stray {token}")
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
        elif (word, token) == ("ccw", "FALSE"):
            node.fields[word] = np.zeros(1)
        else:
            word = token
    if node.kind:
        raise FileError(path, f"is cut short: it ends within a {node.kind[:40]!r} node")
    return node


class _Walk:
    """A visit to each node in turn, which carries the latest coordinates as VRML 1 does."""

    def __init__(self, path: FilePath, version_1: bool) -> None:
        self._path, self._version_1, self._visits = path, version_1, 0
        self._points: Array | None = None
        self.notes: list[str] = []

    def parts(self, node: _Node, matrix: Array) -> Iterator[tuple[Array, Indices, Array]]:
        """The vertices, plates and place of each face set in ``node``."""
        self._visits += 1
        if self._visits > _MAX_NODES:
            raise FileError(self._path, f"has over {_MAX_NODES:,} nodes: export it as one mesh")
        kind = node.kind
        # In VRML 1 a transform has no children, and moves the nodes after it.
        if kind == "Transform" and self._version_1 and node.fields and not node.children:
            raise unread(self._path, "a VRML 1 Transform node")
        for name in node.fields if kind in _FIELDS else ():
            if not _FIELDS[kind].fullmatch(name):
                raise unread(self._path, f"the field {shown(name)} in its {kind} node")
        if kind in ("Coordinate", "Coordinate3"):
            self._points = node.fields.get("point")
        elif kind == "IndexedFaceSet" or _GROUP.fullmatch(kind):
            yield from self._group(node, matrix)
        elif _NO_SURFACE.fullmatch(kind):
            self.notes.append(no_surface(f"its {kind} nodes"))
        elif _ANIMATION.fullmatch(kind):
            self.notes.append(MOVING)
        elif not _SKIPPED.fullmatch(kind):
            raise unread(self._path, f"a {shown(kind)[1:-1]} node")
        elif kind != "Script":  # whose nodes are only its variables
            yield from self._group(node, matrix)

    def _group(self, node: _Node, matrix: Array) -> Iterator[tuple[Array, Indices, Array]]:
        before, children = self._points, node.children
        if node.kind == "Transform":
            matrix = matrix @ _matrix(self._path, node.fields)
        if node.kind == "LOD" and len(children) > 1:
            children = children[:1]  # the finest level is first
            self.notes.append(f"{LEFT_OUT}all but the first level of an LOD node: keep one level")
        for child in children:
            yield from self.parts(child, matrix)
        if node.kind == "IndexedFaceSet":
            run = indices_of(self._path, node.fields.get("coordIndex", np.empty(0)))
            widths = np.diff(np.flatnonzero(np.r_[True, run == -1, True])) - 1
            widths = widths[widths > 0]
            points = np.empty(0) if self._points is None else self._points
            if len(points) % 3 or (widths < 3).any():
                problem = "is damaged: a point lacks a coordinate, or a face a corner"
                raise FileError(self._path, problem)
            plates = cut_polygons(self._path, points.reshape(-1, 3), run[run != -1], widths)
            clockwise = not node.fields.get("ccw", np.ones(1)).all()
            yield points.reshape(-1, 3), plates[:, ::-1] if clockwise else plates, matrix
        if not (self._version_1 and node.kind in ("Group", "TransformSeparator", "LOD")):
            self._points = before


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
