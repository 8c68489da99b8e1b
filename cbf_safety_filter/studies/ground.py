"""The surfaces over which the pre-flight check tries a craft: the body's, and a moon's."""

from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.bounds.budget import Budget


@dataclass(frozen=True)
class Ground:
    """A surface, in the body-fixed frame at time 0, and the budget that holds beside it."""

    shape: Shape
    budget: Budget
    on_moon: bool = False
    sweep: float = 0.0  # rad/s, at which it turns about +z

    def spots(self, count: int, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        """The middles of random plates, each with the way up from it."""
        shape, found = self.shape, []
        for a, b, c in shape.vertices[shape.plates[rng.integers(len(shape.plates), size=count)]]:
            normal = np.cross(b - a, c - a)
            up = normal / np.linalg.norm(normal) if normal.any() else np.array([0.0, 0.0, 1.0])
            found.append(((a + b + c) / 3, up))
        return found

    def velocity(self, position: Array) -> Array:
        """Of a craft that keeps station there."""
        return np.cross([0.0, 0.0, self.sweep], position)


def moon_ground(safety: SafetyFilter) -> Ground | None:
    """None with no moon, or if the craft is too weak to come near it."""
    moon, orbit, spin = safety.moon, safety.orbit_budget, safety.config.spin_rate
    if moon is None or orbit is None or orbit.keep_out:
        return None
    vertices = np.column_stack(moon.to_body(tuple(moon.shape.vertices.T), 0.0, spin))
    return Ground(Shape(vertices, moon.shape.plates), orbit, True, moon.mean_motion - spin)
