"""What one step of a batch returns."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Indices


@dataclass(frozen=True, eq=False)
class BatchResult:
    """The fields of a ``FilterResult``, as arrays with a row for each craft.

    Attributes:
        mode: of ``Mode`` objects, so ``mode == "pass"`` is a mask.
        plates: three for each craft, with -1 in the places that are not used.
        fault: of strings. They are put into words when this is first read.
    """

    command: Array
    mode: NDArray[Any]
    clearance: Array
    barrier: Array
    certified: NDArray[np.bool_]
    plates: Indices
    stop: Array
    on_times: Array | None
    drift_time: Array
    _faults: Callable[[], NDArray[Any]] = field(repr=False)

    @functools.cached_property
    def fault(self) -> NDArray[Any]:
        return self._faults()

    def __getstate__(self) -> dict[str, Any]:
        """With the words, in place of the model that they are made from."""
        return vars(self) | {"fault": self.fault, "_faults": None}
