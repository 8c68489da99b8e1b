"""Legacy VTK, text or binary. meshio cannot read its polygon data, and VTK itself is 500 MB."""

import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.mesh import Mesh, check_limit, checked_binary, fan, indices_of
from cbf_safety_filter.body.readers.rows import numbers
from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.text import FilePath, head_text, text_blocks
from cbf_safety_filter.errors import FileError

MARK = re.compile(r"\s*#\s*vtk\s+DataFile", re.IGNORECASE)

_FORM = re.compile(r"^\s*(ascii|binary)\s+dataset\s+(\w+)", re.IGNORECASE | re.MULTILINE)
_SECTION = re.compile(
    rb"\n[ \t]*(points|vertices|lines|polygons|triangle_strips|cells|cell_types"
    rb"|point_data|cell_data)[ \t]+(\d{1,18})[ \t]*(\w{0,18})[ \t\r]*(?=\n)",
    re.IGNORECASE,
)
_ARRAY = re.compile(rb"\s*(?:offsets|connectivity)[ \t]+(\w+)[ \t\r]*(?=\n)", re.IGNORECASE)
_NEXT_WORD = re.compile(rb"\n[ \t]*(?!nan|inf)[a-z]|\Z", re.IGNORECASE)
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8"}
# VTK's cell types. Those below the triangle are points and lines.
_TRIANGLE, _STRIP, _POLYGON, _QUAD, _TETRAHEDRON = 5, 6, 7, 9, 10
_KINDS = {"vertices": 1, "lines": 3, "polygons": _POLYGON, "triangle_strips": _STRIP}


def read_vtk(stream: BinaryIO, path: FilePath) -> Mesh:
    stream.seek(0)
    head = head_text(stream.read(4096))
    form = _FORM.search(head.replace("\r", "\n"))
    if not form:
        raise FileError(path, "is cut short or damaged: it needs ASCII or BINARY, then DATASET")
    if form[2].lower() not in ("polydata", "unstructured_grid"):
        raise FileError(path, f"holds a VTK {form[2][:40]}: give POLYDATA or an UNSTRUCTURED_GRID")
    stream.seek(0)
    binary = form[1].lower() == "binary"
    data = stream.read() if binary else "".join(text_blocks(stream, path)).encode()
    source = _Source(data, binary, path)
    points, cells, parts = None, None, []
    while (section := source.section()) and not section[0].endswith("_data"):
        name, count, detail = section
        check_limit(path, count, 0)
        if name == "points":
            points = source.array(3 * count, detail, name).reshape(-1, 3)
        elif name != "cell_types":
            cells = source.cells(count, detail, name)
            if name in _KINDS:
                parts.append(_plates(path, *cells, np.full(len(cells[1]), _KINDS[name])))
        elif cells and len(cells[1]) == count:
            parts.append(_plates(path, *cells, source.array(count, "int", name)))
    if points is None or not sum(map(len, parts)):
        raise FileError(path, "has no points or no polygons: is it cut short, or a point cloud?")
    mesh = Mesh(
        points, np.vstack(parts), f"{'binary' if binary else 'text'} VTK", head[: form.end()]
    )
    if not binary and not data[-1:].isspace():
        mesh.broken_line = data.count(b"\n") + 1
    return checked_binary(path, mesh)


class _Source:
    """The file's sections, read forward only."""

    def __init__(self, data: bytes, binary: bool, path: FilePath) -> None:
        self._data, self._binary, self._path, self._at = data, binary, path, 0

    def section(self) -> tuple[str, int, str] | None:
        """The next one's name, count, and type or size. Field data and metadata are passed over."""
        match = _SECTION.search(self._data, self._at)
        if not match:
            return None
        self._at = match.end()
        return match[1].decode().lower(), int(match[2]), match[3].decode().lower()

    def array(self, count: int, kind: str, name: str) -> NDArray[Any]:
        start = self._at + 1
        if not self._binary:
            end = _NEXT_WORD.search(self._data, self._at)
            self._at = end.start() if end else start
            values = numbers(self._path, self._data[start : self._at].decode(), name)
        elif kind in _TYPES:
            item = np.dtype(f">{_TYPES[kind]}")
            held = min(count, (len(self._data) - start) // item.itemsize)
            values = np.frombuffer(self._data, item, held, start).astype(_TYPES[kind])
            self._at = start + values.nbytes
        else:
            raise FileError(
                self._path, f"its {name} are of type {kind!r}: give float, double or int"
            )
        if len(values) != count:
            problem = f"its {name} have {len(values)} numbers, not {count}"
            raise FileError(self._path, f"is cut short or damaged: {problem}")
        return values

    def cells(self, count: int, size: str, name: str) -> tuple[Indices, Indices]:
        """All the indices in one run, and how many each cell has."""
        damaged = FileError(
            self._path, f"is cut short or damaged: its {name} do not fit their counts"
        )
        if not size.isdigit():
            raise damaged
        if _ARRAY.match(self._data, self._at):  # from version 5: offsets, then connectivity
            arrays = []
            for length in (count, int(size)):
                if not (match := _ARRAY.match(self._data, self._at)):
                    raise damaged
                self._at = match.end()
                arrays.append(indices_of(self._path, self.array(length, match[1].decode(), name)))
            widths = np.diff(arrays[0])
            if (widths < 0).any() or widths.sum() != int(size):
                raise damaged
            return arrays[1], widths
        run = indices_of(self._path, self.array(int(size), "int", name))
        if len(run) == 4 * count and (run[::4] == 3).all():
            return run.reshape(-1, 4)[:, 1:].ravel(), run[::4]
        starts, at = [], 0
        while at < len(run) and run[at] >= 0:
            starts.append(at)
            at += int(run[at]) + 1
        if at != len(run) or len(starts) != count:
            raise damaged
        return np.delete(run, starts), run[starts]


def _plates(path: FilePath, indices: Indices, widths: Indices, kinds: NDArray[Any]) -> Indices:
    parts = [np.empty((0, 3), np.int64)]
    for kind in np.unique(kinds[~(kinds < _TRIANGLE)]):
        run, sizes = indices[np.repeat(kinds == kind, widths)], widths[kinds == kind]
        if (sizes < 3).any() or (kind == _TETRAHEDRON and (sizes != 4).any()):
            raise FileError(path, "is damaged: a cell has the wrong number of corners")
        if kind in (_TRIANGLE, _POLYGON, _QUAD):
            parts.append(fan(path, run, sizes))
        elif kind == _STRIP:
            left = np.repeat(np.cumsum(sizes), sizes) - np.arange(len(run))
            first = np.flatnonzero(left > 2)
            odd = (np.repeat(sizes, sizes) - left)[first] % 2  # every other one runs backward
            parts.append(run[np.column_stack([first + odd, first + 1 - odd, first + 2])])
        elif kind == _TETRAHEDRON:  # the surface is the faces that no two share
            faces = run.reshape(-1, 4)[:, [0, 2, 1, 0, 1, 3, 1, 2, 3, 0, 3, 2]].reshape(-1, 3)
            _, at, uses = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
            parts.append(faces[np.sort(at[uses == 1])])
        else:
            raise FileError(path, f"has cells of type {kind:g}: extract its surface as polygons")
    return np.vstack(parts)
