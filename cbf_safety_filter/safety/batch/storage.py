"""What a batch keeps of each craft between its steps.

Most of a flight's records is room for drafts, which one step never leaves to the next. So each
thread has one ``Data`` to work in, and a craft is unpacked into that, stepped, and packed again.
Every field is kept that is not named here.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import copy_bytes, overwrite
from cbf_safety_filter.safety.certificate.records import Certificate
from cbf_safety_filter.safety.data import Data, Flight, Frame
from cbf_safety_filter.safety.model.packing import blank, records_in

Bytes = NDArray[np.uint8]
# The site is the same for all. A step writes the others before it reads them.
_NOT_OF_FLIGHT = {"site", "outcome", "inputs", "departure"}
# These are kept apart, or are written before they are read, or serve only among other craft.
_NOT_OF_FRAME = {f"work.{name}.legs" for name in ("held", "departure")} | {"work.scratch.cleared"}
_NOT_OF_FRAME |= {f"work.{name}.legs" for name in ("trial", "best", "stem", "cheapest")}
_NOT_OF_FRAME |= {"work.qp.rows", "work.qp.slots", "work.ahead"}
_NOT_OF_FRAME |= {"work.limits", "work.now.others.reports", "work.now.others.capsules"}


class Stored(NamedTuple):
    """Each has a row for each craft."""

    fields: Bytes  # of the flight, and then of each frame
    held: Bytes  # the holder's two certificates, with their legs. No other frame has any.
    cleared: Bytes  # each frame's cleared hulls, which a step uses where they are
    sent: Array
    firings: Array
    times: Array  # a ``Data``'s began and beat

    def repeated(self, count: int) -> "Stored":
        """A copy, with each craft so many times."""
        return Stored._make(np.repeat(part, count, axis=0) for part in self)  # type: ignore[call-overload]


class Desk(NamedTuple):
    """A ``Data`` to work in, as the kernels take it."""

    flights: Sequence[Flight]
    frames: Sequence[Frame]
    flight_bytes: Bytes
    frame_bytes: Bytes
    flight_spans: Indices  # rows of where the kept bytes begin, and how many they are
    frame_spans: Indices


def desk_of(data: Data) -> Desk:
    flights, frames = np.asarray(data.flights), np.asarray(data.frames)
    spans = _spans(flights, _NOT_OF_FLIGHT), _spans(frames, _NOT_OF_FRAME)
    return Desk(data.flights, data.frames, flights.view(np.uint8), frames.view(np.uint8), *spans)


def stored(data: Data) -> Stored:
    """Of one craft."""
    desk, held = desk_of(data), np.asarray(blank(Certificate, 2)).view(np.uint8)
    fields = np.zeros(desk.flight_spans[:, 1].sum() + desk.frame_spans[:, 1].sum(), np.uint8)
    pack(desk, fields, certificates(held))
    cleared = np.array([np.frombuffer(each.tobytes(), np.uint8) for each in _cleared(data)])
    parts = fields, held, cleared, data.sent, data.firings, np.array([data.began, data.beat])
    return Stored._make(part[None].copy() for part in parts)


def certificates(held: Bytes) -> Sequence[Certificate]:
    """Two for each craft."""
    return records_in(Certificate, held)


def displacements(data: Data, all_craft: Stored) -> Indices:
    """In bytes, from each frame's cleared hulls to those of each craft."""
    own, cleared = np.array([each.ctypes.data for each in _cleared(data)]), all_craft.cleared
    places = np.arange(cleared.shape[0] * cleared.shape[1]).reshape(cleared.shape[:2])
    return cleared.ctypes.data + places * cleared.shape[2] - own  # type: ignore[no-any-return]


def flight_field(desk: Desk, fields: Bytes, *names: str) -> NDArray[Any]:
    """A view of one number of each craft's flight."""
    kind, offset = np.asarray(desk.flights).dtype, 0
    for name in names:
        kind, offset = kind[name], offset + kind.fields[name][1]  # type: ignore[index]
    starts, sizes = desk.flight_spans.T
    place = np.clip(offset - starts, 0, sizes).sum()
    return fields[:, place : place + kind.itemsize].view(kind)[:, 0]


@kernel
def unpack(desk: Desk, fields: Bytes, held: Sequence[Certificate]) -> None:
    at = 0
    for span in desk.flight_spans:
        copy_bytes(desk.flight_bytes, span[0], fields, at, span[1])
        at += span[1]
    for span in desk.frame_spans:
        copy_bytes(desk.frame_bytes, span[0], fields, at, span[1])
        at += span[1]
    m = desk.frames[desk.flights[0].holder].work
    overwrite(m.held, held[0])
    overwrite(m.departure, held[1])


@kernel
def pack(desk: Desk, fields: Bytes, held: Sequence[Certificate]) -> None:
    at = 0
    for span in desk.flight_spans:
        copy_bytes(fields, at, desk.flight_bytes, span[0], span[1])
        at += span[1]
    for span in desk.frame_spans:
        copy_bytes(fields, at, desk.frame_bytes, span[0], span[1])
        at += span[1]
    m = desk.frames[desk.flights[0].holder].work
    overwrite(held[0], m.held)
    overwrite(held[1], m.departure)


def _cleared(data: Data) -> list[NDArray[Any]]:
    return [np.asarray(work.scratch.cleared) for work in data.works]


def _spans(records: NDArray[Any], left_out: set[str]) -> Indices:
    kept = np.ones((len(records), records.itemsize), np.int8)
    places = {name: (start, size) for name, start, size in _fields(records.dtype, "", 0)}
    for start, size in (places[name] for name in left_out):
        kept[:, start : start + size] = 0
    edges = np.flatnonzero(np.diff(kept.ravel(), prepend=0, append=0)).reshape(-1, 2)
    return np.column_stack((edges[:, 0], edges[:, 1] - edges[:, 0]))


def _fields(kind: np.dtype[Any], prefix: str, start: int) -> Iterator[tuple[str, int, int]]:
    """Each one's dotted name, its first byte and its size, at every depth."""
    for name, (part, offset, *_) in (kind.fields or {}).items():
        yield prefix + name, start + offset, part.itemsize
        yield from _fields(part, f"{prefix}{name}.", start + offset)
