"""The space that closed pieces give if they model the air: zones join, and obstacles stay."""

from collections.abc import Sequence

import numpy as np
from manifold3d import Manifold

from cbf_safety_filter.body.readers.mesh import ASSUMED, LEFT_OUT
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.rooms.solids import bounds, cube, solid_of, stoutness, union
from cbf_safety_filter.rooms.wording import size_and_place

_TOUCHING = 1e-4  # m: rounding parts zones by less, and no wall is so thin
_LITTLE, _HALF = 1 / 3, 0.49  # of a piece's volume, in the air of the larger pieces
_NOTABLE = 0.05  # of the room's volume


def largest_air(pieces: Sequence[Shape], sheets: Manifold) -> tuple[Manifold, list[str]]:
    """The largest connected space within the pieces, clear of ``sheets``, and notes on it."""
    first, *others = sorted(pieces, key=lambda piece: -piece.volume)
    zones, obstacles, notes = [solid_of(first, as_air=True)], [], []
    air = zones[0]
    for piece in others:
        solid = solid_of(piece, as_air=True)
        is_zone, is_sure = _role(solid, air, zones[0])
        if is_zone:
            zones.append(solid)
            air += solid
        else:
            obstacles.append(piece)
        if not is_sure:
            notes.append(
                f"{ASSUMED}that the piece of {size_and_place(*bounds(solid))}, which meets a "
                f"wall, is {'more of the room' if is_zone else 'an obstacle'}: give an obstacle "
                "as shape, and let a zone of the room reach far out, and little in"
            )
    air = _without_seams(air, zones)
    spaces = (air - union([sheets, *map(solid_of, obstacles)])).decompose() or [Manifold()]
    best, *apart = sorted(spaces, key=lambda space: -space.volume())
    # What was taken for air may be the walls, and the room lie within the pieces inside them.
    if sum(piece.volume for piece in obstacles) > best.volume():
        inner, inner_notes = largest_air(obstacles, sheets)
        if (inner := inner ^ air).volume() > best.volume():
            return inner, inner_notes
    if apart and apart[0].volume() > _NOTABLE * best.volume():
        notes.append(
            f"{LEFT_OUT}the space of {size_and_place(*bounds(apart[0]))}, which does not join the "
            "largest: join them with a box that touches both, or delete it"
        )
    return best, notes


def _role(solid: Manifold, air: Manifold, largest: Manifold) -> tuple[bool, bool]:
    """Whether a piece adds to the air or stands in it, and whether that is certain."""
    # A hair smaller, it leaves no film outside a wall that it is flush with.
    piece = _swollen(solid, -_TOUCHING)
    inside, outside = piece.split(air)
    if inside.is_empty():  # a hair larger, it overlaps what it touches
        piece = _swollen(solid)
        inside, outside = piece.split(air)
    share = inside.volume() / piece.volume()
    opening = max(inside.surface_area() + outside.surface_area() - piece.surface_area(), 0.0) / 2
    if inside.volume() <= opening**1.5:  # it reaches in by less than the width of its opening
        is_passage = share <= _LITTLE and outside.volume() >= opening**1.5 / 4
        if is_passage or len((air + piece).decompose()) < len(air.decompose()):
            return True, True
    # The end of a pillar, or the foot of a sunken crate, is too slight to be a place.
    if stoutness(outside) < stoutness(largest) / 3:
        return False, share >= _HALF
    heights = bounds(largest)[:, 2]
    is_as_high = np.allclose(bounds(piece)[:, 2], heights, rtol=0, atol=0.01 * np.ptp(heights))
    return is_as_high or share < _HALF, is_as_high or share <= _LITTLE


def _swollen(solid: Manifold, hair: float = _TOUCHING) -> Manifold:
    """Scaled so that each side of its box moves out by ``hair``."""
    box = bounds(solid)
    centre, growth = box.mean(axis=0), np.maximum(1 + 2 * hair / np.ptp(box, axis=0), 0.5)
    return solid.translate(-centre).scale(growth).translate(centre)


def _without_seams(air: Manifold, zones: list[Manifold]) -> Manifold:
    """The union of the zones, less any wall that rounding has left between them."""
    joined = union(map(_swollen, zones))
    if joined.surface_area() < air.surface_area():
        return joined.minkowski_difference(cube(_TOUCHING))
    return air
