"""PLY. trimesh decodes the binary form; text goes row by row, so that an error has a line."""

import re
import struct
from array import array
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.readers.mesh import Mesh, check_limit, checked_binary, fan, triangles
from cbf_safety_filter.body.readers.rows import Rows, Table, shown
from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.text import FilePath, head_text
from cbf_safety_filter.errors import FileError

_MAX_HEADER = 1 << 16  # bytes
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CODES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float": "f", "float32": "f", "double": "d", "float64": "d"},
}
_INDEX_NAMES = ("vertex_indices", "vertex_index")


@dataclass
class _Element:
    count: int
    # Each property's struct code. A list has two: its length's, then its items'.
    properties: dict[str, str] = field(default_factory=dict)


def read_ply(stream: BinaryIO, path: FilePath) -> Mesh:
    stream.seek(0)
    head = stream.read(_MAX_HEADER)
    header, mark, _ = head_text(head).partition("end_header")
    if not mark:
        raise FileError(path, "is cut short: it ends before end_header")
    order, elements = _parse_header(path, header)
    check_limit(path, elements["vertex"].count, elements["face"].count)
    if not order:
        return Mesh(*_read_text(Rows(stream, path), elements), "text PLY", header)
    end = re.search(rb"end_header[ \r]*\n", head)
    if not end:
        raise FileError(path, "is damaged: no newline follows end_header")
    loaded = _read_uniform(stream)
    if loaded is None:
        stream.seek(end.end())
        loaded = _read_mixed(stream.read(), path, order, elements)
    return checked_binary(path, Mesh(*loaded, "binary PLY", header))


def _parse_header(path: FilePath, header: str) -> tuple[str, dict[str, _Element]]:
    order, elements = None, {}
    element = None
    for line, row in enumerate(re.split(r"\r\n?|\n", header), 1):
        match row.split():
            case [] | ["ply" | "PLY"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count] if re.fullmatch(r"\d{1,18}", count):
                element = elements[name] = _Element(int(count))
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
    while (row := rows.pop()) and "end_header" not in row:
        pass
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
    return vertices, triangles(polygons, len(vertices), 0)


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


def _read_uniform(stream: BinaryIO) -> tuple[NDArray[Any], Indices] | None:
    """A whole file whose faces are all triangles. None for any other."""
    from trimesh.exchange.ply import load_ply

    stream.seek(0)
    try:
        loaded = load_ply(stream, fix_texture=False, skip_materials=True)
        faces = loaded["metadata"]["_ply_raw"]["face"]["data"]
        lists = next(faces[name] for name in _INDEX_NAMES if name in faces.dtype.names)
        if (lists["f0"] == 3).all() and lists["f1"].dtype.kind in "iu":
            return loaded["vertices"], lists["f1"].astype(np.int64)
    except Exception:  # of any kind, from deep in trimesh; the slower reader names the cause
        pass
    return None


def _read_mixed(
    data: bytes, path: FilePath, order: str, elements: dict[str, _Element]
) -> tuple[NDArray[Any], Indices]:
    """Faces of mixed sizes, which trimesh cannot read."""
    at, indices, widths = 0, array("q"), array("q")
    try:
        for name, element in elements.items():
            if all(len(code) == 1 for code in element.properties.values()):
                record = np.dtype([(key, order + code) for key, code in element.properties.items()])
                if name == "vertex":
                    points = np.frombuffer(data, record, element.count, at)
                at += element.count * record.itemsize
                continue
            for _ in range(element.count):
                for key, code in element.properties.items():
                    (size,) = struct.unpack_from(order + code[0], data, at)
                    at += struct.calcsize(order + code[0])
                    if len(code) == 2:
                        items = f"{order}{size}{code[1]}"
                        if name == "face" and key in _INDEX_NAMES:
                            indices.extend(struct.unpack_from(items, data, at))
                            widths.append(size)
                        at += struct.calcsize(items)
        whole = at <= len(data) and not data[at:].strip() and min(widths) >= 3
    except (struct.error, ValueError, TypeError, OverflowError):
        whole = False
    if not whole:
        raise FileError(path, "is cut short or damaged: its data does not match its PLY header")
    vertices = np.column_stack([points[axis] for axis in "xyz"])
    return vertices, fan(path, np.array(indices), np.array(widths))
