"""Legacy VTK, text or binary. meshio cannot read its polygon data, and VTK itself is 500 MB."""

import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.mesh import (
    Mesh,
    check_limit,
    checked_binary,
    cut_polygons,
    indices_of,
    no_surface,
    strips,
    unread,
)
from cbf_safety_filter.body.readers.rows import numbers, shown
from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.text import FilePath, head_text, text_blocks
from cbf_safety_filter.errors import FileError

MARK = re.compile(r"\s*#\s*vtk\s+DataFile\s+Version", re.IGNORECASE)

# The title comes before the form, and may say anything.
_FORM = re.compile(rb"\s*#.*\n(?:\s*\S.*\n){0,9}\s*(ascii|binary)\s+dataset\s+(\w+)", re.I)
_SECTION = re.compile(
    rb"\s*(points|vertices|lines|polygons|triangle_strips|cells)\s+(\d{1,18})\s+(\w{1,18})"
    rb"|\s*(cell_types|point_data|cell_data|field)\s+(?:(?<=field\s)\s*\S+\s+)?(\d{1,18})",
    re.IGNORECASE,
)
_LATE = re.compile(
    rb"\n[ \t]*(points|polygons|triangle_strips|cells)[ \t]+\d+[ \t]+\w+[ \t\r]*\n", re.IGNORECASE
)
_FIELD_ARRAY = re.compile(rb"\s*(?:NULL_ARRAY|\S+[ \t]+(\d{1,9})[ \t]+(\d{1,9})[ \t]+(\w+))")
# The names of up to so many components, a line each, then lines of keys, then an empty line.
_METADATA = rb"\s*METADATA\s*\n(?:COMPONENT_NAMES\s*?\n(?:.*\n){%d})?(?:.*\S.*\n)*"
_ARRAY = re.compile(rb"\s*(?:offsets|connectivity)[ \t]+(\w+)", re.IGNORECASE)
_NEXT_WORD = re.compile(rb"\n[ \t]*(?!nan|inf)[a-z]|\Z", re.IGNORECASE)
_TYPES = {
    **{"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"signed_char": "i1", "unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4"},
    **{"unsigned_long": "u8", "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8"},
    "vtktypeuint64": "u8",
}
# VTK's cell types. Those below the triangle are points and lines.
_TRIANGLE, _STRIP, _POLYGON, _QUAD, _TETRAHEDRON = 5, 6, 7, 9, 10
_KINDS = {"vertices": 1, "lines": 3, "polygons": _POLYGON, "triangle_strips": _STRIP}


def read_vtk(stream: BinaryIO, path: FilePath) -> Mesh:
    form = _FORM.match(head_text(stream).encode())
    binary = bool(form and form[1].lower() == b"binary")
    data = stream.read() if binary else "".join(text_blocks(stream, path)).encode()
    if not (form := _FORM.match(data)):
        raise FileError(path, "is cut short or damaged: it needs ASCII or BINARY, then DATASET")
    if (dataset := form[2].decode()).lower() not in ("polydata", "unstructured_grid"):
        raise FileError(path, f"holds a VTK {dataset[:40]}: give POLYDATA or an UNSTRUCTURED_GRID")
    source = _Source(data, form.end(), binary, path)
    points, parts, notes = None, [], []
    while section := source.section():
        name, count, detail = section
        check_limit(path, count, 0)
        if name == "points" and points is None:
            points = source.array(count, detail, name, 3).reshape(-1, 3)
            continue
        if name in ("points", "cell_types"):
            raise unread(path, f"a further {name.upper()} section")
        indices, widths = source.cells(count, detail, name)
        if name in _KINDS:
            kinds = np.full(len(widths), _KINDS[name])
        elif source.section() == ("cell_types", len(widths), ""):
            kinds = source.array(len(widths), "int", "cell_types")
        else:
            raise FileError(path, "is cut short or damaged: its CELLS need as many CELL_TYPES")
        parts.append((indices, widths, kinds))
        if ((kinds > 0) & (kinds < _TRIANGLE)).any():
            notes.append(no_surface("its cells that are points or lines"))
    plates = [] if points is None else [_plates(path, points, *part) for part in parts]
    if points is None or not sum(map(len, plates)):
        raise FileError(path, "has no points or no polygons: is it cut short, or a point cloud?")
    format = f"{'binary' if binary else 'text'} VTK"
    mesh = Mesh(points, np.vstack(plates), format, form[0].decode(errors="replace"), notes=notes)
    if not binary and not data[-1:].isspace():
        mesh.broken_line = data.count(b"\n") + 1
    return checked_binary(path, mesh)


class _Source:
    """The file's sections, read forward only."""

    def __init__(self, data: bytes, at: int, binary: bool, path: FilePath) -> None:
        self._data, self._at, self._binary, self._path = data, at, binary, path

    def section(self) -> tuple[str, int, str] | None:
        """The next one's name, count, and type or size. None once the geometry is over."""
        while match := self._take(_SECTION):
            name, count, detail = [*(w.decode().lower() for w in match.groups() if w), ""][:3]
            if name == "field":
                self._skip_field(int(count))
            elif not name.endswith("_data"):
                return name, int(count), detail
            elif late := _LATE.search(self._data, self._at):
                raise unread(self._path, f"a {late[1].decode()} section after its {name.upper()}")
            else:  # values on the points and cells, to the end of the file
                return None
        if word := re.compile(rb"\s*(\S{1,40})").match(self._data, self._at):
            problem = f"{shown(word[1].decode(errors='replace'))} is not a section that is read"
            raise FileError(self._path, f"is cut short or damaged: {problem}")
        return None

    def array(self, rows: int, kind: str, name: str, width: int = 1) -> NDArray[Any]:
        start, count = self._at, rows * width
        if not self._binary:
            end = _NEXT_WORD.search(self._data, start)
            self._at = end.start() if end else start
            values = numbers(self._path, self._data[start : self._at].decode(), name)
        elif kind in _TYPES:
            start = self._data.find(b"\n", start) + 1 or len(self._data)
            item = np.dtype(f">{_TYPES[kind]}")
            held = min(count, (len(self._data) - start) // item.itemsize)
            values = np.frombuffer(self._data, item, held, start).astype(_TYPES[kind])
            self._at = start + values.nbytes
        else:
            problem = f"its {name} are of type {kind!r}: give float, double or int"
            raise FileError(self._path, problem)
        if len(values) != count:
            problem = f"its {name} have {len(values)} numbers, not {count}"
            raise FileError(self._path, f"is cut short or damaged: {problem}")
        self._take(re.compile(_METADATA % width))
        return values

    def _take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        if match := pattern.match(self._data, self._at):
            self._at = match.end()
        return match

    def _skip_field(self, arrays: int) -> None:
        """Pass over named arrays by their stated lengths, since names and strings are free text."""
        for _ in range(arrays):
            if not (match := self._take(_FIELD_ARRAY)):
                raise FileError(self._path, "is cut short or damaged: its FIELD lacks an array")
            if not match[3]:
                continue
            width, rows, kind = int(match[1]), int(match[2]), match[3].decode().lower()
            count = min(width * rows, len(self._data))
            if not self._binary:
                value = rb"\n.*" if "string" in kind else rb"\s+\S+"
                self._take(re.compile(rb"(?:[ \t]*(?=\n))?(?:%s){%d}" % (value, count)))
            elif "string" in kind:
                self._take(re.compile(rb"\s*?\n"))
                for _ in range(count):
                    # The top two bits tell whether the length takes 8, 4, 2 or 1 bytes.
                    size = 8 >> (int.from_bytes(self._data[self._at : self._at + 1], "big") >> 6)
                    length = int.from_bytes(self._data[self._at : self._at + size], "big")
                    self._at = min(self._at + size + length % (1 << 8 * size - 2), len(self._data))
            else:
                self.array(rows, kind, "field data", width)
            self._take(re.compile(_METADATA % width))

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
                if not (match := self._take(_ARRAY)):
                    raise damaged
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


def _plates(
    path: FilePath, points: NDArray[Any], indices: Indices, widths: Indices, kinds: NDArray[Any]
) -> Indices:
    parts = [np.empty((0, 3), np.int64)]
    for kind in np.unique(kinds[~np.isin(kinds, range(_TRIANGLE))]):
        run, sizes = indices[np.repeat(kinds == kind, widths)], widths[kinds == kind]
        if (sizes < 3).any() or (kind == _TETRAHEDRON and (sizes != 4).any()):
            raise FileError(path, "is damaged: a cell has the wrong number of corners")
        if kind in (_TRIANGLE, _POLYGON, _QUAD):
            parts.append(cut_polygons(path, points, run, sizes))
        elif kind == _STRIP:
            parts.append(strips(run, sizes))
        elif kind == _TETRAHEDRON:  # the surface is the faces that no two share
            faces = run.reshape(-1, 4)[:, [0, 2, 1, 0, 1, 3, 1, 2, 3, 0, 3, 2]].reshape(-1, 3)
            _, at, uses = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
            parts.append(faces[np.sort(at[uses == 1])])
        else:
            raise FileError(path, f"has cells of type {kind:g}: extract its surface as polygons")
    return np.vstack(parts)
