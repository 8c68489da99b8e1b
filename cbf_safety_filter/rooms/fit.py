"""Whether a craft fits: a search for the place in a room that is farthest from every wall."""

import numpy as np

from cbf_safety_filter.body.queries import nearest_plate, winding_round
from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.body.vectors import load, norm
from cbf_safety_filter.jit import entry
from cbf_safety_filter.rooms.planar import walls_of

_SEEDS, _KEPT, _ROUNDS = 2048, 32, 40
_NO_LIMIT = 1 << 62  # on a query's work


def clearance_found(scene: Shape, planar: bool, wanted: float) -> float:
    """The most clearance of any free place that is found, in m. It stops at over ``wanted``."""
    room, rng = room_of(scene) or scene, np.random.default_rng(0)
    tree = tree_of(walls_of(scene)[0] if planar else scene)
    low, high = room.vertices.min(axis=0), room.vertices.max(axis=0)
    # A room may fill little of its box, so half of the seeds lie between its own vertices.
    first, second = room.vertices[rng.integers(len(room.vertices), size=(2, _SEEDS))]
    between = first + (second - first) * rng.random((_SEEDS, 1))
    places = np.vstack([rng.uniform(low, high, (_SEEDS, 3)), between])
    lift, spread = 1e-10 * scene.radius if planar else 0.0, wanted
    for _ in range(_ROUNDS):
        clearances = _clearances(tree.discs, tree.corners, places, lift)
        if clearances.max() > wanted:
            break
        best = places[np.argsort(-clearances)[:_KEPT]]
        places = np.vstack([best, rng.normal(best.repeat(8, axis=0), spread)])
        spread *= 0.85
    return max(float(clearances.max()), 0.0)


@entry
def _clearances(discs: Array, corners: Array, places: Array, lift: float) -> Array:
    """Negative outside the free space. With a ``lift``, the level plates may be missing."""
    found = np.empty(len(places))
    for index in range(len(places)):
        place = load(places[index])
        distance = norm(nearest_plate(discs, corners, place, 0, np.inf, _NO_LIMIT)[1])
        winding = winding_round(discs, corners, place, (1.0, 0.0, 0.0), lift, _NO_LIMIT)[0]
        found[index] = distance if winding == -1.0 else -distance
    return found
