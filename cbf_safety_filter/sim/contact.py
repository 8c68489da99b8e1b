"""Meeting the ground, and whether a site allowed it. Of the filter it takes a funnel's numbers."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim.vectors import across, norm, unit

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import Funnel


@dataclass(frozen=True)
class Contact:
    """When, where and how fast a point of the craft met the ground, in the body-fixed frame.

    Attributes:
        touch: whether it was inside an open site, and within its speed. Any other is a crash.
        miss: the distance from that site's position. None if no site was open on that body.
        on_moon: whether it met the moon. The position and velocity are then in the moon's frame.
    """

    time: float
    position: tuple[float, ...]
    velocity: tuple[float, ...]
    touch: bool = False
    miss: float | None = None
    on_moon: bool = False

    @classmethod
    def judged(cls, knot: Array, site: "Funnel | None", on_moon: bool = False) -> "Contact":
        """The contact at a knot (t, x, y, z, vx, vy, vz) of a path, in the frame of that ground."""
        time, position, velocity = float(knot[0]), knot[1:4].tolist(), knot[4:7].tolist()
        if site is None or site.on_moon != on_moon:
            return cls(time, tuple(position), tuple(velocity), on_moon=on_moon)
        miss = math.dist(position, site.position)
        touch = miss <= site.radius and math.hypot(*velocity) <= site.contact_speed
        return cls(time, tuple(position), tuple(velocity), touch, miss, on_moon)

    @property
    def speed(self) -> float:
        return math.hypot(*self.velocity)


def at_foot(knot: Array, arm: Array, spin: float, turn_rate: float) -> Array:
    """The knot of the point that lies ``arm`` from the craft's centre.

    The ground turns under the craft at ``spin``, and the craft's own turn adds all that it can.
    """
    velocity = knot[4:7] - np.cross([0.0, 0.0, spin], arm)
    velocity += turn_rate * norm(arm) * across(unit(arm), np.cross(arm, velocity))
    return np.r_[knot[0], knot[1:4] + arm, velocity]


def height_and_offset(funnel: "Funnel", positions: ArrayLike) -> tuple[Array, Array]:
    """The height of one position or many along the funnel's axis, and the vector from the axis."""
    relative = np.asarray(positions, dtype=np.float64) - funnel.position
    height = relative @ np.array(funnel.axis)
    return height, relative - np.multiply.outer(height, funnel.axis)


def wall_at(funnel: "Funnel", height: float) -> float:
    """The distance from the axis to the wall, at a height above the site."""
    return funnel.width + max(height, 0.0) * math.tan(funnel.half_angle)


def within(funnel: "Funnel", positions: ArrayLike, radius: float = 0.0) -> NDArray[np.bool_]:
    """Whether a ball of this radius about each position lies in the funnel."""
    height, offset = height_and_offset(funnel, positions)
    wall = funnel.width + height * math.tan(funnel.half_angle)
    wall = wall - radius / math.cos(funnel.half_angle)
    level = (radius - funnel.depth <= height) & (height <= funnel.height - radius)
    return level & (np.linalg.norm(offset, axis=-1) <= wall)
