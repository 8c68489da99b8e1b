"""Time the filter beside its peers, in batches, on finer and finer meshes, and through the node.

    source scripts/environment ros test && python benchmarks/speed.py

Prints Markdown tables. Use a quiet machine, and compare figures from one run only.
"""

import argparse
import copy
import dataclasses
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
from peers.launcher import BATCHED, PEERS, interpreter, run_peers
from peers.problem import Array, Problem, Step, fly, time_steps
from peers.run_baseline import build

from cbf_safety_filter import FilterBatch, FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.body import eros
from cbf_safety_filter.body.shape import subdivide
from cbf_safety_filter.jit.threads import cores

STILL = FilterConfig(standoff=1000.0, max_acceleration=40.0, period=0.1, gm=0.0, spin_rate=0.0)
REAL = dataclasses.replace(STILL, gm=eros.GM, spin_rate=eros.SPIN_RATE)
STEPS, FLIGHTS = 600, 12
# The first FLIGHTS flights dive at the nearest surface; the rest take turns among these.
ROUGH = ("centre", "grazing", "bang-bang", "run-up")
DIVES, OTHERS = slice(FLIGHTS * STEPS), slice(FLIGHTS * STEPS, None)
CRAFT, BATCH_STEPS, SPHERE = 1024, 60, 10_000.0
PARTS = ("step", "batch", "meshes", "node")
OURS = "cbf_safety_filter"
RATIOS = ["Ratio at the median / at p99", "Dives", "Rough flights", "All"]


def record(shape: Shape, config: FilterConfig) -> Problem:
    """The states of seeded hostile flights under this filter."""
    from cbf_safety_filter.sim import flight, planners, plant

    starts = np.random.default_rng(0).normal(size=(FLIGHTS, 3))
    starts *= 25_000 / np.linalg.norm(starts, axis=1, keepdims=True)
    names = ["hostile"] * FLIGHTS + [ROUGH[i % len(ROUGH)] for i in range(FLIGHTS)]
    safety = SafetyFilter(shape, config)
    logs = [
        flight.fly(
            plant.Plant(shape, config, starts[seed % FLIGHTS]),
            planners.make_planner(name, shape, config, seed=seed),
            safety,
            STEPS * config.period,
        )
        for seed, name in enumerate(names)
    ]
    return Problem(
        shape.vertices[shape.plates].mean(axis=1),
        np.vstack([log.position for log in logs]),
        np.vstack([log.velocity for log in logs]),
        np.vstack([log.nominal for log in logs]),
        starts,
        config.standoff,
        float(config.box.min()),
        config.period,
        STEPS,
    )


def stepper(safety: SafetyFilter) -> Step:
    return lambda position, velocity, nominal: safety.step(position, velocity, nominal).command


def closest_approach(shape: Shape, flights: Array) -> float:
    from cbf_safety_filter.sim.judge import Judge

    times = np.arange(STEPS)[:, None] * STILL.period
    paths = (np.hstack([times, rows[:, 0], rows[:, 1]]) for rows in flights)
    return min(Judge(shape).closest(path, STILL.standoff) for path in paths)


def spread(seconds: Array) -> Array:
    return np.percentile(seconds, [50, 99, 100]) * 1e6


def cells(seconds: Array) -> list[str]:
    return [" / ".join(f"{x:.0f}" for x in spread(seconds[part])) for part in (DIVES, OTHERS)]


def table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def compare(shape: Shape, problem: Problem, peers: list[str]) -> None:
    step, spinning = stepper(SafetyFilter(shape, STILL)), record(shape, REAL)
    real = time_steps(stepper(SafetyFilter(shape, REAL)), spinning)["times"]
    # Just before the first and fastest peer, since a machine's speed drifts.
    ours = time_steps(step, problem)["times"]
    results = run_peers(problem, peers)
    flights = np.array([fly(step, problem, start) for start in problem.starts])
    rows = [
        [OURS, *cells(ours), f"{closest_approach(shape, flights):.0f}"],
        [f"{OURS}, with spin and gravity", *cells(real), ""],
    ]
    for name, result in results.items():
        closest = closest_approach(shape, result["flights"])
        rows.append([PEERS[name].title, *cells(result["times"]), f"{closest:.0f}"])
    table(["Filter", "Dives, µs", "Rough flights, µs", "Closest approach, m"], rows)

    rows = [ratio(f"{name} ÷ ours", result["times"], ours) for name, result in results.items()]
    rows.append(ratio("with spin and gravity ÷ without", real, ours))
    table(RATIOS, rows)


def in_turns(shape: Shape, problem: Problem) -> None:
    """This filter and the baseline take turns, a flight at a time, so that drift affects both."""
    steps = stepper(SafetyFilter(shape, STILL)), build(problem)
    states = list(zip(problem.positions, problem.velocities, problem.nominals, strict=True))
    times = np.empty((2, len(states)))
    for first in range(0, len(states), STEPS):
        for step, own in zip(steps, times, strict=True):
            for index in range(first, first + STEPS):
                began = time.perf_counter()
                step(*states[index])
                own[index] = time.perf_counter() - began
    table(RATIOS, [ratio("baseline ÷ ours, in turns", times[1], times[0])])


def ratio(title: str, top: Array, bottom: Array) -> list[str]:
    both = (spread(top[part]) / spread(bottom[part]) for part in (DIVES, OTHERS, slice(None)))
    return [title, *(f"{median:.1f} / {p99:.1f}" for median, p99, _ in both)]


def side_by_side(problem: Problem, count: int) -> Problem:
    """Each of ``count`` craft flies a stretch of one of the flights. A row is then a step."""
    rng = np.random.default_rng(0)
    firsts = np.arange(count) % (2 * FLIGHTS) * STEPS + rng.integers(
        STEPS - BATCH_STEPS, size=count
    )
    rows = firsts + np.arange(BATCH_STEPS)[:, None]
    names = "positions", "velocities", "nominals"
    return dataclasses.replace(problem, **{name: getattr(problem, name)[rows] for name in names})


def looped(safety: SafetyFilter, count: int) -> Step:
    """What a program does without a batch."""
    filters = [copy.copy(safety) for _ in range(count)]
    return lambda *states: np.array(
        [each.step(r, v, u).command for each, r, v, u in zip(filters, *states, strict=True)]
    )


def batched(batch: FilterBatch) -> Step:
    return lambda *states: batch.step(*states).command


def time_batches(steps: list[Step], problems: list[Problem]) -> tuple[Array, list[list[Array]]]:
    """In turns of ten steps. Returns the median wall and CPU µs a craft, and the commands."""
    times, commands = np.empty((len(steps), BATCH_STEPS, 2)), [[] for _ in steps]
    for first in range(0, BATCH_STEPS, 10):
        for step, problem, own, sent in zip(steps, problems, times, commands, strict=True):
            for row in range(first, first + 10):
                states = problem.positions[row], problem.velocities[row], problem.nominals[row]
                began = time.perf_counter(), time.process_time()
                sent.append(step(*states))
                own[row] = time.perf_counter(), time.process_time()
                own[row] = (own[row] - began) / len(sent[-1])
    return np.median(times, axis=1).T * 1e6, commands


def batches(shape: Shape, problem: Problem, with_peer: bool) -> None:
    sphere, rows = load_shape(f"sphere:{SPHERE}"), []
    # At a sphere the peer needs only one barrier, of the centre.
    centre = {"centres": np.zeros((1, 3)), "standoff": SPHERE + STILL.standoff}
    for name, body, config, flown in (
        ("Eros", shape, STILL, problem),
        ("Eros, with spin and gravity", shape, REAL, record(shape, REAL)),
        ("A sphere", sphere, STILL, dataclasses.replace(record(sphere, STILL), **centre)),
    ):
        safety, many = SafetyFilter(body, config), side_by_side(flown, CRAFT)
        steps = [batched(FilterBatch(safety, CRAFT, threads)) for threads in (1, None)]
        ((loop, one, every), cpu), sent = time_batches([looped(safety, CRAFT), *steps], [many] * 3)
        assert np.array_equal(sent[0], sent[1]) and np.array_equal(sent[0], sent[2])
        walls = [*(f"{x:.1f}" for x in (loop, one, every)), f"{every / loop:.2f}"]
        rows.append([name, *walls, " / ".join(f"{x:.1f}" for x in cpu), ""])
        if with_peer and config is STILL:
            (peer,) = run_peers(many, BATCHED).values()
            rows[-1][-1] = f"{np.median(peer['times']) / CRAFT * 1e6:.1f}"
    print(f"{CRAFT} craft, in µs for each:\n")
    header = [
        "Body",
        "A loop",
        "A batch on 1 core",
        f"On {cores()}",
        "Batch ÷ loop",
        "Their CPU time",
    ]
    table([*header, *(peer.title for peer in BATCHED.values())], rows)

    counts, safety = (128, CRAFT, 4 * CRAFT, 10 * CRAFT), SafetyFilter(shape, STILL)
    sized = [FilterBatch(safety, count) for count in counts]
    each = time_batches([*map(batched, sized)], [side_by_side(problem, n) for n in counts])[0].T
    rows = [
        [f"{count:,}", *(f"{x:.1f}" for x in own), f"{batch.nbytes / count / 1e3:.0f}"]
        for count, own, batch in zip(counts, each, sized, strict=True)
    ]
    table(["Craft at Eros", "µs for each", "µs of CPU time", "kB for each"], rows)


def scale(shape: Shape, problem: Problem, levels: int) -> None:
    """Each mesh is loaded from an OBJ file by a new process, whose memory is then its own."""
    rows, first = [], None
    with tempfile.TemporaryDirectory() as folder:
        problem.save(Path(folder, "problem.npz"))
        for _ in range(levels + 1):
            with Path(folder, "mesh.obj").open("w") as file:
                np.savetxt(file, shape.vertices, fmt="v %.6f %.6f %.6f")
                np.savetxt(file, shape.plates + 1, fmt="f %d %d %d")
            subprocess.run([sys.executable, __file__, "--mesh", folder], check=True, timeout=600)
            with np.load(Path(folder, "answer.npz")) as answer:
                times, load, memory = answer["times"], answer["load"], answer["memory"]
            first = first or np.median(times)
            figures = f"{np.median(times) / first:.1f}", f"{load:.1f}", f"{memory:.0f}"
            rows.append([f"{len(shape.plates):,}", *cells(times), *figures])
            shape = subdivide(shape)
    header = ["Plates", "Dives, µs", "Rough flights, µs", "Median ÷ first", "Load, s", "Memory, MB"]
    table(header, rows)


def measure_mesh(folder: Path) -> None:
    started = time.perf_counter()
    shape = load_shape(folder / "mesh.obj", units="m")
    SafetyFilter(shape, REAL)  # the load includes the tree and the gravity grid
    load = time.perf_counter() - started
    problem = Problem.load(folder / "problem.npz")
    times = time_steps(stepper(SafetyFilter(shape, STILL)), problem)["times"]
    np.savez(folder / "answer.npz", times=times, load=load, memory=peak_megabytes())


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss is inherited from the parent
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--levels", type=int, default=4, help="times to subdivide Eros")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="node needs ROS")
    parser.add_argument("--mesh", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.mesh:
        return measure_mesh(args.mesh)
    for name in args.peers:  # install now, not between two timings
        interpreter(PEERS[name].requirements)
    shape = load_shape("eros")
    problem = record(shape, STILL)
    print("Times are median / p99 / maximum.\n")
    if "step" in args.parts:
        compare(shape, problem, args.peers)
        in_turns(shape, problem)
    if "batch" in args.parts:
        batches(shape, problem, any(name.startswith("cbfpy") for name in args.peers))
    if "meshes" in args.parts:
        scale(shape, problem, args.levels)
    if "node" in args.parts:
        subprocess.run([sys.executable, Path(__file__).with_name("node_latency.py")], check=True)


if __name__ == "__main__":
    main()
