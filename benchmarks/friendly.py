"""Measure how much the filter changes flights that are safe as planned.

    source scripts/environment && python benchmarks/friendly.py

Prints Markdown tables, and exits 1 if a goal is missed. The craft has 0.05 m/s², a 100 m standoff
and a 4 s period. It flies with no errors (exact), and with poor navigation, thrust errors, jitter
and pulses (real), and with those pulses timed by the filter (modulate). Compare times from one run
only.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
from friendly_flights import BODIES, CRAFT, MODULATED, NAMED, REAL, Friendly, body, coast
from peers.problem import Problem
from peers.run_baseline import build
from speed import table

from cbf_safety_filter import ConfigError
from cbf_safety_filter.sim.log import FlightLog

ERRORS: dict[str, dict[str, float]] = {"exact": {}, "real": REAL, "modulate": MODULATED}
LEFT_ALONE = {"exact": 0.95, "real": 0.9, "modulate": 0.9}  # of the seeded coasts, at least


@dataclass(frozen=True)
class Outcome:
    """The figures of one or more flights together."""

    changed: float  # share of steps
    added: float  # m/s, the summed length of the change to the command
    uncertified: int  # steps
    closest: float  # standoffs
    swing: float  # summed change of the command from step to step, in bounds for each km flown

    @classmethod
    def of(cls, logs: Sequence[FlightLog]) -> "Outcome":
        settings = logs[0].settings
        bound = settings["max_acceleration"]
        change = np.concatenate([lengths(g.command - g.nominal.clip(-bound, bound)) for g in logs])
        swing = sum(lengths(np.diff(log.command, axis=0)).sum() for log in logs) / bound
        way = sum(lengths(np.diff(log.position, axis=0)).sum() for log in logs)
        return cls(
            changed=float((change > 0).mean()),
            added=float(change.sum() * settings["period"] / len(logs)),
            uncertified=sum(int((~log.certified).sum()) for log in logs),
            closest=min(log.closest.min() for log in logs) / settings["standoff"],
            swing=float(1000 * swing / way),
        )

    @property
    def protected(self) -> bool:
        return self.closest >= 1 and not self.uncertified

    @property
    def left_alone(self) -> bool:
        return self.protected and not self.changed


def lengths(rows: np.ndarray) -> np.ndarray:
    return np.linalg.norm(rows, axis=1)


# By name: the goal in words, and its test.
GOALS: dict[str, tuple[str, Callable[[Outcome], bool]]] = {
    "coast": ("no thrust", lambda o: o.left_alone),
    "untouched": ("no step changed", lambda o: o.left_alone),
    "aside": ("under 70 m/s", lambda o: o.protected and o.added < 70),
    "smooth": ("swing under 2.5", lambda o: o.protected and o.swing < 2.5),
    "protected": ("protected", lambda o: o.protected),
}


def meets_goal(name: str, logs: Sequence[FlightLog]) -> bool:
    """Whether the flights of that entry of ``NAMED`` did as wanted."""
    return GOALS[NAMED[name][2]][1](Outcome.of(logs))


class Stopwatch:
    """Times the filter and the baseline on the states of each flight, one after the other."""

    def __init__(self, name: str) -> None:
        shape, none = body(name), np.zeros((0, 3))
        centres = shape.vertices[shape.plates].mean(axis=1)
        limits = CRAFT.standoff, float(CRAFT.box.min()), CRAFT.period
        self._baseline = build(Problem(centres, none, none, none, none, *limits, 0))
        self.ours: list[float] = []
        self.theirs: list[float] = []

    def add(self, flight: Friendly, craft: str, log: FlightLog) -> None:
        safety = flight.filter(**ERRORS[craft])
        safety.reset()
        states = list(zip(log.position, log.velocity, log.nominal, strict=True))
        for step, times, stride in ((safety.step, self.ours, 1), (self._baseline, self.theirs, 10)):
            for state in states[::stride]:
                began = time.perf_counter()
                step(*state)
                times.append(time.perf_counter() - began)

    def cells(self) -> list[str]:
        median, p99, most = 1e6 * np.percentile(self.ours, [50, 99, 100])
        theirs = 1e6 * np.median(self.theirs)
        return [f"{median:.0f} / {p99:.0f} / {most:.0f}", f"{theirs:.0f}", f"{p99 / theirs:.2f}"]


def flown(flights: Sequence[Friendly], craft: str, watch: Stopwatch) -> list[FlightLog]:
    logs = [flight.fly(**ERRORS[craft]) for flight in flights]
    for flight, log in zip(flights, logs, strict=True):
        watch.add(flight, craft, log)
    return logs


def named(name: str, kinds: Sequence[str], watches: dict[str, Stopwatch]) -> bool:
    """Print the table of the named flights. Returns whether all met their goals."""
    rows, good = [], True
    for kind in kinds:
        title, make, goal = NAMED[kind]
        flights = make(body(name))
        for craft, watch in watches.items():
            try:
                logs = flown(flights, craft, watch)
            except ConfigError:
                figures, met, safe = ["refused", "", "", "", ""], False, False
            else:
                o, met = Outcome.of(logs), meets_goal(kind, logs)
                safe = o.protected
                figures = [f"{o.changed:.1%}", f"{o.added:.1f}", str(o.uncertified)]
                figures += [f"{o.closest:.2f}", f"{o.swing:.2f}" if goal == "smooth" else ""]
            rows.append(
                [f"{kind}: {title}", craft, *figures, GOALS[goal][0], "yes" if met else "NO"]
            )
            good &= met or (craft != "exact" and safe)
    header = ["Steps changed", "Δv added, m/s", "Uncertified steps", "Closest, standoffs", "Swing"]
    table([f"Flight at {name}", "Craft", *header, "Wanted", "Met"], rows)
    return good


def coasts(name: str, seeds: range, watches: dict[str, Stopwatch]) -> bool:
    """Print the table of the seeded coasts, and those that were not left alone."""
    flights, rows, rest = [coast(body(name), seed) for seed in seeds], [], []
    good = True
    for craft, watch in watches.items():
        logs = flown(flights, craft, watch)
        each, whole = [Outcome.of([log]) for log in logs], Outcome.of(logs)
        shares = np.mean(
            [(o.left_alone, g.certified[0]) for o, g in zip(each, logs, strict=True)], 0
        )
        figures = [f"{share:.1%}" for share in (*shares, whole.changed)]
        rows.append([str(len(logs)), craft, *figures, f"{whole.added:.2f}", f"{whole.closest:.2f}"])
        good &= shares[0] >= LEFT_ALONE[craft] - 1e-9
        if craft == "exact":
            rest = [
                explained(*case) for case in zip(seeds, flights, logs, each, strict=True)
                if not case[-1].left_alone
            ]  # fmt: skip
    header = ["Left alone", "Certified from the first step", "Steps changed", "Mean Δv added, m/s"]
    table([f"Coasts at {name}", "Craft", *header, "Closest, standoffs"], rows)
    if rest:
        header = ["Speed over the ground, m/s", "Planned closest, m", "First touched, s"]
        table(["Seed not left alone", *header, "Height then, m", "As", "Δv added, m/s"], rest)
    return bool(good)


def explained(seed: int, flight: Friendly, log: FlightLog, outcome: Outcome) -> list[str]:
    first = int(np.argmax(log.command.any(axis=1) | ~log.certified))
    speed = lengths(log.velocity)[log.clearance.argmin()]
    figures = speed, flight.coast_clearance(), log.time[first], log.clearance[first]
    return [str(seed), *(f"{x:.0f}" for x in figures), log.mode[first], f"{outcome.added:.2f}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--bodies", nargs="+", choices=BODIES, default=list(BODIES))
    add("--kinds", nargs="*", choices=NAMED, default=list(NAMED), help="the named flights to fly")
    add("--coasts", type=int, default=200, metavar="N", help="how many seeded coasts a body")
    add("--seed", type=int, default=0, help="of the first coast")
    add("--craft", nargs="+", choices=ERRORS, default=list(ERRORS))
    args = parser.parse_args()
    if min(args.coasts, args.seed) < 0 or not (args.coasts or args.kinds):
        parser.error("give a --seed of 0 or more, and some --kinds or --coasts to fly")
    good, times = True, []
    for name in args.bodies:
        watches = {craft: Stopwatch(name) for craft in args.craft}
        if args.kinds:
            good &= named(name, args.kinds, watches)
        if args.coasts:
            good &= coasts(name, range(args.seed, args.seed + args.coasts), watches)
        times += [[name, craft, *watch.cells()] for craft, watch in watches.items() if watch.ours]
    header = ["Step, µs: median / p99 / most", "Baseline's median, µs", "p99 ÷ that (wanted: < 1)"]
    table(["Body", "Craft", *header], times)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
