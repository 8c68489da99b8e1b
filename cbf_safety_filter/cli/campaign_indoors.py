"""``cbf-safety-filter campaign --indoors``, and a campaign whose settings have a room."""

import argparse
import csv
import functools
import io
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from cbf_safety_filter.cli.options import Settings
from cbf_safety_filter.errors import ConfigError, require
from cbf_safety_filter.files import Kind, claim, replacing
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.studies.indoors import Flight, fly, fly_example

ROWS_FILE = "indoors.csv"
_DISTANCES = {"wall": "a wall", "body": "the body", "pair": "another craft"}


def run(args: argparse.Namespace, settings: Settings | None, flights: int) -> int:
    """With no ``settings``, it flies the built-in craft and rooms. It uses one process."""
    for name in ("planners", "kinds", "faults", "scheduler"):
        if getattr(args, name):
            raise ConfigError(f"--{name}", getattr(args, name), "it is not for flights in a room")
    if flights < 1 or (args.seed or 0) < 0 or (args.replay or 0) < 0:
        raise ConfigError("--flights", flights, "give at least 1, and no seed below 0")
    flown: Callable[..., Flight] = fly_example
    if settings is not None:
        count = max(len(settings.parameters.others), 1)
        flown = functools.partial(fly, SafetyFilter(settings.shape, settings.config), count)
    first = (args.seed or 0) * 1_000_000
    if args.replay is not None:
        return _print_verdict({args.replay: flown(args.replay, not args.no_filter)})

    path, seeds = Path(args.output or "campaign", ROWS_FILE), range(first, first + flights)
    rows = {first: flown(first, not args.no_filter)}
    claim(path, _same_run(rows, flights), force=args.force)
    tqdm = require("tqdm", "sim").tqdm
    for seed in tqdm(
        seeds[1:], total=flights, initial=1, unit=" flights", disable=None, leave=False
    ):
        rows[seed] = flown(seed, not args.no_filter)
    status = _print_verdict(rows)
    with replacing(path, _same_run(rows, flights), force=args.force) as draft:
        draft.write_bytes(_table(rows))
    print(f"Wrote {path}.")
    return status


def _table(rows: Mapping[int, Flight]) -> bytes:
    text = io.StringIO()
    lines = [(seed, *row) for seed, row in rows.items()]
    csv.writer(text).writerows([("seed", *Flight._fields), *lines])
    return text.getvalue().encode()


def _same_run(rows: Mapping[int, Flight], flights: int) -> Kind:
    """The file holds no settings, but flights are seeded, so a run is known by its rows so far."""

    def recognises(file: BinaryIO) -> bool:
        known = _table(rows)
        return file.read(len(known)) == known and len(rows) + sum(1 for _ in file) == flights

    return Kind("the result of this same run", recognises)


def _print_verdict(rows: Mapping[int, Flight]) -> int:
    for exact, title in ((True, "with no errors"), (False, "with errors at their bounds")):
        if part := [row for row in rows.values() if row.exact == exact]:
            counts = [row.craft for row in part]
            craft = " to ".join(map(str, sorted({min(counts), max(counts)})))
            print(f"{len(part)} flights of {craft} craft, {title}")
            for name, what in _DISTANCES.items():
                if (least := min(getattr(row, name) for row in part)) < math.inf:
                    print(f"  closest to {what:<15}{least:.4f} of what is promised")
            if fastest := max(row.speed for row in part):
                print(f"  fastest{'':<19}{fastest:.4f} of max_speed")
            print(f"  uncertified steps{'':<9}{sum(row.uncertified for row in part)}")
    bad = [seed for seed, row in rows.items() if row.violated]
    print(f"{len(bad)} violations" + (f". The first: --replay {bad[0]}" if bad else ""))
    return int(bool(bad))
