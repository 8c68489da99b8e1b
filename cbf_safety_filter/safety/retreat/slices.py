"""Work that takes longer than a tick may, done a slice at a time.

It is a generator that yields what each piece has cost. A cost is counted and never timed, so that
a replay cuts the work at the same places. Its unit is about a second of a processor.
"""

import math
from collections.abc import Generator
from typing import TypeVar

_Result = TypeVar("_Result")
Work = Generator[float, None, _Result]
_SHARE = 0.07  # of a period


class Slices:
    """What one tick may still spend, on all its work. With no ``period``, there is no limit."""

    def __init__(self, period: float = math.inf) -> None:
        self._left = self._each = _SHARE * period

    def refill(self) -> None:
        """Once in each tick."""
        self._left = self._each

    def spend(self, cost: float) -> None:
        self._left -= cost

    def run(self, work: Work[_Result]) -> _Result | None:
        """Its result; or None if a later tick must go on with it."""
        try:
            while self._left > 0:
                self._left -= next(work)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        return None


def finished(work: Work[_Result]) -> _Result:
    result = Slices().run(work)
    assert result is not None
    return result
