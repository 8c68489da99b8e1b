"""The thrust that was sent lately, by the flight time at which it acts. Times are in ns."""

import math
from collections import deque
from typing import NamedTuple

from cbf_safety_filter.body.vectors import about_z, scale
from cbf_safety_filter.safety.interface import Assumed, Reckoning
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.frames import ZERO, Vector
from cbf_safety_filter.supervision.messages import SECOND

_KEPT = 60.0  # s beyond the timeout: an older state is dropped
_MOST = 10_000


class Piece(NamedTuple):
    """A stretch of steady thrust, in the body-fixed frame as it lay at ``start``.

    Attributes:
        error: how far the real thrust may be from it, beyond the declared errors, m/s².
        change: its difference from the thrust before it, m/s².
    """

    start: int
    thrust: Vector
    error: float
    change: float


_NONE = Piece(-(1 << 80), ZERO, 0.0, 0.0)


class Thrusts:
    """Each command acts until the next does. Before the first, thrust is zero."""

    def __init__(self, parameters: Parameters) -> None:
        p = parameters
        count = math.ceil((p.state_timeout + p.command_delay + _KEPT) / p.period)
        self._pieces = deque([_NONE], maxlen=min(count, _MOST) + 8)
        self.delay = round(p.command_delay * SECOND)

    def add(self, sent: int, thrust: Vector, error: float) -> None:
        """A second command for the same time replaces the first."""
        pieces, start = self._pieces, sent + self.delay
        if pieces[-1].start == start:
            pieces.pop()
        pieces.append(Piece(start, thrust, error, math.dist(thrust, pieces[-1].thrust)))

    @property
    def last(self) -> Vector:
        return self._pieces[-1].thrust

    def reckon(
        self, assumed: Assumed, gain: float, state: Reckoning, start: int, end: int
    ) -> Reckoning:
        """A state of the time ``start``, at ``end``. ``gain`` is the share of thrust that acts."""
        for begin, until, piece in self.between(start, end):
            turn = -assumed.twin.spin_rate * (begin - piece.start) / SECOND
            thrust = scale(about_z(piece.thrust, turn), gain)
            state = assumed.reckon(state, thrust, (until - begin) / SECOND, piece.error)
        return state

    def between(self, start: int, end: int) -> list[tuple[int, int, Piece]]:
        """Each piece that acts in that time, in order, with when it begins and ends to."""
        found = []
        for piece in reversed(self._pieces):
            if end <= start:
                break
            if piece.start < end:
                found.append((max(piece.start, start), end, piece))
                end = piece.start
        if start < end:
            found.append((start, end, _NONE))
        return found[::-1]
