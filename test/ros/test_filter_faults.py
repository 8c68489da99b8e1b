"""The real node over DDS, in closed loop with the plant, while navigation fails."""

# ruff: noqa: F811

import math
import sys

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import SetBool
from support.faulty import HALF_A_DAY, ROCK, Flight, hovering
from support.remote import Remote
from support.stack import Stack
from support.supervised import SETTINGS as SPHERE
from support.wire import facts, odometry

from cbf_safety_filter.bags import steps
from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.flight import Craft
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.sim.node_flight import OTHER, NodeCraft
from cbf_safety_filter.sim.planners import Waypoints
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds
from cbf_safety_filter.supervision.supervisor import build_supervisor

SETTINGS = ROCK | {"period": 2.0}


def remote_flight(graph, fault=None, **more):
    graph.start("node", **SETTINGS | more, use_sim_time=True)
    flight = Flight(fault, **SETTINGS | more)
    flight.supervisor = remote = Remote(graph, flight.parameters)
    flight.navigation.start = remote.time / SECOND + 2
    return flight


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(Fault(26.0, frozen=True), "frozen"), (Fault(26.0, silent=math.inf), "s old")],
    ids=["frozen", "lost"],
)
def test_the_node_names_the_fault_leaves_and_replays_exactly(graph, tmp_path, fault, cause):
    flight = remote_flight(graph, fault).fly(200.0, HALF_A_DAY)
    assert flight.log.certified[3:12].all() and 26 <= flight.first(cause) <= 34
    assert flight.burns == 1 and flight.closest > 0.7 and flight.log.clearance[-1] > 3000
    last = flight.outputs[-1]
    assert (last.mode, last.retreat, last.level) == ("dead_reckoning", "coasting", 1)
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


def test_an_operator_orders_a_retreat_and_calls_it_off_and_that_replays(graph, tmp_path):
    def operate(time):
        if time in (20.0, 170.0):
            assert graph.call(SetBool, "/cbf_safety_filter/retreat", data=time == 20.0).success

    flight = remote_flight(graph).fly(180.0, each=operate)
    phases = [output.retreat for output in flight.outputs]
    assert phases[10:13] == ["", "waiting", "burning"] and phases[85:87] == ["coasting", ""]
    assert flight.closest >= 1 and flight.log.command[-1].any()
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


def test_a_hover_on_an_undeclared_kalman_filter_goes_on_and_replays(graph, tmp_path):
    flight = hovering(remote_flight(graph))
    flight.navigation.navigator = Navigator(1.0, 0.02, fix_interval=4.0)
    flight.fly(120.0)
    assert flight.burns == 0 and abs(flight.log.clearance - 80).max() < 5
    assert "noise or a jump" in flight.outputs[-1].fault and flight.outputs[-1].level == 1
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


def test_slow_states_with_no_twist_are_named_and_the_dive_is_stopped(graph, tmp_path):
    flight = remote_flight(graph, Fault(0.0, no_velocity=True))
    flight.navigation.navigator = Navigator(interval=8.0)
    assert flight.fly(160.0).first("the twist is left at zero") <= 40
    assert flight.closest > 0.9 and flight.burns == 0
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Fault(40.0, place=(0.0, 0.0, 0.0), end=46.0), "the position has jumped"),
        (Fault(40.0, askew=(0.0, 0.0, math.pi), end=46.0), "the attitude has jumped"),
        (Fault(26.0, frozen=True, jitter=0.001), "the state is frozen"),
    ],
    ids=["origin", "flip", "jitter"],
)
def test_a_tracker_that_lies_is_named_costs_no_standoff_and_replays(graph, tmp_path, fault, cause):
    flight = remote_flight(graph, fault).fly(100.0)
    assert fault.at <= flight.first(cause) <= fault.at + 4 and flight.closest >= 1
    assert flight.outputs[-1].certified != fault.lasts
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


def test_a_covariance_is_the_bound_and_a_stall_is_named(graph, tmp_path):
    flight = remote_flight(graph, Fault(0.0, offset=(1.0, 1.6, 0.6)))
    flight.navigation.sigmas = (1.0, 0.002, 0.001)
    flight.planner = Waypoints(flight.shape, flight.plant.config, (0.0, 0.0, 0.0))
    flight.fly(240.0)
    assert flight.closest >= 1 and flight.log.certified[5:].all()
    assert not flight.outputs[20].stall and "which has cost" in flight.outputs[-1].stall
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


@pytest.mark.slow
def test_a_push_finds_rounded_odometry_that_has_frozen_in_a_hover(graph, tmp_path):
    errors = {"disturbance_bound": 1e-3, "position_error": 0.1, "velocity_error": 0.01}
    flight = hovering(remote_flight(graph, Fault(130.0, frozen=True), **errors))
    flight.navigation.navigator = Navigator(rounding=0.1)
    flight.fly(420.0)
    assert any("pushing, to test it" in each.fault for each in flight.outputs)
    assert 130 < flight.first("the state is frozen") < 400 and flight.closest >= 1
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)


@pytest.mark.slow
def test_a_simulated_clock_that_steps_back_by_one_period_costs_no_standoff(graph):
    """It reads as before, so the node does not tick."""
    flight = remote_flight(graph, Fault(46.0, node_step=-2.0, navigation_step=-2.0)).fly(140.0)
    assert flight.first("off the physics") <= 50 and flight.closest >= 1
    assert flight.outputs[-1].certified


SET_BY_A_FILE = """
import pathlib, sys
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.ros.filter_node import FilterNode
FilterNode._now = lambda node: int(pathlib.Path(sys.argv[1]).read_text())
sys.exit(main(["node", "--ros-args", *sys.argv[2:]]))
"""


def test_a_wall_clock_that_steps_back_by_one_period_is_named(graph, tmp_path):
    clock, stack, told = (
        tmp_path / "clock",
        Stack(graph),
        graph.listen(DiagnosticArray, steps.TOPIC),
    )
    clock.write_text(str(now := 1000 * SECOND))
    pairs = [word for name, value in SPHERE.items() for word in ("-p", f"{name}:={value}")]
    graph.run(sys.executable, "-c", SET_BY_A_FILE, clock, *pairs, "-p", "state_timeout:=0.5")
    stack.state, stack.command = {"position": (0, 0, 5000), "linear": (1, 0, 0)}, None
    stack.now = lambda: now
    while sum(bool(facts(each)["state_stamp"]) for each in told) < 8:  # or it is a new lap
        (draft := tmp_path / "draft").write_text(str(now := now + SECOND // 10))
        draft.replace(clock)
        graph.spin(0.15, stack.publish)
    graph.wait_for(lambda: nanoseconds(told[-1].header.stamp) == now)

    def before_and_after():
        for x in (0.0, 0.1):
            stack.states.publish(odometry(now, (x, 0, 5000), (1, 0, 0)))

    named = "the node's clock went back 0.1 s"
    graph.wait_for(lambda: any(named in facts(each)["message"] for each in told), before_and_after)


HERE, THERE = np.array((-75.0, 400.0, 0.0)), np.array((75.0, 400.0, 0.0))


def among(graph, goal=HERE, other_goal=THERE, speed=math.inf, fault=None, heard=None, there=THERE):
    """The node's craft starts ``HERE``. The other has no filter."""
    flight = remote_flight(graph, fault, others=[OTHER])
    shape, config, start = flight.shape, flight.plant.config, flight.navigation.start
    flight.plant, other = (
        Flight(state=(at, np.zeros(3)), **SETTINGS).plant for at in (HERE, there)
    )
    flight.planner = Waypoints(shape, config, goal)
    craft = Craft(other, Waypoints(shape, config, other_goal, speed))
    flight.other = craft, Navigation(flight.parameters, heard or Fault(), start)
    return flight


def keeps_apart_and_replays(flight, tmp_path):
    assert_replays(flight.supervisor.save(tmp_path / "bag"), tolerance=0.0)
    return flight.log.separation.min() >= 40 and flight.closest >= 1


def test_a_swap_of_two_craft_is_named_for_both(graph, tmp_path):
    flight = among(graph, THERE, fault=Fault(50.0, swapped=True, end=56.0)).fly(160.0)
    assert 50 <= flight.first("position has jumped") <= 54 and flight.first(f"{OTHER} has") <= 54
    assert keeps_apart_and_replays(flight, tmp_path) and flight.outputs[-1].certified


@pytest.mark.slow
def test_another_craft_that_freezes_on_its_way_is_not_certified(graph, tmp_path):
    heard = Fault(30.0, frozen=True, jitter=0.001)
    flight = among(graph, other_goal=HERE, speed=0.2, heard=heard).fly(100.0)
    assert flight.log.certified[5:14].all() and not flight.log.certified[19:].any()
    assert flight.first("has jumped or frozen") < 38 and keeps_apart_and_replays(flight, tmp_path)


@pytest.mark.slow
def test_it_gives_way_to_a_craft_that_does_not_brake(graph, tmp_path):
    flight = among(graph, other_goal=HERE, speed=0.4).fly(420.0)
    assert flight.first("does not brake") < 300 and keeps_apart_and_replays(flight, tmp_path)
    assert math.dist(flight.other[0].plant.position, HERE) < 10


@pytest.mark.slow
def test_a_retreat_goes_round_a_craft_on_its_path(graph, tmp_path):
    lost = Fault(10.0, silent=math.inf)
    path = Flight(lost, state=(HERE, np.zeros(3)), **SETTINGS)
    path.planner = Waypoints(path.shape, path.plant.config, HERE)
    there = next(at for at in path.fly(400.0).log.position if math.dist(at, HERE) > 150)
    flight = among(graph, other_goal=there, fault=lost, there=there).fly(400.0)
    assert flight.first("stepping aside") < 400 and keeps_apart_and_replays(flight, tmp_path)
    assert math.dist(flight.plant.position, HERE) > 250


def test_two_craft_pass_head_on_and_take_the_covariance_of_one(graph, tmp_path):
    flight = among(graph, THERE, HERE)
    (craft, heard), p = flight.other, flight.parameters
    heard.sigmas, node = (0.1, 0.0, 0.0), build_supervisor(p)
    own, back = (Navigation(p, Fault(), heard.start, sigmas=s) for s in (heard.sigmas, (0, 0, 0)))
    flight.other = NodeCraft(craft.plant, craft.planner, node, own, back), heard
    flight.fly(400.0)
    assert flight.planner.reached and flight.log.certified[8:].all()
    assert node.filter.config.position_error >= 0.3 and keeps_apart_and_replays(flight, tmp_path)
