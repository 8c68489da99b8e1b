"""One node in its own process, on the wall clock, with a stack that goes wrong in turn."""

import importlib
import math
import signal
import time

import psutil
import pytest
from support.ros import BEST_EFFORT, Graph

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import (
    DescribeParameters,
    GetParameters,
    SetParameters,
    SetParametersAtomically,
)
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from support.encodings import encoded
from support.stack import Stack
from support.supervised import SETTINGS, ZERO, Bench
from support.wire import facts, numbers, wrench
from visualization_msgs.msg import Marker, MarkerArray

from cbf_safety_filter import load_shape
from cbf_safety_filter.settings.parameters import IN_FLIGHT, Parameters
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds

NODE = "/cbf_safety_filter"
SAFE = (1.0, 2.0, 3.0)
CHANGES = {"max_thrust": [25, 12.5, 25], "disturbance_bound": 5e-06, "mass": 700, "brake_time": 1}
# These states are set by hand, and no physics leads from one to the next.
CHANGES |= {"check_states": False, "on_lost_state": "brake"}
CHANGES |= {"max_jitter": 0.001}  # so that a filter built here has the margin of the node
QUARTER_TURN = (0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Graph(tmp_path_factory.mktemp("node")) as graph:
        node = graph.start("node", **SETTINGS | CHANGES)
        yield Stack(graph), node
        assert node.stop() == 0 and "Traceback" not in node.output


@pytest.fixture
def stack(running):
    """No test inherits another's settings, or a change that is still under way."""
    stack = running[0]
    stack.reset()
    assert stack.call(Trigger, f"{NODE}/new_flight").success
    stack.answer(SAFE)
    return stack


def press(stack):
    """Push at the surface from where the craft would come to rest. Returns the clearance."""
    safety_filter = Bench(**CHANGES).supervisor.filter
    clearance = 100.0 + safety_filter.budget.margin
    stack.state = {"position": tuple(above(safety_filter.shape, (0, 0, 1), clearance))}
    stack.command = {"force": (0.0, 0.0, -25.0)}
    stack.answer(lambda force: abs(force[2]) < 2.0)
    return clearance


@pytest.mark.parametrize("frame", ["base_link", "asteroid", "inertial"])
def test_a_safe_wrench_comes_back_bit_for_bit_in_its_frame(stack, frame):
    stack.state["orientation"] = QUARTER_TURN
    stack.command = {"force": (0.1, 1 / 3, math.pi), "torque": (7.0, 8.0, 9.0), "frame": frame}
    stack.wait_for(lambda: stack.safe[-1].header.frame_id == frame)
    answer = stack.answer((0.1, 1 / 3, math.pi))
    assert (answer.header.frame_id, numbers(answer.wrench.torque)) == (frame, (7.0, 8.0, 9.0))


def test_the_bound_is_on_the_axes_of_the_craft(stack):
    stack.state["orientation"] = QUARTER_TURN
    stack.command = {"force": (99.0, 99.0, 0.0), "frame": "asteroid"}
    assert stack.answer(pytest.approx((12.5, 25.0, 0.0), abs=1e-9)).header.frame_id == "asteroid"


def test_best_effort_publishers_are_heard_and_best_effort_subscribers_hear(stack):
    other = Stack(stack.graph, BEST_EFFORT)
    other.state, other.command = {"position": (0.0, 0.0, 7000.0)}, {"force": (4.0, 5.0, 6.0)}
    other.answer((4.0, 5.0, 6.0))
    other.wait_for(lambda: float(other.diagnosis("pass")["clearance"]) > 5000)


def test_diagnostics_tell_what_limited_the_command(stack):
    clearance = press(stack)
    told = stack.diagnosis("filtered")
    assert float(told["clearance"]) == pytest.approx(clearance, abs=0.01)
    assert 0 < float(told["barrier"]) < 1.3 and float(told["change"]) > 0
    shape = load_shape(SETTINGS["shape"])
    plates = [int(plate) for plate in told["plates"].split()]
    assert plates and shape.vertices[shape.plates[plates], 2].min() > 990
    assert 0 < float(told["state_age"]) <= 0.7 and 0 < float(told["command_age"]) <= 0.7
    assert float(told["step_time"]) > 0


def test_each_tick_names_the_inputs_that_it_used(stack):
    steps = stack.graph.listen(DiagnosticArray, f"{NODE}/steps")
    stack.wait_for(lambda: len(steps) > 2)
    step = steps[-1]
    stack.wait_for(lambda: step.header.stamp in [m.header.stamp for m in stack.safe])
    told = facts(step)
    for name in ("state", "command"):
        age = max(nanoseconds(step.header.stamp) - int(told[f"{name}_stamp"]), 0) / SECOND
        assert float(told[f"{name}_age"]) == age


def test_markers_show_the_mesh_the_path_the_plates_and_both_thrusts(stack):
    press(stack)
    heard = stack.graph.listen(MarkerArray, f"{NODE}/markers")

    def shown():
        markers = {m.ns: m for array in heard for m in array.markers if m.action == Marker.ADD}
        return len(markers) == 6 and markers

    markers = stack.wait_for(shown)
    assert len(markers["mesh"].points) == 3 * len(load_shape(SETTINGS["shape"]).plates)
    assert {marker.header.frame_id for marker in markers.values()} == {"asteroid"}
    assert numbers(markers["braking_path"].points[0]) == stack.state["position"]
    assert markers["limiting_plates"].points[0].z > 990
    nominal, safe = (markers[f"{name}_thrust"].points[1].z for name in ("nominal", "safe"))
    assert nominal < safe


def test_when_the_planner_dies_the_command_becomes_zero(stack, running):
    stack.command = None
    stack.answer(ZERO)
    assert stack.diagnosis("s old: taking it as zero")["level"] == 1
    stack.wait_for(lambda: "the command is" in running[1].output)


def test_a_command_that_is_not_finite_becomes_zero_and_is_still_filtered(stack):
    stack.state = {"position": (0.0, 0.0, 1120.0), "linear": (0.0, 0.0, -2.0)}
    stack.command = {"force": (0.0, 0.0, math.nan)}
    stack.answer(lambda force: force[2] > 10.0)
    assert int(stack.diagnosis("not finite")["dropped_commands"]) > 0


def test_when_the_state_stops_it_brakes_then_sends_zero_then_recovers(stack):
    stack.state = {"position": (0.0, 0.0, 2000.0), "linear": (0.0, 0.0, -2.0)}
    stack.wait_for(lambda: float(stack.diagnosis("pass")["clearance"]) < 1100)
    stack.state = None
    stack.answer(lambda force: force[2] > 10.0)
    assert stack.diagnosis("lost")["level"] == 2
    stack.answer(ZERO)
    stack.reset()
    stack.answer(SAFE)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"orientation": (0, 0, 0, 0)}, "quaternion"),
        ({"position": (math.nan, 0, 0)}, "not finite"),
        ({"frame": "odom"}, "unknown state frame_id 'odom'"),
        ({"time": 42 * SECOND}, "another clock"),
    ],
)
def test_bad_states_are_dropped_counted_and_named(stack, running, bad, cause):
    before = int(stack.diagnosis("pass")["dropped_states"])
    stack.state |= bad
    assert int(stack.diagnosis(cause)["dropped_states"]) > before
    stack.wait_for(lambda: cause in running[1].output)


def test_a_malformed_message_is_reported_and_the_node_goes_on(stack, running):
    cut = b"\x00\x01\x00\x00" + bytes(20)
    stack.graph.wait_for(
        lambda: "malformed" in running[1].output, lambda: stack.states.publish(cut)
    )
    stack.answer(SAFE)


def test_a_planner_that_sends_xcdr2_is_obeyed(stack):
    def send():
        stack.publish()
        command = wrench(time.time_ns(), (3.0, 2.0, 1.0))
        stack.commands.publish(encoded(command, "geometry_msgs/msg/WrenchStamped", "xcdr2_le"))

    stack.command = None
    stack.graph.wait_for(lambda: (3, 2, 1) in [numbers(m.wrench.force) for m in stack.safe], send)


def test_states_out_of_order_are_dropped(stack):
    stack.state["time"] = time.time_ns() - 10 * SECOND
    assert int(stack.diagnosis("out of order")["dropped_states"]) > 0


def test_empty_frame_ids_are_taken_as_the_defaults_with_one_warning(stack, running):
    stack.state["frame"] = ""
    stack.command = {"force": (3.0, 2.0, 1.0), "frame": ""}
    assert stack.answer((3.0, 2.0, 1.0)).header.frame_id == "base_link"
    stack.wait_for(lambda: running[1].output.count("frame_id is empty") >= 2)
    stack.graph.spin(0.5, stack.publish)
    assert running[1].output.count("frame_id is empty") == 2


def test_every_parameter_is_described_with_its_unit_and_range(stack):
    names = list(Parameters.__dataclass_fields__)
    answer = stack.call(DescribeParameters, f"{NODE}/describe_parameters", names=names)
    described = {descriptor.name: descriptor for descriptor in answer.descriptors}
    assert all(described[name].description for name in names)
    assert "Unit: kg" in described["mass"].description
    assert described["barrier_decay"].floating_point_range[0].to_value == 1.0
    assert {name for name in names if not described[name].read_only} == set(IN_FLIGHT)
    answer = stack.call(GetParameters, f"{NODE}/get_parameters", names=["disturbance_bound"])
    assert answer.values[0].double_value == 5e-06


def set_parameter(stack, name, value):
    change = Parameter(name, value=value).to_parameter_msg()
    return stack.call(SetParameters, f"{NODE}/set_parameters", parameters=[change]).results[0]


def test_the_mass_changes_in_flight_and_an_unsafe_change_is_rejected_with_the_reason(stack):
    assert set_parameter(stack, "mass", 650).successful
    stack.wait_for(lambda: stack.diagnosis("pass")["mass"] == "650.0")
    wrong = {1e9: "no thrust is left", 0: "above 0", "heavy": "finite number", None: "give a value"}
    for value, reason in wrong.items():
        result = set_parameter(stack, "mass", value)
        assert not result.successful and reason in result.reason and "650" in result.reason
    assert not set_parameter(stack, "period", 1.0).successful
    assert set_parameter(stack, "mass", 700.0).successful


def test_less_thrust_and_new_error_bounds_take_effect_in_flight(stack):
    stack.command = {"force": (0.0, 0.0, 25.0)}
    assert set_parameter(stack, "max_thrust", 10.0).successful
    stack.answer((0.0, 0.0, 10.0))
    assert set_parameter(stack, "position_error", 0.5).successful
    stack.wait_for(lambda: stack.diagnosis("saturated")["position_error"] == "0.5")
    assert set_parameter(stack, "position_error", 0.0).successful
    assert set_parameter(stack, "max_thrust", 25.0).successful
    stack.answer((0.0, 0.0, 25.0))


def test_a_standoff_lowered_in_flight_lets_the_craft_descend_and_cannot_rise_past_it(stack):
    press(stack)
    assert set_parameter(stack, "standoff", 20).successful
    stack.answer((0.0, 0.0, -25.0))
    stack.wait_for(lambda: stack.diagnosis("pass")["standoff"] == "20.0")
    result = set_parameter(stack, "standoff", 500.0)
    assert "standoff stays 20" in result.reason and "certificate" in result.reason
    stack.reset()
    for _ in range(3):  # until no command from before the jump may be under way
        stack.answer(SAFE)
    assert set_parameter(stack, "standoff", 100.0).successful


def test_no_request_on_any_service_ends_it(stack):
    for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, 0, 255):
        request = {"transition": Transition(id=transition)}
        assert not stack.call(ChangeState, f"{NODE}/change_state", **request).success

    good, bad = (Parameter("mass", value=700.0).to_parameter_msg() for _ in range(2))
    bad.value.type = 99
    answer = stack.call(SetParameters, f"{NODE}/set_parameters", parameters=[good, bad])
    assert [result.successful for result in answer.results] == [True, False]
    name = f"{NODE}/set_parameters_atomically"
    assert "99" in stack.call(SetParametersAtomically, name, parameters=[bad]).result.reason

    services = stack.graph.node.get_service_names_and_types_by_node(NODE[1:], "/")
    assert len(services) > 10
    for name, (kind,) in services:
        package, _, kind = kind.split("/")
        stack.call(getattr(importlib.import_module(f"{package}.srv"), kind), name)
    stack.answer(SAFE)


def test_told_to_follow_a_clock_that_is_not_there_it_leaves_no_thrust_on(stack):
    assert set_parameter(stack, "use_sim_time", True).successful
    stack.diagnosis("no time has come on /clock")
    stack.wait_for(lambda: numbers(stack.safe[-1].wrench.force) == ZERO)
    assert set_parameter(stack, "use_sim_time", False).successful
    stack.answer(SAFE)


def test_ctrl_z_sends_zero_and_it_filters_again_when_it_is_resumed(stack, running):
    process = psutil.Process(running[1].popen.pid)
    process.send_signal(signal.SIGTSTP)
    try:
        stack.wait_for(lambda: numbers(stack.safe[-1].wrench.force) == ZERO)
        stack.wait_for(lambda: process.status() == psutil.STATUS_STOPPED)
    finally:
        process.resume()
    stack.answer(SAFE)
