"""A script: ``dsk_child.py DSK ANSWER.npz MAX_PLATES``. It imports nothing of the package.

The answer holds a ``problem``; or ``counts`` and, within the limit, ``vertices``, ``plates`` and
the ``surfaces`` that the plates belong to.
"""

import os
import sys
from typing import Any

import numpy as np

_PLATE_MODEL = 2


def _segments(spice: Any, path: str, max_plates: int) -> dict[str, Any]:
    handle, size = spice.dasopr(path), os.path.getsize(path)
    segments, surfaces, frames, seen = [], [], set(), set()
    vertex_count = plate_count = 0
    segment = spice.dlabfs(handle)
    while True:
        facts = spice.dskgd(handle, segment)
        if facts.dtype != _PLATE_MODEL:
            return {"problem": f"has a segment of type {facts.dtype}: give a plate model (type 2)"}
        frames.add((facts.center, facts.frmcde))
        surfaces.append(facts.surfce)
        vertices, plates = spice.dskz02(handle, segment)
        segments.append((segment, vertices, plates, vertex_count))
        vertex_count, plate_count = vertex_count + vertices, plate_count + plates
        if plate_count > max_plates:
            return {"counts": (vertex_count, plate_count)}
        fits = min(vertices, plates) > 0 and 24 * vertex_count + 12 * plate_count < size
        if not fits or segment.ibase in seen:
            return {"problem": "is cut short or damaged: its segments do not fit in it"}
        seen.add(segment.ibase)
        if segment.fwdptr < 0:
            break
        segment = spice.dlafns(handle, segment)
    if len(frames) > 1:
        return {"problem": "holds several bodies or frames: give a DSK of one"}
    points = [spice.dskv02(handle, part, 1, count) for part, count, _, _ in segments]
    indices = [
        np.asarray(spice.dskp02(handle, part, 1, count), np.int64) + (offset - 1)
        for part, _, count, offset in segments
    ]
    return {
        "counts": (vertex_count, plate_count),
        "vertices": np.vstack(points),
        "plates": np.vstack(indices),
        "surfaces": np.repeat(surfaces, [len(part) for part in indices]),
    }


def main(path: str, answer: str, max_plates: str) -> None:
    import spiceypy

    try:
        found = _segments(spiceypy, path, int(max_plates))
    except spiceypy.utils.exceptions.SpiceyError as error:
        found = {"problem": f"is cut short or damaged: {getattr(error, 'short', '') or 'no data'}"}
    np.savez(answer, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
