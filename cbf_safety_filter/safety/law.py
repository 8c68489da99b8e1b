"""The numbers that set one law of the filter apart from another.

A recorded flight must replay under the law that flew it. The kernels have no branch for an old
law: they get other numbers.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from cbf_safety_filter.safety.config import FilterConfig, look_ahead_of

MAX_TUBES = 12
MAX_KEEP_OUTS = 6


@dataclass(frozen=True)
class Law:
    """The defaults are today's."""

    look_ahead: float  # s
    short_line: float = 0.25  # standoffs: a craft that stops within this has H' for constraints
    barrier_range: float = -math.inf  # m, the clearance up to which the barrier is always H'
    blocking_gap: float = math.inf  # m: a search for a verdict ends at a plate this near the path
    least_envelope: float = -math.inf  # radii of the body: no plane is nearer the origin
    plane_starts: int = 3  # normals from which the search for the best plane may start
    plane_rounds: int = 14  # of that search
    keep_outs: int = MAX_KEEP_OUTS  # that may bound gravity by GM/K². With none, no craft is weak.
    tubes: int = MAX_TUBES  # for coasting
    kept_corner: float = 1.0  # share of the last settings' thrust that the budget still allows for
    back_off: float = 1.0  # share of its tube's slack that a reference may start off centre
    lift: float = 0.8  # share of a coast's spare thrust with which it may lift itself clear
    settles: bool = True  # whether old allowances go, once a change of settings is complete
    urgency: float = 0.0  # m/s², added to the thrust with which recovery stops at the standoff
    proved_gravity: bool = True  # whether the gravity model's error is the proved one
    brakes_only: bool = False  # whether braking is the only backup policy


_BEFORE_0_3: dict[str, Any] = {
    "proved_gravity": False,
    "back_off": 0.0,
    "lift": 0.0,
    "urgency": -math.inf,
    "settles": False,
}
_NO_LOOK_AHEAD: dict[str, Any] = {
    "short_line": math.inf,
    "barrier_range": math.inf,
    "blocking_gap": -math.inf,
    "least_envelope": 2.0,
    **dict.fromkeys(("plane_starts", "plane_rounds", "keep_outs", "tubes", "kept_corner"), 0),
}


def law_of(config: FilterConfig, indoors: bool = False) -> Law:
    look_ahead, old = look_ahead_of(config), _BEFORE_0_3 if config.law != "0.3" else {}
    law = Law(look_ahead, **old, **{} if look_ahead else _NO_LOOK_AHEAD)
    if indoors or config.planar or config.max_speed:
        return replace(law, brakes_only=True, keep_outs=0, tubes=0)
    return law
