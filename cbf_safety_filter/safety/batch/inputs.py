"""Taking in what a caller gives a batch. All is checked before any craft is stepped."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import StateError
from cbf_safety_filter.jit import lean_entry
from cbf_safety_filter.safety.certificate.estimate import LARGEST_STATE, are_valid
from cbf_safety_filter.safety.inputs import AGE_REMEDY, LEVEL, refuse_inputs


def rows_of(name: str, given: object, count: int, *width: int, shared: bool = True) -> Array:
    """A row of numbers for each craft. If it is ``shared``, one row may stand for all."""
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    fits = array.shape == (count, *width) or (shared and array.shape == width)
    if not (fits and array.dtype.kind in "iuf"):
        remedy = f"give numbers in an array of shape {(count, *width)}"
        remedy += f", or {width or 'one number'} for all" if shared else ", a row for each craft"
        raise StateError(name, given, remedy + (f", not {array.shape}" if not fits else ""))
    rows = np.empty((count, *width))
    rows[...] = array
    return rows


def joined(
    count: int,
    positions: ArrayLike,
    velocities: ArrayLike,
    nominals: ArrayLike,
    attitudes: ArrayLike | None,
) -> Array:
    """Each craft's inputs, as its flight takes them."""
    parts = [
        rows_of("positions", positions, count, 3, shared=False),
        rows_of("velocities", velocities, count, 3, shared=False),
        rows_of("nominals", nominals, count, 3, shared=False),
        rows_of("attitudes", LEVEL if attitudes is None else attitudes, count, 4),
    ]
    inputs = np.concatenate(parts, axis=1)
    if (row := _first_invalid(inputs)) >= 0:
        raise in_row(refuse_inputs(*(part[row].tolist() for part in parts), 0.0), row)  # type: ignore[call-arg]
    return inputs


def ages_of(given: ArrayLike, count: int, jitter: float) -> Array:
    ages = rows_of("state_ages", given, count)
    check_rows("state_ages", ages, (ages >= -jitter) & (ages < LARGEST_STATE), AGE_REMEDY)
    return ages


def check_rows(name: str, values: Array, good: NDArray[np.bool_], remedy: str) -> None:
    if not good.all():
        row = int(np.argwhere(~good)[0, 0])
        raise StateError(f"{name}[{row}]", values[row].tolist(), remedy)


def in_row(error: StateError, row: int) -> StateError:
    """A single filter's error, for the batch's argument."""
    name = "velocities" if error.name == "velocity" else f"{error.name}s"
    return StateError(f"{name}[{row}]", error.value, error.remedy)


def mask_of(given: ArrayLike | None, count: int) -> NDArray[Any]:
    """All the craft, if none is given."""
    try:
        mask = np.ones(count, bool) if given is None else np.asarray(given)
    except ValueError:
        mask = np.asarray(None)
    if mask.shape != (count,) or mask.dtype != bool:
        raise StateError("mask", given, f"give {count} booleans, one for each craft")
    return mask


@lean_entry
def _first_invalid(inputs: Array) -> int:
    for row in range(len(inputs)):
        if not are_valid(inputs[row]):
            return row
    return -1
