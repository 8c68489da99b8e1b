"""What it costs to hover at a body, and to leave it."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.vectors import ZERO
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.settings.assembly import protected_from
from cbf_safety_filter.studies.ground import Ground

_PLACES = 100
_DAY = 86_400.0  # s


@dataclass(frozen=True)
class FuelNeeds:
    """Over places at which the craft comes to rest, m/s. The reserves need a ``delta_v``.

    Attributes:
        hover: the median cost of a day, with one axis along the thrust.
        reserve, most_reserve: the median, and the most, where a departure was found.
    """

    hover: float
    reserve: float | None
    most_reserve: float | None


def fuel_needs(safety: SafetyFilter, ground: Ground) -> FuelNeeds:
    """Over this ``ground``, and at rest with respect to it. A weak craft is at rest in space."""
    config, rng = safety.config, np.random.default_rng(0)
    height, edge = 1.1 * (config.standoff + ground.budget.margin), protected_from(safety)
    spin = config.spin_rate if edge else 0.0
    drifts, reserves = [], []
    for point, up in ground.spots(_PLACES, rng):
        place = point + height * up
        if edge:  # a weak craft is protected outside a sphere
            place *= 1.1 * edge / (np.linalg.norm(place) or 1.0)
        safety.reset()
        velocity = ground.velocity(place) - np.cross((0.0, 0.0, spin), place)
        if safety.step(place, velocity, ZERO, time=0.0).clearance >= config.standoff:
            drift = safety.data.works[ground.on_moon].now.drift + spin**2 * place * (1, 1, 0)
            drifts.append(math.hypot(*drift))
            reserves += [safety.reserve] if (safety.reserve or 0.0) < math.inf else []
    safety.reset()
    hover = _DAY * float(np.median(drifts or [0.0]))
    found = [reserve for reserve in reserves if reserve is not None]
    needs = FuelNeeds(hover, None, None)
    if not found:
        return needs
    return dataclasses.replace(needs, reserve=float(np.median(found)), most_reserve=max(found))
