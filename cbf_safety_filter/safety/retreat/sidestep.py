"""A retreat's burn is planned for the body alone, so it steps aside from a craft in its way."""

import math

import numpy as np

from cbf_safety_filter.body.vectors import Vector, as_vector
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.retreat.reckoning import Reckoning

_WIDE = 3.0  # standoffs, by which to pass
_EARLY = 3.0  # times as long as a step aside takes
_MOMENTS = np.linspace(0.0, 1.0, 65)[:, None]


def sidestep(
    model: Model, data: Data, state: Reckoning, thrust: Vector, left: float
) -> Vector | None:
    """The thrust that widens the first near pass, if ``thrust`` for ``left`` seconds makes one."""
    config, others, most = model.twin.config, data.others, model.thrust.inner
    wide = _WIDE * config.standoff + min(state.position_error, config.standoff)
    times = _MOMENTS * (_EARLY * math.sqrt(2 * wide / most) + config.period)
    pushed = np.multiply(thrust, (times**2 - (times - left).clip(min=0.0) ** 2) / 2)
    first, found = len(times), None
    for report in data.reports[: 7 * others.count].reshape(-1, 7):
        age = report[6] + (data.clock - others.heard) * config.period + config.command_delay
        start = np.subtract(state.position, report[:3] + report[3:6] * age)
        path = start + (state.velocity - report[3:6]) * times + pushed
        chords = np.diff(path, axis=0)
        shares = -(path[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
        points = path[:-1] + chords * shares.clip(0.0, 1.0)[:, None]
        at = int((gaps := np.linalg.norm(points, axis=1)).argmin())
        if gaps[at] < min(wide, 0.99 * np.linalg.norm(start)) and at < first:
            side = np.cross(np.cross(chords[at], points[at]), chords[at])
            if gaps[at] < 1e-3 * wide or not side.any():
                side = np.cross(chords[at], np.eye(3)[np.abs(chords[at]).argmin()])
            first, found = at, as_vector(side * most / np.linalg.norm(side))
    return found
