"""Ordinary faults at Eros, flown through the node's logic: 500 kg, 25 N, 10 Hz.

Each is flown twice: with the checks off and ``on_lost_state: brake``, and with the defaults.

    python benchmarks/faults.py [NAME ...]
"""

import dataclasses
import math
import sys

import numpy as np

from cbf_safety_filter import SafetyFilter, load_shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.planners import Hostile
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.supervisor import Supervisor

EROS = load_shape("eros")
CRAFT = Parameters(mass=500.0, max_thrust=25.0, shape="eros", delta_v=-1.0)
OLD = {"check_states": False, "on_lost_state": "brake"}
PITCHED = (0.0, math.sqrt(0.5), 0.0, math.sqrt(0.5))
FOLLOW, WALL_CLOCK = 12 * 3600.0, 1.8e9
POLE = {"orientation_error": math.radians(0.1)}
RATE = {"spin_rate_error": 1e-4 * CRAFT.spin_rate, "max_epoch_age": 86_400.0}
ORBIT = (35e3, 0.0, 0.0), (0.0, -35e3 * CRAFT.spin_rate, math.sqrt(CRAFT.gm / 35e3))
SLEW = (math.radians(0.5), 0.0, 0.0)


@dataclasses.dataclass
class Case:
    fault: Fault
    height: float = 3000.0
    duration: float = 900.0
    follow: float = FOLLOW
    inertial: bool = False
    clock: float = 1000.0
    unknown: dict = dataclasses.field(default_factory=dict)  # of the plant, and declared if "new"


CASES = {
    "frozen": Case(Fault(150.0, frozen=True)),
    "twist": Case(Fault(0.0, twisted=True)),
    "epoch": Case(Fault(), duration=400.0, follow=0.0, inertial=True, clock=WALL_CLOCK),
    "pole": Case(Fault(), 400.0, 400.0, 0.0, inertial=True, unknown=POLE),
    "rate": Case(Fault(), 400.0, 400.0, 0.0, inertial=True, unknown=RATE),
    "clock": Case(Fault(150.0, node_step=-0.3), duration=700.0, follow=0.0),
    "lost": Case(Fault(200.0, silent=math.inf), 200.0),
    "orbit": Case(Fault(10.0, silent=60.0), duration=80.0, follow=0.0),
    "slew": Case(Fault(150.0, silent=200.0, slew=SLEW, slew_end=150.5), 1000.0, 700.0, 0.0),
}


def fly(name, case, new):
    settings = (case.unknown if new else OLD).copy()
    if case.unknown:  # the plant's epoch lies that far ahead
        ahead = case.unknown.get("max_epoch_age", 0.0)
        settings |= {"spin_epoch": case.clock + ahead, "spin_phase": CRAFT.spin_rate * ahead}
    p = dataclasses.replace(CRAFT, **settings)
    ideal = {"max_state_age": 0.0, "max_turn_rate": 0.0}
    truth = dataclasses.replace(CRAFT.filter_config(), **ideal, **case.unknown)
    direction = (1.0, 0.35, 0.1) if case.unknown else (0.5, 0.8, 0.3)
    start = ORBIT if name == "orbit" else (above(EROS, direction, case.height), np.zeros(3))
    plant = Plant(EROS, truth, *start, PITCHED)
    planner = (lambda _: np.zeros(3)) if name == "orbit" else Hostile(EROS, truth)
    alarms, onset = [], case.fault.at if case.fault.at < math.inf else 0.0

    def watch(time, output):
        if not (output.certified or alarms) and time >= onset:
            alarms.append((time - onset, output))

    supervisor = Supervisor(SafetyFilter(EROS, p.filter_config()), p)
    navigation = Navigation(p, case.fault, case.clock, case.inertial)
    log = fly_node(plant, planner, supervisor, navigation, case.duration, case.follow, watch=watch)
    blind = log.mode == "dead_reckoning"
    spent = np.linalg.norm(log.command[blind], axis=1).sum() * p.period
    end = "IMPACT" if log.outcome == "impact" else f"{log.closest.min() / p.standoff:.3f} standoffs"
    print(f"{name:7}{'new' if new else 'old'}  {end:18} blind Δv {spent:5.2f} m/s  ", end="")
    print(f"after {alarms[0][0]:.1f} s: {alarms[0][1].fault}" if alarms else "always certified")


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        for new in (False, True):
            fly(name, CASES[name], new)
