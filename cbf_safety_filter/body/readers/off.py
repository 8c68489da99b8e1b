"""Geomview's OFF. trimesh would fan its concave polygons, so it is read as any table is."""

import re
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body.readers.mesh import Mesh, check_limit, triangles, unread
from cbf_safety_filter.body.readers.rows import Rows, Table, shown
from cbf_safety_filter.body.text import FilePath, head_text

# The letters before OFF announce further columns. The counts may share its line.
MARK = re.compile(
    r"(?:\s|#.*\n)*((?:ST)?C?N?4?n?OFF(?: BINARY)?)(?=[\d \t\xa0]*(?:[#\n]|$))", re.IGNORECASE
)
BARE_COUNTS = re.compile(r"(?:\s|#.*\n)*\d+[ \t]+\d+[ \t]+\d+\s")  # the keyword is optional
_UNREAD = re.compile("4|nOFF|BINARY")  # a fourth coordinate, any dimension, and binary data


def read_off(stream: BinaryIO, path: FilePath) -> Mesh:
    mark = MARK.match(head_text(stream))
    if mark and _UNREAD.search(mark[1]):
        raise unread(path, f"the keyword {mark[1]}")
    rows = Rows(stream, path)
    row = MARK.sub("", rows.pop()) or rows.pop()
    counts = re.fullmatch(r"\s*(\d{1,18})\s+(\d{1,18})(\s+\d+)?", row)
    if not counts or not int(counts[1]) or not int(counts[2]):
        raise rows.error(f"expected the counts of vertices and faces, found {shown(row)}")
    check_limit(path, int(counts[1]), int(counts[2]), rows.line)
    points = rows.take(int(counts[1]), "vertices")
    points.require_even()
    faces = rows.take(int(counts[2]), "faces")
    rows.require_end("faces")
    # A face is its count, that many indices, and perhaps a colour.
    sizes = faces.values[faces.starts]
    faces.refuse((sizes >= faces.widths) | (sizes < 0), "has too few indices: is it cut short?")
    widths = sizes.astype(np.int64)
    place = np.arange(len(faces.values)) - np.repeat(faces.starts, faces.widths)
    indices = faces.values[(place > 0) & (place <= np.repeat(widths, faces.widths))]
    vertices = points.columns(0, 3)
    plates = triangles(Table(path, indices, widths, faces.lines), vertices, 0)
    return Mesh(vertices, plates, "OFF", rows.head, broken_line=rows.broken_line)
