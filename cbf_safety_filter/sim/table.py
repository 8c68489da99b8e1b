"""The table demo's scene, what its three planners ask for, and its kind of log."""

import zipfile
from typing import Any, BinaryIO

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.files import Kind

NAMES = "a", "b", "c"
STARTS = (-1.3, -1.0, 0.0), (1.3, -1.0, 0.0), (0.0, 1.4, 0.0)
ACTS = "the asteroid", "each other", "the walls"
SETTINGS: dict[str, Any] = {
    "room": "box:4,4,1",
    "shape": "ellipsoid:0.45,0.3,0.3",
    "mass": 17.8,
    "max_thrust": [3.0, 3.0, 0.0],
    "standoff": 0.25,
    "period": 0.1,
    "max_state_age": 0.15,
    "max_jitter": 0.002,
    "position_error": 0.002,
    "velocity_error": 0.002,
    "others": [f"/{name}/state" for name in NAMES],
}
_MEETING = np.array([0.0, -1.25, 0.0])
_WALLS = np.array([[-3.0, -0.5, 0.0], [3.0, -0.5, 0.0], [-0.5, 3.0, 0.0]])


def _is_log(file: BinaryIO) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.namelist() == ["paths.npy", "certified.npy"]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


TABLE_LOG = Kind("a log of the table", _is_log)


def heading(index: int, share: float, states: Array) -> Array:
    """Of a craft's full thrust, when this share of the flight is over."""
    place, velocity = states[index, :3], states[index, 3:]
    if share < 1 / 4:
        target = np.zeros(3)
    elif share < 3 / 4:  # round the asteroid, to meet
        target = (_MEETING, np.array([-1.4, 0.6, 0.0]))[index == 2 and share < 0.4]
        if share > 0.45:
            target = states[(1, 0, 0)[index], :3]
    else:
        target = _WALLS[index]
    way = target - place - 1.5 * velocity
    return np.asarray(way / (np.linalg.norm(way) or 1.0))
