"""The largest connected space that a mesh encloses, whether it models the air or the walls."""

import math
from collections.abc import Sequence

import numpy as np
from manifold3d import Manifold, ManifoldError

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms import solids
from cbf_safety_filter.rooms.hollows import Hollow, largest_hollow
from cbf_safety_filter.rooms.wording import numbers, size_and_place
from cbf_safety_filter.rooms.zones import largest_air

MAX_PIECES = 2000
MAX_THICKENED = 50_000  # plates; each takes about a millisecond
_SHEET = 1e-5  # m, half the thickness that a sheet is given
_CRACK = 1e-3  # m, a clearance that drawings often leave
_FEW = 2000  # plates that are quick to thicken again and again


def largest_space(
    shape: Shape, pieces: Sequence[Shape], sheets: Array
) -> tuple[Manifold, list[str]]:
    """``shape`` is made of the closed ``pieces`` and the triangles ``sheets``. Also gives notes."""
    if len(pieces) > MAX_PIECES:
        raise _too_many(shape, f"{len(pieces):,} closed pieces", MAX_PIECES)
    if len(sheets) > MAX_THICKENED:
        raise _too_many(shape, f"{len(sheets):,} plates in open sheets", MAX_THICKENED)
    try:
        return _air_or_hollow(shape, pieces, sheets)
    except ManifoldError as error:
        remedy = f"its pieces cannot be joined ({error}): export each as a plain closed surface"
        raise ConfigError("room", shape.name, remedy) from None


def _air_or_hollow(
    shape: Shape, pieces: Sequence[Shape], sheets: Array
) -> tuple[Manifold, list[str]]:
    air, notes = largest_air(pieces, Manifold()) if pieces else (Manifold(), [])
    material = [solids.solid_of(piece) for piece in pieces]
    whole = solids.union(material)
    hollow = largest_hollow(shape, lambda point: solids.contains(whole, point))
    if hollow is None or not _outweighs(hollow, air, len(sheets) > 0):
        if pieces and len(sheets):
            air, notes = largest_air(pieces, solids.thickened(sheets, _SHEET))
        if not air.volume() > 0:
            remedy = "it encloses no space: give it walls, a floor and a ceiling, or give box:X,Y,Z"
            raise ConfigError("room", shape.name, remedy)
        return air, notes
    if hollow.openings:
        raise ConfigError("room", shape.name, _how_to_close(hollow))
    return _sealed(shape, material, sheets, hollow)


def _outweighs(hollow: Hollow, air: Manifold, has_sheets: bool) -> bool:
    """Whether the file means the hollow, and its closed pieces are walls or furniture."""
    is_larger, stoutness = hollow.volume > air.volume(), hollow.volume / hollow.area
    if not hollow.openings:
        return is_larger or stoutness > solids.stoutness(air)
    # The courtyard of a ring of corridors is a hollow too, but a wide open one between stout walls.
    is_walled = hollow.open_area < hollow.area / 2 and stoutness > 1.5 * solids.stoutness(air)
    return is_walled or (has_sheets and is_larger)


def _sealed(
    shape: Shape, material: list[Manifold], sheets: Array, hollow: Hollow
) -> tuple[Manifold, list[str]]:
    """The hollow's own space, with the walls made about as much thicker as closes their cracks.

    Walls that are thicker by the survey's pitch hold its voxels, which left no opening.
    """
    width = float(np.ptp(shape.vertices, axis=0).max())
    growths = [hollow.pitch / 2**k for k in (0, 1, 2, 4)]
    if not len(sheets):
        growths.append(0.0)
    if len(shape.plates) <= _FEW or 0 < len(sheets) <= _FEW:
        growths += [_SHEET, min(_CRACK, growths[3])]
    for growth in sorted(set(growths)):
        walls = material
        if growth > _SHEET or (growth and len(shape.plates) <= _FEW):
            if len(shape.plates) > MAX_THICKENED:
                raise _too_many(shape, f"cracks and {len(shape.plates):,} plates", MAX_THICKENED)
            walls = [solid.minkowski_sum(solids.cube(growth)) for solid in material]
        blocked = solids.union([*walls, solids.thickened(sheets, growth)])
        for space in (solids.cube(2 * width, hollow.heart) - blocked).decompose():
            is_indoors = np.ptp(solids.bounds(space)[:, 0]) < 2 * width
            if is_indoors and solids.contains(space, hollow.heart):
                note = f"closed its cracks by moving the walls in by {1000 * growth:.3g} mm"
                return space, [note] if growth > _SHEET else []
    place = numbers(hollow.heart.round(2), ", ")
    remedy = f"the space round ({place}) is hardly wider than its cracks: make its walls meet"
    raise ConfigError("room", shape.name, remedy)


def _how_to_close(hollow: Hollow) -> str:
    digits, places, boxes = -math.floor(math.log10(2 * hollow.pitch)), [], []
    for corners in hollow.openings[:6]:
        centre = corners.mean(axis=0).round(digits)
        half = np.abs(corners - centre).max(axis=0)
        sides = (np.ptp(corners, axis=0) + hollow.pitch).round(digits)
        cover = 2 * (half + 2 * hollow.pitch)
        places.append(size_and_place(centre - sides / 2, centre + sides / 2))
        boxes.append(f"box:{numbers(cover.round(digits + 1))}@{numbers(centre)}")
    return (
        f"it is open, over about {' and '.join(places)}: list a box with it that covers each "
        f"opening, as in [FILE, {', '.join(boxes)}]"
    )


def _too_many(shape: Shape, what: str, limit: int) -> ConfigError:
    remedy = f"it has {what}; the limit is {limit:,}: give a simpler model, or boxes of its air"
    return ConfigError("room", shape.name, remedy)
