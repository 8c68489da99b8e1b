"""STL, through trimesh. It takes a text that is cut short as whole, so the facets are counted."""

import io
import os
import re
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body.readers.mesh import Mesh, check_limit, checked_binary
from cbf_safety_filter.body.readers.rows import keyword_lines
from cbf_safety_filter.body.shape import MAX_PLATES, Array
from cbf_safety_filter.body.text import FilePath, head_text, text_blocks
from cbf_safety_filter.errors import FileError

# A table's title may start with "solid" too.
TEXT_MARK = re.compile(r"\s*solid\b.*?\s(facet\s+(normal|outer)|endsolid)", re.I | re.DOTALL)

_NOT_OF_A_FACET = re.compile(r"(?:solid|#).*")
_HEADER, _RECORD = 84, 50  # bytes


def is_binary_stl(stream: BinaryIO) -> bool:
    """The format has no mark, and its header may start with "solid": only the size tells."""
    stated, held = _counts(stream)
    return 0 < stated == held <= MAX_PLATES


def read_binary_stl(stream: BinaryIO, path: FilePath) -> Mesh:
    from trimesh.exchange.stl import load_stl_binary

    stated, held = _counts(stream)
    check_limit(path, 0, stated)
    stream.seek(size := _HEADER + stated * _RECORD)
    rest = stream.read()  # writers pad the end, but a whole record more may be a plate
    if not 0 < stated <= held or (held > stated and rest.strip(b"\0\x1a \r\n")):
        problem = "is cut short" if held < stated else "is damaged or empty"
        raise FileError(path, f"{problem}: it holds {max(0, held)} plates of {stated} stated")
    stream.seek(0)
    header = stream.read(_HEADER - 4).decode(errors="replace").replace("\0", "\n")
    stream.seek(0)
    loaded = load_stl_binary(io.BytesIO(stream.read(size)) if rest else stream)
    plates = loaded["faces"].astype(np.int64, copy=False)
    return checked_binary(path, Mesh(loaded["vertices"], plates, "binary STL", header))


def read_text_stl(stream: BinaryIO, path: FilePath) -> Mesh:
    """A block of facets at a time, as trimesh holds several copies of its text."""
    header, parts, rest, line = head_text(stream), [], "", 1
    for block in text_blocks(stream, path):
        header += keyword_lines(block)
        facets, end, rest = (rest + _NOT_OF_A_FACET.sub("", block.lower())).rpartition("endfacet")
        parts.append(_corners(path, facets + end, line))
        line += facets.count("\n")
        check_limit(path, 0, sum(map(len, parts)) // 3, line)
    if rest.split()[-1:] != ["end"] or "vertex" in rest:  # what is left of endsolid
        raise FileError(path, "is cut short: it ends before endsolid", line)
    if not len(vertices := np.vstack(parts)):
        raise FileError(path, "has no plates")
    return Mesh(vertices, np.arange(len(vertices)).reshape(-1, 3), "text STL", header)


def _corners(path: FilePath, facets: str, line: int) -> Array:
    """Three rows for each facet of a text that starts on ``line``."""
    from trimesh.exchange.stl import load_stl_ascii

    count = facets.count("endfacet")
    try:
        # With no word "normal", it leaves the normals unread, which some writers give as NaN.
        plain = facets.replace("normal", "").replace("d+", "e+").replace("d-", "e-")
        text = f"solid\n{plain}\nendsolid"
        corners = load_stl_ascii(io.BytesIO(text.encode())).get("vertices", np.empty((0, 3)))
        if len(corners) == facets.count("vertex") == 3 * count and np.isfinite(corners).all():
            return corners
    except ValueError:
        pass
    for facet in facets.split("endfacet")[:-1] if count > 1 else ():  # to find its line
        _corners(path, facet + "endfacet", line)
        line += facet.count("\n")
    line += facets[: facets.find("facet")].count("\n")
    problem = "this facet needs three lines of 'vertex' and three finite numbers, as 1.5 or 2e3"
    raise FileError(path, problem, line)


def _counts(stream: BinaryIO) -> tuple[int, int]:
    """The plates that the header states, and those that a file of this size can hold."""
    stream.seek(_HEADER - 4)
    stated = int.from_bytes(stream.read(4), "little")
    return stated, (stream.seek(0, os.SEEK_END) - _HEADER) // _RECORD
