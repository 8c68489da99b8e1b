"""A coast that was certified is safe to its end and beyond, with no further search."""

import dataclasses

import numpy as np
import pytest
from support.craft import CONFIGS

from cbf_safety_filter import ConfigError, SafetyFilter
from cbf_safety_filter.safety.certificate.records import ASIDE, COASTING, HOVER, HOVERING, stage_of
from cbf_safety_filter.safety.model.dynamics import drift_at
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant


def lowest_coast(eros, safety, seed, speed):
    """A plant a step into the lowest pass that coasts, or None if another policy serves it."""
    config, u = safety.config, np.random.default_rng(seed).random(scenario.DIMENSIONS)

    def coasting(height):
        point, heading = scenario.overhead(eros, u, height)
        start = scenario.coast_through(eros, config, point, speed * heading, 1500 / speed)
        plant = Plant(eros, config, start.position, start.velocity, seed=seed)
        state = plant.sense()
        safety.reset()
        result = safety.step(state.position, state.velocity, np.zeros(3), None, state.age)
        plant.command(result.command)
        return plant if result.certified else None

    low, high = config.standoff, 3000.0
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (low, middle) if coasting(middle) else (middle, high)
    plant = coasting(high)
    return plant if plant and stage_of(safety.data.work.held) == COASTING else None


def attack(plant, safety, steps):
    """Thrust at the ground. Returns each policy that was held, in turn."""
    config, ways = safety.config, [COASTING]

    def kept(path):
        return plant.judge.closest(path, config.standoff) >= config.standoff

    for _ in range(steps):
        path = plant.advance(config.period)
        assert path[0, 0] < config.command_delay or kept(path)
        state, down = plant.sense(), plant.judge.downward(plant.position)[1]
        result = safety.step(state.position, state.velocity, down, None, state.age)
        assert result.certified
        assert result.barrier >= 0
        assert "dropped" not in result.fault
        plant.command(result.command)
        ways.append(int(stage_of(safety.data.work.held)))
    return ways


@pytest.mark.parametrize("config", [CONFIGS[1], CONFIGS[3]])
def test_the_held_coast_alone_keeps_the_standoff_and_hands_over(eros, config):
    ends, flown = set(), 0
    for seed in range(14):
        safety = SafetyFilter(eros, config)
        if plant := lowest_coast(eros, safety, seed, (25, 40, 80)[seed % 3]):
            safety.model.constants[0].max_work = 1  # no new path can be certified
            ways = attack(plant, safety, int(safety.data.work.held.end.clock) + 30)
            ends.add(next(way for way in ways if way != COASTING))
            flown += 1
    assert flown >= 3
    assert ASIDE in ends <= {ASIDE, HOVERING}


def check_held_legs(safety, judge):
    """The proof's conditions, at each period of the held coast."""
    c, held = safety.model.constants[0], safety.data.work.held
    position, velocity, last = held.start.position.copy(), held.start.velocity.copy(), 0
    for leg in held.legs[held.leg : held.count]:
        sized, net = c.tubes[leg.tube], leg.acceleration
        times = c.period * np.arange(leg.periods + 1)[:, None]
        path, speeds = position + velocity * times + net * times**2 / 2, velocity + net * times
        assert leg.tube >= last
        assert np.linalg.norm(speeds, axis=1).max() <= sized.speed
        assert np.hypot(*path.T[:2]).max() <= sized.reach
        assert judge.closest(np.hstack([times, path, speeds])) >= 0.9999 * (
            c.standoff + sized.tube.radius
        )
        for end in (0, -1):
            drift = drift_at(
                c, Scene(*safety.model.scenes[0]), tuple(path[end]), tuple(speeds[end])
            )
            assert np.linalg.norm(net - drift) <= sized.spare  # or the thrust would be clipped
        position, velocity, last = path[-1], speeds[-1], leg.tube
    if held.terminal == HOVER:
        line = np.linspace(position, held.stop, 200)
        assert last == 0
        assert judge.distance(line).min() >= c.standoff + c.tube.radius


def test_a_coast_that_is_pressed_down_meets_the_proof_though_its_legs_are_reused(eros):
    checked = 0
    for seed in range(8):
        safety = SafetyFilter(eros, CONFIGS[1])
        if plant := lowest_coast(eros, safety, seed, (40, 80)[seed % 2]):
            for _ in range(12):
                if attack(plant, safety, 1)[-1] == COASTING:
                    check_held_legs(safety, plant.judge)
                    checked += 1
    assert checked >= 20


def test_a_change_of_settings_on_a_coast_is_refused_or_kept(eros):
    outcomes, refused = set(), set()
    for seed in range(8):
        safety = SafetyFilter(eros, CONFIGS[1])
        if plant := lowest_coast(eros, safety, seed, 40):
            for change in ({"max_speed": 1.0}, {"standoff": 200}, {"max_acceleration": 0.0499}):
                try:
                    safety.reconfigure(dataclasses.replace(CONFIGS[1], **change))
                    outcomes.add(*change)
                except ConfigError:
                    refused.add(*change)
                else:
                    attack(plant, safety, 5)
            attack(plant, safety, 60)
    assert "max_acceleration" in outcomes and "max_speed" not in outcomes and "standoff" in refused


def test_a_clear_coast_passes_when_its_braking_line_reaches_too_far_from_the_axis(eros):
    config = dataclasses.replace(CONFIGS[1], disturbance_bound=0)
    plant = Plant(eros, config, (2724.1, -13438.2, 4824.5), (-12.149, 36.435, -42.258))
    log = fly(plant, lambda _: np.zeros(3), SafetyFilter(eros, config), 400)
    assert log.certified.all()
    assert not log.command.any()
