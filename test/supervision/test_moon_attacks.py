"""The node beside a moon, when its states or its ticks fail."""

import math

import pytest
from support.binary import BODY, ORBIT, PERIOD, PHASE, SPIN, beside_moon, dimorphos

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, State
from cbf_safety_filter.supervision.supervisor import Supervisor

STATION = 0, 125, 0  # the moon runs into what rests here in the body's frame


def stationed(**settings):
    """For ten seconds, by a node that brakes when it has no state."""
    parameters = Parameters(
        **{"shape": "ellipsoid:410,400,305", "gm": 35.0, "spin_rate": SPIN, "standoff": 30.0},
        **{"moon_shape": "ellipsoid:85,85,57.5", "moon_gm": 0.3, "moon_phase": PHASE},
        **{"moon_orbit_radius": ORBIT, "moon_orbit_period": PERIOD, "on_lost_state": "brake"},
        **{"mass": 1000.0, "max_thrust": 10.0, "period": 2.0, "brake_time": 100.0},
        **{"position_error": 0.1, "velocity_error": 1e-3, "state_timeout": 3.0},
        **{"delta_v": -1.0, "moon_position_error": 0.0} | settings,
    )
    node = Supervisor(SafetyFilter(BODY, parameters.filter_config(), moon=dimorphos()), parameters)
    for time in range(2, 12, 2):
        assert tick(node, time, state_of=time).certified
    return node


def tick(node, time, state_of=None):
    if state_of is not None:
        position, velocity = (tuple(each.tolist()) for each in beside_moon(STATION, state_of))
        state = State(time * SECOND, "asteroid", "base_link", position, linear=velocity)
        node.receive_state(state, time * SECOND)
    return node.tick(time * SECOND)


def test_braking_through_missed_ticks_keeps_the_moon_in_step_with_the_craft():
    output = tick(stationed(check_states=False), 40)
    assert output.mode == "dead_reckoning"
    assert output.result.clearance == pytest.approx(40, abs=0.5)


def test_braking_on_a_second_opinion_rests_beside_the_moon():
    node = stationed()
    for time in range(12, 22, 2):
        tick(node, time, state_of=10)
    outputs = [tick(node, time) for time in range(22, 60, 2)]
    assert outputs[-1].mode == "dead_reckoning"
    assert max(math.hypot(*output.force) for output in outputs[2:]) < 5
    assert outputs[-1].result.clearance > 35
