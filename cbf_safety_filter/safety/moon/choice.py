"""One step, in the frame that serves the command best. With no moon there is only the body's.

The frame that holds the certificate steps first, so there is always a certified command. The other
is tried afresh where it may change the nominal command less, and takes over if it does.
"""

import dataclasses
import math
from collections.abc import Sequence

from cbf_safety_filter.body.queries import nearest_within
from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import Vector, about_z, load, norm, store
from cbf_safety_filter.errors import StateError
from cbf_safety_filter.jit import entry
from cbf_safety_filter.safety import step as one_frame
from cbf_safety_filter.safety.backup.certificate import NONE
from cbf_safety_filter.safety.backup.departure import CLIMBING
from cbf_safety_filter.safety.backup.under_way import POLICY
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.figures import DROPPED
from cbf_safety_filter.safety.fuel.tank import FLOWN
from cbf_safety_filter.safety.landing import state as site
from cbf_safety_filter.safety.memory import Records
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.step import BRAKING, OPEN_LOOP, Inputs

_UNTOUCHED, _UNBACKED = (Mode.PASS, Mode.SATURATED), (Mode.RECOVERY, Mode.INSIDE)
_BETTER = 1e-3  # of the thrust: the frames do not change places for less
_FOR_REAL = -0.05  # but one that sees what truly limits the craft is worth this much more change
_NO_LIMIT = 1 << 62
# What a step rests on: no backup policy, one with no departure, one whose departure the tank may
# be too short for, or all that the guarantee needs.
_NOTHING, _STRANDED, _SHORT, _ALL = range(4)


def step(
    model: Model, data: Data, inputs: Inputs, lag: float, basis: int, doubt: str = ""
) -> FilterResult:
    """As ``step.step``. The inputs and the result are in the body-fixed frame."""
    if model.orbit is None:
        return one_frame.step(model, data, inputs, lag, basis, doubt)
    if data.ring_only and data.in_orbit:
        change_frame(data, data.tank.left if data.tank else 0.0)
    clock, fuel = data.clock.item(), data.tank.left if data.tank else 0.0
    angle, site_state = model.moon_angle(data, clock), data.site_state
    last_angle, data.angle[0] = data.angle.item(), -angle if data.in_orbit else angle
    try:
        result = one_frame.step(model.holding(data), data, inputs, lag, basis, doubt)
    except StateError:
        data.angle[0] = last_angle  # the last estimate stays, and is turned back by this
        raise

    if _may_do_better(model, data, result, basis):
        first, kept = _worth(data, result), (data.site_state, data.in_standoff)
        change_frame(data, fuel)
        data.clock[0], data.angle[0] = clock, -angle if data.in_orbit else angle
        data.site_state, data.in_standoff = site_state, 0
        trial = one_frame.step(model.holding(data), data, inputs, lag, basis, doubt)
        handicap = (_FOR_REAL if _is_for_real(trial) else _BETTER) * model.thrust.inner
        if _worth(data, trial, handicap) > first:
            result = _with_drop_of(result, trial)
        else:
            data.turn_to(not data.in_orbit)
            data.site_state, data.in_standoff = kept
    if data.site_state is not site.SiteState.CLOSED and not site.is_here(data):
        data.in_standoff = 0
        site.happen(data, site.Event.LEFT)
    return _shared(model, data, result)


def _may_do_better(model: Model, data: Data, result: FilterResult, basis: int) -> bool:
    assert model.orbit is not None
    if basis == OPEN_LOOP or data.ring_only:
        return False
    if data.in_standoff:  # the funnel's frame stays, unless the craft has strayed out of its care
        return _backing(data, result) == _NOTHING and not site.in_funnel(data)
    if _backing(data, result) != _ALL:
        return True
    if (tank := data.tank) is not None and (
        tank.requested or tank.committed or tank.verdict >= FLOWN + CLIMBING
    ):
        return False
    weak = model.orbit.budget.keep_out and not data.in_orbit  # its planes are the body frame's
    return not (result.mode in _UNTOUCHED or _is_for_real(result) or basis == BRAKING or weak)


def _is_for_real(result: FilterResult) -> bool:
    """Whether only real plates limit the command. The other frame has them too, but larger."""
    return min(result.plates, default=-1) >= 0


def _with_drop_of(first: FilterResult, trial: FilterResult) -> FilterResult:
    """Only the frame that held the certificate can tell that the state has broken its promise."""
    if DROPPED not in first.fault:
        return trial
    return dataclasses.replace(trial, fault="; ".join(filter(None, [trial.fault, DROPPED])))


def change_frame(data: Data, fuel: float) -> None:
    """The other frame's certificate is of a command that was not sent."""
    tank = data.tank
    data.turn_to(not data.in_orbit)
    one_frame.drop(data)
    if tank is not None and (own := data.tank) is not None:
        own.left, own.requested, own.idled = fuel, tank.requested, 0
        own.committed, own.committed_at = tank.committed, tank.committed_at


def _backing(data: Data, result: FilterResult) -> int:
    if result.mode in _UNBACKED:
        return _NOTHING
    if (tank := data.tank) is None:
        return _ALL
    if not tank.route.live:
        return _STRANDED
    return _ALL if tank.left >= tank.route.cost else _SHORT


def _worth(data: Data, result: FilterResult, handicap: float = 0.0) -> tuple[bool, int, float]:
    backing = _backing(data, result)
    if backing == _NOTHING:  # the frame that leaves more room has the truer picture
        return False, backing, result.clearance
    if backing == _SHORT and data.tank is not None:
        # A fresh frame lets its first command pass, so it must not break off a departure.
        return False, backing, math.inf if data.tank.verdict >= FLOWN else -data.tank.route.cost
    change = math.dist(result.command.tolist(), data.nominal.tolist())
    return result.certified, backing, -change - handicap


def _shared(model: Model, data: Data, result: FilterResult) -> FilterResult:
    """Tell the other frame what was sent, and give the result in the terms of the real bodies."""
    other, frame = data.other, model.holding(data)
    clearance, stop = _share(
        *(data.records, data.sent, other.records, other.sent, data.in_orbit),
        *(frame.plates, frame.real_trees, result.clearance, result.stop),
    )
    plates = tuple(plate for plate in result.plates if plate >= 0)
    command, mode, barrier = result.command, result.mode, result.barrier
    return FilterResult(
        command, mode, clearance, barrier, result.certified, plates, stop, result.fault
    )


@entry
def _share(
    records: Sequence[Records],
    sent: Array,
    others: Sequence[Records],
    other_sent: Array,
    in_orbit: bool,
    plates: Indices,
    trees: tuple[Array, Array, Array, Array],
    clearance: float,
    stop: Vector,
) -> tuple[float, Vector]:
    """``trees`` are those of the body that is at rest in this frame, and of the one that turns."""
    now = records[0].memory.now
    row, copy = sent[(now.clock - 1) % len(sent)], other_sent[(now.clock - 1) % len(sent)]
    for column in range(len(row)):
        copy[column] = row[column]
    store(copy, about_z(load(row), -now.state_angle))  # as that frame would have written it
    copy[POLICY], others[0].memory.now.clock = NONE, now.clock
    if plates[now.nearest] < 0:
        here, there = load(now.position), about_z(load(now.position), -now.angle)
        clearance = norm(nearest_within(trees[2], trees[3], there, 0, math.inf, _NO_LIMIT)[1])
        nearer = nearest_within(trees[0], trees[1], here, 0, clearance, _NO_LIMIT)[1]
        clearance = min(clearance, norm(nearer))
    return clearance, about_z(stop, -now.angle) if in_orbit else stop
