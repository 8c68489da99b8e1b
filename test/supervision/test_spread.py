"""States that bring their own bounds: a covariance, or poses with no twist."""

import dataclasses

import numpy as np
import pytest
from support.faulty import Flight
from support.supervised import Bench
from support.table import AIR_BEARING

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.supervision.messages import SECOND, State, plane_sigmas, sigmas
from cbf_safety_filter.supervision.supervisor import build_supervisor


def test_three_sigma_is_the_bound_so_a_slow_error_of_two_keeps_the_standoff():
    def flown(spread):
        flight = Flight(Fault(0.0, offset=(1.0, 1.6, 0.6)))
        flight.navigation.sigmas = spread
        return flight.fly(250)

    honest = flown((1.0, 0.002, 0.001))
    assert honest.closest >= 1 > flown((0.0, 0.0, 0.0)).closest
    assert all(each.certified for each in honest.outputs)
    config = honest.supervisor.filter.config
    assert 3 <= config.position_error < 3.6 and 0.003 <= config.thrust_pointing_error < 0.0036


def test_the_bound_follows_a_covariance_down_to_the_declared_one():
    bench, config = Bench(position_error=1.0), lambda: bench.supervisor.filter.config
    assert bench.step(force=(0, 0, 0), sigmas=(5.0, 0, 0)).certified
    assert 15 <= config().position_error < 18
    outputs = [bench.step(force=(0, 0, 0), sigmas=(0.1, 0, 0)) for _ in range(250)]
    assert config().position_error == 1 and all(each.certified for each in outputs)
    assert bench.supervisor.parameters.position_error == 1


def test_a_covariance_that_grows_at_the_standoff_moves_the_craft_out_and_is_then_taken():
    flight = Flight()

    def widen(time):
        flight.navigation.sigmas = (0.5 * (time > 150), 0.0, 0.0)

    flight.fly(260, each=widen)
    assert not flight.outputs[152].certified and flight.outputs[-1].certified
    assert flight.closest >= 1 and flight.log.clearance[-1] > 21.5


def test_a_covariance_that_grows_is_taken_over_a_few_ticks_on_the_same_certificate():
    bench = Bench(position_error=1.0)
    outputs = [bench.step(force=(0, 0, 0), sigmas=(0.5 * (k > 4), 0, 0)) for k in range(20)]
    assert sum(not each.certified for each in outputs) <= 3 and outputs[-1].certified
    assert all(each.result.certified for each in outputs)
    assert bench.supervisor.filter.config.position_error >= 1.5


def test_a_planar_craft_counts_only_its_plane():
    pose, twist = np.diag([1e-6, 1e-6, 1e9, 1e9, 1e9, 1e-6]).ravel(), np.zeros(36)
    spread = {"sigmas": sigmas(pose, twist), "plane_sigmas": plane_sigmas(pose, twist)}
    table = {"room": "box:4,3,1", "mass": 17.0, "max_thrust": [3, 3, 0], "standoff": 0.2}
    node = build_supervisor(Parameters.from_mapping(table))
    node.receive_state(State(SECOND, "asteroid", "base_link", (0, 0, 0), **spread), SECOND)
    assert node.tick(SECOND).certified and 0.003 <= node.filter.config.position_error < 0.0036


@pytest.mark.parametrize("fault", [Fault(), Fault(4.0, place=(0, 0, 0), end=6.0)])
def test_the_air_bearing_craft_flies_on_noisy_poses_with_only_their_error_declared(fault):
    p = Parameters.from_mapping(AIR_BEARING | {"position_error": 0.001, "velocity_error": 0.0})
    supervisor = build_supervisor(p)
    exact = {"max_turn_rate": 0.0, "max_jitter": 0.0, "position_error": 0.0, "max_state_age": 0.0}
    config = dataclasses.replace(supervisor.filter.config, **exact)
    plant = Plant(supervisor.filter.shape, config, (0.5, 0.2, 0.0), (0, 0, 0), (0, 0, 0.6, 0.8))
    navigation = Navigation(p, fault, navigator=Navigator(2e-4), posed=True)

    def planner(state):
        return 0.3 * np.cos(state.time / 6), 0.3 * np.sin(state.time / 6), 0.0

    log = fly_node(plant, planner, supervisor, navigation, 60.0)
    assert log.closest.min() >= 0.2 and log.certified[70:].all()
    assert log.certified.mean() > (0.99 if fault == Fault() else 0.94)


def test_a_long_stall_is_named_with_its_cost():
    flight = Flight(shape="sphere:200", spin_rate=0.0)
    flight.planner = lambda state: -1e-4 * state.position - 0.02 * state.velocity
    flight.fly(260)
    assert not flight.outputs[80].stall and "held back in one place" in flight.outputs[-1].stall
    span, cost = (float(word) for word in flight.outputs[-1].stall.split() if word[0].isdigit())
    spent = np.linalg.norm(flight.log.command[-round(span) - 2 :], axis=1).sum()
    assert cost == pytest.approx(spent, rel=0.05)
    assert any("held back" in text for text in flight.supervisor.take_warnings())
