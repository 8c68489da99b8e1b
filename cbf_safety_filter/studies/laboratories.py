"""The sixteen built-in laboratories of ``campaign --indoors``, as parameters of the node."""

import functools
import math
from typing import Any

from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.parameters import Parameters

COUNT = 16
_MASS, _THRUST = 16.0, 2.72  # kg and N
_CRAFT = {"mass": _MASS, "standoff": 0.3, "period": 0.1, "max_state_age": 0.1, "max_turn_rate": 0.0}
_ERRORS = {
    "thrust_scale_error": 0.02,
    "thrust_pointing_error": math.radians(1),
    "position_error": 0.005,
    "velocity_error": 0.01,
    "max_jitter": 0.005,
    "min_pulse": 0.001,
}


def laboratory(number: int) -> Parameters:
    """By the bits of ``number``: errors, thrust along z, an L-shaped room, and more lag.

    Each room holds a rock and a low crate.
    """
    errors, spatial, bent, lagging = (bool(number >> bit & 1) for bit in range(4))
    values: dict[str, Any] = _CRAFT | (_ERRORS if errors else {})
    values["max_thrust"] = _THRUST if spatial else [_THRUST, _THRUST, 0.0]
    if spatial and errors:
        values["max_jitter"] = 0.002
    if lagging:
        values |= {"command_delay": 0.05, "max_speed": 0.5 if errors else 0.25}
        values["disturbance_bound"] = 0.002 if errors else 0.0
    side, height = (9.0, 3.5) if errors else (4.5, 2.0)
    values["room"] = _l_shaped(side, height) if bent else f"box:{side:g},{0.8 * side:g},{height:g}"
    crate = f"box:0.4,0.4,0.1@0.9,-0.9,{0.05 - height / 2:g}"
    return Parameters.from_mapping(values | {"shape": ["ellipsoid:0.5,0.3,0.4@-0.8,-0.6,0", crate]})


@functools.cache
def filter_of(number: int) -> SafetyFilter:
    """That laboratory's filter. It is shared, so fly only copies of it."""
    parameters = laboratory(number)
    return SafetyFilter(scene_of(parameters), parameters.filter_config())


def _l_shaped(side: float, height: float) -> list[str]:
    """A square about the origin, less most of its quadrant of +x and +y."""
    corner, long, short = f"{-side / 2:g},{-side / 2:g},{-height / 2:g}", side / 2, side / 10
    return [f"box:{corner},{x:g},{y:g},{height / 2:g}" for x, y in ((long, short), (short, long))]
