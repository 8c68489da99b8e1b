"""Run the filter node at 100 Hz while its planner and its state source are killed and restarted.

    source scripts/environment ros test && python benchmarks/soak.py [--seconds 600]

Exits 1 on an output that is unbounded or not finite, on growing memory, or if the node ends.
"""

import argparse
import collections
import json
import math
import random
import signal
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
from rclpy.node import Node

from cbf_safety_filter import load_shape
from cbf_safety_filter.ros.topics import INPUT_QOS
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import nanoseconds

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.ros import Graph
from support.wire import facts, numbers, odometry, wrench

SETTINGS = {"mass": 500.0, "max_thrust": 2500.0, "period": 0.01, "brake_time": 3.0}
SETTINGS |= {"shape": "eros", "delta_v": -1.0}
MOST_GROWTH = 2.0  # MB


def source(node: Node) -> None:
    """A craft 300 m above Eros that flies ``cmd_safe``. Each restart puts it somewhere else."""
    from cbf_safety_filter.sim.plant import Plant
    from cbf_safety_filter.sim.scenario import above

    shape = load_shape("eros")
    truth = Parameters(**SETTINGS, max_state_age=0.0).filter_config()
    plant = Plant(shape, truth, above(shape, np.random.default_rng().normal(size=3), 300.0))
    plant.advance(0.01)
    publisher = node.create_publisher(Odometry, "state", INPUT_QOS)
    flown_until = time.time_ns()

    def fly(message: WrenchStamped) -> None:
        nonlocal flown_until
        now = time.time_ns()
        plant.advance(max(now - flown_until, 0) / 1e9)
        plant.command(np.array(numbers(message.wrench.force)) / SETTINGS["mass"])
        flown_until = now
        publisher.publish(odometry(now, plant.position, plant.velocity))

    node.create_subscription(WrenchStamped, "cmd_safe", fly, INPUT_QOS)


def planner(node: Node) -> None:
    """Thrusts at the body's centre with up to twice the bound, and now and then sends rubbish."""
    publisher = node.create_publisher(WrenchStamped, "cmd_nominal", 10)

    def plan(state: Odometry) -> None:
        position = np.array(numbers(state.pose.pose.position))
        force = -position / np.linalg.norm(position) * random.uniform(0, 2 * SETTINGS["max_thrust"])
        if random.random() < 0.002:
            force[0] = random.choice([math.nan, math.inf, 1e300])
        publisher.publish(wrench(time.time_ns(), force))

    node.create_subscription(Odometry, "state", plan, INPUT_QOS)


def soak(graph: Graph, seconds: float) -> dict[str, object]:
    node = graph.start("node", **SETTINGS)
    counts: collections.Counter[str] = collections.Counter()
    modes: collections.Counter[str] = collections.Counter()
    peak, longest_gap, last_tick = 0.0, 0.0, math.inf

    def check(message: WrenchStamped) -> None:
        nonlocal peak, longest_gap, last_tick
        tick = nanoseconds(message.header.stamp) / 1e9
        longest_gap, last_tick = max(longest_gap, tick - last_tick), tick
        force = numbers(message.wrench.force)
        counts["outputs"] += 1
        counts["not_finite"] += not all(map(math.isfinite, force + numbers(message.wrench.torque)))
        peak = max(peak, *map(abs, force))

    def note(message: DiagnosticArray) -> None:
        modes[facts(message).get("mode", "none")] += 1

    graph.node.create_subscription(WrenchStamped, "cmd_safe", check, 1000)
    graph.node.create_subscription(DiagnosticArray, "/diagnostics", note, 100)
    graph.wait_for(lambda: counts["outputs"])

    def start(role: str) -> object:
        return graph.run(sys.executable, __file__, "--role", role)

    peers = {role: start(role) for role in ("planner", "source")}
    memory, watched = [], psutil.Process(node.popen.pid)
    rng, began = random.Random(0), time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        print(f"{elapsed:4.0f} s: {counts['outputs']} outputs", file=sys.stderr)
        graph.spin(rng.uniform(15, 25))
        role = ("planner", "source")[len(memory) % 2]
        peers[role].stop(signal.SIGKILL)
        counts[f"{role}_kills"] += 1
        graph.spin(rng.uniform(0, 4))
        peers[role] = start(role)
        memory.append(watched.memory_info().rss / 1e6)
    settled = memory[len(memory) // 10]  # once each peer has been met
    return {
        "seconds": round(elapsed),
        **counts,
        "longest_gap_s": round(longest_gap, 3),
        "peak_thrust_n": peak,
        "bound_n": SETTINGS["max_thrust"],
        "memory_mb": [round(sample, 1) for sample in memory],
        "memory_growth_mb": round(max(memory) - settled, 2),
        "modes_in_diagnostics": dict(modes),
        "exit_code": node.stop(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--role", choices=["planner", "source"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.role:
        rclpy.init()
        node = rclpy.create_node(args.role)
        {"planner": planner, "source": source}[args.role](node)
        rclpy.spin(node)
        return 0
    with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
        result = soak(graph, args.seconds)
    print(json.dumps(result, indent=2))
    bounded = result["not_finite"] == 0 and result["peak_thrust_n"] <= result["bound_n"]
    flat = result["memory_growth_mb"] < MOST_GROWTH
    return 0 if bounded and flat and result["exit_code"] == 0 else 1


if __name__ == "__main__":
    sys.exit(main())
