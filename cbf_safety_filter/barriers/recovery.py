"""The input to fly where the rows of the QP no longer keep the state safe.

Outside the safe set a row may not involve the input at all, as when h is falling. A held command
would then gain a little on every other step, without end.
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.barrier import BarrierValue
from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.body.shape import Array


def recovery_input(barriers: Sequence[tuple[Constraint, BarrierValue]], x: ArrayLike) -> Array:
    """The most urgent barrier's evading input, plus what the others' add without opposing it."""
    first, *others = sorted(barriers, key=lambda barrier: _urgency(barrier[1]), reverse=True)
    u, centre = _evading_input(*first, x), first[0].system.inputs.centre
    for constraint, value in others:
        so_far, extra = u - centre, _evading_input(constraint, value, x) - centre
        if (overlap := extra @ so_far) < 0:
            extra = extra - overlap / (so_far @ so_far) * so_far
        u = u + extra
    return u


def _urgency(value: BarrierValue) -> tuple[bool, float]:
    """A peak that is still to come can grow, but one at the present is already passing."""
    return value.peaks[0].time > 0, value.value


def _evading_input(constraint: Constraint, value: BarrierValue, x: ArrayLike) -> Array:
    """u*_ball, unless the barrier's own law lowers it faster.

    A law need only stop H from rising. One that merely halts the system would leave it outside.
    """
    steepest = constraint.system.inputs.steepest(constraint.derivatives(x).gain)
    if value.evading_input is None or value.peaks[0].time == 0:
        return steepest
    normal = value.gradient @ constraint.system.fields(x)[1]
    return value.evading_input if normal @ value.evading_input < normal @ steepest else steepest
