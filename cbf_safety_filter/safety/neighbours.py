"""Taking in the reports of other craft."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.errors import StateError
from cbf_safety_filter.safety.backup.others import bound_paths
from cbf_safety_filter.safety.config import MAX_OTHERS
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.estimate import LARGEST_STATE
from cbf_safety_filter.safety.landing.state import SiteState
from cbf_safety_filter.safety.model import Model

# Position and velocity, and perhaps their age.
Report = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, float]
_LARGEST, _CLOSED = (4 * LARGEST_STATE) ** 2, SiteState.CLOSED
_REMEDY = f"give up to {MAX_OTHERS} finite (position, velocity), or (position, velocity, age)"


def hear(data: Data, others: Sequence[Report], age: float) -> None:
    """These replace the last reports. One that gives no age is ``age`` old.

    Raises:
        StateError: if one is malformed. The last reports stay.
    """
    numbers: list[Any] = []
    usual = np.array((age,))  # NumPy joins arrays faster than tuples
    try:
        for report in others:
            numbers += report if len(report) == 2 else report[:2]
            numbers.append(usual if len(report) == 2 else report[2:])
            if len(numbers[-3]) != 3 or len(numbers[-2]) != 3:
                raise ValueError
        rows, count = np.concatenate(numbers or [usual[:0]]), len(others)
        if not (len(rows) == 7 * count <= 7 * MAX_OTHERS and float(rows.dot(rows)) < _LARGEST):
            raise ValueError
    except (IndexError, KeyError, TypeError, ValueError):
        raise StateError("others", others, _REMEDY) from None
    if count and data.site_state is not _CLOSED:
        raise StateError("others", others, "they cannot be kept clear of while a site is open")
    if count and data.tank is not None:
        raise StateError("others", others, "they cannot be kept clear of with delta_v")
    if count and len(data.frames) > 1:
        raise StateError("others", others, "they cannot be kept clear of with a moon")
    data.reports[: 7 * count] = rows
    data.other_count[0], data.heard[0] = count, data.clock[0]


def resting_distance(model: Model) -> float:
    """Two craft at rest that are this far apart are certified, with the oldest reports, m."""
    data, c = Data(1), model.constants[0]
    hear(data, [((0.0, 0.0, 0.0), (c.like.velocity_error, 0.0, 0.0))], model.config.max_state_age)
    bound_paths(c, 0, data.others)
    capsule = data.others.capsules[0]
    return float(c.path_standoff + c.row_standoff + capsule.radius + capsule.end[0])


def share(source: Data, target: Data) -> None:
    """Give a second opinion of the same flight the latest reports."""
    if source.others.count:
        target.reports[:], target.others.count = source.reports, source.others.count
        target.others.heard = target.now.clock - (source.now.clock - source.others.heard)
