"""PLY. trimesh decodes the binary form, if its polygons are all of one size.

Text is read as any table is: trimesh takes thrice as long, and does not check it.
"""

import re
import struct
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.mesh import (
    Mesh,
    check_limit,
    checked_binary,
    cut_polygons,
    no_surface,
    triangles,
    unread,
)
from cbf_safety_filter.body.readers.rows import Rows, Table, shown
from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.text import FilePath, head_text
from cbf_safety_filter.errors import FileError

MARK = re.compile(r"\s*ply\s+(format|comment|obj_info)\s", re.IGNORECASE)

_END = r"[\r\n][ \t]*end_header[ \t]*(?:\r*\n|\r|$)"
_HEADER_ROW = re.compile(r"(ply|format|comment|obj_info|element|property|end_header)\b", re.I)
# Besides vertices and faces, the elements that hold no surface.
_KNOWN = re.compile("vertex|face|edge|material|camera|multi_texture_(vertex|face)")
_MAX_HEADER = 1 << 16  # bytes
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CODES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float": "f", "float32": "f", "double": "d", "float64": "d"},
}
_INDEX_NAMES = ("vertex_indices", "vertex_index")
_Polygons = tuple[NDArray[Any], NDArray[Any], Indices]  # vertices, a run of indices, and widths


@dataclass
class _Element:
    count: int
    # Each property's struct code. A list has two: its length's, then its items'.
    properties: dict[str, str] = field(default_factory=dict)


def read_ply(stream: BinaryIO, path: FilePath) -> Mesh:
    header, *rest = re.split(_END, head_text(stream, _MAX_HEADER), maxsplit=1)
    if not rest:
        raise FileError(path, "is cut short: it ends before end_header")
    order, elements = _parse_header(path, header)
    check_limit(path, elements["vertex"].count, elements["face"].count)
    notes = [no_surface("its edges")] if elements.get("edge", _Element(0)).count else []
    if not order:
        return Mesh(*_read_text(Rows(stream, path), elements), "text PLY", header, notes=notes)
    end = re.search(_END.encode(), stream.read(_MAX_HEADER))
    found = _even(stream) or _uneven(stream, end.end() if end else 0, order, elements)
    if found is None or found[2].min() < 3:
        raise FileError(path, "is cut short or damaged: its data does not match its PLY header")
    mesh = Mesh(found[0], cut_polygons(path, *found), "binary PLY", header, notes=notes)
    return checked_binary(path, mesh)


def _parse_header(path: FilePath, header: str) -> tuple[str, dict[str, _Element]]:
    order, elements = None, {}
    element = None
    for line, row in enumerate(header.split("\n"), 1):
        match row.split():
            case [] | ["ply" | "PLY"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count] if re.fullmatch(r"\d{1,18}", count):
                if name in elements or (int(count) and not _KNOWN.fullmatch(name)):
                    raise unread(path, f"a further element, {shown(name)}", line)
                element = elements[name] = _Element(int(count))
            case ["property", *_, name] if element and name in element.properties:
                raise FileError(path, f"has the property {shown(name)} twice: keep one", line)
            case ["property", kind, name] if element and kind in _CODES:
                element.properties[name] = _CODES[kind]
            case ["property", "list", size, kind, name] if element and {size, kind} <= set(_CODES):
                element.properties[name] = _CODES[size] + _CODES[kind]
            case _:
                raise FileError(path, f"{shown(row)} does not belong in a PLY header", line)
    vertex, face = (elements.get(name, _Element(0)) for name in ("vertex", "face"))
    if order is None:
        raise FileError(path, "has no format line in its PLY header")
    scalars = all(len(code) == 1 for code in vertex.properties.values())
    if not (vertex.count and scalars and set("xyz") <= set(vertex.properties)):
        raise FileError(path, "has no vertices with plain x, y and z properties")
    if not face.count or not any(len(face.properties.get(n, "")) == 2 for n in _INDEX_NAMES):
        raise FileError(path, "has no faces: a point cloud must be meshed first")
    return order, elements


def _read_text(rows: Rows, elements: dict[str, _Element]) -> tuple[NDArray[Any], Indices]:
    while _HEADER_ROW.match(rows.peek()):
        rows.pop()
    for name, element in elements.items():
        table = rows.take(element.count, f"rows of element {shown(name)}")
        if name == "vertex":
            width = len(element.properties)
            table.refuse(table.widths != width, f"should have {width} numbers")
            axes = [list(element.properties).index(axis) for axis in "xyz"]
            vertices = table.values.reshape(-1, width)[:, axes]
        elif name == "face":
            polygons = _index_lists(table, element)
    rows.require_end("PLY elements")
    return vertices, triangles(polygons, vertices, 0)


def _index_lists(table: Table, element: _Element) -> Table:
    """Each face's vertex indices, from among its other properties."""
    at = table.starts
    ends = at + table.widths
    for name, code in element.properties.items():
        table.refuse(at >= ends, "has too few numbers: is it cut short?")
        sizes = table.values[at] if len(code) == 2 else np.zeros(len(at))
        table.refuse((sizes < 0) | (sizes % 1 != 0) | (at + sizes >= ends), "has a wrong length")
        widths = sizes.astype(np.int64)
        if name in _INDEX_NAMES:
            offsets = np.repeat(at + 1 - (np.cumsum(widths) - widths), widths)
            offsets += np.arange(len(offsets))
            polygons = Table(table.path, table.values[offsets], widths, table.lines)
        at = at + 1 + widths
    table.refuse(at != ends, "has too many numbers")
    return polygons


def _even(stream: BinaryIO) -> _Polygons | None:
    from trimesh.exchange.ply import load_ply

    stream.seek(0)
    with suppress(ValueError, LookupError, TypeError, ImportError), np.errstate(all="ignore"):
        loaded = load_ply(stream, fix_texture=False, skip_materials=True)
        faces = loaded["metadata"]["_ply_raw"]["face"]["data"]
        lists = faces[next(name for name in _INDEX_NAMES if name in faces.dtype.names)]
        if (lists["f0"] == lists["f1"].shape[1]).all():
            indices = lists["f1"].astype(np.int64, casting="same_kind").ravel()
            return loaded["vertices"], indices, lists["f0"].astype(np.int64)
    return None


def _uneven(
    stream: BinaryIO, at: int, order: str, elements: dict[str, _Element]
) -> _Polygons | None:
    """Value by value, for a mix of triangles and larger polygons, which trimesh cannot read."""
    stream.seek(0)
    data = stream.read()
    axes, indices, widths = {axis: array("d") for axis in "xyz"}, array("q"), array("q")
    values = (
        (name, key, code)
        for name, element in elements.items()
        for _ in range(element.count if element.properties else 0)
        for key, code in element.properties.items()
    )
    try:
        for name, key, code in values:
            (value,) = struct.unpack_from(order + code[0], data, at)
            at += struct.calcsize(order + code[0])
            if code[1:]:
                items = f"{order}{value}{code[1]}"
                if name == "face" and key in _INDEX_NAMES:
                    indices.extend(struct.unpack_from(items, data, at))
                    widths.append(value)
                at += struct.calcsize(items)
            elif name == "vertex" and key in axes:
                axes[key].append(value)
    except (struct.error, TypeError, OverflowError):
        return None
    if at > len(data) or data[at:].strip():
        return None
    return np.column_stack(list(axes.values())), np.array(indices), np.array(widths)
