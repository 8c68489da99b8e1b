"""OSIRIS-REx's touch-and-go, on an ellipsoid of Bennu's size."""

import functools
import math

import numpy as np

from cbf_safety_filter import SafetyFilter, load_shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.plant import Plant

SETTINGS = {
    "delta_v": -1.0,
    "shape": "ellipsoid:283,268,254",
    "gm": 4.892,
    "spin_rate": 2 * math.pi / (4.296 * 3600),
    "mass": 1300,
    "max_thrust": 4.5,
    "standoff": 20,
    "period": 1,
    "lockstep": True,
    "site_position": [110, 100, 215],
    "site_radius": 8,
    "site_speed": 0.1,
}
ERRORS = {"position_error": 1.0, "velocity_error": 0.005}


@functools.cache
def shape():
    return load_shape(SETTINGS["shape"])


def over_open_site(height, **changes):
    """The filter with its site open, the funnel, and a craft at rest on its axis."""
    parameters = Parameters(**SETTINGS | changes)
    safety = SafetyFilter(shape(), parameters.filter_config())
    funnel = safety.open_site(parameters.site())
    start = funnel.position + height * np.array(funnel.axis)
    return safety, funnel, Plant(shape(), safety.config, start)
