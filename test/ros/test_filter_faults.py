"""The real node over DDS, in closed loop with the plant, while navigation fails."""

# ruff: noqa: F811

import math

import pytest
from support.ros import graph  # noqa: F401

# isort: split
from std_srvs.srv import SetBool
from support.faulty import HALF_A_DAY, ROCK, Flight, hovering
from support.remote import Remote

from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.supervision.messages import SECOND

SETTINGS = ROCK | {"period": 2.0}


def remote_flight(graph, fault=None):
    graph.start("node", **SETTINGS, use_sim_time=True)
    flight = Flight(fault, **SETTINGS)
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
