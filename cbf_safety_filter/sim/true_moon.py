"""The simulated moon. Of the filter's ``Moon`` it takes only the numbers."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.moon import Moon
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.sim import kepler
from cbf_safety_filter.sim.vectors import random_direction, rotation, unit

_MOST_ECCENTRIC = 0.9
_SIZES = ("eccentricity", "lead", "swell", "tilt", "libration")
_MOST_LIBRATION = 0.3  # share of the error that it takes


@dataclass(frozen=True)
class TrueMoon:
    """A tidally locked moon on a Kepler ellipse. The defaults leave it on the circle of ``moon``.

    Attributes:
        spin_rate: of the body, in whose frame all that follows is given.
        anomaly: the mean anomaly at time 0, rad.
        lead: by how much its mean longitude is ahead of the circle's, rad.
        swell: by how much its semi-major axis is longer than the circle's radius, m.
        tilt, node: the inclination, and the ascending node's angle from +x at time 0, rad.
        libration: it is turned from its mean spin by this times the sine of its mean anomaly, rad.
    """

    moon: Moon
    spin_rate: float
    eccentricity: float = 0.0
    anomaly: float = 0.0
    lead: float = 0.0
    swell: float = 0.0
    tilt: float = 0.0
    node: float = 0.0
    libration: float = 0.0

    def __post_init__(self) -> None:
        for spec in fields(self)[1:]:
            if not math.isfinite(value := getattr(self, spec.name)):
                raise ConfigError(spec.name, value, "give a finite number")
        if not 0 <= self.eccentricity <= _MOST_ECCENTRIC:
            remedy = f"give a number from 0 to {_MOST_ECCENTRIC}"
            raise ConfigError("eccentricity", self.eccentricity, remedy)

    @classmethod
    def at_bound(
        cls, moon: Moon, spin_rate: float, seed: int = 0, toward: ArrayLike | None = None
    ) -> "TrueMoon":
        """One that gets ``position_error`` off its circle, less 0.2%, and never more.

        The offset peaks at time 0. It then points ``toward`` this body-fixed position, or else in
        a direction that ``seed`` draws.
        """
        if not (error := moon.position_error):
            return cls(moon, spin_rate)
        rng, a = np.random.default_rng([seed, 5]), moon.orbit_radius
        way = random_direction(rng)
        if toward is not None:
            way = np.asarray(toward) @ rotation(np.array([0.0, 0.0, moon.phase])) - (a, 0.0, 0.0)
        out, along, up = (unit(way + 1e-9 * a) * error).tolist()
        # A quarter of a turn from periapsis, the ellipse is 2aε ahead of the circle.
        share, swing = rng.random(), rng.uniform(-_MOST_LIBRATION, _MOST_LIBRATION)
        true = cls(
            moon,
            spin_rate,
            eccentricity=share * abs(along) / (2 * a),
            anomaly=math.copysign(math.pi / 2, along),
            lead=(1 - share) * along / a,
            swell=out,
            tilt=up / a,
            node=moon.phase - math.pi / 2,
            libration=swing * min(error / moon.shape.radius, 1.0),
        )
        while True:
            scale = error * (1 - 1.5 * kepler.UNSAMPLED) / true.largest_offset()[0]
            if abs(scale - 1) <= kepler.UNSAMPLED / 2:
                # Half a turn later there may be a like peak, which points the other way.
                turn = 2 * math.pi / moon.orbit_period * true.largest_offset(0.5)[1]
                return replace(true, anomaly=true.anomaly + turn, node=true.node - turn)
            true = replace(true, **{name: scale * getattr(true, name) for name in _SIZES})

    def later(self, seconds: float) -> "TrueMoon":
        """The same moon, on a clock that reads 0 when this one's reads ``seconds``."""
        turn, spun = 2 * math.pi / self.moon.orbit_period * seconds, self.spin_rate * seconds
        moon = replace(self.moon, phase=math.remainder(self.moon.phase + turn - spun, math.tau))
        anomaly = math.remainder(self.anomaly + turn, math.tau)
        return replace(self, moon=moon, anomaly=anomaly, node=self.node - spun)

    def largest_offset(self, share: float = 1.0) -> tuple[float, float]:
        """How far any point gets from the circle's, and when, in this share of an orbit about 0."""
        circle = TrueMoon(self.moon, self.spin_rate)._elements
        return kepler.largest_offset(self._elements, circle, self.moon.shape.vertices, share)

    def poses(self, times: ArrayLike) -> Array:
        """(n, 7): its origin, and the quaternion (x, y, z, w) from its axes to the body's."""
        return kepler.poses(self._elements, np.array(times, dtype=np.float64, ndmin=1))

    def to_moon(self, path: ArrayLike) -> Array:
        """One body-fixed row (t, x, y, z, vx, vy, vz) or many, in the moon's own frame."""
        rows = np.array(path, dtype=np.float64, order="C")
        return kepler.to_moon(self._elements, rows.reshape(-1, 7)).reshape(rows.shape)

    def to_body(self, path: ArrayLike) -> Array:
        """The inverse of ``to_moon``."""
        rows = np.array(path, dtype=np.float64, order="C")
        return kepler.to_body(self._elements, rows.reshape(-1, 7)).reshape(rows.shape)

    def place(self, position: Array, time: float) -> Array:
        """A body-fixed position, in the moon's own frame."""
        return kepler.place_on_moon(self._elements, float(time), position)

    def turned(self, vector: Array, time: float) -> Array:
        """A vector of the moon's own axes, in the body's."""
        return kepler.vector_in_body(self._elements, float(time), vector, 0.0)

    def pull(self, position: Array, time: float) -> Array:
        """Its gravity at a body-fixed position, less that at the body, which carries the frame."""
        own = self._field.acceleration(self.place(position, time))
        return kepler.vector_in_body(self._elements, float(time), own, self.moon.gm)

    @cached_property
    def turn_rate(self) -> float:
        """No line to it, or in it, turns faster in the body-fixed frame, rad/s."""
        n, e = 2 * math.pi / self.moon.orbit_period, self.eccentricity
        uneven = math.sqrt(1 + e) / (1 - e) ** 1.5 - 1 + abs(self.libration) + abs(self.tilt)
        return abs(n - self.spin_rate) + abs(n) * uneven

    @cached_property
    def reach(self) -> float:
        """None of its points gets farther from the body's origin, m."""
        axis = self.moon.orbit_radius + self.swell
        return axis * (1 + self.eccentricity) + self.moon.shape.radius

    @cached_property
    def top_speed(self) -> float:
        """None of its points is faster in the body-fixed frame, m/s."""
        radial = 2 * math.pi / abs(self.moon.orbit_period) * self.eccentricity
        return (self.turn_rate + radial / (1 - self.eccentricity)) * self.reach

    @cached_property
    def _field(self) -> Polyhedron:
        return Polyhedron(self.moon.shape, self.moon.gm, exact=False)

    @cached_property
    def _elements(self) -> Array:
        moon = self.moon
        size, rate = moon.orbit_radius + self.swell, 2 * math.pi / moon.orbit_period
        shape = self.eccentricity, self.anomaly, self.tilt, self.node, self.libration
        return np.array([size, rate, moon.phase + self.lead, *shape, self.spin_rate])
