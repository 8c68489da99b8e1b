"""What every shape reader returns, and the steps that they share."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.rows import Table
from cbf_safety_filter.body.shape import MAX_COORDINATE, MAX_PLATES, Array, Indices, corners
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError

MAX_BYTES = 2 << 30  # after decompression
WARNED = ASSUMED, LEFT_OUT = "assumed ", "left out "  # each starts a note that is a warning
MOVING = f"{ASSUMED}that its parts stay at rest, though it is animated: export it without animation"


@dataclass
class Mesh:
    """A file's triangles, in its own units and not yet cleaned.

    Attributes:
        vertices: (n, 3), finite, in the file's precision.
        plates: (m, 3), from 0 and within range.
        format: the format's name.
        header: the text before the data, and any later keyword lines.
        units: the units that the format implies, if any.
        broken_line: the last line's number, if it has no newline.
        column_units: the units that a label gives the one column of lengths that was used.
        notes: what the reader chose where the file left a choice, and what it left out.
    """

    vertices: NDArray[Any]
    plates: Indices
    format: str
    header: str = ""
    units: str = ""
    broken_line: int | None = None
    column_units: str = ""
    notes: list[str] = field(default_factory=list)


def unread(path: FilePath, what: str, line: int | None = None) -> FileError:
    """The refusal of something that a reader can neither use nor safely skip."""
    return FileError(path, f"has {what}, which is not read: export it as one triangle mesh", line)


def no_surface(what: str) -> str:
    """The note for points, lines or lettering."""
    return f"{LEFT_OUT}{what}, as only surfaces are obstacles: give them a surface, or delete them"


def check_limit(path: FilePath, vertices: int, plates: int, line: int | None = None) -> None:
    """Call before allocating for these counts."""
    for count, limit, what in (
        (plates, MAX_PLATES, "plates"),
        (vertices, 3 * MAX_PLATES, "vertices"),
    ):
        if count > limit:
            problem = f"has at least {count:,} {what}; the limit is {limit:,}: use a coarser model"
            raise FileError(path, problem, line)


def cut_polygons(
    path: FilePath, points: NDArray[Any], indices: Indices, widths: Indices
) -> Indices:
    """Triangles that cover just the polygons, whose ``indices`` run on one after another."""
    if (widths == 3).all():
        return indices.reshape(-1, 3)
    check_limit(path, 0, int((widths - 2).sum()))
    starts, firsts = np.cumsum(widths) - widths, np.cumsum(widths - 2) - (widths - 2)
    owner = np.repeat(np.arange(len(widths)), widths - 2)
    second = np.arange(len(owner)) + 2 * owner + 1
    plates = indices[np.column_stack([starts[owner], second, second + 1])]
    if indices.min() < 0 or indices.max() >= len(points) or not abs(points).max() < MAX_COORDINATE:
        return plates  # for the caller to refuse
    # A fan overhangs its polygon just where one of its triangles faces the other way.
    areas = np.vstack([np.cross(b - a, c - a) for a, b, c in corners(points.astype(float), plates)])
    normals = np.add.reduceat(areas, firsts)
    for at in np.unique(owner[np.einsum("ij,ij->i", areas, normals[owner]) < 0]):
        from manifold3d import triangulate

        ring, axis = indices[starts[at] :][: widths[at]], int(np.abs(normals[at]).argmax())
        across = [(axis + 1) % 3, (axis + 2) % 3][:: 1 if normals[at, axis] > 0 else -1]
        outline = np.ascontiguousarray(points[ring][:, across], float)
        plates[firsts[at] :][: widths[at] - 2] = ring[triangulate([outline])]
    return plates


def strips(indices: Indices, widths: Indices) -> Indices:
    """Triangles from strips, whose ``indices`` run on one after another."""
    left = np.repeat(np.cumsum(widths), widths) - np.arange(len(indices))
    first = np.flatnonzero(left > 2)
    odd = (np.repeat(widths, widths) - left)[first] % 2  # every other one runs backward
    return indices[np.column_stack([first + odd, first + 1 - odd, first + 2])]


def cut_quads(quads: Indices, turned: NDArray[np.bool_]) -> Indices:
    """Two triangles from each, cut from its first corner or, where ``turned``, its second."""
    quads[turned] = np.roll(quads[turned], 1, axis=1)
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def indices_of(path: FilePath, values: NDArray[Any]) -> Indices:
    bad = ~(np.abs(values) < 1e15) | (values != np.floor(values))
    if bad.any():
        raise FileError(path, f"index {values[bad.argmax()]:g} is not a whole number within range")
    return values.astype(np.int64)


def placed(
    path: FilePath, parts: Iterable[tuple[Array, Indices, Array]], format: str, notes: list[str]
) -> Mesh:
    """One mesh from a scene's parts: vertices, plates, and the 4 × 4 matrix that places them."""
    vertices, plates, start, count = [], [], 0, 0
    for points, faces, matrix in parts:
        count += len(faces)
        check_limit(path, start + len(points), count)
        with np.errstate(all="ignore"):
            moved = points @ matrix[:3, :3].T + matrix[:3, 3]
            mirrored = np.linalg.det(matrix[:3, :3]) < 0  # which must not turn a part inside out
        checked_binary(path, Mesh(moved, faces, format))
        vertices.append(moved)
        plates.append((faces[:, ::-1] if mirrored else faces) + start)
        start += len(moved)
    if not count:
        raise FileError(path, "has no faces: is it cut short, a point cloud, or an empty scene?")
    return Mesh(np.vstack(vertices), np.vstack(plates), format, notes=notes)


def triangles(faces: Table, vertices: Array, base: int) -> Indices:
    """Checked triangles from rows of vertex indices that count from ``base``."""
    faces.refuse(faces.widths < 3, "needs three vertex indices: is it cut short?")
    last = len(vertices) - 1 + base
    faces.refuse_values(faces.values != np.floor(faces.values), "index {} is not a whole number")
    outside = (faces.values < base) | (faces.values > last)
    faces.refuse_values(outside, f"index {{}} is out of range: vertices run from {base} to {last}")
    indices = faces.values.astype(np.int64)
    indices -= base
    return cut_polygons(faces.path, vertices, indices, faces.widths)


def checked_binary(path: FilePath, mesh: Mesh) -> Mesh:
    """The checks that text readers make line by line, for data that is not in lines."""
    finite = np.isfinite(mesh.vertices).all(axis=1)
    if not finite.all():
        at = int(finite.argmin())
        raise FileError(path, f"vertex {at} is {mesh.vertices[at].tolist()}, which is not finite")
    last = len(mesh.vertices) - 1
    outside = ((mesh.plates < 0) | (mesh.plates > last)).any(axis=1)
    if outside.any():
        at = int(outside.argmax())
        problem = f"plate {at} is {mesh.plates[at].tolist()}: out of range, as vertices run"
        raise FileError(path, f"{problem} from 0 to {last}")
    return mesh
