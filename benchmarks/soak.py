"""Run the filter node at 100 Hz while its planner and its state source are killed and restarted.

    source scripts/environment ros test && python benchmarks/soak.py [--seconds 600]

Exits 1 on an output that is unbounded or not finite, on growing memory, or if the node ends.

With --ticks it flies the node at 10 Hz on simulated time, through changes of settings, faults and
retreats. It gives the most processor time that one call of the node's executor took, be that a
tick or a request, and exits 1 if that is over 20 ms.
"""

import argparse
import collections
import dataclasses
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
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool

from cbf_safety_filter import load_shape
from cbf_safety_filter.ros.topics import INPUT_QOS
from cbf_safety_filter.settings.parameter_file import read_node_settings
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.remote import Remote
from support.ros import Graph
from support.wire import facts, numbers, odometry, wrench

SETTINGS = {"mass": 500.0, "max_thrust": 2500.0, "period": 0.01, "brake_time": 3.0}
SETTINGS |= {"shape": "eros", "delta_v": -1.0}
MOST_GROWTH = 2.0  # MB
LONGEST_TICK = 20.0  # ms
CONFIG = Path(__file__).parents[1] / "config"
LAYOUT = {"max_thrust": [], "thrusters": str(CONFIG / "thrusters.yaml")}
# Each craft's file, its changes to that, and a change in flight that only it can make.
CRAFT = {
    "Eros": ("campaign_all_errors.yaml", {}, {"max_thrust": 22.0}),
    "Eros, a layout": ("filter.yaml", LAYOUT, {"failed_thrusters": [3]}),
    "Didymos and its moon": ("didymos.yaml", {}, {"moon_position_error": 12.0}),
}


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


def timed_node(record: str, ros_args: list[str]) -> int:
    """The node, which notes its clock and the processor time of each call of its executor."""
    from cbf_safety_filter.cli.main import main as command
    from cbf_safety_filter.ros import running

    spin_once, calls = running._Executor.spin_once, []

    def timed(executor, timeout_sec=None):
        began = time.thread_time()
        spin_once(executor, timeout_sec)
        spent = time.thread_time() - began
        calls.append((executor.get_nodes()[0].get_clock().now().nanoseconds / SECOND, 1e3 * spent))

    running._Executor.spin_once = timed
    code = command(["node", "--ros-args", *ros_args])
    np.save(record, calls)
    return code


def long_ticks(graph: Graph, folder: Path, name: str) -> dict[str, float]:
    """The longest call in each stage of one attack on the surface, ms."""
    from cbf_safety_filter.settings.assembly import full_config, scene_of
    from cbf_safety_filter.sim import faults, navigators, node_flight, planners, plant, scenario

    file, more, own = CRAFT[name]
    values = read_node_settings(CONFIG / file)[0] | more | {"period": 0.1, "delta_v": -1.0}
    values = {key: value for key, value in values.items() if value != []}
    p, record = Parameters.from_mapping(values), folder / "calls.npy"
    pairs = [word for key, value in values.items() for word in ("-p", f"{key}:={value}")]
    role = "--role", "node", "--record", record, "-p", "use_sim_time:=true"
    node = graph.run(sys.executable, __file__, *role, *pairs)
    remote, shape = Remote(graph, p), scene_of(p)
    start, config = remote.time / SECOND + 2, full_config(p, shape)
    truth = dataclasses.replace(config, max_state_age=0.0, max_turn_rate=0.0)
    craft = plant.Plant(shape, truth, scenario.above(shape, (0.1, 0.2, 1.0), 3 * p.standoff))
    navigation, stages = faults.Navigation(p, faults.Fault(), start), {}

    def fly(stage: str, seconds: float) -> None:
        """To the stage belong the calls since the last one's last tick."""
        began = start + craft.time - 1.5 * p.period
        node_flight.fly_node(craft, planners.Hostile(shape, truth), remote, navigation, seconds)
        stages[stage] = began, start + craft.time - 1.5 * p.period

    def change(**values: object) -> bool:
        given = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        answer = graph.call(SetParameters, "/cbf_safety_filter/set_parameters", parameters=given)
        return all(result.successful for result in answer.results)

    fly("certified flight", 5.0)
    assert change(mass=1.01 * p.mass, standoff=1.02 * p.standoff)
    fly("new settings", 5.0)
    assert not change(disturbance_bound=10.0)
    fly("a refused change", 2.0)
    assert change(**own)
    fly(f"new {next(iter(own))}", 5.0)
    for sigma in (p.standoff / 100, p.standoff / 50, 0.0):
        navigation.sigmas = sigma and sigma + p.position_error / 3, 0.0, 0.0
        fly(f"a covariance of {navigation.sigmas[0]:.2g} m", 5.0 if sigma else 25.0)
    navigation.navigator = navigators.Navigator(p.standoff / 20, p.standoff / 5000)
    fly("undeclared noise", 20.0)
    graph.call(SetBool, "/cbf_safety_filter/retreat", data=True)
    fly("an operator's retreat", 10.0)
    graph.call(SetBool, "/cbf_safety_filter/retreat", data=False)
    navigation.navigator, navigation.fault = None, faults.Fault(gain=0.7)
    fly("weak thrust", 20.0)
    navigation.fault = faults.Fault(craft.time, silent=math.inf, gain=0.7)
    fly("a lost state, and its retreat", 60.0)
    told = facts(remote.steps[-1])
    assert told["retreat"] in ("burning", "coasting"), told["message"]
    assert node.stop() == 0
    times, spent = np.load(record).T
    return {
        stage: round(float(spent[(began < times) & (times <= end)].max()), 1)
        for stage, (began, end) in stages.items()
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--ticks", action="store_true", help="measure the longest tick instead")
    parser.add_argument("--role", choices=["planner", "source", "node"], help=argparse.SUPPRESS)
    parser.add_argument("--record", help=argparse.SUPPRESS)
    args, rest = parser.parse_known_args() if "--role" in sys.argv else (parser.parse_args(), [])
    if args.role == "node":
        return timed_node(args.record, rest)
    if args.ticks:
        longest = {}
        for name in CRAFT:
            with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
                longest[name] = long_ticks(graph, Path(folder), name)
        print(json.dumps(longest, indent=2))
        return 0 if max(max(each.values()) for each in longest.values()) <= LONGEST_TICK else 1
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
