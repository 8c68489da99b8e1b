"""Craft with on/off thrusters, a late timer and an attitude controller, all declared."""

import dataclasses
import functools
from pathlib import Path

from support import bennu
from support.craft import BENNU, PULSED, real

from cbf_safety_filter import Thrusters
from cbf_safety_filter.settings.parameters import Parameters

ROOT = Path(__file__).parents[2]


@functools.cache
def _layout(file, max_torque):
    given = {"mass": 1.0, "room": "box:4,3,1", "max_torque": max_torque}
    return Parameters(thrusters=str(ROOT / file), **given).layout()


def sampler(engine=0.0, **changes):
    """At Bennu. An ``engine`` of so many newtons pushes along +z."""
    thrusters = _layout("config/thrusters.yaml", 0.5)
    if engine:
        places, ways = [*thrusters.positions, (0, 0, -0.5)], [*thrusters.directions, (0, 0, 1)]
        thrusters = Thrusters(places, ways, [*thrusters.max_force, engine], 0.5)
    more = {"command_delay": 0.2, "max_jitter": 0.01, "min_pulse": 0.02, "modulate": True}
    more |= {"disturbance_bound": 2e-7, "delta_v": 40.0, **BENNU}
    return real(25, thrusters.accelerations(1200), 1, 1, 0.003, 1, **more | changes)


def air_bearing(**changes):
    more = {"max_jitter": 0.015, "min_pulse": 0.005, "modulate": True}
    more |= {"disturbance_bound": 0.002, "max_turn_rate": 0.2}
    thrust = _layout("test/field/valves.yaml", 0.05).accelerations(17)
    return real(0.2, thrust, 0.1, 0.002, 0.005, 0.1, **more | changes)


AT_EROS = dataclasses.replace(PULSED, modulate=True)


def site(**changes):
    """Of 8 m, at 0.1 m/s."""
    return dataclasses.replace(Parameters(**bennu.SETTINGS).site(), **changes)
