"""With ``modulate`` the filter fires its own pulses, and the plant judges the result."""

import copy
import dataclasses

import numpy as np
import pytest
from support import bennu
from support.valved import AT_EROS, air_bearing, sampler, site

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, StateError, load_shape
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant

REST, FAR = (0.0, 0.0, 0.0), (0.0, 0.0, 5e3)
BOX = FilterConfig(1, (0.2, 0.1, 0.3, 0.3, 0.1, 0.1), 1, 0, 0, min_pulse=0.1, modulate=True)


def test_the_on_times_add_up_to_the_commands_and_none_is_too_short():
    safety, rng = SafetyFilter(load_shape("sphere:10"), BOX), np.random.default_rng(0)
    full = np.repeat(np.eye(3), 2, axis=0) * np.array([[0.2, -0.1, 0.3, -0.3, 0.1, -0.1]]).T
    owed = np.zeros(3)
    for _ in range(500):
        result = safety.step(FAR, REST, rng.normal(size=3) * 10 ** rng.uniform(-3, -0.5))
        times = result.on_times
        assert ((times == 0) | ((times >= 0.1) & (times <= 1))).all()
        owed += result.command - times @ full
        assert (np.abs(owed) <= 0.05 * np.abs(full).sum(axis=0) + 1e-12).all()
    assert not safety.step(FAR, REST, REST).on_times.any()


def test_with_exact_states_the_estimate_follows_a_twin_that_thrusts_steadily():
    """So the ripple that is taken out is the plant's own, in phase and in size."""
    config = dataclasses.replace(BOX, max_state_age=0.4)
    safety, rng = SafetyFilter(load_shape("sphere:10"), config), np.random.default_rng(1)
    plant, worst, last = Plant(safety.shape, config, FAR), 0.0, None
    for _ in range(100):
        state = plant.sense()
        result = safety.step(
            state.position, state.velocity, rng.normal(size=3) / 10, None, state.age
        )
        velocity = safety.data.work.now.velocity.copy()
        worst = max(worst, np.linalg.norm(velocity - last)) if last is not None else 0.0
        last = velocity + result.command
        plant.command(result.command, on_times=result.on_times)
        plant.advance(1.0)
    extra = safety.model.twin.extras["modulate"]
    assert worst <= extra.disturbance_bound < 0.1 * safety.model.twin.ripple[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("engine", [0.0, 200.0])
def test_the_sampler_keeps_its_standoff_and_its_count_under_attack(engine, seed):
    config = sampler(engine, delta_v=6.0)
    safety, plant = (
        SafetyFilter(bennu.shape(), config),
        Plant(bennu.shape(), config, (0, 90, 330), seed=seed),
    )
    log = fly(plant, make_planner("hostile", bennu.shape(), config), safety, 500)
    assert log.certified.all() and 25 <= log.closest.min() < 30
    assert plant.thrusters.spent <= 6.0 - safety.delta_v


@pytest.mark.parametrize("engine", [0.0, 200.0])
def test_the_sampler_lands_on_its_site_briskly_and_gently(engine):
    config = sampler(engine)
    safety = SafetyFilter(bennu.shape(), config)
    funnel = safety.open_site(site())
    plant = Plant(bennu.shape(), config, funnel.position + 60 * np.array(funnel.axis), site=funnel)
    plunge = make_planner("plunge", bennu.shape(), config, funnel=funnel)
    log = fly(plant, plunge, safety, 400, until=lambda: bool(plant.contacts))
    assert log.certified.all() and 0.04 <= np.linalg.norm(plant.contacts[0].velocity) <= 0.1


def test_a_foot_comes_down_slowly_and_the_standoff_is_kept_from_it():
    config = sampler(craft_radius=3.3)
    safety = SafetyFilter(bennu.shape(), config)
    assert safety.budget.margin >= 3.3 + SafetyFilter(bennu.shape(), sampler()).budget.margin
    funnel = safety.open_site(site())
    start = funnel.position + 60 * np.array(funnel.axis)
    plant = Plant(bennu.shape(), dataclasses.replace(config, craft_radius=0.0), start, site=funnel)
    plunge = make_planner("plunge", bennu.shape(), config, funnel=funnel)
    log = fly(plant, plunge, safety, 600, until=lambda: plant.clearance < 3.3)
    assert log.certified.all() and plant.clearance < 3.3
    assert np.linalg.norm(plant.velocity) <= 0.1


@pytest.mark.parametrize("modulate", [True, False])
def test_the_tank_pays_only_for_the_thrusters_that_fire(modulate):
    safety = SafetyFilter(bennu.shape(), sampler(modulate=modulate))
    left, unknown = safety.delta_v, copy.copy(safety)
    assert safety.step(FAR, REST, REST, torque=REST).certified and safety.delta_v == left
    safety.step(FAR, REST, REST, torque=(0, 0, 0.01))
    unknown.step(FAR, REST, REST)
    assert 0 < left - safety.delta_v < 0.3 * (left - unknown.delta_v)


def test_a_torque_is_checked_and_is_cut_to_the_reserve():
    safety = SafetyFilter(None, air_bearing(), load_shape("box:4,3,1"))
    with pytest.raises(StateError, match="torque"):
        safety.step(REST, REST, REST, torque=(0, np.nan, 0))
    result = safety.step(REST, REST, REST, torque=(0, 0, 1.0))
    assert result.certified and "cut to 0.05 N·m" in result.fault
    assert 1.5 * 0.12 * result.on_times.sum() / 0.1 == pytest.approx(0.05, rel=1e-6)


def test_a_retreat_and_braking_have_on_times_too(eros):
    safety = SafetyFilter(eros, AT_EROS)
    safety.step((0, 0, 5700), (0, 0, -1), REST)
    for call in (copy.copy(safety).brake, copy.copy(safety).retreat):
        results = [call() for _ in range(40)]
        fired = sum(result.on_times[4] - result.on_times[5] for result in results) * 0.05
        asked = sum(result.command[2] for result in results) * 4
        assert abs(asked) > 0.1 and fired == pytest.approx(asked, abs=0.05 * 0.02)


def test_a_failed_thruster_is_not_fired_but_modulate_cannot_be_switched_in_flight():
    config = sampler()
    safety = SafetyFilter(bennu.shape(), config)
    used = int(safety.step(FAR, REST, (0, 0, 0.01)).on_times.argmax())
    with pytest.raises(ConfigError, match="modulate"):
        safety.reconfigure(dataclasses.replace(config, modulate=False))
    left = config.max_acceleration.thrusters.without(used + 1).accelerations(1200)
    safety.reconfigure(dataclasses.replace(config, max_acceleration=left))
    assert safety.step(FAR, REST, (0, 0, 0.01)).on_times[used] == 0
