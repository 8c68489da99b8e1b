"""Where several craft can start in a room."""

import math

import numpy as np

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.standing import standing_judge

_TRIES = 2000
_SPARE = 1.05  # over the distances at which a craft at rest is just certified


def places_in_room(
    safety: SafetyFilter, count: int, rng: np.random.Generator, fewest: int | None = None
) -> list[Array]:
    """Places at which ``count`` craft at rest are certified. Planar craft are of any height.

    If they do not all fit, it gives as many as do, down to ``fewest``.

    Raises:
        ConfigError: if too few fit.
    """
    shape, config, room = safety.shape, safety.config, room_of(safety.shape)
    assert room is not None
    clear = _SPARE * (safety.twin.standoff + safety.model.bounds.spacing.most)
    apart, fewest = _SPARE * safety.resting_distance, fewest or count
    walls, axes = (walls_of(shape)[0], 2) if config.planar else (shape, 3)
    tries = rng.uniform(room.vertices.min(axis=0), room.vertices.max(axis=0), (_TRIES, 3))
    tries = tries[Judge(walls).distance(tries) > clear]

    def taken_from(candidates: Array) -> list[Array]:
        places: list[Array] = []
        for place in candidates:
            gaps = (math.dist(place[:axes], other[:axes]) for other in places)
            if min(gaps, default=math.inf) > apart and _is_free(safety, place):
                places.append(place)
            if len(places) == count:
                break
        return places

    places = taken_from(tries)
    if len(places) < fewest and len(tries):  # one in the middle can keep all the others out
        from_middle = np.linalg.norm((tries - tries.mean(axis=0))[:, :axes], axis=1)
        places = max(places, taken_from(tries[np.argsort(-from_middle)]), key=len)
    if not places:
        raise ConfigError("room", room.name, f"no place in it is {clear:.3g} m from every wall")
    if len(places) < fewest:
        raise ConfigError(
            "room",
            room.name,
            f"only {len(places)} of the {count} craft fit in it, as they must start {apart:.3g} m "
            f"apart and {clear:.3g} m from every surface. List fewer in others, lessen the errors, "
            "or give a larger room",
        )
    return places


def _is_free(safety: SafetyFilter, place: Array) -> bool:
    """Whether it is in the room's space, and a planar craft there would not stand on a slope."""
    if Judge(safety.shape).inside(place):
        return False
    judge = standing_judge(safety.shape, place) if safety.config.planar else None
    least = safety.config.standoff + safety.config.craft_radius
    return judge is None or judge.distance(place)[0] >= least
