"""Rooms: closed shapes that a craft stays inside."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_safety_filter.body.moon import Binary
from cbf_safety_filter.body.shape import Shape

_BOX_SIDES = (0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)


class Room(Shape):
    """The surface of one connected space, wound as if that were a solid."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Enclosure(Shape):
    """The plates of a body, if there is one, and then those of its room, turned to face inward.

    It winds -1 times round each point where a craft may be.
    """

    body: Shape | None
    room: Room

    def __reduce__(self) -> tuple[Any, ...]:
        return enclosure_of, (self.body, self.room)


def enclosure_of(body: Shape | None, room: Room) -> Enclosure:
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
