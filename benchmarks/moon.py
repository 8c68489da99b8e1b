"""Measure what the filter leaves alone at Didymos and its moon, and what the moon costs a step.

    source scripts/environment && python benchmarks/moon.py

Prints Markdown tables, and exits 1 if a goal is missed. The Hera-sized craft flies with no errors,
and with those of config/didymos.yaml. Compare times from one run only.
"""

import argparse
import os
import sys
import time
from collections.abc import Sequence

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
from moon_flights import (
    BODY,
    CRAFT,
    CUBESAT,
    HERA,
    MOON,
    PLANES,
    UNSURE,
    at_rest,
    circling,
    clearance,
    coast,
    coasting,
    filter_of,
    flown,
)
from speed import table

from cbf_safety_filter import FilterConfig, Shape
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.settings.assembly import protected_from
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.scenario import Scenario

LEFT_ALONE = 0.95  # of the coasts, at least
CHASE_ENDS = 1.5  # standoffs from the moon, at most
SLOWER = 3.0  # times the median step with no moon, at most
ORBITS = (2000.0, 3000.0, 5000.0, 10_000.0)  # m
_Inputs = list[tuple[State, Array]]


def protected(log: FlightLog) -> bool:
    return bool(log.certified.all() and log.closest.min() >= log.settings["standoff"])


def left_alone(log: FlightLog) -> bool:
    return protected(log) and not log.command.any()


def verdict(met: bool) -> str:
    return "yes" if met else "NO"


def coasts(args: argparse.Namespace) -> bool:
    seeds = range(args.seed, args.seed + args.coasts)
    starts, rows, rest, good = {seed: coast(seed) for seed in seeds}, [], [], True
    for name, craft in CRAFT.items():
        logs = {seed: flown(*craft, start, seed=seed) for seed, start in starts.items()}
        alone = {seed: left_alone(log) for seed, log in logs.items()}
        groups = [alone.values(), *([alone[k] for k in seeds if k % 2 == odd] for odd in (0, 1))]
        good &= (met := sum(alone.values()) >= LEFT_ALONE * len(alone))
        rows.append([name, *(f"{sum(group)} of {len(group)}" for group in groups), verdict(met)])
        rest += [[name, *explained(k, starts[k], logs[k])] for k in seeds if not alone[k]]
    header = ["Coasts with no thrust", "Through the orbit", "Past either body"]
    table(["Hera-sized craft", *header, f"At least {LEFT_ALONE:.0%}"], rows)
    if rest:
        header = ["Planned closest, m", "First touched, s", "Height then, m", "As", "Δv, m/s"]
        table(["Craft", "Seed not left alone", *header], rest)
    return good


def explained(seed: int, start: Scenario, log: FlightLog) -> list[str]:
    first = int(np.argmax(log.command.any(axis=1) | ~log.certified))
    figures = (f"{x:.0f}" for x in (clearance(start), log.time[first], log.clearance[first]))
    return [str(seed), *figures, log.mode[first], f"{log.summary().delta_v:.3f}"]


def chases(args: argparse.Namespace) -> bool:
    rows, good = [], True
    for name, (shape, config) in CRAFT.items():
        # The first dives are so fast that the filter turns them aside, and does not stop them.
        starts = [at_rest(config, 2000.0, seed, 9000.0) for seed in range(args.attacks)]
        logs = [flown(shape, config, start, "chase", k) for k, start in enumerate(starts)]
        ends = np.array([log.moon_clearance[-1] for log in logs]) / config.standoff
        met = all(map(protected, logs)) and (config is not HERA or ends.max() <= CHASE_ENDS)
        closest = min(log.closest.min() for log in logs) / config.standoff
        rows.append([name, str(len(logs)), f"{closest:.3f}", f"{ends.max():.3f}", verdict(met)])
        good &= met
    header = ["Chases from 2 km", "Closest, standoffs", "Farthest end from the moon, standoffs"]
    table(["Hera-sized craft", *header, f"Protected; with no errors, within {CHASE_ENDS}"], rows)
    return good


def cubesat(args: argparse.Namespace) -> bool:
    edge, rows, good = protected_from(filter_of(UNSURE, CUBESAT)), [], True
    for planner in ("chase", "hostile", "wait"):
        starts = [at_rest(CUBESAT, 2000.0, k, args.hours * 1800) for k in range(args.attacks // 4)]
        logs = [flown(UNSURE, CUBESAT, start, planner, k) for k, start in enumerate(starts)]
        good &= (met := all(map(protected, logs)))
        rows.append(
            [f"{len(logs)} × `{planner}` from 2 km", *figures(logs), "protected", verdict(met)]
        )
    for radius in ORBITS:
        starts = [circling(CUBESAT, radius, plane, args.hours * 3600) for plane in PLANES]
        logs = [flown(UNSURE, CUBESAT, start, seed=k) for k, start in enumerate(starts)]
        good &= (met := all(map(left_alone, logs)))
        title = f"orbits at {radius / 1000:g} km: {', '.join(PLANES)}"
        rows.append([title, *figures(logs), "no thrust", verdict(met)])
    orbit = MOON.orbit_radius + MOON.shape.radius
    print(f"The CubeSat is protected from {edge:.0f} m. The moon reaches {orbit:.0f} m.\n")
    header = ["Closest, m", "Uncertified steps", "Most Δv, m/s", "Wanted", "Met"]
    table(["CubeSat", *header], rows)
    return good


def figures(logs: Sequence[FlightLog]) -> list[str]:
    each = [log.summary() for log in logs]
    closest, spent = min(s.closest for s in each), max(s.delta_v for s in each)
    return [f"{closest:.0f}", str(sum(s.uncertified_steps for s in each)), f"{spent:.3g}"]


def inputs_of(shape: Shape, config: FilterConfig, start: Scenario, name: str) -> _Inputs:
    """What the filter is given on that flight, step by step."""
    planner, inputs = make_planner(name, shape, config) if name else coasting, []

    def noted(state: State) -> Array:
        inputs.append((state, planner(state)))
        return inputs[-1][1]

    flown(shape, config, start, noted)
    return inputs


def medians(config: FilterConfig, shapes: Sequence[Shape], flights: list[list[_Inputs]]) -> Array:
    """Of each shape's steps, in µs. The filters take turns, some steps at a time."""
    filters, times = [filter_of(shape, config) for shape in shapes], [[] for _ in shapes]
    for pair in flights:
        for safety in filters:
            safety.reset()
        for first in range(0, min(map(len, pair)), 50):
            for safety, inputs, own in zip(filters, pair, times, strict=True):
                for s, nominal in inputs[first : first + 50]:
                    began = time.perf_counter()
                    safety.step(s.position, s.velocity, nominal, None, s.age, time=s.time)
                    own.append(time.perf_counter() - began)
    return 1e6 * np.array([np.median(own) for own in times])


def steps(args: argparse.Namespace) -> bool:
    rows, good = [], True
    for name, (shape, config) in CRAFT.items():
        dives = [at_rest(config, 800.0, seed, 1200.0) for seed in range(args.attacks // 2)]
        for title, starts, planners in (
            ("coasts", [coast(seed) for seed in range(args.attacks)], ("", "")),
            ("dives at the body", dives, ("centre", "centre")),
            ("chases, against dives with no moon", dives, ("centre", "chase")),
        ):
            shapes = BODY, shape
            flights = [
                [inputs_of(own, config, start, planners[k]) for k, own in enumerate(shapes)]
                for start in starts
            ]
            alone, both = medians(config, shapes, flights)
            good &= (met := both <= SLOWER * alone)
            cells = f"{alone:.1f}", f"{both:.1f}", f"{both / alone:.2f}"
            rows.append([name, title, *cells, verdict(met)])
    header = ["Median step with no moon, µs", "With it, µs", "Ratio", f"At most {SLOWER:g}"]
    table(["Hera-sized craft", "Flights", *header], rows)
    return good


PARTS = {"coasts": coasts, "chases": chases, "cubesat": cubesat, "steps": steps}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="what to measure")
    add("--coasts", type=int, default=200, metavar="N", help="how many seeded coasts")
    add("--seed", type=int, default=0, help="of the first coast")
    add("--attacks", type=int, default=12, metavar="N", help="how many chases; scales the rest")
    add("--hours", type=float, default=24.0, help="of each of the CubeSat's orbits")
    args = parser.parse_args()
    if args.seed < 0 or args.coasts < 1 or args.attacks < 4 or not 0 < args.hours < 1e4:
        parser.error(
            "give a --seed of 0 or more, some --coasts and --hours, and 4 --attacks or more"
        )
    return int(sum(not PARTS[name](args) for name in args.parts) > 0)


if __name__ == "__main__":
    sys.exit(main())
