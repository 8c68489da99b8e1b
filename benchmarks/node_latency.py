"""The filter node's latency beside a bare relay node's, its rate, and the time it takes to start.

    source scripts/environment ros test && python benchmarks/node_latency.py [--json]

Latency runs from publishing a state and a command to hearing the answer, which the torque marks.
It is taken twice. With no timer, the filter runs in lockstep and the relay answers at once. With a
timer, both answer at 500 Hz and the inputs come at a random phase, so both wait equally long.
The craft is pressed against the standoff at the spinning Eros, so every step filters.
"""

import argparse
import itertools
import json
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from cbf_safety_filter.ros.topics import INPUT_QOS, OUTPUT_QOS, stamp
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.messages import nanoseconds

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.ros import Graph, Process
from support.wire import numbers, odometry, wrench

PERIOD = 0.002
SETTINGS = {"mass": 500, "max_thrust": 25, "period": PERIOD, "max_state_age": 0.5}
SETTINGS |= {"shape": "eros", "delta_v": -1.0}
DOWN = (0.0, 0.0, -25.0)
ROUNDS = 3  # the nodes take turns, so that a change of load falls on both


def relay(timed: bool) -> None:
    """The least that a node with these topics can do."""
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(WrenchStamped, "cmd_safe", OUTPUT_QOS)
    latest = [WrenchStamped()]
    keep = (lambda m: latest.__setitem__(0, m)) if timed else (lambda m: publisher.publish(m))
    node.create_subscription(Odometry, "state", lambda m: None, INPUT_QOS)
    node.create_subscription(WrenchStamped, "cmd_nominal", keep, INPUT_QOS)
    if timed:
        node.create_timer(PERIOD, lambda: publisher.publish(latest[0]))
    rclpy.spin(node)


def start_filter(graph: Graph, lockstep: bool = False) -> Process:
    """With a journal of its own, or it would resume the last node's flight."""
    journal = Path(graph.environment["ROS_HOME"], f"journal_{len(graph.processes)}")
    return graph.start("node", **SETTINGS, lockstep=lockstep, journal=journal)


class Probe:
    """Drives whichever node is in the graph."""

    def __init__(self, graph: Graph) -> None:
        safety_filter = build_filter(Parameters(**SETTINGS))  # and fills the compiler's cache
        rest = safety_filter.config.standoff + safety_filter.budget.margin - 0.02
        self.graph = graph
        self._state = odometry(0, above(safety_filter.shape, (0, 0, 1), rest))
        self._command = wrench(0, DOWN)
        self._states = graph.publisher(Odometry, "state", INPUT_QOS)
        self._commands = graph.publisher(WrenchStamped, "cmd_nominal", INPUT_QOS)
        self._count = itertools.count(1)
        self._mark, self._heard_at = 0, 0.0
        self.ticks: list[int] = []
        self.force = DOWN
        graph.node.create_subscription(WrenchStamped, "cmd_safe", self._hear, OUTPUT_QOS)

    def _hear(self, message: WrenchStamped) -> None:
        self.ticks.append(nanoseconds(message.header.stamp))
        if message.wrench.torque.x == self._mark and not self._heard_at:
            self._heard_at, self.force = time.perf_counter(), numbers(message.wrench.force)

    def send(self, lockstep: bool = False) -> float:
        self._mark, self._heard_at = next(self._count), 0.0
        when = stamp(round(self._mark * PERIOD * 1e9) if lockstep else time.time_ns())
        self._state.header.stamp = self._command.header.stamp = when
        self._command.wrench.torque.x = float(self._mark)
        began = time.perf_counter()
        self._states.publish(self._state)
        self._commands.publish(self._command)
        return began

    def latencies(self, count: int, lockstep: bool) -> list[float]:
        samples: list[float] = []
        while len(samples) < count:
            time.sleep(random.uniform(0, PERIOD))  # spinning would lock the phase to the ticks
            began = self.send(lockstep)
            self.graph.wait_for(lambda t=began: self._heard_at or time.perf_counter() > t + 0.5)
            if self._heard_at:
                samples.append(1e3 * (self._heard_at - began))
        return samples


def compare(probe: Probe, timed: bool, count: int) -> dict[str, float]:
    graph, samples = probe.graph, {"relay": [], "filter": []}
    for _, name in itertools.product(range(ROUNDS), samples):
        if name == "relay":
            process = graph.run(sys.executable, __file__, "--relay", str(int(timed)))
        else:
            process = start_filter(graph, lockstep=not timed)
        probe.latencies(50, not timed)
        samples[name] += probe.latencies(count // ROUNDS, not timed)
        if (probe.force == DOWN) != (name == "relay"):
            raise RuntimeError(f"the {name} answered {probe.force} to {DOWN}")
        process.stop()
    figures = {
        f"{name}_{label}_ms": float(np.percentile(values, share))
        for name, values in samples.items()
        for label, share in (("median", 50), ("p99", 99))
    }
    return figures | {"added_ms": figures["filter_median_ms"] - figures["relay_median_ms"]}


def start_and_rate(probe: Probe, seconds: float) -> dict[str, float]:
    """Ready is the first tick's stamp. The rate is with both inputs at 500 Hz too."""
    graph = probe.graph
    graph.spin(0.2)
    probe.ticks.clear()
    began = time.time_ns()
    process = start_filter(graph)
    ready = (graph.wait_for(lambda: probe.ticks)[0] - began) / 1e9
    feed = graph.node.create_timer(PERIOD, probe.send)
    graph.spin(1.0)
    watched = psutil.Process(process.popen.pid)
    watched.cpu_percent()
    probe.ticks.clear()
    graph.spin(seconds)
    gaps, load = np.diff(probe.ticks) / 1e9, watched.cpu_percent() / 100
    process.stop()
    process = graph.run(sys.executable, __file__, "--relay", "1")
    probe.ticks.clear()
    graph.wait_for(lambda: len(probe.ticks) > 500)
    before, started = len(probe.ticks), time.perf_counter()
    graph.spin(seconds)
    relay_rate = (len(probe.ticks) - before) / (time.perf_counter() - started)
    feed.cancel()
    process.stop()
    return {
        "second_start_s": ready,
        "rate_hz": float(1 / gaps.mean()),
        "relay_rate_hz": relay_rate,
        "off_beat_share": float(np.mean(np.abs(gaps - PERIOD) > PERIOD / 2)),
        "share_of_a_core": load,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--samples", type=int, default=2000, help="for each node and mode")
    parser.add_argument("--relay", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.relay is not None:
        return relay(bool(args.relay))
    with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
        probe = Probe(graph)
        results = {
            "no timer": compare(probe, False, args.samples),
            "timer": compare(probe, True, args.samples),
            "node": start_and_rate(probe, args.samples * 2.5 * PERIOD),
        }
    if args.json:
        return print(json.dumps(results, indent=2))
    for title, figures in results.items():
        print(title, *(f"  {name:<18}{value:9.3f}" for name, value in figures.items()), sep="\n")


if __name__ == "__main__":
    main()
