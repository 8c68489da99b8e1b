"""SPICE DSK plate models (type 2), through SpiceyPy."""

import shutil
import tempfile
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from cbf_safety_filter.body.readers.mesh import Mesh, check_limit, checked_binary
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError, require

_RECORD = 1024  # bytes
_PLATE_MODEL = 2


def read_dsk(stream: BinaryIO, path: FilePath) -> Mesh:
    """All segments, as one mesh."""
    spice = require("spiceypy", "spice")
    # SPICE opens files by name: uncompressed ones, with short and plain names.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "shape.bds")
        stream.seek(0)
        with copy.open("wb") as target:
            shutil.copyfileobj(stream, target)
        size = copy.stat().st_size
        if size % _RECORD:
            raise FileError(path, "is cut short: it ends within a DSK record")
        try:
            handle = spice.dasopr(str(copy))
            try:
                return checked_binary(path, _read_segments(spice, handle, path, size))
            finally:
                spice.dascls(handle)
        except spice.utils.exceptions.SpiceyError as error:
            cause = getattr(error, "short", "") or "no segment"
            raise FileError(path, f"is cut short or damaged: {cause}") from None


def _read_segments(spice: ModuleType, handle: int, path: FilePath, size: int) -> Mesh:
    segments, frames, seen = [], set(), set()
    vertex_count = plate_count = 0
    segment = spice.dlabfs(handle)
    while True:
        facts = spice.dskgd(handle, segment)
        if facts.dtype != _PLATE_MODEL:
            raise FileError(path, f"has a segment of type {facts.dtype}: give a plate model (2)")
        frames.add((facts.center, facts.frmcde))
        vertices, plates = spice.dskz02(handle, segment)
        segments.append((segment, vertices, plates, vertex_count))
        vertex_count, plate_count = vertex_count + vertices, plate_count + plates
        check_limit(path, vertex_count, plate_count)
        fits = min(vertices, plates) > 0 and 24 * vertex_count + 12 * plate_count < size
        if not fits or segment.ibase in seen:
            raise FileError(path, "is cut short or damaged: its segments do not fit in it")
        seen.add(segment.ibase)
        if segment.fwdptr < 0:
            break
        segment = spice.dlafns(handle, segment)
    if len(frames) > 1:
        raise FileError(path, "holds several bodies or frames: give a DSK of one")
    return Mesh(
        np.vstack([spice.dskv02(handle, part, 1, count) for part, count, _, _ in segments]),
        np.vstack(
            [
                np.asarray(spice.dskp02(handle, part, 1, count), np.int64) + (offset - 1)
                for part, _, count, offset in segments
            ]
        ),
        "SPICE DSK",
        units="km",
    )
