"""The world, as the filter sees it: the nearest surface, the gap to a path, and support.

A slot is a plate's place in the tree. Each search spends ``search.work``. Once that is negative
the search has given up, and its answer must not be trusted.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cbf_safety_filter.body import envelope, queries
from cbf_safety_filter.body.gravity_grid import GravityGrid, slope_near
from cbf_safety_filter.body.joint_gravity import gravity_when
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.tree import tree_of, triangle_at
from cbf_safety_filter.body.triangle import Triangle, offset_from
from cbf_safety_filter.body.vectors import ZERO, Vector, cross, load, norm, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.packing import Triple


class Scene(NamedTuple):
    """The arrays of the body's tree and of its gravity grid."""

    discs: Array
    corners: Array
    ticks: Array
    values: Array
    angle: float = 0.0  # rad, by which a second body has turned about +z


# The same as Python passes them: Numba takes a plain tuple three times as fast.
Arrays = tuple[Array, Array, Array, Array]
# The tightest plate's slot or -1, the gap, the direction from the plate, and the share of the path.
Gap = tuple[int, float, Vector, float]


@dataclass
class Search:
    """What one search of the scene leaves for the next."""

    work: int  # nodes and plates that this step may still visit
    rough: bool  # a search for a reported figure gave up, so that figure is only a lower bound
    point: Triple  # m, the last one that ``nearest`` was asked about
    slot: int  # of the plate that was nearest to it,
    distance: float  # m, and at most the distance from that
    known_point: Triple  # m, the last place whose side of the surface was found
    known_radius: float  # m, no plate is this near to it
    known_inside: bool  # that side


def arrays_of(shape: Shape, gravity: GravityGrid) -> Arrays:
    tree = tree_of(shape)
    return tree.discs, tree.corners, gravity.ticks, gravity.values


@kernel
def gravity(scene: Scene, point: Vector, turn: float) -> Vector:
    """For GM = 1, once a second body has turned so much further."""
    return gravity_when(scene.ticks, scene.values, point, scene.angle + turn)


@kernel
def gravity_slope(scene: Scene, point: Vector, radius: float) -> float:
    """For GM = 1, a Lipschitz constant within ``radius`` of the point. It may be infinite."""
    return (
        slope_near(scene.ticks, scene.values, point, radius) if len(scene.ticks) == 3 else math.inf
    )


@kernel
def begin_rough(c: Constants, search: Search) -> int:
    """A reported figure may not use up the work that safety needs. Returns that rest."""
    rest, search.work = search.work - c.max_work // 4, c.max_work // 4
    return rest


@kernel
def end_rough(search: Search, rest: int) -> None:
    search.rough, search.work = search.work < 0, search.work + rest


@kernel
def nearest(scene: Scene, search: Search, point: Vector) -> tuple[int, Vector, float]:
    """The nearest plate, the vector from it, and at most the distance."""
    guess = min(search.slot, len(scene.corners) - 1)
    search.slot, offset, search.distance, search.work = queries.nearest_plate(
        scene.discs, scene.corners, point, guess, math.inf, search.work
    )
    store(search.point, point)
    return search.slot, offset, search.distance


@kernel
def nearest_within(
    scene: Scene, search: Search, point: Vector, guess: int, limit: float
) -> tuple[int, Vector]:
    """As ``nearest``, but it gives the slot ``guess`` if no plate is within ``limit``."""
    slot, offset, _, search.work = queries.nearest_plate(
        scene.discs, scene.corners, point, guess, limit, search.work
    )
    return slot, offset


@kernel
def offset_from_plate(scene: Scene, slot: int, point: Vector) -> Vector:
    return offset_from(triangle_at(scene.corners, slot), point)


@kernel
def plate_normal(scene: Scene, slot: int) -> Vector:
    first, second, third = triangle_at(scene.corners, slot)
    return unit(cross(sub(second, first), sub(third, first)))


@kernel
def is_inside(c: Constants, scene: Scene, search: Search, away: Vector, distance: float) -> bool:
    """Of the point that ``nearest`` found ``distance`` from the surface, along ``away``."""
    point, known = load(search.point), load(search.known_point)
    level = not c.thrust.planar or point[2] == known[2]  # or a level plate may lie between them
    beside = point[0], point[1], 0.0 if c.thrust.planar else point[2]  # all under it counts
    if not c.closed or norm(beside) > c.radius:
        inside = c.indoors  # all that is not in the room counts as solid
    elif level and norm(sub(point, known)) < search.known_radius:
        inside = search.known_inside  # no plate lies between the two points
    else:
        lift = 1e-10 * c.radius * c.thrust.planar
        rise, inside = c.like.position_error / 2, True
        # A planar craft that lies on the floor may be reported under it, by its error.
        for again in range(2 if c.thrust.planar and rise < distance else 1):
            if inside:
                place = point[0], point[1], point[2] + again * rise
                winding, search.work = queries.winding_round(
                    scene.discs, scene.corners, place, away, lift, search.work
                )
                inside = winding != (-1.0 if c.indoors else 0.0)
    if search.work < 0:
        return False  # unknown, but with no work left no new path can be certified
    store(search.known_point, point)
    search.known_radius, search.known_inside = 0.999 * distance, inside
    return inside


@kernel
def gap_to(
    scene: Scene, search: Search, hull: Triangle, wanted: float, blocking: float, near: bool
) -> Gap:
    """The plate that a path in ``hull`` comes closest to, if any is nearer than ``wanted``.

    A plate that is nearer than ``blocking`` ends the search. It is quicker for a path that is
    ``near`` the last point that ``nearest`` was asked about.
    """
    point = load(search.point)
    spread = max(norm(sub(hull[0], point)), norm(sub(hull[1], point)), norm(sub(hull[2], point)))
    if near and search.distance - spread >= wanted:
        return -1, wanted, ZERO, 0.0
    slot, gap, normal, share, search.work = queries.tightest_plate(
        scene.discs, scene.corners, hull, wanted, search.work, blocking
    )
    return slot, gap, normal, share


@kernel
def support(c: Constants, normal: Vector) -> float:
    """h(n): at every phase of its spin, the body lies behind the plane n·r = h(n)."""
    return min(envelope.support(c.envelope, normal), c.radius)


@kernel
def is_behind_every_plane(c: Constants, point: Vector) -> bool:
    """Whether ``point`` is surely less than a standoff beyond each of those planes."""
    return envelope.encloses(c.envelope, point, c.standoff)
