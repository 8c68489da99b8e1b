"""Rooms: closed shapes that a craft stays inside."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cbf_safety_filter.body.moon import Binary
from cbf_safety_filter.body.shape import Indices, Shape
from cbf_safety_filter.errors import ConfigError

_BOX_SIDES = (0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)
_LEVEL = 1e-12  # of the radius: a plate whose corners differ less in height is level


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Enclosure(Shape):
    """The plates of a body, if there is one, and then those of its room, turned to face inward.

    It winds -1 times round each point where a craft may be.
    """

    body: Shape | None
    room: Shape

    def __reduce__(self) -> tuple[Any, ...]:
        return enclose, (self.body, self.room)


def enclose(body: Shape | None, room: Shape | None) -> Shape:
    """All that a craft must keep clear of. With no room, that is the body itself."""
    if room is None:
        if body is None:
            raise ConfigError("shape", body, "give a body, a room, or both")
        return body
    if isinstance(body, Binary):
        raise ConfigError("room", room, "no moon is served in a room: remove one")
    for name, part in (("shape", body), ("room", room)):
        if part is not None and (not isinstance(part, Shape) or isinstance(part, Enclosure)):
            raise ConfigError(name, part, "give the Shape that load_shape returns")
        if part is not None and not (part.closed and part.volume > 0):
            remedy = "a room, and a body in it, must each be a closed mesh that is wound outward"
            raise ConfigError(name, part.name, remedy)
    if body is None:
        return Enclosure(
            room.vertices, room.plates[:, ::-1], room.name, room.notes, body=None, room=room
        )
    vertices = np.r_[body.vertices, room.vertices]
    plates = np.r_[body.plates, room.plates[:, ::-1] + len(body.vertices)]
    name, notes = f"{body.name} in {room.name}", (*body.notes, *room.notes)
    return Enclosure(vertices, plates, name, notes, body=body, room=room)


def room_of(shape: Shape) -> Shape | None:
    return shape.room if isinstance(shape, Enclosure) else None


def body_of(shape: Shape) -> Shape | None:
    return shape.body if isinstance(shape, Enclosure | Binary) else shape


def box(low: Sequence[float], high: Sequence[float], name: str) -> Shape:
    x, y, z = zip(low, high, strict=True)
    vertices = np.array([(a, b, c) for a in x for b in y for c in z], dtype=np.float64)
    plates = [half for a, b, c, d in _BOX_SIDES for half in ((a, b, c), (a, c, d))]
    return Shape(vertices, np.array(plates), name)


_WALLS: "WeakKeyDictionary[Shape, tuple[Shape, Indices]]" = WeakKeyDictionary()


def walls_of(shape: Shape) -> tuple[Shape, Indices]:
    """The plates that are not level, and their indices. A planar craft can meet no others."""
    if shape not in _WALLS:
        rise = np.ptp(shape.vertices[shape.plates, 2], axis=1)
        if not len(kept := np.flatnonzero(rise > _LEVEL * shape.radius)):
            raise ConfigError("shape", shape.name, "it is all level, so no planar craft meets it")
        _WALLS[shape] = Shape(shape.vertices, shape.plates[kept], shape.name), kept
    return _WALLS[shape]
