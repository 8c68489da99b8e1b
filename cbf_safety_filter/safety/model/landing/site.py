"""A place to touch down, and the funnel of space that leads to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

from cbf_safety_filter.body.moon import Moon
from cbf_safety_filter.body.vectors import about_z
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.config import checked_axes, checked_number, setting

Point = tuple[float, float, float]


@dataclass(frozen=True)
class LandingSite:
    """Where the craft may touch the ground, and how fast. SI units.

    It is in the body-fixed frame or, ``on_moon``, in the moon's own.
    """

    position: Sequence[float] = setting(
        "The site's centre. It is moved to the nearest point of the surface.", "m", low=-1e30
    )
    radius: float = setting("Farthest from there that the craft may touch.", "m", positive=True)
    contact_speed: float = setting("Most speed over the ground at a touch.", "m/s", positive=True)
    axis: Sequence[float] | None = setting(
        "The way up the funnel. By default, from the terrain.", "", None, low=-1e30
    )
    half_angle: float | None = setting(
        "How fast the funnel widens. By default, as the terrain allows.", "rad", None, high=1.2
    )
    height: float | None = setting(
        "Where the funnel ends. By default, as the terrain allows.", "m", None, positive=True
    )
    on_moon: bool = setting("Whether the site is on the moon.", "", False)

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is None and spec.default is None:
                continue
            if spec.name == "on_moon":
                if not isinstance(value, bool):
                    raise ConfigError(spec.name, value, "give true or false")
            elif spec.name not in ("position", "axis"):
                value = checked_number(spec, value)
            elif isinstance(value := checked_axes(spec, value), float):
                raise ConfigError(spec.name, value, "give three numbers: x, y and z")
            object.__setattr__(self, spec.name, value)
        if self.axis is not None and not math.hypot(*self.axis) > 1e-100:
            raise ConfigError("axis", self.axis, "give a direction that points up from the site")


@dataclass(frozen=True)
class Funnel:
    """The only part of the standoff that the craft may enter. All its ground is in the site.

    With z = axis · (r - position), it runs from z = -depth to z = height, and its wall is
    width + z tan(half_angle) from the axis.

    Attributes:
        position: the site's centre, on the surface.
        radius, contact_speed: the site's.
        highest: z of the highest ground in the funnel, m.
        braking: what the filter slows a descent with, m/s².
        crawl: the speed that it then holds, m/s. The rest of ``contact_speed`` is for errors.
        crawl_height: z from which it holds that speed, m.
        on_moon: whether all this is in the moon's own frame.
    """

    position: Point
    radius: float
    contact_speed: float
    axis: Point
    width: float
    half_angle: float
    height: float
    depth: float
    highest: float
    braking: float
    crawl: float
    crawl_height: float
    on_moon: bool = False

    def in_body_frame(self, moon: Moon | None, time: float, spin_rate: float) -> "Funnel":
        """Where the circle puts it at this ``time``, if it is on the ``moon``."""
        if moon is None or not self.on_moon:
            return self
        axis = about_z(self.axis, moon.angle_at(time, spin_rate) + math.pi)
        position = moon.to_body(self.position, time, spin_rate)
        return replace(self, position=position, axis=axis, on_moon=False)

    def top_speed(self, height: float) -> float:
        """The speed that the constraints aim to keep a descent under at this z, m/s.

        With errors they act gently: slowing begins well under it, and ends below ``crawl_height``.
        """
        return math.sqrt(self.crawl**2 + 2 * self.braking * max(height - self.crawl_height, 0.0))
