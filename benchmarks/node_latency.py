"""The filter node's latency beside a bare relay node's, its rate, and the time it takes to start.

    source scripts/environment ros test && python benchmarks/node_latency.py [--json]

Latency runs from publishing a state and a command to hearing the answer, which the torque marks.
It is taken twice. With no timer, the filter runs in lockstep and the relay answers at once. With a
timer, both answer at 500 Hz and the inputs come at a random phase, so both wait equally long.
The craft is pressed against the standoff at the spinning Eros, so every step filters.

With --valves, it flies craft with on/off thrusters in real time instead. It gives how late their
commands go out and how many are certified, and then declares a thruster failed.
"""

import argparse
import dataclasses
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
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray

from cbf_safety_filter.bags import steps
from cbf_safety_filter.ros.topics import INPUT_QOS, OUTPUT_QOS, stamp
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.messages import nanoseconds

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.layouts import EXAMPLE, lopsided, table
from support.ros import Graph, Process
from support.table import AIR_BEARING
from support.wire import facts, numbers, odometry, wrench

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


class Valves:
    """A plant that keeps to the wall clock, and a planner that thrusts at the surface."""

    def __init__(self, graph: Graph, settings: dict, start: tuple[float, float, float]) -> None:
        safety = build_filter(Parameters(**settings))
        on_time = {"max_jitter": 0.0, "max_state_age": 0.0, "max_turn_rate": 0.0}
        truth = dataclasses.replace(safety.config, **on_time)
        self._graph, self.plant = graph, Plant(safety.shape, truth, start, attitude=(0, 0, 0, 1))
        self._began: int | None = None
        self._force = 0.8 * settings["mass"] * truth.least_thrust
        self._states = graph.publisher(Odometry, "state", INPUT_QOS)
        self._commands = graph.publisher(WrenchStamped, "cmd_nominal", INPUT_QOS)
        self.told, self.closest = graph.listen(DiagnosticArray, steps.TOPIC), self.plant.clearance
        graph.node.create_subscription(Float64MultiArray, "cmd_on_times", self._fire, OUTPUT_QOS)
        graph.start("node", **settings, twist_frame="parent", journal="none")
        graph.wait_for(lambda: self.told)
        self.fly(2.0)

    def _catch_up(self) -> int:
        now = time.time_ns()
        self._began = self._began or now - 1
        self.plant.advance((now - self._began) / 1e9 - self.plant.time)
        self.closest = min(self.closest, self.plant.clearance)
        return now

    def _fire(self, message: Float64MultiArray) -> None:
        self._catch_up()
        self.plant.command(np.zeros(3), on_times=np.array(message.data))

    def _publish(self) -> None:
        now, seen = self._catch_up(), self.plant.sense()
        self._states.publish(odometry(now, seen.position, seen.velocity, seen.attitude))
        angle = self.plant.time // 10 * 2.0
        force = self._force * np.array([np.cos(angle), np.sin(angle), 0.0])
        self._commands.publish(wrench(now, force, (0.0, 0.0, 0.01)))

    def fly(self, seconds: float) -> list[dict]:
        """What the node said of each tick meanwhile."""
        self.told.clear()
        self._graph.spin(seconds, self._publish)
        return [facts(each) | {"time": nanoseconds(each.header.stamp)} for each in self.told]

    def fail(self, number: int) -> dict[str, float]:
        client = self._graph.node.create_client(SetParameters, "/cbf_safety_filter/set_parameters")
        self._graph.wait_for(client.service_is_ready, self._publish)
        failure = Parameter("failed_thrusters", value=[number]).to_parameter_msg()
        client.call_async(SetParameters.Request(parameters=[failure]))
        asked, ticks = time.time_ns(), self.fly(8.0)
        off = next(each for each in ticks if each["failed_thrusters"] != "[]")
        taken = next(each for each in ticks if "failure_taken" in each)
        return {
            "off_after_s": (off["time"] - asked) / 1e9,
            "taken_after_s": (taken["time"] - asked) / 1e9,
            "longest_gap_s": float(np.diff([each["time"] for each in ticks]).max() / 1e9),
            "late_ticks": sum("off its beat" in each["fault"] for each in ticks),
        }


def lateness(ticks: list[dict]) -> dict[str, float]:
    """Of the commands, from the earliest tick's phase."""
    phases = np.array([each["time"] - ticks[0]["time"] for each in ticks]) / 1e9
    phases = (phases + 0.02) % AIR_BEARING["period"]
    late = 1e3 * (phases - phases.min() + [float(each["delay"]) for each in ticks])
    return {
        "ticks": len(ticks),
        "certified": float(np.mean([each["certified"] == "true" for each in ticks])),
        "sized_jitter_ms": 1e3 * float(ticks[0]["sized_jitter"]),
        **{f"late_p{share}_ms": float(np.percentile(late, share)) for share in (50, 99, 100)},
    }


def with_valves(seconds: float) -> dict[str, dict[str, float]]:
    results = {}
    for name, changes in (("by default", {}), ("with 2 ms declared", {"max_jitter": 0.002})):
        with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
            craft = Valves(graph, AIR_BEARING | changes, (0.0, 0.0, 0.0))
            figures = lateness(craft.fly(seconds / (1 + 2 * bool(changes))))
            results[f"the air-bearing craft {name}"] = figures | {"closest_m": craft.closest}
    far = {"mass": 500, "shape": "sphere:1000", "gm": 0, "spin_rate": 0, "modulate": True}
    for name, layout in (("12", EXAMPLE), ("14 irregular", table(lopsided()))):
        with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
            craft = Valves(graph, far | {"thrusters": layout}, (0.0, 0.0, 2000.0))
            results[f"a failure among {name} thrusters"] = craft.fail(3)
    return results


def through_the_node(samples: int) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
        probe = Probe(graph)
        return {
            "no timer": compare(probe, False, samples),
            "timer": compare(probe, True, samples),
            "node": start_and_rate(probe, samples * 2.5 * PERIOD),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--samples", type=int, default=2000, help="for each node and mode")
    parser.add_argument("--valves", type=float, metavar="S", help="fly so many seconds on valves")
    parser.add_argument("--relay", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.relay is not None:
        return relay(bool(args.relay))
    results = with_valves(args.valves) if args.valves else through_the_node(args.samples)
    if args.json:
        return print(json.dumps(results, indent=2))
    for title, figures in results.items():
        print(title, *(f"  {name:<18}{value:9.3f}" for name, value in figures.items()), sep="\n")


if __name__ == "__main__":
    main()
