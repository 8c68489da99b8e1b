"""How close craft came to each other, between samples too. It shares no code with the filter.

The difference of two paths is a path too. So the ``Judge``'s bound serves, with the origin as the
only surface.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim.judge import PathJudge


class _FromOrigin(PathJudge):
    def distance(self, positions: ArrayLike) -> Array:
        return np.asarray(np.linalg.norm(positions, axis=1))


def separations(
    paths: Sequence[Array],
    promise: float,
    planar: bool,
    longest: float = math.inf,
    radius: float = 0.0,
) -> list[Array]:
    """For each path, the least distance to any other between each knot and the next.

    Each is a lower bound, which falls below ``promise`` only if the distance does. ``planar`` craft
    meet whatever their heights, so they are measured as seen from above. Knots that are more than
    ``longest`` seconds apart are not joined. Where no other craft is known, the distance is inf.
    Each craft is a ball of this ``radius``.
    """
    least = [np.full(len(path) - 1, math.inf) for path in paths]
    for pair in itertools.combinations(range(len(paths)), 2):
        one, other = (paths[k] for k in pair)
        times = np.union1d(one[:, 0], other[:, 0])
        times = times[(max(one[0, 0], other[0, 0]) <= times)]
        times = times[times <= min(one[-1, 0], other[-1, 0])]
        if len(times) < 2:
            continue
        apart = _states(one, times) - _states(other, times)
        if planar:
            apart[:, [2, 5]] = 0.0
        gaps = _FromOrigin(promise).of_ball(2 * radius).closest_each(np.c_[times, apart], promise)
        arcs = {k: np.searchsorted(paths[k][:, 0], times[:-1], "right") - 1 for k in pair}
        for k in pair:
            gaps[np.diff(paths[k][:, 0])[arcs[k]] > longest] = math.inf
        for k in pair:
            np.minimum.at(least[k], arcs[k], gaps)
    return least


def _states(path: Array, times: Array) -> Array:
    """Position and velocity at these times, on the cubics between the knots."""
    knots = path[np.append(True, np.diff(path[:, 0]) > 0)]
    curve = CubicHermiteSpline(knots[:, 0], knots[:, 1:4], knots[:, 4:])
    return np.asarray(np.c_[curve(times), curve(times, 1)])
