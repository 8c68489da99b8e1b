"""Dataclasses as NumPy records, which a kernel takes by reference at the cost of one argument."""

import dataclasses
import functools
import typing
from collections.abc import Sequence
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from cbf_safety_filter.body.shape import Array

Triple = Annotated[Array, float, 3]
Record = TypeVar("Record")
_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}


@functools.cache
def _layout(kind: type) -> np.dtype[Any]:
    """An array is declared as ``Annotated[its type, its element, its shape]``."""
    if typing.get_origin(kind) is Annotated:
        _, element, shape = typing.get_args(kind)
        return np.dtype((_layout(element), shape))
    if isinstance(kind, TypeVar):
        kind = float
    if kind in _SCALARS:
        return np.dtype(_SCALARS[kind])
    hints = typing.get_type_hints(typing.get_origin(kind) or kind, include_extras=True)
    return np.dtype([(name, _layout(hint)) for name, hint in hints.items()], align=True)


@functools.cache
def _with_attributes(layout: np.dtype[Any]) -> np.dtype[Any]:
    """One object for each layout: Numba compares any other with it field by field, at each call."""
    return np.dtype((np.record, layout))


def blank(kind: type[Record], count: int = 1) -> Sequence[Record]:
    """Records of zeros. Numba takes even one faster in an array than bare."""
    return records_in(kind, bytearray(count * _layout(cast(type, kind)).itemsize))


def duplicate(kind: type[Record], records: Sequence[Record]) -> Sequence[Record]:
    return records_in(kind, bytearray(np.asarray(records).tobytes()))


def records_in(kind: type[Record], data: Any) -> Sequence[Record]:
    """A view of these bytes."""
    return cast(Sequence[Record], np.frombuffer(data, _with_attributes(_layout(cast(type, kind)))))


def wipe(record: object) -> None:
    """Set every field to zero."""
    slots: Any = record
    slots.setfield(0, np.dtype((np.uint8, slots.nbytes)))


def fill(record: Record, value: Record) -> None:
    """Copy the dataclass ``value`` into its record. A list may be shorter than its array."""
    slots: Any = record
    for name, part in vars(value).items():
        if dataclasses.is_dataclass(part):
            fill(slots[name], part)
        elif isinstance(part, list) and all(map(dataclasses.is_dataclass, part)):
            for slot, element in zip(slots[name], part, strict=False):
                fill(slot, element)
        elif isinstance(part, list):
            slots[name][: len(part)] = part
        else:
            slots[name] = part
