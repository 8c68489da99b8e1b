"""A coast that was certified is safe to its end and beyond, with no further search."""

import dataclasses

import numpy as np
import pytest
from support.craft import CONFIGS

from cbf_safety_filter import ConfigError, SafetyFilter
from cbf_safety_filter.safety.records import BRAKE, COAST, PLANE
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.plant import Plant


def lowest_coast(eros, safety, seed, speed):
    """A plant a step into the lowest pass that coasts, or None if another way out serves it."""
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
    return plant if plant and safety._memory.held.way == COAST else None


def attack(plant, safety, steps):
    """Thrust at the ground. Returns each way out that was held, in turn."""
    config, ways = safety.config, [COAST]
    for _ in range(steps):
        path = plant.advance(config.period)
        assert path[0, 0] < config.command_delay or plant.judge.closest(path, 100) >= 100
        state, down = plant.sense(), plant.judge.downward(plant.position)[1]
        result = safety.step(state.position, state.velocity, down, None, state.age)
        assert result.certified
        assert result.barrier >= 0
        assert "dropped" not in result.fault
        plant.command(result.command)
        ways.append(int(safety._memory.held.way))
    return ways


@pytest.mark.parametrize("config", [CONFIGS[1], CONFIGS[3]])
def test_the_held_coast_alone_keeps_the_standoff_and_hands_over(eros, config):
    ends, flown = set(), 0
    for seed in range(14):
        safety = SafetyFilter(eros, config)
        if plant := lowest_coast(eros, safety, seed, (25, 40, 80)[seed % 3]):
            safety._core[0].constants.max_work = 1  # no new path can be certified
            ways = attack(plant, safety, int(safety._memory.held.coast.until) + 30)
            ends.add(next(way for way in ways if way != COAST))
            flown += 1
    assert flown >= 3
    assert PLANE in ends <= {PLANE, BRAKE}


def test_a_change_of_settings_on_a_coast_is_refused_or_kept(eros):
    outcomes = set()
    for seed in range(8):
        safety = SafetyFilter(eros, CONFIGS[1])
        if plant := lowest_coast(eros, safety, seed, 40):
            for change in ({"look_ahead": 0}, {"standoff": 200}, {"max_acceleration": 0.0499}):
                try:
                    safety.reconfigure(dataclasses.replace(CONFIGS[1], **change))
                    outcomes.add(*change)
                except ConfigError:
                    pass
            attack(plant, safety, 60)
    assert outcomes == {"max_acceleration"}
