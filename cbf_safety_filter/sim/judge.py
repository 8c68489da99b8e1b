"""How close a flight came, measured with libigl. It shares no code with the filter.

A path is an (n, 7) array of knots (t, x, y, z, vx, vy, vz) in the body-fixed frame, joined by
cubics. Two facts bound its distance d between knots from below. For any set, d² − |x|² is concave,
so along a chord of length L, d² ≥ (1 − s)d₀² + s d₁² − s(1 − s)L². And a cubic strays from its
chord by at most an eighth of its largest second derivative. Arcs are halved until that is tight.
A funnel is convex, so an arc lies in it if its four Bézier control points do.
"""

import copy
import math
import weakref
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.moon import Binary
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import StateError, require
from cbf_safety_filter.sim.contact import within

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import Funnel

TOLERANCE = 1e-5  # share of the distance by which an answer may fall short
_TOUCH = 1e-11  # share of the body's radius below which distances are not told apart
_MAX_HALVINGS = 60
_MAX_ARCS = 1 << 20  # past this, a path along the threshold gets the bound it has reached
# A ray through an edge may miscount, so three vote.
_RAYS = np.array([[0.31, 0.53, 0.79], [-0.83, 0.41, -0.37], [0.43, -0.89, 0.17]])
_FINITE = "only a finite position can be judged"
_Judge = TypeVar("_Judge", bound="PathJudge")
_trees: "weakref.WeakKeyDictionary[Shape, Any]" = weakref.WeakKeyDictionary()


def without_moon(shape: Shape) -> Shape:
    """The same plates, as the object for which trees and fields are kept."""
    return shape.body if isinstance(shape, Binary) else shape


class PathJudge(ABC):
    """Bounds a path's distance from whatever ``distance`` measures, a thing of about ``size``.

    Attributes:
        radius: of the craft. What is asked of a path, or at a time, is measured from that ball.
    """

    def __init__(self, size: float) -> None:
        self._size, self.radius = size, 0.0

    def of_ball(self: _Judge, radius: float) -> _Judge:
        """The same judge, for a craft of this radius."""
        judge = copy.copy(self)
        judge.radius = radius
        return judge

    @abstractmethod
    def distance(self, positions: ArrayLike) -> Array:
        """Of each of (n, 3) positions."""

    def hits(self, path: ArrayLike) -> bool:
        """Whether ``closest`` would be 0. Near the ground, this is far quicker."""
        knots = np.asarray(path, dtype=np.float64)
        return not self._refined(knots, 0.0, each=False, tolerance=0.5).min() > 0

    def closest_each(
        self, path: ArrayLike, threshold: float = 0.0, outside: "Funnel | None" = None
    ) -> Array:
        """The closest approach between each knot and the next; 0 where the path hits.

        Each is a lower bound, short by at most 1e-5 of itself. It is refined further where
        needed, so that it falls below ``threshold`` only if the path does. With
        ``outside``, what lies in that funnel does not count, and an arc wholly in it gives inf.
        """
        knots = np.asarray(path, dtype=np.float64)
        return self._refined(knots, threshold, True, outside) if len(knots) > 1 else np.zeros(0)

    def _refined(
        self,
        knots: Array,
        threshold: float,
        each: bool,
        outside: "Funnel | None" = None,
        tolerance: float = TOLERANCE,
    ) -> Array:
        """Without ``each``, only the arcs that may be the closest of all are made tight."""

        def counted(distances: Array, *points: Array) -> Array:
            if self.radius:
                distances = np.maximum(distances - self.radius, 0.0)
            if outside is None:
                return distances
            return np.where(within(outside, points, self.radius).all(axis=0), np.inf, distances)

        span = np.diff(knots[:, :1], axis=0)
        distance = self.distance(knots[:, 1:4])
        # Each arc: its ends p and q, their tangents over a unit parameter, and their distances.
        p, q, dp, dq = knots[:-1, 1:4], knots[1:, 1:4], knots[:-1, 4:] * span, knots[1:, 4:] * span
        near, far = distance[:-1], distance[1:]
        owner = np.arange(len(p))
        seen = np.minimum(counted(near, p), counted(far, q))
        proved = seen.copy()
        touch = _TOUCH * self._size
        for halvings in range(_MAX_HALVINGS + 1):
            bound = _lower_bound(q - p, dp, dq, near, far)
            bound = counted(bound, p, p + dp / 3, q - dq / 3, q)
            best = seen[owner] if each else seen.min()
            loose = bound < best * (1 - tolerance)
            loose |= (bound < threshold) & (threshold <= best)
            loose &= bound < best - touch
            if halvings == _MAX_HALVINGS or len(owner) > max(_MAX_ARCS, 16 * len(knots)):
                loose[:] = False
            np.minimum.at(proved, owner[~loose], bound[~loose])
            if not loose.any():
                break
            p, q, dp, dq, near, far = (x[loose] for x in (p, q, dp, dq, near, far))
            owner = owner[loose]
            middle, tangent = (p + q) / 2 + (dp - dq) / 8, 0.75 * (q - p) - (dp + dq) / 8
            between = self.distance(middle)
            np.minimum.at(seen, owner, counted(between, middle))
            p, q = np.concatenate([p, middle]), np.concatenate([middle, q])
            dp, dq = np.concatenate([dp / 2, tangent]), np.concatenate([tangent, dq / 2])
            near, far = np.concatenate([near, between]), np.concatenate([between, far])
            owner = np.tile(owner, 2)
        return np.where(proved > touch, proved, 0.0)


class Judge(PathJudge):
    """Distances to ``shape``. Its tree is built once for each ``Shape`` object.

    Nothing of ``shape`` moves, so the time matters only to a ``BinaryJudge``.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape = without_moon(shape)
        super().__init__(shape.radius)
        self._igl = require("igl", "sim")
        self._mesh = (
            np.ascontiguousarray(shape.vertices, dtype=np.float64),
            np.ascontiguousarray(shape.plates, dtype=np.int64),
        )
        if shape not in _trees:
            tree = self._igl.AABB()
            tree.init(*self._mesh)
            _trees[shape] = tree
        self._tree = _trees[shape]

    def nearest(self, position: ArrayLike) -> tuple[float, Array]:
        """The distance to the surface from one position, and the surface's nearest point."""
        point = np.ascontiguousarray(position, dtype=np.float64).reshape(-1, 3)
        if not math.isfinite(sum(point[0].tolist())):
            raise StateError("position", position, _FINITE)
        squared, _, points = self._tree.squared_distance(*self._mesh, point)
        return math.sqrt(squared[0]), points[0]

    def downward(self, position: Array) -> tuple[float, Array]:
        """The distance to the surface, and the unit vector to it (zero on the surface)."""
        distance, point = self.nearest(position)
        return distance, (point - position) / (distance or 1.0)

    def ground_at(self, position: Array, time: float) -> tuple[float, Array, bool]:
        """As ``downward`` at this time, and whether that surface is a moon's."""
        distance, down = self.downward(position)
        return max(distance - self.radius, 0.0), down, False

    def distance_at(self, positions: ArrayLike, times: ArrayLike) -> Array:
        """As ``distance``, at one time or at one for each position."""
        return np.maximum(self.distance(positions) - self.radius, 0.0)

    def inside_at(self, position: Array, time: float) -> bool:
        """As ``inside``, at this time."""
        return self.inside(position)

    def distance(self, positions: ArrayLike) -> Array:
        """Unsigned distance to the surface of each of (n, 3) positions."""
        points = np.ascontiguousarray(positions, dtype=np.float64).reshape(-1, 3)
        if not np.isfinite(points).all():
            raise StateError("position", positions, _FINITE)
        if len(points) == 0:
            return np.zeros(0)
        return np.sqrt(self._tree.squared_distance(*self._mesh, points)[0])

    def inside(self, position: ArrayLike) -> bool:
        """Whether a position is in the body. Never, for an open mesh.

        All that lies outside a room counts as the body.
        """
        if (room := room_of(self.shape)) is not None:
            body = body_of(self.shape)
            return not Judge(room).inside(position) or bool(body and Judge(body).inside(position))
        if not self.shape.closed:
            return False
        vertices, plates = self._mesh
        origins = np.tile(np.asarray(position, dtype=np.float64), (len(_RAYS), 1))
        votes = 0
        for ray, hits in zip(
            _RAYS, self._tree.intersect_ray(vertices, plates, origins, _RAYS), strict=True
        ):
            a, b, c = vertices[plates[[hit[0] for hit in hits]].T]
            votes += np.sign(np.cross(b - a, c - a) @ ray).sum() > 0  # more exits than entries
        return bool(votes >= 2)

    def closest(self, path: ArrayLike, threshold: float = 0.0) -> float:
        """The closest approach of a whole path. See ``closest_each``."""
        knots = np.asarray(path, dtype=np.float64)
        if len(knots) == 1:
            return self.ground_at(knots[0, 1:4].copy(), knots[0, 0])[0]
        return float(self._refined(knots, threshold, each=False).min())


def _lower_bound(chord: Array, dp: Array, dq: Array, near: Array, far: Array) -> Array:
    length_squared = np.einsum("ij,ij->i", chord, chord)
    rise = far**2 - near**2
    with np.errstate(over="ignore"):
        s = np.clip(0.5 - rise / (2 * length_squared + 1e-300), 0.0, 1.0)
    on_chord = np.sqrt(np.maximum(near**2 + s * rise - s * (1 - s) * length_squared, 0.0))
    bend = np.maximum(
        np.linalg.norm(6 * chord - 4 * dp - 2 * dq, axis=1),
        np.linalg.norm(6 * chord - 2 * dp - 4 * dq, axis=1),
    )
    return np.maximum(on_chord - bend / 8, 0.0)
