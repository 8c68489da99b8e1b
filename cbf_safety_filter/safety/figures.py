"""What a step tells of itself. Nothing here changes a command."""

import math
from collections.abc import Sequence

from cbf_safety_filter.body.shape import Indices
from cbf_safety_filter.body.vectors import Vector, along, load, norm
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety.backup import brake, plane
from cbf_safety_filter.safety.backup.certificate import BRAKE, COAST, FUNNEL, NONE, PLANE
from cbf_safety_filter.safety.backup.reference import after_period, fresh_origin
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.memory import Memory, Records
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.stopping import stopping_room
from cbf_safety_filter.safety.thrust_set import nearest
from cbf_safety_filter.safety.twin import MAX_TILT

_MODES = Mode.PASS, Mode.SATURATED, Mode.FILTERED, Mode.BRAKING, Mode.RECOVERY, Mode.INSIDE
_PASS, _SATURATED, _FILTERED, _BRAKING, _RECOVERY, _INSIDE = range(6)
_DOUBTS = {_RECOVERY: "too close or too fast to certify", _INSIDE: "inside the body"}
_TILTED = math.tan(MAX_TILT / 2) ** 2
_BREACHES = (
    "",
    f"a planar craft must be level, but its attitude is tilted by more than {MAX_TILT} rad",
    "other craft {} has gone silent: keeping clear of where it would have stopped",
    "too fast or too far out to brake, so the craft is not kept from other craft",
    "too close to another craft to prove that they stay apart",
)
DROPPED = (
    "the last certificate was dropped: the state is not where it promised, so some error is "
    "beyond its declared bound"
)


def result_of(
    model: Model, data: Data, measured: bool, braking: bool, doubt: str, failed: bool
) -> FilterResult:
    """Of the step just taken, in which the solver may have ``failed``."""
    mode, clearance, barrier, stop, plates, count, spent, dropped, breach = _figures(
        model.constants, data.records, model.plates
    )
    backed, fault = mode < _RECOVERY, doubt or _DOUBTS.get(mode, "")
    if mode == _INSIDE and not doubt and model.constants[0].indoors:
        fault = "outside the room, or inside the body"
    if breach:
        fault = "; ".join(filter(None, [fault, _BREACHES[breach].format(data.others.silent)]))
    if spent or failed or dropped:
        faults = [fault, f"the solver {model.config.solver} gave no valid answer" * failed]
        if spent:
            faults[1] = f"max_work = {model.config.max_work} ran out: the figures may be too low"
        fault = "; ".join(filter(None, [*faults, DROPPED * dropped]))
    return FilterResult(
        data.command.copy(),
        _MODES[_BRAKING if braking and backed else mode],
        clearance,
        barrier,
        measured and backed and not breach,
        plates[:count],
        stop,
        fault,
    )


@entry
def _figures(
    constants: Sequence[Constants], records: Sequence[Records], plates: Indices
) -> tuple[int, float, float, Vector, tuple[int, int, int], int, bool, bool, int]:
    c, m = constants[0], records[0].memory
    slots, search, (barrier, stop) = m.qp.limiting, m.scratch.search, _room_and_stop(c, m)
    limiting = plates[slots[0]], plates[slots[1]], plates[slots[2]]
    count, spent = m.qp.limiting_count, search.work < 0 or search.rough
    mode, breach = _mode(c, m), _breach(c, m)
    return mode, m.now.clearance, barrier, stop, limiting, count, spent, m.dropped, breach


@kernel
def _breach(c: Constants, m: Memory) -> int:
    """What the certificate leaves out, as a place in ``_BREACHES``."""
    others, upright = m.now.others, m.inputs[9] ** 2 + m.inputs[10] ** 2
    inverted = m.inputs[11] ** 2 + m.inputs[12] ** 2
    if c.thrust.planar and min(upright, inverted) > _TILTED * max(upright, inverted):
        return 1
    if others.silent:
        return 2
    if others.count and m.best.policy != BRAKE:
        return 0 if m.best.policy == NONE else 3
    return 4 if others.count and m.best.apart != others.count else 0


@kernel
def _mode(c: Constants, m: Memory) -> int:
    command, nominal = load(m.qp.command), load(m.qp.nominal)
    if m.best.policy == NONE:
        return _INSIDE if m.now.inside else _RECOVERY
    if m.braked:
        return _BRAKING
    if m.qp.count > 0 or command != nearest(c.thrust, nominal):
        return _FILTERED
    return _PASS if command == nominal else _SATURATED


@kernel
def _room_and_stop(c: Constants, m: Memory) -> tuple[float, Vector]:
    held, now, barrier, near = m.held, m.now, m.barrier.value, m.barrier.near
    if held.policy == FUNNEL:
        return max(held.room, barrier), load(held.stop)
    room, closing = plane.beyond(c, now, load(m.aim), m.aim_keep_out)
    length = stopping_room(closing, plane.braking_beyond(c, m.aim_keep_out), 0.0)
    far = -math.inf if c.brakes_only else room - length
    near = near or c.brakes_only
    if held.policy != NONE or not near:
        room = min(held.room, max(now.clearance - c.standoff, 0.0))  # a reference may back off
        barrier = max(barrier, far, room if held.policy != NONE else far)
    elif far >= 0.0 > barrier:
        barrier = far
    if held.policy == COAST:
        return barrier, load(held.stop)
    if not near or (held.policy == PLANE and m.barrier.value < 0.0):
        # Where thrust would end the approach, leaving out motion along the plane.
        position = load(now.position)
        return barrier, along(position, load(m.aim), -min(length, norm(position)))
    if held.policy == BRAKE:
        return barrier, load(held.stop)
    position, velocity = after_period(c, now, fresh_origin(c, now), load(m.qp.command))
    return barrier, brake.stop_from(c, position, velocity)
