"""Pulses and levels of thrust across a reset, a retreat, a failure and other new settings."""

from dataclasses import replace

import numpy as np
import pytest
from support import bennu
from support.craft import BENNU
from support.valved import sampler

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.safety.firing import full_thrusts
from cbf_safety_filter.safety.model.levels import ENGINES, GENTLE, USUAL
from cbf_safety_filter.sim.plant import Plant

REST, FAR = (0.0, 0.0, 0.0), (0.0, 0.0, 5e3)
BOX = FilterConfig(1, 0.3, 1, 0, 0, min_pulse=0.2, modulate=True)
NUDGE = (0.031, 0.031, 0.031)  # just over half of the shortest pulse, so it is rounded up
STRONG = FilterConfig(
    10, 0.3, 2, **BENNU, thrust_scale_error=0.05, thrust_pointing_error=0.02, max_state_age=1.0
)
SENSES = np.repeat(np.eye(3), 2, axis=0) * np.array([[1, -1] * 3]).T


class Free:
    """A box of valves with no gravity and no errors, flown exactly, above the plane z = 5."""

    def __init__(self, config, height, speed=0.0):
        self.safety = SafetyFilter(load_shape("box:400,400,10"), config)
        self.position, self.velocity = np.array([0, 0, 5.0 + height]), np.array([0, 0, -speed])
        self.waiting, self.lowest = [np.zeros(6)] * round(config.command_delay), height

    def fly(self, nominal, attitude=None):
        result = self.safety.step(self.position, self.velocity, nominal, attitude)
        self.estimate = self.safety.data.work.now.velocity.copy()
        self.waiting.append(result.on_times)
        times = self.waiting.pop(0)
        pushes = SENSES * full_thrusts(self.safety.config, times)[:, None]
        moments = np.linspace(0, 1, 51)[:, None]
        fired = np.minimum(moments, times)
        path = self.position + moments * self.velocity + (fired * (moments - fired / 2)) @ pushes
        self.position, self.velocity = path[-1], self.velocity + times @ pushes
        self.lowest = min(self.lowest, path[:, 2].min() - 5.0)
        return result


def burnt(safety, result):
    full = full_thrusts(safety.config, result.on_times)
    return (1 + safety.config.thrust_scale_error) * np.abs(result.on_times) @ full


def level(safety):
    return safety.model.constants[safety.data.holder].level


def test_a_reset_pays_for_the_pulses_that_were_rounded_up():
    safety, spent = SafetyFilter(load_shape("sphere:10"), replace(BOX, delta_v=10.0)), 0.0
    for _ in range(20):
        spent += burnt(safety, safety.step(FAR, REST, NUDGE))
        safety.reset()
    assert spent <= 10.0 - safety.delta_v <= 1.2 * spent


@pytest.mark.parametrize("flying", [True, False])
def test_the_count_allows_for_a_shortest_pulse_that_has_grown(flying):
    safety = SafetyFilter(load_shape("sphere:10"), replace(BOX, delta_v=10.0, min_pulse=0.0))
    if flying:
        safety.step(FAR, REST, REST)
    safety.reconfigure(replace(safety.config, min_pulse=0.2))
    assert burnt(safety, safety.step(FAR, REST, NUDGE)) <= 10.0 - safety.delta_v


@pytest.mark.parametrize("torque", [None, REST])
def test_a_command_that_is_fired_without_the_engine_is_paid_for_so(torque):
    safety = SafetyFilter(bennu.shape(), sampler(200.0))
    spent = burnt(safety, safety.step(FAR, REST, (0, 0, 0.16), torque=torque))
    for _ in range(60):
        result = safety.step(FAR, REST, (0, 0, 0.03), torque=torque)
        assert result.certified and level(safety) == ENGINES and not result.on_times[16]
        spent += burnt(safety, result)
    assert spent <= 40.0 - safety.delta_v <= 1.1 * spent


def test_an_impulse_that_a_shorter_pulse_drops_is_allowed_for():
    craft = Free(BOX, 100.0)
    craft.fly(NUDGE)
    craft.safety.reconfigure(replace(BOX, min_pulse=0.0))
    assert craft.fly(REST).certified
    before, allowed = craft.estimate, craft.safety.model.bounds.assumed.steady
    assert craft.fly(REST).certified
    assert 0.04 < np.linalg.norm(craft.estimate - before) <= allowed


def test_a_turn_while_idle_with_impulse_owed_is_not_certified_until_it_is_past():
    craft = Free(replace(BOX, max_turn_rate=0.01), 100.0)
    craft.fly(NUDGE)
    for _ in range(320):
        craft.safety.idle()
    results = [craft.fly(REST, (0, 0, 1.0, 0)) for _ in range(4)]
    assert not results[0].certified and "turned" in results[0].fault and results[-1].certified


@pytest.mark.parametrize("height", np.arange(3.0, 6.0, 0.5))
def test_on_times_that_are_under_way_give_less_once_thrust_is_lost(height):
    """The commands are within the thrust that is left, but their pulses were timed for more."""
    config = replace(BOX, min_pulse=0.0, command_delay=3.0)
    craft = Free(config, height, 0.3)
    for _ in range(3):
        craft.fly((0, 0, 0.1))
    craft.safety.reconfigure(replace(config, max_acceleration=0.12))
    results = [craft.fly((0, 0, -0.1)) for _ in range(3)]
    certified = any(result.certified for result in results)
    results += [craft.fly((0, 0, -0.1)) for _ in range(20)]
    assert not certified or (craft.lowest >= 1 and all(each.certified for each in results))
    assert not any("beyond its declared bound" in result.fault for result in results)


def test_the_pulse_of_a_thruster_that_has_failed_is_not_counted_on():
    config = sampler(command_delay=1.0)
    safety = SafetyFilter(bennu.shape(), config)
    used = int(safety.step(FAR, REST, (0, 0, 0.005)).on_times.argmax())
    left = config.max_acceleration.thrusters.without(used + 1).accelerations(1200)
    safety.reconfigure(replace(config, max_acceleration=left))
    allowed = safety.model.bounds.assumed.steady
    assert allowed >= 10 / 1200 or not safety.step(FAR, REST, REST).certified


def creeping(config):
    """It has thrust at the ground until it needs its gentle level."""
    safety, plant = SafetyFilter(bennu.shape(), config), Plant(bennu.shape(), config, (0, 60, 300))
    while level(safety) != GENTLE:
        state, down = plant.sense(), plant.judge.downward(plant.position)[1]
        plant.command(safety.step(state.position, state.velocity, down, None, state.age).command)
        plant.advance(config.period)
        assert plant.time < 1000
    return safety, plant


def test_a_retreat_from_the_gentle_level_is_remembered_and_paid_for_in_full():
    safety, plant = creeping(replace(STRONG, delta_v=20.0))
    for _ in range(300):
        command = safety.retreat().command
        assert safety.data.command == pytest.approx(command)
        plant.command(command)
        plant.advance(2.0)
    assert plant.thrusters.spent <= 20.0 - safety.delta_v + 1e-12  # the two sums round differently


def test_a_longer_state_age_may_not_reach_back_to_a_stronger_command():
    safety = SafetyFilter(bennu.shape(), STRONG)
    safety.step((0, 0, 600), REST, (0.3, 0.3, 0.3))
    gentle, first = safety.data.frames[1], safety.data.frames[1].admitted_from
    safety.reconfigure(replace(STRONG, max_state_age=9.0))
    assert gentle.admitted_from == first and safety.data.frames[1].admitted_from == first + 4

    safety, _ = creeping(STRONG)
    ago = safety.data.clock - safety.data.frames[1].admitted_from
    with pytest.raises(ConfigError, match="strong command"):
        safety.reconfigure(replace(STRONG, max_state_age=2.0 * ago + 3))


def test_a_model_without_the_engine_waits_until_the_engine_is_forgotten():
    config = FilterConfig(1, (0.1, 0.1, 0.5), 0.1, 0, 0, thrust_scale_error=0.02, max_state_age=0.3)
    safety = SafetyFilter(load_shape("sphere:10"), config)
    safety.step(FAR, REST, REST)
    safety.reconfigure(replace(config, max_speed=50.0))
    for _ in range(20):
        assert safety.step(FAR, REST, (0, 0, 0.5)).command[2] == 0.5
    for _ in range(20):
        assert safety.step(FAR, REST, REST).certified
    assert safety.model.levels[-1].rank != ENGINES


@pytest.mark.parametrize("modulate", [True, False])
def test_the_count_keeps_its_errors_when_no_budget_fits_the_thrust_that_is_left(modulate):
    errors = {"disturbance_bound": 0.02, "thrust_scale_error": 0.05}
    config = replace(BOX, standoff=50, min_pulse=0.02, modulate=modulate, delta_v=10.0, **errors)
    safety = SafetyFilter(load_shape("sphere:10"), config)
    safety.step(FAR, REST, REST)
    safety.reconfigure(replace(config, max_acceleration=0.01))
    left = safety.delta_v
    asked = np.abs([safety.step(FAR, REST, (0, 0, 0.005)).command for _ in range(100)])
    rounding = np.count_nonzero(asked) * 0.01 * 0.02 * (not modulate)
    assert left - safety.delta_v >= 1.05 * (asked.sum() + rounding) - 1e-9 > 0


def test_a_stronger_command_that_may_come_early_waits_until_the_craft_has_space_for_that():
    """The craft leaves quickly, so it is clear only by the time that the command is due.

    Its gentle level has under a thousandth of its thrust, and still gives way farther out.
    """
    config = replace(STRONG, standoff=1, period=1, max_state_age=0, gm=0, spin_rate=0)
    config = replace(config, max_jitter=0.05, command_delay=0.05)
    for height, wanted in ((0.5, GENTLE), (8.0, USUAL)):
        safety = SafetyFilter(load_shape("sphere:10"), config)
        safety.data.flight.holder = 1
        assert level(safety) == GENTLE
        assert safety.step((0, 0, 10 + height), (0, 0, 100), (0, 0, 0.3)).certified
        assert level(safety) == wanted
