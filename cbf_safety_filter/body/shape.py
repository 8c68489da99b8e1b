"""The plate model of a body."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.errors import ConfigError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

MAX_PLATES = 20_000_000
MAX_COORDINATE = 1e15  # m; powers of lengths must not overflow
_CHUNK = 1 << 16


@dataclass(frozen=True, eq=False, repr=False)
class Shape:
    """A triangle mesh in the body-fixed frame. ``load_shape`` builds a cleaned one.

    The arrays are read-only, because trees and gravity are cached for each ``Shape``.

    Attributes:
        vertices: (n, 3) positions, in metres.
        plates: (m, 3) vertex indices from 0, anticlockwise seen from outside.
        name: what to call it in messages and reports.
        notes: where its units came from, and what loading repaired.
        inscribed: where ``vertices`` enclose a curved surface, the same ones moved to lie within
            it, for use as a room.
    """

    vertices: Array
    plates: Indices
    name: str = "shape"
    notes: tuple[str, ...] = ()
    inscribed: Array | None = None

    def __post_init__(self) -> None:
        vertices = _frozen("vertices", self.vertices, np.float64, "fiu", "numbers")
        plates = _frozen("plates", self.plates, np.int64, "iu", "integers")
        if not -MAX_COORDINATE <= vertices.min() <= vertices.max() <= MAX_COORDINATE:
            row = int(np.argmin((np.abs(vertices) <= MAX_COORDINATE).all(axis=1)))
            remedy = f"give finite coordinates within {MAX_COORDINATE:g} m"
            raise ConfigError(f"vertices[{row}]", vertices[row].tolist(), remedy)
        if plates.min() < 0 or plates.max() >= len(vertices):
            row = int(np.argmax(((plates < 0) | (plates >= len(vertices))).any(axis=1)))
            remedy = f"give vertex indices from 0 to {len(vertices) - 1}"
            raise ConfigError(f"plates[{row}]", plates[row].tolist(), remedy)
        object.__setattr__(self, "vertices", vertices)
        object.__setattr__(self, "plates", plates)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy is read-only too.
        return type(self), (self.vertices, self.plates, self.name, self.notes, self.inscribed)

    def __repr__(self) -> str:
        size = " x ".join(f"{side:.6g}" for side in np.ptp(self.vertices, axis=0))
        return f"<Shape {self.name!r}: {len(self.plates)} plates, {size} m>"

    @cached_property
    def closed(self) -> bool:
        """Whether the mesh bounds a volume."""
        return is_closed(self.plates)

    @cached_property
    def radius(self) -> float:
        """Radius of the bounding sphere about the origin, in metres."""
        return float(np.linalg.norm(self.vertices, axis=1).max())

    @cached_property
    def volume(self) -> float:
        """Enclosed volume in m³, for a closed mesh."""
        return float(cone_volumes(self.vertices, self.plates).sum())


def is_closed(plates: Indices) -> bool:
    """Whether each edge is walked as often one way as the other."""
    count, following = int(plates.max()) + 1, np.roll(plates, -1, axis=1)
    forward = plates * count
    forward += following
    following *= count
    following += plates
    forward, backward = forward.ravel(), following.ravel()
    forward.sort()
    backward.sort()
    return bool(np.array_equal(forward, backward))


def corners(vertices: Array, plates: Indices) -> Iterator[tuple[Array, Array, Array]]:
    """The three corners of each plate, a chunk of plates at a time to keep memory low."""
    for start in range(0, len(plates), _CHUNK):
        a, b, c = plates[start : start + _CHUNK].T
        yield vertices[a], vertices[b], vertices[c]


def cone_volumes(vertices: Array, plates: Indices) -> Array:
    """Signed volume of the tetrahedron from the origin to each plate."""
    chunks = corners(vertices, plates)
    return np.concatenate([(a * np.cross(b - a, c - a)).sum(axis=1) / 6 for a, b, c in chunks])


def centroid(shape: Shape) -> Array:
    """The centre of figure of a closed shape."""
    weights = np.repeat(cone_volumes(shape.vertices, shape.plates), 3)
    return (
        np.bincount(shape.plates.ravel(), weights, len(shape.vertices))
        @ shape.vertices
        / (4 * shape.volume)
    )


def edge_keys(plates: Indices, count: int) -> Indices:
    """(m, 3): one number for the edge from each corner to the next, the same either way round."""
    following = np.roll(plates, -1, axis=1)
    keys = np.minimum(plates, following)
    keys *= count
    keys += np.maximum(plates, following, out=following)
    return keys


def subdivide(shape: Shape, times: int = 1) -> Shape:
    """The same surface with each plate cut into four, ``times`` over."""
    if not 0 <= times < 20 or len(shape.plates) * 4**times > MAX_PLATES:
        raise ConfigError("times", times, f"give 0 or more, for at most {MAX_PLATES:,} plates")
    vertices, plates = shape.vertices, shape.plates
    for _ in range(times):
        count = len(vertices)
        edges, edge = np.unique(edge_keys(plates, count).ravel(), return_inverse=True)
        vertices = np.vstack([vertices, (vertices[edges // count] + vertices[edges % count]) / 2])
        points = np.hstack([plates, edge.reshape(-1, 3) + count])
        plates = points[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)
    return Shape(vertices, plates, shape.name, shape.notes)


def _frozen(name: str, value: Any, dtype: type, kinds: str, wanted: str) -> NDArray[Any]:
    """A read-only copy, so that the caller's later changes cannot reach it."""
    remedy = f"give one or more rows of three {wanted}"
    try:
        array = np.asarray(value)
    except ValueError:
        raise ConfigError(name, value, remedy) from None
    if array.dtype.kind not in kinds or array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise ConfigError(name, value, remedy)
    array = np.array(array, dtype=dtype, order="C")
    array.flags.writeable = False
    return array
