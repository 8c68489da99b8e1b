"""With a moon: which of the two frames serves the command better.

The frame that holds the certificate steps first, so there is always a certified command. The other
is tried afresh where it may change the nominal command less, and takes over if it does.
"""

import math
from collections.abc import Sequence

from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.vectors import load, norm, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety import site
from cbf_safety_filter.safety.certificate.records import CLIMBING
from cbf_safety_filter.safety.data import BODY, BRAKING, FLOWN, OPEN_LOOP, ORBIT, Flight, Frame
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.tank import is_covered
from cbf_safety_filter.safety.verdict import SATURATED, mode_of

_BETTER = 1e-3  # of the thrust: the frames do not change places for less
_FOR_REAL = -0.05  # but one that sees what truly limits the craft is worth this much more change
# What a step rests on: no certificate, one with no departure, one whose departure the tank may be
# too short for, or all that the guarantee needs.
_NOTHING, _STRANDED, _SHORT, _ALL = range(4)


@kernel
def other_may_do_better(
    constants: Sequence[Constants], flight: Flight, frame: Frame, plates: Indices, source: int
) -> bool:
    """Of the holder's step."""
    m, tank, backing = frame.work, frame.tank, _backing(frame)
    if len(constants) == 1 or source == OPEN_LOOP or flight.ring_only:
        return False
    if site.is_at(flight, flight.holder) and site.steps_in_standoff(flight, m) > 0:
        # The funnel's frame stays, unless the craft has strayed out of its care.
        return backing == _NOTHING and not site.whereabouts(flight.site, m.now)[0]
    if backing != _ALL:
        return True
    if tank.verdict == FLOWN and tank.stage >= CLIMBING:
        return False
    if tank.requested or tank.committed or source == BRAKING:
        return False
    weak = constants[ORBIT].tube_count == 0 and flight.holder == BODY  # it has the same planes
    untouched = mode_of(constants[flight.holder], frame) <= SATURATED
    return not (untouched or weak or _is_for_real(frame, plates))


@kernel
def does_better(c: Constants, flight: Flight, other: Frame, holder: Frame, plates: Indices) -> bool:
    handicap = (_FOR_REAL if _is_for_real(other, plates) else _BETTER) * c.thrust.inner
    return _worth(c, flight, other, handicap) > _worth(c, flight, holder, 0.0)


@kernel
def _is_for_real(frame: Frame, plates: Indices) -> bool:
    """Whether only real plates limit the command. The other frame has them too, but larger."""
    qp = frame.work.qp
    real = qp.limiting_count > 0
    for index in range(qp.limiting_count):
        real = real and plates[qp.limiting[index]] >= 0
    return real


@kernel
def _backing(frame: Frame) -> int:
    m, tank = frame.work, frame.tank
    if not m.best.proved:
        return _NOTHING
    if not m.departure.proved:
        return _ALL if tank.left == math.inf and not tank.requested else _STRANDED
    return _ALL if tank.left >= m.departure.cost else _SHORT


@kernel
def _worth(c: Constants, flight: Flight, frame: Frame, handicap: float) -> tuple[int, float]:
    m, backing = frame.work, _backing(frame)
    if backing == _NOTHING:  # the frame that leaves more clearance has the truer picture
        return backing, m.now.clearance
    if backing == _SHORT:
        # A fresh frame lets its first command pass, so it must not break off a departure.
        return backing, math.inf if frame.tank.verdict == FLOWN else -m.departure.cost
    nominal = nearest(c.thrust, load(flight.inputs[6:]), 1e3)
    rank = backing + 1 if backing == _ALL and is_covered(m, frame.tank) else backing
    return rank, -norm(sub(load(m.qp.command), nominal)) - handicap
