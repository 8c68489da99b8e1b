"""From a name or a file to a checked shape, in metres."""

import logging
import os
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body import eros
from cbf_safety_filter.body.cleaning import merge_vertices, repair
from cbf_safety_filter.body.ellipsoid import ellipsoid
from cbf_safety_filter.body.quantities import quantity
from cbf_safety_filter.body.readers import label, stl
from cbf_safety_filter.body.readers.dsk import read_dsk
from cbf_safety_filter.body.readers.mesh import Mesh
from cbf_safety_filter.body.readers.ply import read_ply
from cbf_safety_filter.body.readers.tables import read_table
from cbf_safety_filter.body.shape import MAX_COORDINATE, Indices, Shape
from cbf_safety_filter.body.text import FilePath, head_text, open_bytes
from cbf_safety_filter.errors import ConfigError, FileError

MAX_BYTES = 2 << 30  # after decompression
OPEN_MESH = "is not closed: it is an obstacle, but gives no inside test and no gravity"
AS_GIVEN = "as given"  # of units that nothing in the file confirms

_BUILT_IN = {"sphere": "sphere:RADIUS", "ellipsoid": "ellipsoid:A,B,C"}
_MIN_SIZE = 1e-6  # m
_HOW = "--units, shape_units or load_shape's units"
_log = logging.getLogger(__name__)


def is_built_in(source: FilePath) -> bool:
    """Whether ``source`` names a built-in body, and not a file."""
    if not isinstance(source, str):
        return False
    name = source.strip().lower()
    return name == "eros" or name.startswith(tuple(f"{kind}:" for kind in _BUILT_IN))


def load_shape(source: FilePath, units: str | None = None) -> Shape:
    """Load ``"eros"``, ``"sphere:R"``, ``"ellipsoid:A,B,C"`` (semi-axes), or a shape file.

    Args:
        source: a built-in name, or the path of an OBJ, PLY, STL, plate table, ICQ or SPICE DSK
            file, which may be gzipped.
        units: "km" or "m". A file needs them unless its label or its format gives them.
            Spheres and ellipsoids are in metres by default.

    Raises:
        FileError: the file is missing, damaged or too large, or its units are unknown.
        ConfigError: ``units`` or a built-in name is malformed.
    """
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise ConfigError("shape", source, f"give a file, eros, {' or '.join(_BUILT_IN.values())}")
    given = label.unit_name(units) if isinstance(units, str) else None
    if given is None and units not in (None, ""):
        raise ConfigError("units", units, "give km or m")
    if is_built_in(source):
        return _built_in(str(source).strip().lower(), given)
    if not os.path.lexists(source) and str(source).isalpha():
        names = ", ".join(["eros", *_BUILT_IN.values()])
        raise FileError(source, f"no such file, and not a built-in shape ({names})")
    return _load_file(os.path.expanduser(source), given)


def _built_in(name: str, units: str | None) -> Shape:
    if name == "eros":
        if units == "m":
            raise ConfigError("units", units, "the bundled Eros is in km: leave the units out")
        mesh = _read(eros.SHAPE_FILE)  # clean as it is
        return Shape(mesh.vertices * label.METRES["km"], mesh.plates, name, ("bundled",))
    kind, _, words = name.partition(":")
    unit = units or ("km" if words.endswith("km") else "m")  # in 3,2,1km it is that of all three
    try:
        sizes = [quantity(word, unit) * label.METRES[unit] for word in words.split(",")]
    except ValueError:
        sizes = []
    within = all(_MIN_SIZE <= size <= MAX_COORDINATE / 2 for size in sizes)
    if len(sizes) != _BUILT_IN[kind].count(",") + 1 or not within:
        raise ConfigError("shape", name, f"write {_BUILT_IN[kind]}, with sizes above 0 in metres")
    return ellipsoid(sizes, name)


def _load_file(path: str, given: str | None) -> Shape:
    mesh = _read(path)
    label_name, label_text = label.find_label(path)
    units, origin = _units(path, mesh, given, label_name, label_text)
    notes = [f"{mesh.format}, in {units} ({origin})"]
    count = len(mesh.plates)
    # Rebinding the mesh's arrays frees the file's, which for STL are six times larger.
    mesh.vertices, mesh.plates, repeated, unused = merge_vertices(mesh.vertices, mesh.plates)
    reach = float(np.abs(mesh.vertices).max()) * label.METRES[units]
    if not _MIN_SIZE <= reach <= MAX_COORDINATE:
        raise FileError(path, f"reaches {reach:.3g} m from the origin, which no body does")
    mesh.vertices *= label.METRES[units]
    mesh.vertices, mesh.plates, closed, repairs = repair(mesh.vertices, mesh.plates)
    if repeated and "STL" not in mesh.format and mesh.format != "ICQ":
        notes.append(f"merged {repeated} repeated vertices")
    if unused:
        notes.append(f"dropped {unused} unused vertices")
    shape = Shape(mesh.vertices, mesh.plates, label.plain_path(path).stem, (*notes, *repairs))
    vars(shape)["closed"] = closed  # fills the cached property, which is slow on a large mesh
    if not closed:
        stated = label.stated_rows(label_text or mesh.header, "FACET_TABLE|PLATE_TABLE") or 0
        if count < stated:
            raise FileError(path, f"is cut short: it has {count} of its label's {stated} plates")
        if mesh.broken_line and (unused or _ends_astray(shape.plates)):
            problem = "is cut short: the mesh is open and the last line has no end"
            raise FileError(path, f"{problem} (if it is whole, add a newline)", mesh.broken_line)
        doubt = f". {unused} vertices are in no plate: is it cut short?" if unused else ""
        _log.warning("%s %s%s", path, OPEN_MESH, doubt)
    return shape


def _ends_astray(plates: Indices) -> bool:
    """Whether the last plate's last corner lies among plates that share neither of its edges."""
    others = plates[:-1][(plates[:-1] == plates[-1, 2]).any(axis=1)]
    return len(others) > 2 and not np.isin(others, plates[-1, :2]).any()


def _read(path: FilePath) -> Mesh:
    with open_bytes(path, MAX_BYTES) as stream:
        return _read_any(stream, path)


def _read_any(stream: BinaryIO, path: FilePath) -> Mesh:
    """The content tells the format, since archives give tables any extension."""
    head = stream.read(4096)
    text = head_text(head)
    first_word = "".join(text.lower().split()[:1])
    if head.startswith(b"DAS/DSK"):
        return read_dsk(stream, path)
    if first_word == "ply":
        return read_ply(stream, path)
    if "\0" in text:
        if label.suffix(path) == ".stl" or stl.is_whole_binary_stl(stream):
            return stl.read_binary_stl(stream, path)
    elif first_word == "solid":
        return stl.read_text_stl(stream, path)
    return read_table(stream, path)


def _units(
    path: FilePath, mesh: Mesh, given: str | None, label_name: str, label_text: str
) -> tuple[str, str]:
    """The file's units, and who says so. Two sources that disagree are an error."""
    claims = [(units, "its header") for units in label.stated_units(mesh.header)]
    claims += [(units, label_name) for units in label.stated_units(label_text)]
    # ICQ is in km by custom only, so any statement overrules it.
    if mesh.units and (mesh.format != "ICQ" or not (claims or given)):
        claims = [(mesh.units, "the format")]
    stated = {units for units, _ in claims}
    if given and stated and given not in stated:
        problem = f"{claims[0][1]} says {claims[0][0]}, not {given}"
        raise FileError(path, f"{problem}: leave the units out, or correct what it says")
    if len(stated) == 1:
        return claims[0][0], f"from {claims[0][1]}"
    if given:
        return given, AS_GIVEN
    with np.errstate(over="ignore"):
        size = " x ".join(f"{side:.4g}" for side in np.ptp(mesh.vertices.astype(float), axis=0))
    problem = "states both km and m" if stated else "does not state its units"
    raise FileError(path, f"{problem}. It measures {size}: give km or m, with {_HOW}")
