"""Honest navigators through the node's logic at Eros: 500 kg, 25 N.

python benchmarks/navigators.py flights [COUNT]    # none may start a retreat
python benchmarks/navigators.py landings [COUNT]   # on Gaussian noise, declared at 3σ
"""

import dataclasses
import sys
from collections import Counter

import numpy as np

from cbf_safety_filter import ConfigError, SafetyFilter, load_shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.planners import Hostile
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.sim.vectors import random_direction
from cbf_safety_filter.studies.kinds.faults import random_navigator
from cbf_safety_filter.supervision.supervisor import Supervisor

EROS = load_shape("eros")
CRAFT = {"mass": 500.0, "max_thrust": 25.0, "shape": "eros", "delta_v": -1.0}
TRUTH = dataclasses.replace(Parameters(**CRAFT).filter_config(), max_state_age=0, max_turn_rate=0)
SITE = {"site_position": (0.0, 0.0, 6000.0), "site_radius": 30.0, "site_speed": 0.5}
LEVEL = (0.0, 0.0, 0.0, 1.0)
TICKS, SHORTEST = 300, 25.0  # of a flight, and its least time in s


def node(**settings):
    p = Parameters(**CRAFT, **settings)
    return Supervisor(SafetyFilter(EROS, p.filter_config()), p)


def flight(seed):
    """Under attack, from 120 to 200 m up. Every other one declares 3σ, if the budget allows."""
    rng = np.random.default_rng(seed)
    navigator = random_navigator(rng, TRUTH)
    period = max(navigator.interval, 0.02 if seed % 10 < 2 else 0.1)
    period = min(period, 0.1) if seed % 10 > 7 else period
    supervisor, kind = node(period=period), "undeclared"
    if seed % 2:
        try:
            errors = 3 * navigator.sigma + navigator.rounding, 3 * navigator.speed_sigma
            supervisor = node(period=period, position_error=errors[0], velocity_error=errors[1])
            kind = "declared"
        except ConfigError:
            pass
    start = above(EROS, random_direction(rng), rng.uniform(120, 200))
    plant, phases = Plant(EROS, TRUTH, start, attitude=LEVEL), set()
    navigation = Navigation(supervisor.parameters, Fault(), navigator=navigator)
    parts = plant, Hostile(EROS, TRUTH), supervisor, navigation, max(TICKS * period, SHORTEST)
    log = fly_node(*parts, watch=lambda _, output: phases.add(output.retreat))
    return kind, bool(phases - {"", "waiting"}), log.closest.min()


def landing(seed):
    """At 10 Hz, from 30 m up the funnel, with σ of 0.2 m and 2 mm/s."""
    supervisor = node(**SITE, position_error=0.6, velocity_error=0.006)
    funnel = supervisor.open_site()
    up = np.array(funnel.axis)
    plant = Plant(EROS, TRUTH, funnel.position + 30 * up, attitude=LEVEL, site=funnel)
    navigator = Navigator(0.2, 0.002, seed=seed)
    navigation = Navigation(supervisor.parameters, Fault(), navigator=navigator)
    while not plant.contacts and supervisor.filter.site_state == "open" and plant.time < 600:
        fly_node(plant, lambda _: -0.02 * up, supervisor, navigation, 5.0)
    if not plant.contacts:
        return "no contact"
    return "landed" if plant.contacts[0].touch else "CRASHED"


if __name__ == "__main__":
    count = int(sys.argv[2]) if sys.argv[2:] else 100
    if sys.argv[1:2] == ["landings"]:
        print(dict(Counter(map(landing, range(count)))))
    else:
        rows = [flight(seed) for seed in range(count)]
        for name in ("declared", "undeclared"):
            own = [(seed, *row[1:]) for seed, row in enumerate(rows) if row[0] == name]
            retreats = [seed for seed, retreated, _ in own if retreated]
            closest, seed = min((row[2], row[0]) for row in own)
            print(f"{len(own)} {name}: retreats {retreats}; closest {closest:.1f} m, seed {seed}")
