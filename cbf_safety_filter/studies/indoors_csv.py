"""Reading the ``indoors.csv`` that a campaign in a room wrote before it kept a results folder.

That file holds no settings, and each of its distances is a share of what was promised. So the rows
that it gives are in standoffs.
"""

import csv
import math
from pathlib import Path

from cbf_safety_filter.body.text import read_text
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.studies.results import Plan, Results, Row

FILE = "indoors.csv"
_HEADER = "seed,craft,exact,wall,body,pair,speed,uncertified,unfireable"
_UNKNOWN = ("x", "y", "z", "vx", "vy", "vz", "closest_time", "thrust_share", "delta_v")


def indoors_file(path: Path) -> Path | None:
    """The file, given it under any name or its folder."""
    if not (file := path / FILE if path.is_dir() else path).is_file():
        return None
    with file.open("rb") as stream:
        return file if stream.read(len(_HEADER)) == _HEADER.encode() else None


def read_indoors(file: Path) -> Results:
    rows = []
    for number, line in enumerate(read_text(file).splitlines()[1:], start=2):
        try:
            rows += [_row(*next(csv.reader([line])))] if line.strip(" ,") else []
        except (csv.Error, KeyError, TypeError, ValueError):
            raise FileError(file, "is not a flight's row; delete that line", number) from None
    seed = rows[0].seed // 1_000_000 if rows else 0
    kinds = tuple(dict.fromkeys(row.kind for row in rows))
    return Results(Plan({}, "", len(rows), seed, ("ram",), True, kinds), tuple(rows))


def _row(*cells: str) -> Row:
    seed, craft, exact, *shares, uncertified, unfired = cells
    wall, body, pair, speed = map(float, shares)
    kept = min(wall, body, pair) >= 1 and speed <= 1 and not (int(uncertified) or int(unfired))
    return Row(
        **dict.fromkeys((*_UNKNOWN, "changed_share"), math.nan),  # type: ignore[arg-type]
        seed=int(seed),
        kind={"true": "no errors", "false": "with errors"}[exact.lower()],
        planner="ram",
        aim="random",
        oriented=True,
        steps=0,
        outcome="completed",
        closest=min(wall, body),
        uncertified_steps=int(uncertified),
        violation=not kept,
        craft=int(craft),
        separation=2 * pair,
        wall_closest=wall,
        body_closest=body,
        speed_share=speed,
        unfired=int(unfired),
    )
