"""The plate model of a body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Shape:
    """A triangle mesh in the body-fixed frame. ``load_shape`` builds a checked one.

    Attributes:
        vertices: (n, 3) positions, in metres.
        plates: (m, 3) vertex indices from 0, anticlockwise seen from outside.
        name: what to call it in messages and reports.
    """

    vertices: Array
    plates: NDArray[np.int64]
    name: str = "shape"

    @cached_property
    def closed(self) -> bool:
        """Whether the mesh bounds a volume: each edge is walked as often one way as the other."""
        start = self.plates.ravel()
        end = np.roll(self.plates, -1, axis=1).ravel()
        count = len(self.vertices)
        return bool(np.array_equal(np.sort(start * count + end), np.sort(end * count + start)))

    @cached_property
    def radius(self) -> float:
        """Radius of the bounding sphere about the origin, in metres."""
        return float(np.linalg.norm(self.vertices, axis=1).max())

    @cached_property
    def volume(self) -> float:
        """Enclosed volume in m³, for a closed mesh."""
        a, b, c = (self.vertices[self.plates[:, corner]] for corner in range(3))
        return float(np.einsum("ij,ij->", a, np.cross(b, c)) / 6)
