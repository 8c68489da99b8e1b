"""Measure what the filter leaves alone in orbit, and what passive safety costs an inspector.

    source scripts/environment && python benchmarks/orbit.py [--no-peer]

Prints Markdown tables, and exits 1 if a goal is missed. The peer gets a virtual environment of its
own. Compare times from one run only.
"""

import argparse
import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
from orbit_flights import (
    EXACT,
    STARTS,
    TARGET,
    Guard,
    Passage,
    coasts,
    filtered,
    hover_reserves,
    passage,
    unfiltered,
)
from peers.launcher import HERE, RTA, environment, interpreter
from speed import table

from cbf_safety_filter import FilterConfig
from cbf_safety_filter.body.shape import Array

DEARER = 1.3  # times the fuel with no filter, at most
RESERVE = 60.0  # m/s at Phobos, at most


@contextlib.contextmanager
def peer(config: FilterConfig) -> Iterator[Guard]:
    keep_out = TARGET.radius + config.standoff
    numbers = config.orbit_rate, keep_out, config.least_thrust, config.period, config.passive_time
    words = [str(interpreter(RTA)), "-m", f"{HERE.name}.serve_rta_in_orbit", *map(str, numbers)]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        words, stdin=pipe, stdout=pipe, text=True, cwd=HERE.parent, env=environment()
    ) as child:

        def guard(position: Array, velocity: Array, nominal: Array) -> tuple[Array, float]:
            assert child.stdin and child.stdout
            print(*position, *velocity, *nominal, file=child.stdin, flush=True)
            *command, seconds = map(float, child.stdout.readline().split())
            return np.array(command), seconds

        yield guard


def row(name: str, flights: list[Passage], plain: list[Passage]) -> list[str]:
    dearer = max(own.fuel / other.fuel for own, other in zip(flights, plain, strict=True))
    times = np.concatenate([flight.step_times for flight in flights]) * 1e6
    misses = [flight.miss for flight in flights]
    return [
        name,
        f"{min(misses):.0f} to {max(misses):.0f} m",
        f"{min(flight.closest for flight in flights):.1f} m",
        f"{min(flight.closest_adrift for flight in flights):.1f} m",
        f"{sum(flight.unsafe_steps for flight in flights)}",
        f"{np.mean([flight.fuel for flight in flights]):.2f} m/s",
        f"{dearer:.2f}",
        f"{np.median(times):.0f} / {np.percentile(times, 99):.0f}" if times.any() else "",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-peer", action="store_true", help="leave run-time-assurance out")
    args, rows, met = parser.parse_args(), [], True
    for name, log in coasts():
        fired, certified = int(log.command.any(axis=1).sum()), bool(log.certified.all())
        figures = f"{log.closest.min():.0f} m", f"{np.nanmax(log.reserve):.2f} m/s"
        rows.append([name, str(len(log)), str(fired), "yes" if certified else "NO", *figures])
        met = met and certified and not fired
    table(["Coast", "Steps", "With thrust", "Certified", "Closest", "Most reserve"], rows)
    reserves = hover_reserves()
    cells = f"{np.median(reserves):.0f}", f"{reserves.max():.0f}", f"{(reserves > RESERVE).sum()}"
    heads = ["Hovers at Phobos", "Median reserve, m/s", "Most", f"Over {RESERVE:g}"]
    table(heads, [[str(len(reserves)), *cells]])
    met = met and reserves.max() <= RESERVE

    plain = [passage(start, unfiltered) for start in STARTS]
    own = [passage(start, filtered(EXACT)) for start in STARTS]
    rows = [row("no filter", plain, plain), row("this filter", own, plain)]
    if not args.no_peer:
        with peer(EXACT) as guard:
            theirs = [passage(start, guard) for start in STARTS]
        rows.append(row("run-time-assurance 1.18.6", theirs, plain))
    heads = [
        "Filter",
        "Ends from its goal",
        "Closest",
        "Closest adrift",
        "Steps not passively safe",
    ]
    table([*heads, "Mean Δv", "Most Δv, of no filter's", "Step, median / p99 (µs)"], rows)
    for flight, other in zip(own, plain, strict=True):
        safe = flight.miss < 1.0 and not flight.unsafe_steps
        met = met and safe and flight.fuel <= DEARER * other.fuel
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
