"""From a name or a file to a checked shape, in metres."""

import logging
import os
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbf_safety_filter.body import eros
from cbf_safety_filter.body.cleaning import TOLERANCE, merge_vertices, repair
from cbf_safety_filter.body.ellipsoid import ellipsoid
from cbf_safety_filter.body.entries import (
    BUILT_IN,
    WANTED,
    is_built_in,
    lengths,
    listed,
    split_place,
)
from cbf_safety_filter.body.quantities import metres_in
from cbf_safety_filter.body.readers import label
from cbf_safety_filter.body.readers.formats import read_mesh
from cbf_safety_filter.body.readers.mesh import LEFT_OUT, MAX_BYTES, check_limit
from cbf_safety_filter.body.readers.scale import scale_of
from cbf_safety_filter.body.room import box
from cbf_safety_filter.body.shape import MAX_COORDINATE, Array, Indices, Shape
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import ConfigError, FileError

OPEN_MESH = "is not closed: as a body it is an obstacle, but gives no inside test and no gravity"

_MIN_SIZE = 1e-6  # m
_log = logging.getLogger(__name__)


Arrays = tuple[ArrayLike, ArrayLike]  # vertices, and three indices of them for each plate


class Meshed(Protocol):
    """A ``trimesh.Trimesh``, for one."""

    @property
    def vertices(self) -> Any: ...
    @property
    def faces(self) -> Any: ...


def load_shape(
    source: FilePath | Sequence[FilePath] | Arrays | Meshed, units: str | None = None
) -> Shape:
    """Load ``"eros"``, ``"sphere:R"``, ``"ellipsoid:A,B,C"`` (semi-axes), a box, or a mesh.

    ``"box:X,Y,Z"`` gives the sides of a box about the origin, and six numbers give two corners.
    ``@X,Y,Z`` after a name or a path moves its origin there, in metres.

    Args:
        source: a built-in name, the path of a shape file, or a list of those. The manual lists
            the formats. Or ``(vertices, faces)``, or a trimesh.
        units: any unit of length. A file needs it unless it states its own. If no file is named,
            it is that of the built-in sizes or the arrays, which are otherwise in metres.

    Raises:
        FileError: the file is missing, damaged or too large, or its units are unknown.
        ConfigError: ``units`` or a built-in name is malformed.
    """
    if hasattr(source, "vertices") and hasattr(source, "faces"):
        mesh: Any = source
        source = mesh.vertices, mesh.faces
    if (
        isinstance(source, tuple)
        and len(source) == 2
        and not isinstance(source[0], str | os.PathLike)
    ):
        shape = _from_arrays(Shape(*source), _checked(units) or "m")  # type: ignore[arg-type]
    else:
        shape = load_entries(listed(source), units)
    if not shape.closed:
        _log.warning("%s %s", shape.name, OPEN_MESH)
    return shape


def load_entries(entries: Sequence[str], units: str | None, beside: Sequence[str] = ()) -> Shape:
    """One shape of them all, whether closed or not. ``units`` are for those ``beside`` them too."""
    if not entries:
        raise ConfigError("shape", "", WANTED)
    given, parts = _checked(units), []
    of_sizes = given if all(map(is_built_in, [*entries, *beside])) else None
    for entry in entries:
        source, place = split_place(entry)
        offset = lengths(place or "0,0,0")
        if len(offset) != 3 or max(map(abs, offset)) > MAX_COORDINATE / 2:
            raise ConfigError("shape", entry, "place it with three numbers, as @1,0.5,0 in metres")
        if is_built_in(source):
            shape = _built_in(source.strip().lower(), of_sizes)
        else:
            shape = _load_file(os.path.expanduser(source), given)
        if len(entries) == 1 and not place:
            return shape
        parts.append((shape, np.array(offset), shape.name + (place and f"@{place}")))
        check_limit(entry, 0, sum(len(part[0].plates) for part in parts))
    shapes, offsets, names = zip(*parts, strict=True)
    starts = np.cumsum([0, *(len(shape.vertices) for shape in shapes)])
    moves = np.repeat(offsets, np.diff(starts), axis=0)
    inner = [shape.vertices if shape.inscribed is None else shape.inscribed for shape in shapes]
    return Shape(
        np.vstack([shape.vertices for shape in shapes]) + moves,
        np.vstack([shape.plates + start for shape, start in zip(shapes, starts, strict=False)]),
        " + ".join(names if len(names) < 5 else [*names[:3], f"{len(names) - 3} more"]),
        tuple(f"{note} [{shape.name}]" for shape in shapes for note in shape.notes),
        np.vstack(inner) + moves,
    )


def _checked(units: object) -> str | None:
    if units is None or units == "":
        return None
    if not (isinstance(units, str) and metres_in(units)):
        raise ConfigError("units", units, "give a unit of length, as km, m, mm or in")
    return units.strip().lower()


def _built_in(name: str, units: str | None) -> Shape:
    if name == "eros":
        if units and metres_in(units) != metres_in("km"):
            raise ConfigError("units", units, "the bundled Eros is in km: leave the units out")
        mesh = read_mesh(eros.SHAPE_FILE, MAX_BYTES)  # clean as it is
        return Shape(mesh.vertices * metres_in("km"), mesh.plates, name, ("bundled",))
    kind, _, words = name.partition(":")
    sizes = lengths(words, units or "m")
    if kind == "box":
        return _box(name, sizes)
    within = all(_MIN_SIZE <= size <= MAX_COORDINATE / 2 for size in sizes)
    if len(sizes) != BUILT_IN[kind].count(",") + 1 or not within:
        remedy = f"write {BUILT_IN[kind]}, with sizes above 0 in metres, and perhaps @X,Y,Z"
        raise ConfigError("shape", name, remedy)
    return ellipsoid(sizes, name)


def _box(name: str, sizes: list[float]) -> Shape:
    ends = [-size / 2 for size in sizes] + [size / 2 for size in sizes]
    if len(sizes) == 6:
        ends = np.sort(np.reshape(sizes, (2, 3)), axis=0).ravel().tolist()
    sides = np.subtract(ends[3:], ends[:3]) if len(ends) == 6 else np.zeros(3)
    if not ((sides >= _MIN_SIZE) & (sides <= MAX_COORDINATE)).all():
        remedy = "write box:X,Y,Z, with sides above 0 in metres, or the six numbers of two corners"
        raise ConfigError("shape", name, remedy)
    return box(ends[:3], ends[3:], name)


def _from_arrays(given: Shape, units: str) -> Shape:
    """Cleaned as a file's mesh is."""
    if np.ptp(given.vertices[given.plates], axis=1).max() * metres_in(units) < _MIN_SIZE:
        raise ConfigError("vertices", given.vertices, "give a mesh whose plates have some size")
    vertices, plates, _, _ = merge_vertices(given.vertices.copy(), given.plates)
    vertices, plates, _, repairs = repair(vertices * metres_in(units), plates)
    return Shape(vertices, plates, "mesh", (f"arrays, in {units}", *repairs))


def _load_file(path: str, given: str | None) -> Shape:
    if not os.path.lexists(path) and path.isalpha():
        names = ", ".join(["eros", *BUILT_IN.values()])
        raise FileError(path, f"no such file, and not a built-in shape ({names})")
    mesh = read_mesh(path, MAX_BYTES)
    scale, origin = scale_of(path, mesh, given)
    notes = [f"{mesh.format}, {origin}", *dict.fromkeys(mesh.notes)]
    count, given_vertices = len(mesh.plates), mesh.vertices
    mesh.vertices, mesh.plates, repeated, unused = merge_vertices(given_vertices, mesh.plates)
    outlying = _outlying(given_vertices, mesh.vertices) if unused else 0
    del given_vertices  # which frees the file's array, six times larger for STL
    reach = float(np.abs(mesh.vertices).max()) * scale
    if not _MIN_SIZE <= reach <= MAX_COORDINATE:
        raise FileError(path, f"reaches {reach:.3g} m from the origin, which no body does")
    mesh.vertices *= scale
    mesh.vertices, mesh.plates, closed, repairs = repair(mesh.vertices, mesh.plates)
    if repeated and mesh.format.split()[-1] not in ("STL", "ICQ"):
        notes.append(f"merged {repeated} repeated vertices")
    if outlying:
        notes.append(
            f"{LEFT_OUT}{outlying} vertices that lie beyond the surface and are in no plate: give "
            "them plates, or delete them"
        )
    elif unused:
        notes.append(f"dropped {unused} unused vertices")
    shape = Shape(mesh.vertices, mesh.plates, label.plain_path(path).stem, (*notes, *repairs))
    vars(shape)["closed"] = closed  # fills the cached property, which is slow on a large mesh
    if not closed:
        text = label.find_label(path)[1] or mesh.header
        stated = label.stated_rows(text, "FACET_TABLE|PLATE_TABLE") or 0
        if count < stated:
            raise FileError(path, f"is cut short: it has {count} of its label's {stated} plates")
        if mesh.broken_line and (unused or _ends_astray(shape.plates)):
            problem = "is cut short: the mesh is open and the last line has no end"
            raise FileError(path, f"{problem} (if it is whole, add a newline)", mesh.broken_line)
        if unused:
            _log.warning("%s is open, and %d vertices are in no plate: cut short?", path, unused)
    return shape


def _outlying(given: NDArray[Any], used: Array) -> int:
    """How many vertices lie outside the box of the used ones, as those of a lost piece may."""
    low, high = used.min(axis=0), used.max(axis=0)
    slack = TOLERANCE * np.abs(used).max()
    return int(((given < low - slack) | (given > high + slack)).any(axis=1).sum())


def _ends_astray(plates: Indices) -> bool:
    """Whether the last plate's last corner lies among plates that share neither of its edges."""
    others = plates[:-1][(plates[:-1] == plates[-1, 2]).any(axis=1)]
    return len(others) > 2 and not np.isin(others, plates[-1, :2]).any()
