"""Which frame serves the command best: the body's or a moon's, with which level of thrust.

The frame that holds the certificate steps first, so there is always a certified command. Another
is tried afresh where it may change the nominal command less, and takes over if it does.
"""

import math

from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.vectors import load, norm, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety import site
from cbf_safety_filter.safety.certificate.estimate import Estimate
from cbf_safety_filter.safety.certificate.records import CLIMBING
from cbf_safety_filter.safety.certificate.under_way import stray_from
from cbf_safety_filter.safety.data import BRAKING, FLOWN, OPEN_LOOP, Flight, Frame
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.levels import USUAL
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.tank import is_covered
from cbf_safety_filter.safety.verdict import PASS, SATURATED, mode_of

Plates = tuple[Indices, Indices]  # the model's
_BETTER = 1e-3  # of the lesser thrust: the frames do not change places for less
_FOR_REAL = -0.05  # but one that sees what truly limits the craft is worth this much more change
# What a step rests on: no certificate, one with no departure, one whose departure the tank may be
# too short for, or all that the guarantee needs.
_NOTHING, _STRANDED, _SHORT, _ALL = range(4)


@kernel
def may_do_better(
    other: Constants, c: Constants, flight: Flight, frame: Frame, plates: Plates, source: int
) -> bool:
    """Whether to try the ``other`` frame. ``c`` and ``frame`` are those of the best so far."""
    m, tank, backing = frame.work, frame.tank, _backing(frame)
    if source == OPEN_LOOP or (flight.ring_only and other.in_orbit):
        return False
    needed = flight.site_state != site.CLOSED and flight.site_frame > int(other.in_orbit)
    if other.for_site and not needed:
        return False
    if m.now.others.count > 0:  # they count on the usual level
        return other.level == USUAL
    if site.is_at(flight, m.qp.frame) and site.steps_in_standoff(flight, m) > 0:
        # The funnel's frame stays, unless the craft has strayed out of its care.
        return backing == _NOTHING and not site.whereabouts(flight.site, m.now)[0]
    if other.level > c.level and backing != _NOTHING and not _bears_early(other, c, m.now):
        return False
    if backing != _ALL:
        return True
    if tank.verdict == FLOWN and tank.stage >= CLIMBING:
        return False
    if tank.requested or tank.committed or source == BRAKING:
        return False
    if other.in_orbit == c.in_orbit and other.level > c.level:
        hindered = other.level == USUAL and mode_of(c, frame) != PASS  # it may brake later
        return hindered or nearest(c.thrust, load(m.qp.nominal)) != load(m.qp.nominal)
    if mode_of(c, frame) <= SATURATED:
        return False
    if other.in_orbit == c.in_orbit:
        return True
    weak = other.in_orbit and other.tube_count == 0  # it has the same planes as the body's
    return other.level == c.level and not (weak or _is_for_real(frame, plates[int(c.in_orbit)]))


@kernel
def does_better(
    other: Constants, c: Constants, flight: Flight, tried: Frame, frame: Frame, plates: Plates
) -> bool:
    """Whether the ``other`` frame, which has been ``tried``, does better than the best so far."""
    handicap = _BETTER
    if frame.work.now.others.count > 0:
        handicap = -math.inf
    elif abs(other.level) < abs(c.level):  # toward the usual level
        handicap = -_BETTER
    elif other.level == c.level and _is_for_real(tried, plates[int(other.in_orbit)]):
        handicap = _FOR_REAL
    elif mode_of(other, tried) == PASS:  # however little the change was, it was needless
        handicap = 0.0
    handicap *= min(c.thrust.inner, other.thrust.inner)
    strong = other if other.level > c.level else c  # a gentle level would cut the nominal command
    return _worth(strong, flight, tried, handicap) > _worth(strong, flight, frame, 0.0)


@kernel
def _bears_early(other: Constants, c: Constants, now: Estimate) -> bool:
    """Whether the standoff is kept if a command of the stronger ``other`` level comes early."""
    push = c.thrust.outer + 2 * (other.thrust.peak + c.thrust.peak)
    stray = stray_from(c, load(now.position), load(now.velocity), push, c.jitter)
    return c.jitter == 0.0 or now.clearance >= c.standoff + stray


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
def _worth(c: Constants, flight: Flight, frame: Frame, handicap: float) -> tuple[int, float, float]:
    m, backing = frame.work, _backing(frame)
    if backing == _NOTHING:  # the frame that leaves more clearance has the truer picture
        return backing, 0.0, m.now.clearance
    if backing == _SHORT:
        # A fresh frame lets its first command pass, so it must not break off a departure.
        return backing, 0.0, math.inf if frame.tank.verdict == FLOWN else -m.departure.cost
    nominal = nearest(c.thrust, load(flight.inputs[6:]), 1e3)
    rank = backing + 1 if backing == _ALL and is_covered(m, frame.tank) else backing
    return rank, -m.lacking_time, -norm(sub(load(m.qp.command), nominal)) - handicap
