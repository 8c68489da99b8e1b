"""Craft are certified from the start distances that ``check`` prints."""

import copy
import math

import numpy as np
import pytest
from support import valved

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.sim.flight import Craft, fly_together
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.studies.ground import Ground
from cbf_safety_filter.studies.starts import starts

HALF = np.array([4.0, 4.0, 4.0])


def drawn(seed):
    """The air-bearing craft, and then others, of which every second is planar."""
    if seed == 0:
        return valved.air_bearing()
    rng = np.random.default_rng(seed)
    most = {"position_error": 0.01, "velocity_error": 0.01, "max_state_age": 0.15}
    most |= {"max_jitter": 0.005, "min_pulse": 0.003, "command_delay": 0.05, "craft_radius": 0.2}
    most |= {"disturbance_bound": 0.002, "thrust_scale_error": 0.02, "max_turn_rate": 0.1}
    errors = {name: bound * rng.random() * (rng.random() < 0.7) for name, bound in most.items()}
    thrust = rng.uniform(0.1, 0.3) * np.array([1, 1, seed % 2])
    return FilterConfig(rng.uniform(0.1, 0.4), thrust, 0.1, modulate=seed % 3 == 0, **errors)


def are_certified(safety, places, rng):
    fleet = []
    for place in places:
        attitude = rng.normal(size=4) * ((0, 0, 1, 1) if safety.config.planar else 1)
        how = {"aim": rng.choice(["surface", "random"]), "seed": int(rng.integers(1000))}
        plant = Plant(safety.shape, safety.config, place, attitude=attitude, **how)
        fleet.append(
            Craft(plant, lambda state: np.zeros(3), copy.copy(safety), rng.uniform(0, 0.1))
        )
    return fly_together(fleet, 0.3).of_all("certified").all()


@pytest.mark.parametrize("seed", range(8))
def test_craft_at_rest_are_certified_from_the_distances_that_are_printed(seed):
    safety, rng = (
        SafetyFilter(None, drawn(seed), room=load_shape("box:8,8,8")),
        np.random.default_rng(seed),
    )
    planar = safety.config.planar
    walls, free = (
        walls_of(safety.shape)[0] if planar else safety.shape,
        np.array([1, 1, not planar]),
    )
    found = starts(safety, Ground(walls, safety.budget), with_others=True)
    cases = [(found.from_surface, found.apart, 3)]
    cases += [(found.pair_from_surface, found.pair, 2)] if found.pair else []
    for clear, gap, count in cases * 4:
        # At a wall, an edge or a corner, and in a line that leads along a wall or away from it.
        first = (clear - HALF) * free * (1, *rng.integers(2, size=2))
        way = rng.random(3) * free * (rng.integers(2), 1, 1)
        places = [first + k * gap * way / math.hypot(*way) for k in range(count)]
        assert are_certified(safety, [p for p in places if (p <= HALF - clear).all()], rng)
    assert not are_certified(safety, [(0.8 * found.from_surface - HALF) * free], rng)
