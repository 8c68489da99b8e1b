"""What every shape reader returns, and the steps that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.rows import Table
from cbf_safety_filter.body.shape import MAX_PLATES, Array, Indices
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError

MAX_BYTES = 2 << 30  # after decompression
ASSUMED = "assumed "  # starts a note that the user should be warned of


@dataclass
class Mesh:
    """A file's triangles, in its own units and not yet cleaned.

    Attributes:
        vertices: (n, 3), finite, in the file's precision.
        plates: (m, 3), from 0 and within range.
        format: the format's name.
        header: the text before the data, which may state the units.
        units: the units that the format implies, if any.
        broken_line: the last line's number, if it has no newline.
        column_units: the units that a label gives the one column of lengths that was used.
        notes: what the reader chose, where the file left a choice.
    """

    vertices: NDArray[Any]
    plates: Indices
    format: str
    header: str = ""
    units: str | None = None
    broken_line: int | None = None
    column_units: str | None = None
    notes: list[str] = field(default_factory=list)


def check_limit(path: FilePath, vertices: int, plates: int, line: int | None = None) -> None:
    """Call before allocating for these counts."""
    for count, limit, what in (
        (plates, MAX_PLATES, "plates"),
        (vertices, 3 * MAX_PLATES, "vertices"),
    ):
        if count > limit:
            problem = f"has at least {count:,} {what}; the limit is {limit:,}: use a coarser model"
            raise FileError(path, problem, line)


def fan(path: FilePath, indices: Indices, widths: Indices) -> Indices:
    """Triangles from polygons, whose ``indices`` run on one after another."""
    if (widths == 3).all():
        return indices.reshape(-1, 3)
    check_limit(path, 0, int((widths - 2).sum()))
    starts = np.cumsum(widths) - widths
    inner = np.ones(len(indices), bool)
    inner[starts] = inner[starts + widths - 1] = False
    second = np.flatnonzero(inner)
    return indices[np.column_stack([np.repeat(starts, widths - 2), second, second + 1])]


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
    path: FilePath, parts: Sequence[tuple[Array, Indices, Array]], format: str, header: str = ""
) -> Mesh:
    """One mesh from a scene's parts: vertices, plates, and the 4 × 4 matrix that places them."""
    counts = [sum(len(part[k]) for part in parts) for k in (0, 1)]
    check_limit(path, counts[0], counts[1])
    if not counts[1]:
        raise FileError(path, "has no faces: is it cut short, or a point cloud?")
    vertices, plates, start = [], [], 0
    for points, faces, matrix in parts:
        with np.errstate(all="ignore"):
            moved = np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]
        checked_binary(path, Mesh(moved, faces, format))
        vertices.append(moved)
        plates.append(np.asarray(faces, np.int64) + start)
        start += len(moved)
    return Mesh(np.vstack(vertices), np.vstack(plates), format, header)


def triangles(faces: Table, vertex_count: int, base: int) -> Indices:
    """Checked triangles from rows of vertex indices that count from ``base``."""
    faces.refuse(faces.widths < 3, "needs three vertex indices: is it cut short?")
    last = vertex_count - 1 + base
    faces.refuse_values(faces.values != np.floor(faces.values), "index {} is not a whole number")
    outside = (faces.values < base) | (faces.values > last)
    faces.refuse_values(outside, f"index {{}} is out of range: vertices run from {base} to {last}")
    indices = faces.values.astype(np.int64)
    indices -= base
    return fan(faces.path, indices, faces.widths)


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
