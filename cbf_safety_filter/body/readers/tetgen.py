"""TetGen's pair of files: the vertices in ``.node``, and the plates in ``.face``.

meshio reads only the tetrahedra in ``.ele``, which shape models do not come with.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.queries import is_inside
from cbf_safety_filter.body.readers.label import plain_path
from cbf_safety_filter.body.readers.mesh import MAX_BYTES, Mesh, check_limit, triangles
from cbf_safety_filter.body.readers.rows import Rows, Table, is_numeric
from cbf_safety_filter.body.shape import MAX_COORDINATE, Array, Indices, Shape
from cbf_safety_filter.body.text import FilePath, open_bytes
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.body.winding import wind_outward
from cbf_safety_filter.errors import FileError

SUFFIXES = (".node", ".face", ".ele")
_NO_LIMIT = 1 << 62  # on a query's work


def read_tetgen(path: FilePath) -> Mesh:
    """``path`` is any file of the set."""
    points, node_facts, node_rows = _read(_sibling(path, ".node"), "vertices")
    faces, facts, face_rows = _read(_sibling(path, ".face"), "faces")
    if node_facts[:1] not in ([], [3]):
        raise FileError(points.path, f"has {node_facts[0]:g} dimensions: give a mesh in 3")
    vertices = points.columns(1, 3)
    base = int(points.values[0])
    if base not in (0, 1) or not points.is_numbered():
        raise node_rows.error("its vertices should be numbered in order, from 0 or 1")
    corners = Table(faces.path, faces.columns(1, 3).ravel(), np.full(len(faces), 3), faces.lines)
    plates = triangles(corners, vertices, base)
    # The file may list the faces inside the body too. They have the marker 0, but so may a surface.
    if any(facts[:1]):
        column = 7 if faces.widths[0] > 7 else 4  # after any mid-edge nodes
        plates = plates[~_enclosed(vertices, plates, faces.columns(column, 1)[:, 0] != 0)]
    return Mesh(vertices, plates, "TetGen", node_rows.head, broken_line=face_rows.broken_line)


def _enclosed(vertices: Array, plates: Indices, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which plates lie inside the surface that the marked ones close.

    TetGen's faces do not cross, so a plate's centre tells.
    """
    inside = np.zeros(len(plates), bool)
    if marked.all() or not marked.any() or np.abs(vertices).max() > MAX_COORDINATE:
        return inside
    outer, _, closed = wind_outward(vertices, plates[marked])
    if closed:
        tree = tree_of(Shape(vertices, outer))
        inside[~marked] = [
            is_inside(tree.discs, tree.corners, (x, y, z), (0.0, 0.0, 1.0), _NO_LIMIT)[0]
            for x, y, z in vertices[plates[~marked]].mean(axis=1).tolist()
        ]
    return inside


def _sibling(path: FilePath, suffix: str) -> Path:
    plain = plain_path(path)
    for ending in (suffix, suffix.upper(), f"{suffix}.gz", f"{suffix}.gz".upper()):
        if (sibling := plain.with_name(plain.stem + ending)).exists():
            return sibling
    raise FileError(path, f"is one of TetGen's files: put {plain.stem}{suffix} beside it")


def _read(path: Path, what: str) -> tuple[Table, list[float], Rows]:
    """The numbered rows, and what follows the count on the first line."""
    with open_bytes(path, MAX_BYTES) as stream:
        rows = Rows(stream, path)
        rows.skip_title(is_numeric, f"has no count of {what}")
        count, *facts = rows.take(1, "line of counts").values.tolist()
        if count < 1 or count % 1:
            raise rows.error(f"should start with the number of {what}")
        check_limit(path, int(count), 0, rows.line)
        table = rows.take(int(count), what)
        rows.require_end(what)
    table.require_even()
    return table, facts, rows
