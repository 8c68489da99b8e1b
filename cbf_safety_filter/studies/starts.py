"""How near a wall, or another craft, a craft at rest can start and be certified.

Each distance is found by trying the filter's first step, with the worst reports that its errors
allow. From a certified step on, the guarantee holds.
"""

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.inputs import Report
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.studies.ground import Ground

_SPOTS = 16
_HALVINGS = 9
_SPARE = 1.01  # for the places and reports that were not tried
_REST = np.zeros(3)


@dataclass(frozen=True)
class Starts:
    """True distances from a craft's origin, m. One that does not apply, or was not found, is None.

    Attributes:
        from_surface: in a room, to every surface.
        apart: to every other craft's origin.
        pair: less will do for two craft alone, which can back away from each other,
        pair_from_surface: if both are this far from every surface.
    """

    from_surface: float | None = None
    apart: float | None = None
    pair: float | None = None
    pair_from_surface: float | None = None


def starts(safety: SafetyFilter, ground: Ground, with_others: bool) -> Starts:
    """Over this ``ground``, which for a planar craft is its walls."""
    config, room = safety.config, room_of(safety.shape)
    if room is None and not with_others:
        return Starts()
    safety, rng = copy.copy(safety), np.random.default_rng(0)
    rays = ground.spots(_SPOTS, rng)
    if room is not None:  # a craft in a corner has the least space to back off in
        middle = (room.vertices.min(axis=0) + room.vertices.max(axis=0)) / 2
        rays += [(corner, middle - corner) for corner in rng.permutation(room.vertices)[:_SPOTS]]
        if config.planar:
            rays = [(np.r_[point[:2], middle[2]], way * (1, 1, 0)) for point, way in rays]
    rays = [(point, way / np.linalg.norm(way)) for point, way in rays if way.any()]
    places = [
        (place, up) for point, up in rays if (place := _lowest(safety, point, up)) is not None
    ]
    if not places:
        return Starts()
    heights = [_first_step(safety, place, _REST).clearance for place, _ in places]
    lowest = max(heights) + config.position_error
    from_surface = _rounded_up(lowest) if room else None
    if not with_others:
        return Starts(from_surface)
    places, back = places[:: math.ceil(len(places) / 4)], 2 * safety.model.bounds.tube.radius
    apart = _apart(safety, places)
    pair = _apart(safety, [(place + back * up, up) for place, up in places])
    if apart is None or pair is None or pair >= apart:
        return Starts(from_surface, apart)
    return Starts(from_surface, apart, pair, _rounded_up(lowest + back))


def passive_distance(safety: SafetyFilter) -> float | None:
    """From how far from the origin a craft at rest is passively safe, m. None if from nowhere.

    In orbit it rests on the track, and otherwise in inertial space, on any of the axes.
    """
    config, safety = safety.config, copy.copy(safety)
    ways = np.eye(3)[1:2] if config.orbit_rate else np.eye(3)

    def is_passive(distance: float) -> bool:
        places = distance * np.vstack([ways, -ways])
        spin = (0.0, 0.0, config.orbit_rate - config.spin_rate)
        results = (_first_step(safety, place, np.cross(spin, place)) for place in places)
        return all(r.drift_time >= config.passive_time and not r.command.any() for r in results)

    for low in config.standoff * 60.0 ** np.arange(3):
        if (distance := _least(is_passive, low)) is not None:
            return _rounded_up(distance + config.position_error)
    return None


def _lowest(safety: SafetyFilter, point: Array, up: Array) -> Array | None:
    """The first reported place on this ray that is certified, whichever way it seems to move."""

    def is_certified(height: float) -> bool:
        return all(
            _first_step(safety, point + height * up, velocity).certified
            for velocity in _misreports(safety, up)
        )

    height = _least(is_certified, safety.config.standoff)
    return None if height is None else point + height * up


def _apart(safety: SafetyFilter, places: list[tuple[Array, Array]]) -> float | None:
    """The other craft lies straight out from the surface, so that this one backs toward that."""
    config, found = safety.config, []
    for place, up in places:

        def is_certified(gap: float, place: Array = place, up: Array = up) -> bool:
            errors, ages = _misreports(safety, up), {0.0, config.max_state_age}
            return all(
                _first_step(safety, place, own, [(place + gap * up, its, age)]).certified
                for own, its, age in itertools.product(errors, errors[:2], ages)
            )

        if (gap := _least(is_certified, 2 * config.standoff)) is None:
            return None
        found.append(gap)
    return _rounded_up(max(found) + 2 * config.position_error)


def _misreports(safety: SafetyFilter, way: Array) -> list[Array]:
    """The velocities that a craft at rest may report: along this way, against it, and across."""
    error = safety.config.velocity_error
    aside = np.cross(way, (0.0, 0.0, 1.0) if abs(way[2]) < 0.9 else (1.0, 0.0, 0.0))
    return [-error * way, error * way, error * aside / np.linalg.norm(aside)] if error else [_REST]


def _first_step(
    safety: SafetyFilter, place: Array, velocity: Array, others: list[Report] | None = None
) -> FilterResult:
    safety.reset()
    age = safety.config.max_state_age
    return safety.step(place, velocity, _REST, state_age=age, others=others or [], time=0.0)


def _least(holds: Callable[[float], bool], low: float) -> float | None:
    """The first distance above ``low`` that holds. A long stride could cross a small room."""
    high = next((high for high in low * 1.25 ** np.arange(1, 20) if holds(high)), None)
    if high is None:
        return None
    low = high / 1.25
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return float(high)


def _rounded_up(distance: float) -> float:
    """With a little to spare, to the three figures that are printed."""
    step = 10.0 ** (math.floor(math.log10(_SPARE * distance)) - 2)
    return float(f"{math.ceil(_SPARE * distance / step) * step:.3g}")
