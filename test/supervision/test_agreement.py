"""States that lie are noticed and named. Honest ones never are."""

import math

import numpy as np
import pytest
from support.faulty import HALF_A_DAY, Flight, idle
from support.supervised import ZERO, Bench

from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.supervision.messages import SECOND, sigmas
from cbf_safety_filter.supervision.output import OK, WARN

ERRORS = {"position_error": 1.0, "velocity_error": 0.01, "disturbance_bound": 0.001}
ERRORS |= {"thrust_scale_error": 0.03, "thrust_pointing_error": 0.02, "command_delay": 0.4}


def shifted(state, offset):
    return state._replace(position=tuple((np.array(state.position) + offset).tolist()))


@pytest.mark.parametrize("errors", [{}, ERRORS], ids=["ideal", "errors"])
def test_a_state_that_freezes_in_a_dive_is_named_at_once_and_the_craft_leaves(errors):
    flight = Flight(Fault(25.0, frozen=True), **errors).fly(200.0, HALF_A_DAY)
    assert flight.log.certified[:25].all() and 25 <= flight.first("frozen") <= 30
    assert flight.closest > 0.7 and flight.burns == 1
    assert flight.log.clearance[-1] > 10 * flight.shape.radius


@pytest.mark.parametrize("errors", [{}, ERRORS], ids=["ideal", "errors"])
def test_a_twist_in_the_wrong_axes_is_named_at_once_and_the_positions_are_flown_on(errors):
    flight = Flight(Fault(25.0, twisted=True), **errors).fly(200.0)
    assert flight.log.certified[:25].all() and 25 <= flight.first("twist_frame: parent") <= 30
    assert flight.closest > 0.9 and flight.burns == 0


def test_without_the_check_a_frozen_state_crashes_the_craft():
    assert Flight(Fault(25.0, frozen=True), check_states=False).fly(400.0).log.outcome == "impact"


def test_a_state_that_freezes_in_a_hover_is_caught_though_nothing_seems_to_move():
    flight = Flight(Fault(150.0, frozen=True), height=25.0).fly(900.0, HALF_A_DAY)
    assert flight.first("frozen") < 250 and flight.closest > 0.8 and flight.burns == 1


def test_a_wrong_mass_is_named_and_the_states_stay_in_charge():
    flight = Flight(truth={"thrust_scale_error": 0.15}).fly(120.0)
    assert flight.first("thrust or mass is wrong: the craft gains 115%") < 10
    assert not any(output.retreat for output in flight.outputs)


def test_a_wrong_spin_phase_is_named():
    flight = Flight(spin_phase=1.5, spin_epoch=1000.0, height=150.0)
    flight.navigation.inertial, flight.planner = True, idle
    flight.plant = Flight(state=((330.0, 0.0, 0.0), ZERO)).plant
    assert flight.fly(15.0).first("spin phase is wrong") < 15


@pytest.mark.parametrize("period", [0.2, 2.0])
def test_undeclared_noise_causes_no_retreat_and_the_advice_cures_it(period):
    def noisy(**bounds):
        rng = np.random.default_rng(1)
        flight = Flight(period=period, **bounds)
        return flight.corrupt(lambda _, state: shifted(state, rng.normal(0, 0.6, 3))).fly(100.0)

    flight = noisy()
    assert flight.burns == 0 and not flight.log.certified[5:].any()
    advice = flight.outputs[-1].fault.partition("position_error ≥ ")[2].split()[0]
    assert 1.0 < float(advice) < 3.0
    assert noisy(position_error=1.2 * float(advice)).first("off the physics") == math.inf


@pytest.mark.parametrize("side", [-1, 1])
def test_an_estimators_jump_causes_no_retreat_and_certification_returns(side):
    def jumping(time, state):
        return shifted(state, side * 6 * np.array([0.5, 0.8, 0.3]) * (time >= 80))

    flight = Flight(height=30.0).corrupt(jumping).fly(160.0)
    assert flight.first("off the physics") == 80 and flight.outputs[80].position_gap > 5
    assert flight.burns == 0 and flight.outputs[-1].level == OK


def test_states_that_ignore_the_commands_as_from_a_played_bag_cause_no_retreat():
    recorded = []
    Flight(standoff=50.0).corrupt(lambda _, state: recorded.append(state) or state).fly(200.0)
    flight = Flight().corrupt(lambda time, _: recorded[round(time)])
    flight.plant = Flight(height=1e5).plant  # only its clock matters
    flight.planner = lambda _: -0.05 * np.array([0.5, 0.8, 0.3])
    flight.fly(200.0)
    assert flight.first("off the physics") < 200
    assert {output.retreat for output in flight.outputs} == {""}


def test_constant_odometry_by_hand_far_out_passes_commands_and_is_certified_once_they_stop():
    bench = Bench(period=1.0)

    def step(force, position=(0.0, 0.0, 1500.0)):
        bench.now += SECOND - SECOND // 10
        return bench.step(position, force)

    step(ZERO, (0.0, 0.0, 9000.0))
    outputs = [step((0.0, 0.0, -1.0)) for _ in range(900)]
    assert {output.force for output in outputs} == {(0.0, 0.0, -1.0)}
    assert outputs[-1].level == WARN and "frozen" in outputs[-1].fault
    assert [step(ZERO) for _ in range(15)][-1].level == OK


def test_a_craft_that_truly_rests_may_repeat_its_state():
    bench = Bench(disturbance_bound=0.01)
    assert all(bench.step((0.0, 0.0, 1050.0 + 150), ZERO).certified for _ in range(700))


@pytest.mark.parametrize("aim", ["surface", "random"])
@pytest.mark.parametrize("inertial", [False, True])
def test_errors_at_their_bounds_raise_no_alarm(aim, inertial):
    flight = Flight(spin_epoch=1000.0, **ERRORS)
    plant, config = flight.plant, flight.parameters.filter_config()
    flight.plant = type(plant)(
        plant.shape, config, plant.position, attitude=plant.attitude, aim=aim
    )
    flight.navigation.inertial = inertial
    assert {output.level for output in flight.fly(200.0).outputs} == {OK}


def test_three_sigma_that_the_filter_cannot_take_as_a_bound_is_not_certified():
    def fault(**spread):
        pose, twist = np.zeros((2, 6, 6))
        pose[:3, :3] = spread.get("position", 0.0)
        pose[3:, 3:] = spread.get("attitude", 0.0) * np.eye(3)
        twist[:3, :3] = spread.get("velocity", 0.0) * np.eye(3)
        output = Bench(**ERRORS).step(sigmas=sigmas(pose.ravel(), twist.ravel()))
        assert output.certified == (not output.fault)
        return output.fault

    assert fault() == fault(position=0.04, velocity=1e-4, attitude=1e-4) == fault(position=-1) == ""
    # It is of the widest direction.
    assert "3σ = 5.2e+04 m, beyond position_error = 1" in fault(position=1e8)
    assert "velocity_error" in fault(velocity=100)
    assert "thrust_pointing_error" in fault(attitude=0.09)
    assert "3σ = inf" in fault(position=math.nan)


@pytest.mark.parametrize(
    ("settings", "frame", "cause"),
    [
        ({}, "inertial", "Set spin_epoch"),
        ({}, "asteroid", ""),
        ({"spin_epoch": 1.7e9}, "inertial", ""),
        ({"spin_epoch": 1.7e9, "spin_rate_error": 1e-9, "max_epoch_age": 99.0}, "inertial", "old"),
        ({"spin_epoch": 1.7e9, "spin_rate_error": 1e-9, "max_epoch_age": 101.0}, "inertial", ""),
    ],
)
def test_an_inertial_state_needs_an_epoch_that_is_set_and_recent(settings, frame, cause):
    bench = Bench(spin_rate=1e-4, **settings)
    bench.now = (1_700_000_000 + 100) * SECOND
    output = bench.step(frame_id=frame)
    assert output.certified == (not cause) and cause in output.fault
