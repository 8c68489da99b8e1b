"""Where a passively safe craft would have gone, had its thrusters stopped."""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.plant import Plant

_COUNT, _POINTS = 14, 120
_OF_THE_BODY = "gm", "spin_rate", "orbit_rate", "orbit_radius"
_FARTHEST = 1.3  # times the flight's own range: a drift is not drawn beyond


def drifts(log: FlightLog, shape: Shape) -> Array | None:
    """With no errors, from steps evenly along the path. Rows of NaN part one from the next."""
    if not log.has_drift or log.has_moon:
        return None
    body = {name: float(log.settings.get(name, 0.0)) for name in _OF_THE_BODY}
    config, rows = FilterConfig(1.0, 1.0, 1.0, **body), []  # type: ignore[arg-type]
    walked = np.append(0.0, np.linalg.norm(np.diff(log.position, axis=0), axis=1).cumsum())
    farthest = _FARTHEST * np.linalg.norm(log.position, axis=1).max()
    for step in np.unique(np.searchsorted(walked, np.linspace(0.0, walked[-1], _COUNT))):
        if not (step > 0 and (left := log.drift_time[step - 1]) > 0):
            continue
        plant = Plant(shape, config, log.position[step], log.velocity[step])
        rows.append(plant.position)
        for _ in range(_POINTS):
            if math.hypot(*plant.position) <= farthest:
                plant.advance(left / _POINTS)
                rows.append(plant.position)
        rows.append(np.full(3, math.nan))
    return np.array(rows) if rows else None
