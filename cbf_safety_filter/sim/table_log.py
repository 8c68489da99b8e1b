"""Reading the ``table.npz`` that ``demo --table`` wrote before it wrote a flight log.

That file has only ``paths``, the knots of three craft, and ``certified``, the verdicts of their
three filters in the order in which they were heard. It names no settings.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.settings.assembly import load_scene
from cbf_safety_filter.sim.separation import separations
from cbf_safety_filter.sim.standing import standing_judge

_SETTINGS: dict[str, Any] = {
    "room": "box:4,4,1",
    "shape": "ellipsoid:0.45,0.3,0.3",
    "mass": 17.8,
    "max_thrust": [3.0, 3.0, 0.0],
    "standoff": 0.25,
    "period": 0.1,
}


def migrated(paths: Array, certified: NDArray[np.bool_]) -> list[dict[str, Any]]:
    """The fields of each craft's ``FlightLog``, with a row for each knot.

    The thrust follows from the velocities, as that plant had no errors. A verdict has no time or
    craft, so one that is false marks every craft's rows at the same share of the flight.

    Raises:
        ValueError: if they are not such arrays.
    """
    if paths.ndim != 3 or paths.shape[0] != 3 or paths.shape[1] < 2 or paths.shape[2] != 7:
        raise ValueError(f"its paths have the shape {paths.shape}")
    if not (np.isfinite(paths).all() and (np.diff(paths[..., 0]) > 0).all()):
        raise ValueError("its paths are not finite, or go back in time")
    scene, standoff = load_scene(_SETTINGS["shape"], _SETTINGS["room"], None), _SETTINGS["standoff"]
    count = paths.shape[1]
    covered = np.full(count, len(certified) > 0)
    covered[np.flatnonzero(~certified.astype(bool)) * count // max(len(certified), 1)] = False
    note = (
        "This log is from an earlier demo --table, whose settings are assumed. Its rows are points "
        f"of the path. Of the filters' {len(certified)} steps, {certified.sum()} were certified."
    )
    fleet = []
    for name, path, gaps in zip(
        "abc", paths, separations(list(paths), 2 * standoff, True), strict=True
    ):
        judge = standing_judge(scene, path[0, 1:4])
        assert judge is not None
        thrust = np.r_[np.diff(path[:, 4:], axis=0) / np.diff(path[:, :1], axis=0), [[0, 0, 0]]]
        fleet.append(
            {
                "name": name,
                "settings": _SETTINGS | {"migrated": note},
                "time": path[:, 0],
                "position": path[:, 1:4],
                "velocity": path[:, 4:],
                "nominal": np.full((count, 3), math.nan),
                "command": thrust,
                "mode": np.full(count, "unknown"),
                "certified": covered,
                "clearance": judge.distance(path[:, 1:4]),
                "closest": np.append(judge.closest_each(path, standoff), math.nan),
                "separation": np.append(gaps, math.inf),
            }
        )
    return fleet
