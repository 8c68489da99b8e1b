"""Didymos and its moon as ellipsoids, and points of their frames by plain rotations."""

import math

import numpy as np

from cbf_safety_filter import FilterConfig, Moon, SafetyFilter, load_shape

BODY, MOON = load_shape("ellipsoid:410,400,305"), load_shape("ellipsoid:85,85,57.5")
SPIN, PERIOD, ORBIT, PHASE = 2 * math.pi / (2.26 * 3600), 11.9 * 3600, 1180.0, 0.3
SWEEP = 2 * math.pi / PERIOD - SPIN
HERA = {"standoff": 30.0, "max_acceleration": 0.01, "period": 2.0, "gm": 35.0, "spin_rate": SPIN}
REST = np.zeros(3)


def dimorphos(**changes):
    given = {"gm": 0.3, "orbit_radius": ORBIT, "orbit_period": PERIOD, "phase": PHASE}
    return Moon(MOON, **given | changes)


def hera(moon=None, **changes):
    return SafetyFilter(BODY, FilterConfig(**HERA | changes), moon=moon or dimorphos())


def turn(angle):
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def beside_moon(point, time=0.0):
    """The state, in the body's frame, of what rests at this point of the moon's own frame."""
    position = turn(PHASE + SWEEP * time) @ (np.multiply(point, (-1, -1, 1)) + np.eye(3)[0] * ORBIT)
    return position, np.cross((0.0, 0.0, SWEEP), position)
