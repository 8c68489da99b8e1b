"""The survey that both cases fly: follow a target that runs ahead along the ground.

Lengths are in standoffs, which in the paper are km. Times are in the paper's seconds.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline

from cbf_safety_filter.barriers.qp import SoftRow
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import require

KM = 1000.0  # m
THRUST = 0.04  # on each axis
STANDOFF = 1.0
LEAD = 2.5  # distance that the target keeps from the craft

_APPROACH_GAIN = 0.5  # −k₁
_VELOCITY_WEIGHT = 0.1  # k₂
_DECAY = 0.1  # k₃
_SLACK_WEIGHT = 10.0  # J
# The target's law divides by zero where the path runs square to the line of sight.
_TOP_TARGET_SPEED = 10.0
_PATH_KNOTS = 3000

# Gives the height of the ground above the origin along each of (n, 3) unit vectors.
Ground: TypeAlias = Callable[[Array], Array]


class GroundPath:
    """r_p(s): three turns round the body for s from 0 to 1, climbing from 15° S to 15° N.

    For s from 1 to 2 it turns on back to its start, and then repeats.
    """

    def __init__(self, ground: Ground) -> None:
        s = np.linspace(0.0, 2.0, 2 * _PATH_KNOTS + 1)
        latitude = math.pi / 12 - np.abs(1 - s) * math.pi / 6
        longitude = math.pi / 4 + 6 * math.pi * s
        flat = np.cos(latitude)
        up = np.column_stack([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)])
        points = up * ground(up)[:, None]
        points[-1] = points[0]
        self._spline = CubicSpline(s, points, bc_type="periodic")

    @classmethod
    def on_shape(cls, shape: Shape, unit: float) -> "GroundPath":
        """The path on the outermost surface of a shape, in lengths of ``unit`` metres."""

        def ground(up: Array) -> Array:
            tree = require("igl", "sim").AABB()
            tree.init(shape.vertices, shape.plates)
            start = 2 * shape.radius
            plate, depth, _ = tree.intersect_ray_first(
                shape.vertices, shape.plates, start * up, -up
            )
            hits = np.flatnonzero((plate >= 0) & (depth < start))
            if not len(hits):
                return np.full(len(up), shape.radius / unit)
            # Rays miss between separate pieces, and through the holes of an open mesh.
            return np.interp(np.arange(len(up)), hits, start - depth[hits], period=len(up)) / unit

        return cls(ground)

    def __call__(self, s: float | Array) -> Array:
        return self._spline(s)

    def nearest(self, position: Array) -> float:
        """The s, from 0 to 1, at which the path passes closest to a position."""
        s = np.linspace(0.0, 1.0, _PATH_KNOTS + 1)
        return float(s[np.linalg.norm(self._spline(s) - position, axis=1).argmin()])

    def rate(self, s: float, position: Array, velocity: Array) -> float:
        """ṡ: just fast enough to stay ``LEAD`` away, and never backwards."""
        error, tangent = position - self._spline(s), self._spline(s, 1)
        distance = float(np.linalg.norm(error))
        spare = distance * (distance - LEAD) + error @ velocity
        lean = error @ tangent
        if lean < 0 <= spare:
            return 0.0
        top = _TOP_TARGET_SPEED / np.linalg.norm(tangent)
        return float(top if abs(spare) >= top * abs(lean) else abs(spare / lean))


def clf_row(error: Array, velocity: Array) -> SoftRow:
    """V̇ + δ ≤ −k₃V for V of equation (27), where ``error`` is r − r_p.

    As in the authors' runs, V̇ counts the target and the desired velocity as constant.
    """
    lag = velocity + _APPROACH_GAIN * error
    value = (error @ error + _VELOCITY_WEIGHT * lag @ lag) / 2
    bound = -_DECAY * value - error @ velocity
    return SoftRow(_VELOCITY_WEIGHT * lag, float(bound), _SLACK_WEIGHT)
