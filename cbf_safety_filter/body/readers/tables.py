"""Shapes as tables of text: OBJ, plate tables, Gaskell's numbered rows, ICQ and radius grids."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body.readers.foreign import SHAPE, WANTED
from cbf_safety_filter.body.readers.grid import read_grid
from cbf_safety_filter.body.readers.icq import read_icq
from cbf_safety_filter.body.readers.label import suffix
from cbf_safety_filter.body.readers.mesh import Mesh, check_limit, no_surface, triangles, unread
from cbf_safety_filter.body.readers.rows import Rows, Table, cells, is_numeric, parse, shown
from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.text import FilePath, text_blocks
from cbf_safety_filter.errors import FileError

_UNKNOWN = f"is not a shape that can be read: {WANTED[SHAPE]}"
_NOT_A_VERTEX = "should be v, then x, y and z"
_TAGGED = re.compile(r'"?[vf]"?([\s,;]|$)', re.IGNORECASE)
_WORD = re.compile(r"\w*")
_TEXTURE_AND_NORMAL = re.compile(r"/\S*")
# OBJ's other statements: those with no geometry, those with no surface, and those not read.
_IGNORED = re.compile(
    "v[ntp]|[ogs]|mg|use(mtl|map)|(mtl|map)lib|end|bevel|[cd]_interp|lod|(shadow|trace)_obj|[cs]tech"
)
_NO_SURFACE = {"l": "its lines (l rows)", "p": "its points (p rows)"}
_FREE_FORM = re.compile("cstype|deg|bmat|step|curv2?|surf|parm|trim|hole|bsp|bzp|cdc|cdp|res")
_CALL = re.compile(r"^[ \t]*call[ \t]+\S+\.(obj|mod)\b", re.MULTILINE)


def read_table(stream: BinaryIO, path: FilePath) -> Mesh:
    """Any of the layouts, told apart by their first rows."""
    # Rows of v and f come with no count, so a quick pass makes one.
    vertices = plates = 0
    for text in text_blocks(stream, path):
        vertices, plates = vertices + text.count("\nv "), plates + text.count("\nf ")
        check_limit(path, vertices, plates)

    rows = Rows(stream, path)
    if rows.peek() and (call := _CALL.search(rows.head)):  # which would pass for a title
        raise unread(path, f"the statement {shown(call[0])}")
    rows.skip_title(lambda row: is_numeric(row) or _TAGGED.match(row), _UNKNOWN)
    if _TAGGED.match(rows.peek()):
        mesh = _read_tagged(rows, [])
    elif len(cells(rows.peek())) > 2:
        mesh = read_grid(rows, _UNKNOWN)
    else:
        counts = _counts(rows)
        tagged = _TAGGED.match(rows.peek())
        mesh = _read_tagged(rows, counts) if tagged else _read_counted(rows, *counts)
    return replace(mesh, header=rows.head, broken_line=rows.broken_line)


def _counts(rows: Rows) -> list[int]:
    row = rows.pop()
    match = re.fullmatch(r'"?(\d{1,18})(?:[\s,;"]+(\d{1,18}))?[\s,;"]*', row)
    if not match:
        raise rows.error(f"{shown(row)} is not a line of counts, so this {_UNKNOWN}")
    return [int(count) for count in match.groups() if count]


def _read_tagged(rows: Rows, counts: list[int]) -> Mesh:
    skipped: set[str] = set()
    points, polygons = _gather(rows, skipped)
    if not len(points) or not len(polygons):
        missing = "f rows (plates)" if len(points) else "v rows (vertices)"
        raise rows.error(f"has no {missing}: is it cut short, or a point cloud?")
    for count, table in zip(counts, (points, polygons), strict=False):
        if len(table) != count:
            raise rows.error(f"has {len(table)} rows where its count says {count}: cut short?")
    vertices = points.columns(0, 3)
    # OBJ allows a weight, which is 1 for a polygon mesh, or a colour.
    weighted = (points.widths == 4) & (points.values[points.starts + points.widths - 1] == 1)
    points.refuse(~(np.isin(points.widths, (3, 6, 7)) | weighted), _NOT_A_VERTEX)
    is_obj = suffix(rows.path) == ".obj"
    if is_obj and polygons.values.min() < 0:  # counted back from the latest vertex
        latest = np.repeat(np.searchsorted(points.lines, polygons.lines), polygons.widths)
        relative = (polygons.values < 0) & (polygons.values >= -latest)
        polygons.values[relative] += latest[relative] + 1
    plates = _plates(polygons, vertices, usual_base=1 if is_obj else None)
    notes = [no_surface(what) for word, what in _NO_SURFACE.items() if word in skipped]
    return Mesh(vertices, plates, "OBJ" if is_obj else "plate table", notes=notes)


def _gather(rows: Rows, skipped: set[str]) -> tuple[Table, Table]:
    """The v rows and the f rows. ``skipped`` gains the statements that have no surface."""
    parts: dict[str, list[Table]] = {"v": [], "f": []}
    vertices = plates = 0
    for texts, lines in rows.blocks():
        for tag, text, numbered in _sorted_by_tag(rows.path, texts, lines, skipped):
            if tag == "f" and "/" in text:
                text = _TEXTURE_AND_NORMAL.sub("", text)
            table = parse(rows.path, text.split("\n"), numbered)
            table.refuse((table.widths > 7) & (tag == "v"), _NOT_A_VERTEX)
            parts[tag].append(table)
            vertices += len(table) if tag == "v" else 0
            plates += int((table.widths - 2).sum()) if tag == "f" else 0
        check_limit(rows.path, vertices, plates, rows.line)
    return Table.join(rows.path, parts.pop("v")), Table.join(rows.path, parts.pop("f"))


def _sorted_by_tag(
    path: FilePath, texts: list[str], lines: Indices, skipped: set[str]
) -> Iterator[tuple[str, str, Indices]]:
    """For v and for f: the text of those rows without the tag, and their line numbers."""
    tag, text = texts[0][0], "\n" + "\n".join(texts)
    if tag in "vf" and text.count(f"\n{tag} ") == len(texts):  # as nearly every block is
        yield tag, text.replace(f"\n{tag} ", "\n")[1:], lines
        return
    found: dict[str, list[int]] = {"v": [], "f": []}
    for index, row in enumerate(texts):
        if row[1:2] == " " and row[0] in found:
            found[row[0]].append(index)
        elif row[:3] in ("vn ", "vt "):
            continue
        elif _TAGGED.match(row):
            texts[index] = row = row.lstrip('"')
            found[row[0].lower()].append(index)
        elif (word := _WORD.findall(row)[0].lower()) in _NO_SURFACE:
            skipped.add(word)
        elif _FREE_FORM.fullmatch(word):
            raise unread(path, f"a free-form curve or surface ({word})", int(lines[index]))
        elif not _IGNORED.fullmatch(word):
            problem = f"expected a v or an f row, found {shown(row)}: delete it, or put # before it"
            raise FileError(path, problem, int(lines[index]))
    for tag, indices in found.items():
        if indices:
            yield tag, "\n".join([texts[index][1:] for index in indices]), lines[indices]


def _read_counted(rows: Rows, vertex_count: int, plate_count: int | None = None) -> Mesh:
    check_limit(rows.path, vertex_count, plate_count or 0, rows.line)
    if vertex_count == 0:
        raise rows.error("has no vertices")
    points = rows.take(vertex_count, "vertices")
    points.require_even()
    numbered = points.widths[0] > 3 and points.is_numbered()
    if plate_count is None:
        if len(cells(rows.peek())) > 1 and not (numbered and vertex_count > 1):
            return read_icq(rows, vertex_count, points)
        if not rows.peek():
            raise rows.error("is cut short: it ends before the plates")
        plate_count = _counts(rows)[0]
        check_limit(rows.path, 0, plate_count, rows.line)
    if not numbered:
        points.refuse(points.widths > 3, "should be x, y and z, or those after the row's number")
    vertices = points.columns(int(numbered), 3)
    polygons = rows.take(plate_count, "plates")
    rows.require_end("plates")
    if plate_count == 0:
        raise rows.error("has no plates")
    sized = (polygons.values[polygons.starts] == polygons.widths - 1).all()
    if polygons.widths[0] > 3 and (
        sized or (polygons.is_numbered() and plate_count > 1) or numbered
    ):
        polygons = polygons.without_first_column()
    base = int(points.values[0]) if numbered else None
    return Mesh(vertices, _plates(polygons, vertices, base), "plate table")


def _plates(polygons: Table, vertices: Array, usual_base: int | None) -> Indices:
    """Triangles, from indices that may count from 0 or from 1."""
    count = len(vertices)
    zeros, lasts = (int((polygons.values == index).sum()) for index in (0, count))
    if zeros or lasts:  # with both, the rarer one is the mistake
        return triangles(polygons, vertices, 0 if zeros > lasts else 1)
    # The first vertex or the last is unused. The wrong reading joins vertices that lie far apart.
    plates = triangles(polygons, vertices, 1)
    span = [
        sum(_lengths(vertices[shift:], plates, k, k - 1).sum() for k in range(3))
        for shift in (0, 1)
    ]
    if usual_base is not None:
        shift = 1 - usual_base
        if len(plates) > 16 and span[1 - shift] < 0.5 * span[shift]:
            shift = 1 - shift
    elif min(span) < 0.9 * max(span):
        shift = int(span[1] < span[0])
    else:
        problem = "its indices could count from 0 or from 1: delete the unused first or last vertex"
        raise FileError(polygons.path, problem)
    return triangles(polygons, vertices, 0) if shift else plates


def _lengths(vertices: Array, polygons: Indices, first: int, second: int) -> Array:
    with np.errstate(over="ignore"):
        gaps = vertices[polygons[:, first]] - vertices[polygons[:, second]]
        return np.linalg.norm(gaps, axis=1)
