"""What every barrier returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError


@dataclass(frozen=True, eq=False)
class Peak:
    """A local maximum of h along the evading flow. Each becomes one row of the QP.

    Attributes:
        value: ψ_h(t_c; x).
        time: t_c, counted from the present.
        gradient: ∂value/∂x.
    """

    value: float
    time: float
    gradient: Array


@dataclass(frozen=True, eq=False)
class BarrierValue:
    """A barrier at one state.

    Attributes:
        peaks: the maximisers and their near-ties, highest first.
        fault: why the value cannot be trusted; empty otherwise.
        evading_input: the evading law at this state, for a barrier that has one of its own.
    """

    peaks: tuple[Peak, ...]
    fault: str = ""
    evading_input: Array | None = None

    @classmethod
    def from_peaks(
        cls, peaks: Iterable[Peak], tie: float, fault: str = "", evading_input: Array | None = None
    ) -> "BarrierValue":
        """Keep the peaks that lie within ``tie`` of the highest."""
        ranked = sorted(peaks, key=lambda peak: -peak.value)
        kept = tuple(peak for peak in ranked if peak.value >= ranked[0].value - tie)
        return cls(kept, fault, evading_input)

    @property
    def value(self) -> float:
        """H(x). The state can be kept safe if it is at most 0."""
        return self.peaks[0].value

    @property
    def gradient(self) -> Array:
        """∂H/∂x, of the highest peak."""
        return self.peaks[0].gradient


class Barrier(Protocol):
    """What ``BarrierQP`` needs of a barrier."""

    constraint: Constraint

    def __call__(self, x: ArrayLike) -> BarrierValue: ...


def checked_tie(tie: object) -> float:
    if isinstance(tie, Real) and 0 <= float(tie) <= math.inf:
        return float(tie)
    raise ConfigError("tie", tie, "give a number of at least 0, in the units of h")
