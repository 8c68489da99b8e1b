"""The ground round a landing site: which way is up, and what a funnel there would hold."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cbf_safety_filter.body.queries import nearest_anywhere
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.tree import tree_of

Measure = Callable[[Array], Array]  # of points; it changes by at most a metre for each metre

_GRAIN = 0.01  # of the site's radius: how finely plates are cut
_MOST_CELLS = 50_000
_STEEPEST = 0.5  # of the site's radius: ground that stands higher is an obstacle


def nearest_ground(shape: Shape, point: Array) -> tuple[Array, Array]:
    """The nearest point of the surface, and its plate's outward normal; zero if it has no area."""
    tree, (x, y, z) = tree_of(shape), map(float, point)
    slot, offset = nearest_anywhere(tree.discs, tree.corners, (x, y, z))
    a, b, c = shape.vertices[shape.plates[tree.plates[slot]]]
    normal = np.cross(b - a, c - a) * (-1 if shape.closed and shape.volume < 0 else 1)
    return point - offset, normal / (np.linalg.norm(normal) or 1.0)


def stand(shape: Shape, point: Array, radius: float, far: float) -> tuple[Array, list[Array]]:
    """A site's centre, with its mean normal and the direction of most room ``far`` from it.

    An open mesh is approached from its plates' front, unless ``point`` is well behind them.
    """
    (centre, normal), turns = nearest_ground(shape, point), np.arange(32)
    spiral = radius * np.sqrt(turns / 32)[:, None] * np.c_[np.cos(2.4 * turns), np.sin(2.4 * turns)]
    arms = spiral @ basis(_unit(normal if normal.any() else centre))[:2]
    mean = _unit(normal + sum(nearest_ground(shape, centre + arm)[1] for arm in arms))
    if not shape.closed and mean @ (point - centre) < -radius:
        mean = -mean
    roomy = mean
    for step in range(1, 13):
        above = centre + far * roomy
        roomy = _unit(roomy + _unit(above - nearest_ground(shape, above)[0]) / step)
    return centre, [mean, roomy] if roomy @ mean > 0 else [mean]


def basis(axis: Array) -> Array:
    """Three unit rows at right angles, of which ``axis`` is the last."""
    across = _unit(np.cross(axis, np.eye(3)[np.abs(axis).argmin()]))
    return np.array([across, np.cross(axis, across), axis])


class Terrain:
    """The plates within ``extent`` of a site, in axes whose z is the funnel's.

    Every figure errs on the safe side.
    """

    def __init__(self, shape: Shape, centre: Array, axis: Array, radius: float, extent: float):
        self._centre, self._basis, self._radius = centre, basis(axis), radius
        arms = shape.vertices - centre
        beyond = np.packbits(np.hstack([arms > extent, arms < -extent]), axis=1)[:, 0]
        near = np.bitwise_and.reduce(beyond[shape.plates], axis=1) == 0
        self._plates = plates = arms[shape.plates[near]] @ self._basis.T
        normals = np.cross(plates[:, 1] - plates[:, 0], plates[:, 2] - plates[:, 0])
        normals *= np.sign(shape.volume) * np.sign(np.linalg.det(self._basis))
        # Of each plate's outward normal. An open mesh has no outside.
        self._rises = normals[:, 2] / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        self._closed = shape.closed

    def widest(self, half_angle: float, depth: float, height: float) -> tuple[float, Array]:
        """The widest funnel whose ground is all in the site, and the point that limits it."""
        radius, cos = self._radius, math.cos(half_angle)

        def allowed(points: Array) -> Array:
            z, within = points[:, 2], radius - np.linalg.norm(points, axis=1)
            return np.max([z - height, -depth - z, np.minimum(within, _STEEPEST * radius - z)], 0)

        width, point = self._least(_wall(half_angle), allowed, radius * cos, 0.0)
        return width / cos, self._centre + point @ self._basis

    def heights(
        self, width: float, half_angle: float, depth: float, height: float
    ) -> tuple[float, float]:
        """Of the lowest and the highest ground in a funnel that ``widest`` gave."""
        outside = _outside(width, half_angle, depth, height)
        lowest = self._least(_height, outside, 0.0, linear=True)[0]
        highest = -self._least(_depth, outside, 0.0, linear=True)[0]
        return lowest, min(highest, _STEEPEST * self._radius)

    def thickness(
        self, width: float, half_angle: float, depth: float, height: float
    ) -> tuple[float, float]:
        """Heights of the lowest ground that faces up, and of the highest under it that does not."""
        up = (self._rises > 0) | (not self._closed)
        outside = _outside(width, half_angle, depth, height)
        lowest = self._least(_height, outside, 0.0, linear=True, among=up)[0]
        below = _outside(width, half_angle, depth, lowest)
        return lowest, -self._least(_depth, below, 2 * depth, linear=True, among=~up)[0]

    def steepest(self, depth: float) -> float:
        """At least the angle from the axis to any outward normal in the site, down to a depth."""
        low, high = self._plates.min(axis=1), self._plates.max(axis=1)
        near = np.linalg.norm(np.clip(0.0, low, high), axis=1) <= self._radius
        rise = self._rises[near & (high[:, 2] >= -depth)].min(initial=1.0)
        return math.acos(min(rise, 1.0)) + 1e-6 if self._closed and rise > 0 else math.pi

    def clears(self, low: float, high: float, wanted: float) -> bool:
        """Whether the axis between these heights is ``wanted`` from every plate."""

        def distance(points: Array) -> Array:
            beyond = points[:, 2] - points[:, 2].clip(low, high)
            return np.hypot(np.hypot(points[:, 0], points[:, 1]), beyond)

        anywhere: Measure = lambda points: np.zeros(len(points))  # noqa: E731
        return self._least(distance, anywhere, 1.02 * wanted, wanted)[0] >= wanted

    def _least(
        self,
        measure: Measure,
        outside: Measure,
        least: float,
        hopeless: float = -math.inf,
        *,
        linear: bool = False,
        among: Any = slice(None),
    ) -> tuple[float, Array]:
        """At most ``least``, and at most the measure of any ground where ``outside`` is not > 0.

        Plates are halved until each piece is ruled out or is tiny. It stops at the first point
        under ``hopeless``.
        """
        cells, where, floor = self._plates[among], np.zeros(3), least
        while len(cells) and least >= hopeless:
            centres = cells.mean(axis=1)
            sizes = np.linalg.norm(cells - centres[:, None], axis=2).max(axis=1)
            values, out = measure(centres), outside(centres)
            found = np.where(out <= 0, values, np.inf)
            if found.min() < least:
                least, where = float(found.min()), centres[found.argmin()]
            floors = values - sizes
            if linear:
                floors = measure(cells.reshape(-1, 3)).reshape(-1, 3).min(axis=1)
            in_doubt = (out <= sizes) & (floors < least - 1e-9 * self._radius)
            done = (sizes <= _GRAIN * self._radius) | (in_doubt.sum() > _MOST_CELLS)
            floor = floors[in_doubt & done].min(initial=floor)
            cells = _halved(cells[in_doubt & ~done])
        return float(min(floor, least - 1e-9 * self._radius) if least >= hopeless else least), where


def _height(points: Array) -> Array:
    return points[:, 2]


def _depth(points: Array) -> Array:
    return -points[:, 2]


def _outside(width: float, half_angle: float, depth: float, height: float) -> Measure:
    wall, inside = _wall(half_angle), width * math.cos(half_angle)
    return lambda p: np.max([p[:, 2] - height, -depth - p[:, 2], wall(p) - inside], 0)


def _wall(half_angle: float) -> Measure:
    """The distance outside the cone of this half angle whose tip is the site's centre."""
    cos, sin = math.cos(half_angle), math.sin(half_angle)
    return lambda points: np.hypot(points[:, 0], points[:, 1]) * cos - points[:, 2] * sin


def _halved(cells: Array) -> Array:
    """Each triangle, cut across its longest edge."""
    longest = np.linalg.norm(cells - np.roll(cells, -1, axis=1), axis=2).argmax(axis=1)
    a, b, c = (cells[np.arange(len(cells)), (longest + k) % 3] for k in range(3))
    return np.vstack([np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)])


def _unit(vector: Array) -> Array:
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else np.array([0.0, 0.0, 1.0])
