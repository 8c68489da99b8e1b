"""``cbf-safety-filter paper``: fly a case study, print its figures and draw them."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cbf_safety_filter.body.eros import GM
from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.errors import ConfigError, require
from cbf_safety_filter.files import claim
from cbf_safety_filter.report.paper import draw_eros, draw_sphere
from cbf_safety_filter.report.png import PICTURE
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.paper import eros, sphere
from cbf_safety_filter.sim.paper.run import RUN_CSV, Progress, Run, path_length
from cbf_safety_filter.sim.paper.task import KM, STANDOFF, THRUST

_SAME_COMMAND = 1e-6  # m/s²


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", choices=("sphere", "eros"), help="100 s round a sphere, or 600 s round Eros")
    add(
        "--barrier",
        choices=tuple(sphere.BARRIERS),
        help="for the sphere: fly only H, H' or H_o (default: all three)",
    )
    add("--csv", type=Path, metavar="FILE", help="write the first run, in SI units")
    add(
        "--output",
        type=Path,
        default="paper-output",
        metavar="DIR",
        help="for the picture (%(default)s)",
    )
    add("--force", action="store_true", help="replace files that this command did not write")
    parser.epilog = "Exits 1 if a run breaks one of the paper's claims, or the filter its own."


def run(args: argparse.Namespace) -> int:
    if args.case == "eros" and args.barrier not in (None, "polynomial"):
        raise ConfigError("--barrier", args.barrier, "the Eros case flies H' only; leave it out")
    for module in ("sympy", "igl", "matplotlib", "tqdm"):
        require(module, "paper")
    picture = args.output / f"{args.case}{f'-{args.barrier}' if args.barrier else ''}.png"
    if args.csv:
        claim(args.csv, RUN_CSV, force=args.force)
    claim(picture, PICTURE, force=args.force)

    if args.case == "sphere":
        names = [args.barrier] if args.barrier else list(sphere.BARRIERS)
        first, broken = _sphere(names, picture, args.force)
    else:
        first, broken = _eros(picture, args.force)
    print(f"\nPicture: {picture}")
    if args.csv:
        first.write_csv(args.csv, args.force)
        print(f"First run: {args.csv}")
    for failure in broken:
        print(f"FAILED: {failure}")
    return 1 if broken else 0


def _sphere(names: list[str], picture: Path, force: bool) -> tuple[Run, list[str]]:
    runs, broken = {}, []
    table = [("", "least radius", "peak thrust", "leaves the box", "distance", "delta-v")]
    for name in names:
        label = f"{name} ({sphere.BARRIERS[name]})"
        with _progress(label, sphere.DURATION) as progress:
            runs[name] = flown = sphere.fly_sphere(name, sphere.DURATION, progress)
        broken += _broken_claims(label, flown, bounded=name != "arctan")
        table.append(
            (
                label,
                f"{np.linalg.norm(flown.position, axis=1).min():.4f} m",
                f"{flown.peak_thrust:.2f} of bound",
                "never" if flown.leaves_box is None else f"at {flown.leaves_box:.1f} s",
                f"{path_length(flown.position) / KM:.1f} km",
                f"{flown.delta_v:.0f} m/s",
            )
        )
    _print_table(table)
    draw_sphere(runs, picture, force)
    return runs[names[0]], broken


def _eros(picture: Path, force: bool) -> tuple[Run, list[str]]:
    shape, standoff, label = load_shape("eros"), STANDOFF * KM, "H' on plate centres"
    with _progress(label, eros.DURATION) as progress:
        paper = eros.fly_centres(shape, GM, eros.DURATION, progress)
    with _progress("SafetyFilter (compiles on first use)", eros.DURATION) as progress:
        log = eros.fly_filter(shape, GM, eros.DURATION, progress)
    flown, ours = paper.run, log.summary()
    closest = Judge(shape).closest_each(flown.path, standoff)

    def row(name: str, least: float, distance: float, delta_v: float, peak: float) -> list[str]:
        figures = f"{least:.1f} m", f"{distance / KM:.1f} km", f"{delta_v:.0f} m/s"
        return [name, *figures, f"{peak:.2f} of bound"]

    peak = ours.peak_thrust / (THRUST * KM)
    _print_table(
        [
            ("", "true clearance", "distance", "delta-v", "peak thrust"),
            row(
                label, closest.min(), path_length(flown.position), flown.delta_v, flown.peak_thrust
            ),
            row("SafetyFilter", ours.closest, path_length(log.position), ours.delta_v, peak),
        ]
    )
    print(
        f"\nThe standoff is {standoff:.0f} m. The largest H' of any centre was "
        f"{flown.barrier.max():.3g} m.\n"
        f"Pruning kept at most {paper.most_rows} of {len(shape.plates)} rows, "
        f"and changed a command by at most {paper.pruning_error:.3g} m/s²."
    )
    draw_eros(shape, flown, closest, log, picture, force)

    broken = _broken_claims(label, flown, bounded=True)
    if paper.pruning_error > _SAME_COMMAND:
        broken.append("pruning changed a command")
    if ours.closest < standoff or ours.uncertified_steps or peak > 1:
        broken.append("SafetyFilter did not keep its guarantee")
    return flown, broken


def _broken_claims(label: str, flown: Run, bounded: bool) -> list[str]:
    broken = []
    if flown.barrier.max() > 0:
        broken.append(f"{label}: the barrier reached {flown.barrier.max():.3g} m")
    if bounded and flown.leaves_box is not None:
        broken.append(f"{label}: the thrust left its box")
    return broken


@contextmanager
def _progress(label: str, duration: float) -> Iterator[Progress]:
    tqdm = require("tqdm", "paper").tqdm
    layout = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, total=duration, bar_format=layout, mininterval=1.0) as bar:
        yield lambda seconds: bar.update(min(seconds, duration - bar.n))
        bar.n = duration


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for name, *cells in rows:
        padded = (cell.rjust(width + 3) for cell, width in zip(cells, widths[1:], strict=True))
        print(name.ljust(widths[0]) + "".join(padded))
