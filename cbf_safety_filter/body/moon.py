"""A moon on a circular orbit, and a body that has one."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from cbf_safety_filter.body.shape import MAX_COORDINATE, Shape
from cbf_safety_filter.body.vectors import Vector, about_z
from cbf_safety_filter.errors import ConfigError

_RANGES = {  # the least value, and the remedy
    "gm": (0.0, "of at least 0, in m³/s²"),
    "orbit_radius": (1e-9, "above 0, in m"),
    "orbit_period": (-MAX_COORDINATE, "other than 0, in s"),
    "phase": (-MAX_COORDINATE, "in rad"),
    "position_error": (0.0, "of at least 0, in m"),
}


@dataclass(frozen=True)
class Moon:
    """It circles in the body's equator, with its own +x toward the body and its +z along the pole.

    Attributes:
        shape: a closed mesh, in the moon's own frame.
        gm: its gravitational parameter, at constant density, m³/s².
        orbit_radius: from the body's origin to the moon's, m.
        orbit_period: in inertial space, s. It is negative if the moon circles about -z.
        phase: the moon's angle from the body's +x axis at time 0, rad.
        position_error: how far any point of the moon may be from where the circle puts it, m.
    """

    shape: Shape
    gm: float
    orbit_radius: float
    orbit_period: float
    phase: float = 0.0
    position_error: float = 0.0

    def __post_init__(self) -> None:
        if type(self.shape) is not Shape:
            raise ConfigError("moon_shape", self.shape, "give the Shape that load_shape returns")
        if not (self.shape.closed and self.shape.volume > 0):
            remedy = "it encloses no volume: give a closed mesh that is wound outward"
            raise ConfigError("moon_shape", self.shape.name, remedy)
        for name, (least, wanted) in _RANGES.items():
            value = getattr(self, name)
            good = isinstance(value, Real) and not isinstance(value, bool)
            good = good and least <= value <= MAX_COORDINATE
            if not good or (name == "orbit_period" and abs(value) < 1e-9):
                raise ConfigError(f"moon_{name}", value, f"give a finite number {wanted}")
            object.__setattr__(self, name, float(value))

    @property
    def mean_motion(self) -> float:
        """About +z, rad/s."""
        return 2 * math.pi / self.orbit_period

    def angle_at(self, time: float, spin_rate: float) -> float:
        """From the +x axis of a body that spins at this rate, rad."""
        return self.phase + (self.mean_motion - spin_rate) * time

    def to_body(self, point: Vector, time: float, spin_rate: float) -> Vector:
        """A point of the moon's own frame, in the body-fixed frame."""
        x, y, z = point
        return about_z((self.orbit_radius - x, -y, z), self.angle_at(time, spin_rate))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Binary(Shape):
    """The plates of a body, with the moon that circles it."""

    body: Shape
    moon: Moon

    def __reduce__(self) -> tuple[Any, ...]:
        return with_moon, (self.body, self.moon)


def with_moon(shape: Shape, moon: Moon | None) -> Shape:
    """With no moon, it is ``shape`` itself."""
    if moon is None or (isinstance(shape, Binary) and shape.moon == moon):
        return shape
    if not isinstance(moon, Moon):
        raise ConfigError("moon", moon, "give a Moon")
    if not isinstance(shape, Shape):
        raise ConfigError("shape", shape, "give the Shape that load_shape returns")
    body = shape.body if isinstance(shape, Binary) else shape
    if type(body) is not Shape:
        raise ConfigError(
            "moon_shape", moon.shape.name, "a moon does not go with a room: leave one out"
        )
    if not (body.closed and body.volume > 0):
        remedy = "a body with a moon must be a closed mesh that is wound outward"
        raise ConfigError("shape", body.name, remedy)
    if moon.orbit_radius <= (least := body.radius + moon.shape.radius):
        remedy = f"the moon could touch the body: give more than {least:.4g} m, and check the units"
        raise ConfigError("moon_orbit_radius", moon.orbit_radius, remedy)
    return Binary(body.vertices, body.plates, body.name, body.notes, body=body, moon=moon)


def moon_of(shape: Shape) -> Moon | None:
    return shape.moon if isinstance(shape, Binary) else None
