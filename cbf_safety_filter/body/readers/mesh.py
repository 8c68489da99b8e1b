"""What every shape reader returns, and the steps that they share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.rows import Table
from cbf_safety_filter.body.shape import MAX_PLATES, Indices
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError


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
    """

    vertices: NDArray[Any]
    plates: Indices
    format: str
    header: str = ""
    units: str | None = None
    broken_line: int | None = None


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
    """The checks that text readers make line by line, for a file that has no lines."""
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
