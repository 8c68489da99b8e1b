"""What the node measures beyond the declared bounds, and how it flies on that."""

import math

import numpy as np
import pytest
from support.faulty import HALF_A_DAY, Flight, hovering
from support.landing import NOISY, Landing

from cbf_safety_filter import FilterConfig, Thrusters
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.supervision.margins import with_gain
from cbf_safety_filter.supervision.output import ERROR, OK, WARN

UP = np.array([0.5, 0.8, 0.3])
EXACT = {"position_error": 0.0, "velocity_error": 0.0}


def share_saying(flight, text):
    return np.mean([text in output.fault for output in flight.outputs])


@pytest.mark.parametrize(("sigma", "jump"), [(1.0, 0.0), (0.4, 5.0)])
def test_an_undeclared_kalman_filter_is_called_noise_and_the_hover_goes_on(sigma, jump):
    flight = hovering(Flight(height=35.0, period=0.1))
    flight.navigation.navigator = navigator = Navigator(sigma, 0.02, fix_interval=1.0)
    flight.fly(60.0, each=lambda time: round(time, 1) == 30 and navigator.jump(jump * UP))
    assert {(output.retreat, output.level) for output in flight.outputs[20:]} == {("", WARN)}
    assert share_saying(flight, "noise or a jump") > 0.9
    assert np.abs(flight.log.clearance - 35).max() < 6


def test_undeclared_noise_costs_margin_so_that_an_attack_keeps_the_standoff():
    flight = Flight(height=40.0)
    flight.navigation.navigator = Navigator(1.0, 0.02)
    assert 1 <= flight.fly(200.0).closest < 1.5 and flight.burns == 0


def test_a_landing_on_noise_declared_at_three_sigma_lands_despite_its_outliers():
    flight = Landing(height=10.0, period=0.1, truth=EXACT, **NOISY)
    flight.navigation.navigator = Navigator(0.5 / 3, 0.005 / 3, seed=1)
    assert flight.fly(60.0).first("an outlier") < 60
    assert flight.site_states == ["open"] and flight.plant.contacts and flight.kept_its_promise()


@pytest.mark.parametrize("declared", [{"position_error": 0.1, "velocity_error": 0.01}, {}])
def test_a_hover_on_rounded_odometry_is_not_frozen(declared):
    flight = hovering(Flight(height=35.0, truth=EXACT, **declared))
    flight.plant = Flight(state=(flight.plant.position + 0.2, np.zeros(3))).plant
    flight.navigation.navigator = Navigator(rounding=0.1)
    flight.fly(500.0)
    assert share_saying(flight, "frozen") == 0 and flight.burns == 0
    assert flight.log.certified.all() == bool(declared)


def test_rounded_odometry_that_freezes_in_a_dive_is_still_found_out():
    flight = Flight(Fault(25.0, frozen=True), truth=EXACT, position_error=0.1, velocity_error=0.01)
    flight.navigation.navigator = Navigator(rounding=0.1)
    assert flight.fly(200.0, HALF_A_DAY).first("frozen") <= 28 and flight.closest > 0.9


def test_states_once_a_minute_are_waited_for_until_they_stop():
    flight = Flight(Fault(310.0, silent=math.inf), height=60.0)
    flight.planner = lambda state: 0.003 * UP
    flight.navigation.navigator = Navigator(interval=60.0)
    flight.fly(450.0)
    assert {output.retreat for output in flight.outputs[60:385]} == {""}
    assert "every 60 s: raise max_state_age and state_timeout" in flight.outputs[100].fault
    assert flight.outputs[-1].retreat


def test_slow_states_with_no_twist_are_named_and_flown_by_their_positions():
    flight = Flight(Fault(0.0, no_velocity=True), period=0.25)
    flight.navigation.navigator = Navigator(interval=2.0)
    assert flight.fly(150.0).first("the twist is left at zero") <= 10
    assert flight.closest > 0.95 and flight.burns == 0 and not flight.log.certified[40:].any()


def test_a_position_that_drifts_up_is_named_and_the_standoff_is_nearly_kept():
    errors = {"position_error": 0.4, "velocity_error": 0.004}
    flight = Flight(Fault(60.0, drift=tuple(0.03 * UP)), height=30.0, **errors).fly(800.0)
    assert 60 < flight.first("drift") < 160
    assert flight.closest > 0.85 and flight.burns == 0


def test_half_the_thrust_is_flown_on_and_stops_the_dive():
    flight = Flight(Fault(gain=0.5), height=300.0).fly(350.0)
    assert flight.first("the craft gains 50%") < 10 and 0.98 < flight.closest < 1.2
    assert max(output.level for output in flight.outputs) == WARN


@pytest.mark.parametrize(("gain", "text"), [(0.0, "no effect"), (0.35, "no longer stop")])
def test_thrust_that_can_no_longer_save_the_craft_is_an_error(gain, text):
    flight = Flight(Fault(gain=gain, gain_at=70.0), height=300.0).fly(300.0)
    assert flight.log.outcome == "impact" and 70 < flight.first(text) < 85
    assert {output.level for output in flight.outputs[85:-1]} == {ERROR}


def test_the_right_mass_restores_certification():
    flight = Flight(Fault(gain=0.8), height=300.0)
    flight.fly(40.0, each=lambda time: time == 20 and flight.supervisor.change(mass=625.0))
    assert not flight.outputs[19].certified and flight.outputs[-1].level == OK


def test_a_heavy_craft_that_loses_its_state_burns_for_longer_and_gets_clear():
    light, heavy = (
        Flight(Fault(100.0, silent=math.inf, gain=gain), height=40.0).fly(200.0, HALF_A_DAY)
        for gain in (1.0, 1 / 1.3)
    )
    burns = [sum(output.retreat == "burning" for output in each.outputs) for each in (light, heavy)]
    assert burns[1] > 1.15 * burns[0] and heavy.closest > 0.9 and heavy.log.clearance[-1] > 3000


def test_a_turn_that_the_twist_leaves_out_is_named_and_reckoned_with():
    def flown(no_rate):
        slew = (0.0, math.radians(0.5), 0.0)
        fault = Fault(30.0, silent=math.inf, slew=slew, slew_end=500.0, no_rate=no_rate)
        return Flight(fault, max_turn_rate=0.01).fly(100.0)

    told, untold = flown(False), flown(True)
    assert "twist.angular leaves out" in untold.outputs[10].fault and not told.outputs[10].fault
    assert untold.log.position[-1] == pytest.approx(told.log.position[-1], abs=1.0)


@pytest.mark.parametrize("frame", ["child", "parent"])
def test_the_attitudes_error_counts_in_the_error_of_a_twist_in_the_crafts_axes(frame):
    settings = {"thrust_pointing_error": 0.04, "attitude_error": None, "velocity_error": 0.01}
    state = (0.0, 0.0, 3000.0), (20.0, 0.0, 0.0)
    flight = Flight(Fault(0.0, askew=(0.0, 0.04, 0.0)), state=state, twist_frame=frame, **settings)
    flight.planner = lambda state: np.zeros(3)
    flight.fly(20.0)
    assert flight.log.certified.tolist() == [frame == "parent"] * 20
    assert share_saying(flight, "turns the twist by up to 0.8 m/s") == (frame == "child")
    assert share_saying(flight, "off the physics") == 0


@pytest.mark.parametrize(("name", "value"), [("command_delay", 0.08), ("min_pulse", 0.02)])
def test_a_delay_or_pulses_are_named_with_the_setting_that_covers_them(name, value):
    flight = Flight(truth={name: value}, height=25.0, period=0.1).fly(30.0)
    assert share_saying(flight, f"{name} = {value}") > 0.5 and flight.closest > 0.98
    assert share_saying(flight, "gains") == 0


def test_a_rise_time_is_named_as_a_delay():
    flight, acting = Flight(height=25.0, period=0.1), np.zeros(3)
    command = flight.plant.command
    flight.plant.command = lambda sent, *_: command(
        np.add(0.7 * acting, 0.3 * sent, out=acting).copy()
    )
    assert flight.fly(30.0).first("takes so long to rise: command_delay = 0.2") < 15
    assert flight.closest > 0.98 and share_saying(flight, "gains") < 0.05


def test_thrust_that_fails_in_a_funnel_is_a_wave_off_and_an_error():
    flight = Landing(Fault(gain=0.0, gain_at=5.0), height=15.0).fly(30.0)
    assert flight.first("waved off") < 10 and flight.outputs[-1].level == ERROR


def test_coarse_pulses_are_not_taken_for_dead_thrusters():
    flight = Flight(truth={"min_pulse": 0.2}).fly(300.0)
    assert flight.closest > 0.9 and max(output.level for output in flight.outputs) == WARN


def test_a_layouts_thrust_is_scaled_by_the_gain_too():
    axes = np.r_[np.eye(3), -np.eye(3)]
    layout = Thrusters(np.zeros((6, 3)), axes, 25.0).accelerations(500.0)
    config = FilterConfig(20.0, layout, 1.0, gm=0, spin_rate=0)
    assert with_gain(config, 0.5).least_thrust == pytest.approx(config.least_thrust / 2)
