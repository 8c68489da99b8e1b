"""A body and a room made into the one mesh that a craft keeps clear of."""

import numpy as np

from cbf_safety_filter.body.moon import Binary
from cbf_safety_filter.body.room import Enclosure, Room, enclosure_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms.parts import take_apart

MAX_ROOM_PLATES = 2_000_000


def enclose(body: Shape | None, room: Shape | None) -> Shape:
    """All that a craft must keep clear of. With no room, that is the body itself."""
    if room is None:
        if body is None:
            raise ConfigError("shape", body, "give a body, a room, or both")
        return body
    if isinstance(body, Binary):
        raise ConfigError("room", room, "a moon does not go with a room: leave one out")
    for name, part in (("shape", body), ("room", room)):
        if part is not None and (not isinstance(part, Shape) or isinstance(part, Enclosure)):
            raise ConfigError(name, part, "give the Shape that load_shape returns")
    if body is not None and not (body.closed and body.volume > 0):
        remedy = "a body in a room must be closed and wound outward: list an open one with the room"
        raise ConfigError("shape", body.name, remedy)
    return enclosure_of(body, room if isinstance(room, Room) else room_within(room))


def room_within(shape: Shape) -> Room:
    """The largest connected space that ``shape`` encloses."""
    if len(shape.plates) > MAX_ROOM_PLATES:
        remedy = f"it has over the limit of {MAX_ROOM_PLATES:,} plates: use a coarser model"
        raise ConfigError("room", shape.name, remedy)
    pieces, sheets = take_apart(shape)
    if len(pieces) == 1 and not len(sheets) and _is_convex(only := pieces[0]):
        vertices = only.vertices if only.inscribed is None else only.inscribed
        return Room(vertices, only.plates, shape.name, shape.notes)
    # A plain box needs no booleans.
    from cbf_safety_filter.rooms.solids import arrays_of
    from cbf_safety_filter.rooms.space import largest_space

    space, notes = largest_space(shape, pieces, shape.vertices[sheets])
    return Room(*arrays_of(space), shape.name, (*shape.notes, *notes))


def _is_convex(piece: Shape) -> bool:
    from scipy.spatial import ConvexHull

    return bool(np.isclose(piece.volume, ConvexHull(piece.vertices).volume, rtol=1e-6, atol=0))
