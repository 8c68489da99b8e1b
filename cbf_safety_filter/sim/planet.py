"""A planet's pull on the craft, less its pull on the body. It shares no code with the filter.

The body is on a Kepler ellipse, and nothing is linearised. The planet's mean place is along −x of
the inertial frame at time zero.
"""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import entry
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.kepler import eccentric_anomaly
from cbf_safety_filter.sim.triples import get, inner, length, mix, spun, times

_VAST = 1e20  # m, an orbit whose tide is linear to rounding


class Planet:
    """That of ``config``, with all of its eccentricity. ``anomaly`` is the mean one at time 0."""

    def __init__(self, config: FilterConfig, spin: float, anomaly: float) -> None:
        size, shape = config.orbit_radius or _VAST, config.orbit_eccentricity
        self._elements = size, config.orbit_rate, shape, anomaly, spin

    def pull(self, position: Array, time: float) -> Array:
        """In the frame of the body, which has the true ``spin``."""
        return _pull(self._elements, position, time)


@entry
def _pull(elements: tuple[float, float, float, float, float], place: Array, time: float) -> Array:
    a, n, e, first, spin = elements
    mean = (first + n * time) % (2 * math.pi)
    anomaly = eccentric_anomaly(mean, e)
    body = a * (math.cos(anomaly) - e), a * math.sqrt(1 - e * e) * math.sin(anomaly), 0.0
    body, offset = spun(body, (n - spin) * time - mean), get(place, 0)
    # Encke's form, as the two pulls all but cancel.
    farther = inner(offset, mix(1.0, offset, 2.0, body)) / inner(body, body)
    cubed = math.expm1(1.5 * math.log1p(farther))
    strength = n * n * (a / length(mix(1.0, body, 1.0, offset))) ** 3
    return np.array(times(strength, mix(cubed, body, -1.0, offset)))
