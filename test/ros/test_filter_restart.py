"""The real node remembers its flight, through SIGKILL at random moments too."""
# ruff: noqa: F811

import functools
import random
import signal

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger
from support.layouts import EXAMPLE
from support.stack import Stack
from support.wire import facts

NODE = "/cbf_safety_filter"
CRAFT = {"mass": 100.0, "thrusters": EXAMPLE, "delta_v": 500.0, "period": 0.05}
CRAFT |= {"shape": "sphere:1000", "gm": 0, "spin_rate": 0, "check_states": False}


class Rig:
    """A driver that adds up all that it is told to fire."""

    def __init__(self, graph):
        self.graph, self.stack = graph, Stack(graph)
        self.fired = graph.listen(Float64MultiArray, "/cmd_thrusters")
        self.steps = graph.listen(DiagnosticArray, f"{NODE}/steps")
        self.stack.command = {"force": (15.0, -15.0, 15.0)}

    def start(self, **changes):
        self.node = self.graph.start("node", **CRAFT | changes)
        self.stack.wait_for(lambda: "active: filtering" in self.node.output)
        return self.next_tick()

    def next_tick(self):
        self.steps.clear()
        self.stack.wait_for(lambda: len(self.steps) > 3)
        return facts(self.steps[-1])

    def set(self, **values):
        changes = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        results = self.stack.call(SetParameters, f"{NODE}/set_parameters", parameters=changes)
        return all(result.successful for result in results.results)

    @property
    def left(self):
        return 500.0 - sum(sum(message.data) for message in self.fired) * 0.05 / 100.0


@pytest.mark.parametrize("kills", [2, pytest.param(12, marks=pytest.mark.slow)])
def test_sigkill_loses_no_fuel_count_failure_change_or_retreat(graph, kills):
    rig, rng = Rig(graph), random.Random(kills)
    rig.start()
    assert rig.set(failed_thrusters=[3]) and not rig.set(failed_thrusters=[7])
    rig.next_tick()
    since = len(rig.fired)
    for kill in range(kills):
        # It is refused while the state is late, as on a machine that has stalled.
        graph.wait_for(functools.partial(rig.set, standoff=150.0 + kill), timeout=30)
        rig.stack.call(SetBool, f"{NODE}/retreat", data=kill % 2 == 1)
        graph.spin(rng.choice([0.0, rng.uniform(0.0, 1.0)]), rig.stack.publish)
        rig.node.stop(signal.SIGKILL)
        graph.spin(0.1)
        left, told = rig.left, rig.start()
        assert left - 15 * (kill + 1) < float(told["fuel"]) < left
        assert float(told["standoff"]) == 150 + kill
        assert told["retreat_requested"] == str(kill % 2 == 1).lower()
        assert "resumed from" in rig.node.output
    assert np.array([message.data for message in rig.fired[since:]])[:, 2].max() == 0
    (value,) = rig.stack.call(GetParameters, f"{NODE}/get_parameters", names=["standoff"]).values
    assert value.double_value == 149 + kills


def test_cleanup_keeps_the_flight_and_new_flight_forgets_it(graph):
    rig = Rig(graph)
    rig.start()
    graph.wait_for(functools.partial(rig.set, standoff=150.0, failed_thrusters=[3]), timeout=30)
    rig.stack.call(SetBool, f"{NODE}/retreat", data=True)
    before = float(rig.next_tick()["fuel"])
    for name in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        assert rig.stack.call(ChangeState, f"{NODE}/change_state", transition=transition).success
    told = rig.next_tick()
    assert float(told["fuel"]) <= before < 500 and told["retreat_requested"] == "true"

    second = graph.start("node", **CRAFT)
    assert second.wait() == 2 and "a node that still runs" in second.output

    rig.stack.command = {"force": (0.0, 0.0, 0.0)}
    rig.next_tick()
    assert rig.stack.call(Trigger, f"{NODE}/new_flight").success
    told = rig.next_tick()
    facts_now = [told[name] for name in ("fuel", "standoff", "failed_thrusters")]
    assert facts_now == ["500.0", "100.0", "[]"] and told["retreat_requested"] == "false"
    (value,) = rig.stack.call(GetParameters, f"{NODE}/get_parameters", names=["standoff"]).values
    assert value.double_value == 100
