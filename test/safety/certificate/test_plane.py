import dataclasses

import numpy as np
import pytest
from support.craft import CONFIGS
from support.terrain import direction

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import still


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_craft_is_held_at_its_keep_out_against_gravity_and_the_planner(eros, seed):
    config, random = CONFIGS[-1], np.random.default_rng(seed)
    safety = SafetyFilter(eros, config)
    start = direction(random) * (eros.radius + 1.1 * safety.budget.keep_out)
    plant = Plant(eros, config, start, still(config, start))
    log = fly(plant, make_planner("hostile", eros, config), safety, 600 * config.period)
    assert log.certified.all()
    assert safety.budget.keep_out <= log.closest.min() < log.clearance[0]


def test_a_craft_too_fast_to_stop_steps_aside_of_the_body(eros):
    config, start = CONFIGS[1], np.array([400e3, 0, 0])
    plant = Plant(eros, config, start, still(config, start) - (500, 0, 0))
    log = fly(plant, make_planner("hostile", eros, config), SafetyFilter(eros, config), 1000)
    assert log.certified.all()
    assert 100 <= log.closest.min() < 3000


def test_a_lowered_bound_still_covers_the_commands_under_way(eros):
    config = CONFIGS[-1]
    safety, start = SafetyFilter(eros, config), np.array([0, 0, 60e3])
    safety.step(start, np.zeros(3), np.zeros(3))
    before = safety.budget
    safety.reconfigure(dataclasses.replace(config, disturbance_bound=0))
    assert safety.budget.keep_out == pytest.approx(before.keep_out)
    assert safety.budget.braking == pytest.approx(before.braking)
