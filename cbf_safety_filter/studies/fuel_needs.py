"""What it costs to hover at a body, and to leave it."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.settings.assembly import protected_from
from cbf_safety_filter.studies.ground import Ground

_PLACES = 100
_AMPLE = 1e4  # m/s
_DAY = 86_400.0  # s


@dataclass(frozen=True)
class FuelNeeds:
    """Over places at which the craft comes to rest, m/s. All but ``hover`` need a ``delta_v``.

    Attributes:
        hover: the median cost of a day, with one axis along the thrust.
        reserve, most_reserve: the median, and the most, where a departure was found.
        counted: the median of what the filter's count falls by in a day of that hover, with the
            craft's axes along the body's and no torque.
        counted_with_torque: the same if no torque is given, so that the whole reserve is paid for.
        endurance, endurance_with_torque: s of hover until the count is down to the reserve.
    """

    hover: float
    reserve: float | None
    most_reserve: float | None
    counted: float | None = None
    counted_with_torque: float | None = None
    endurance: float | None = None
    endurance_with_torque: float | None = None


def fuel_needs(safety: SafetyFilter, ground: Ground) -> FuelNeeds:
    """Over this ``ground``, and at rest with respect to it. A weak craft is at rest in space."""
    config, rng = safety.config, np.random.default_rng(0)
    height, edge = 1.1 * (config.standoff + ground.budget.margin), protected_from(safety)
    spin = config.spin_rate if edge else 0.0
    drifts, reserves, counts = [], [], []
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
            if config.delta_v is not None:
                counts.append([_counted(safety, place, velocity, -drift, t) for t in (ZERO, None)])
    safety.reset()
    hover = _DAY * float(np.median(drifts or [0.0]))
    found = [reserve for reserve in reserves if reserve is not None]
    needs = FuelNeeds(hover, None, None)
    if not found:
        return needs
    reserve, daily = float(np.median(found)), np.median(counts, axis=0).tolist()
    spare = max((config.delta_v or 0.0) - reserve, 0.0)
    lasts = (_DAY * spare / cost if cost else None for cost in daily)
    return FuelNeeds(hover, reserve, max(found), *daily, *lasts)


def _counted(
    safety: SafetyFilter, place: Array, velocity: Array, thrust: Array, torque: Vector | None
) -> float:
    """What a day of this thrust takes from the count, in a tank that does not make it leave."""
    safety = copy.copy(safety)
    safety.reset()
    safety.gauge(_AMPLE)
    before = safety.delta_v or 0.0
    safety.step(place, velocity, thrust, time=0.0, torque=torque)
    return (before - (safety.delta_v or 0.0)) * _DAY / safety.config.period
