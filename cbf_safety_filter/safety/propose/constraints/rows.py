"""The QP's constraints so far. Each is a *row*: a unit normal, and the demand on it."""

import math

from cbf_safety_filter.body.vectors import (
    Vector,
    along,
    clamp,
    cross,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.callback import call_back
from cbf_safety_filter.safety.certificate.estimate import to_craft
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.thrust_set import extent, nearest, nearest_meeting
from cbf_safety_filter.safety.propose.workspace import Problem, Workspace

TOLERANCE = 1e-8  # of the thrust: a row that is broken by less is met
FULL = 1 - 1e-6  # of the thrust: the most that a row asks, so that each can be met alone
_PARALLEL = 1e-6  # radians
ROUNDS = 32  # of offering rows, for one command
_MOST_SOLVES = 12  # for one command

# What became of the command when a row was offered.
MET, MOVED, NEEDS_SOLVER, NO_PLACE = range(4)
SOLVED, ELASTIC, FAILED = range(3)  # the solver met the rows, came nearest, or gave nothing


@kernel
def offer_row(c: Constants, m: Workspace, normal: Vector, demand: float, slot: int) -> int:
    """Add a row with a unit normal if the command breaks it.

    Where that row alone decides the QP, or there are only two, the answer has a closed form and
    the command is moved.
    """
    if c.thrust.planar:
        length = math.hypot(normal[0], normal[1])
        if length < _PARALLEL:
            return MET
        demand = min(demand / length, max(demand, FULL * c.thrust.inner))
        normal = normal[0] / length, normal[1] / length, 0.0
    normal, tolerance = to_craft(m.now, normal), TOLERANCE * c.thrust.inner / 2
    if dot(normal, load(m.qp.command)) >= demand - tolerance:
        return MET
    place = m.qp.count
    for row in range(m.qp.count):
        # The command meets the old row and breaks the new, so the new one is the tighter.
        if norm(sub(load(m.qp.rows[row]), normal)) < _PARALLEL:
            place = row
    if place == len(m.qp.rows):
        return NO_PLACE
    m.qp.count = max(m.qp.count, place + 1)
    store(m.qp.rows[place], normal)
    m.qp.rows[place, 3], m.qp.slots[place] = demand, slot

    command = nearest_meeting(c.thrust, load(m.qp.nominal), normal, demand)
    if m.qp.count == 2 and shortfall(m.qp, command) > tolerance:
        other = m.qp.rows[1 - place]
        command = nearest_meeting(c.thrust, load(m.qp.nominal), load(other), other[3])
        if shortfall(m.qp, command) > tolerance:  # neither decides it alone, so both bind
            command = _on_both(c, m.qp)
    if shortfall(m.qp, command) > tolerance:
        return NEEDS_SOLVER
    store(m.qp.command, command)
    return MOVED


@kernel
def _on_both(c: Constants, qp: Problem) -> Vector:
    """The nearest command on the line where two rows meet, if the thrust set holds any of that."""
    first, second, target = load(qp.rows[0]), load(qp.rows[1]), load(qp.nominal)
    line = cross(first, second)
    across = max(dot(line, line), _PARALLEL**2)
    foot = along(target, cross(second, line), (qp.rows[0, 3] - dot(first, target)) / across)
    foot = along(foot, cross(line, first), (qp.rows[1, 3] - dot(second, target)) / across)
    low = -extent(c.thrust, foot, scale(line, -1.0), -math.inf)
    shift = clamp(0.0, low, extent(c.thrust, foot, line, -math.inf))
    return nearest(c.thrust, along(foot, line, shift))


@kernel
def clear_rows(qp: Problem) -> None:
    qp.count, qp.solves = 0, 0


@kernel
def solved(c: Constants, qp: Problem, outcome: int) -> int:
    """The ``outcome`` of an offer, once the solver has been called if it is needed."""
    if outcome != NEEDS_SOLVER or qp.solves == _MOST_SOLVES:
        return outcome
    answer = call_back(qp.solver, qp.frame)
    qp.solves, qp.failed = qp.solves + 1, answer == FAILED
    store(qp.command, nearest(c.thrust, load(qp.command)))  # the solver's is not exact
    return MOVED if answer == SOLVED else NEEDS_SOLVER


@kernel
def shortfall(qp: Problem, command: Vector) -> float:
    """By how much the command breaks the worst of the rows so far."""
    worst = 0.0
    for row in range(qp.count):
        worst = max(worst, qp.rows[row, 3] - dot(load(qp.rows[row]), command))
    return worst


@kernel
def note_limiting(c: Constants, qp: Problem) -> None:
    """Find up to three plates whose rows hold the command."""
    slots, count = (-1, -1, -1), 0
    for row in range(qp.count):
        slot, given = qp.slots[row], dot(load(qp.rows[row]), load(qp.command))
        if given <= qp.rows[row, 3] + 1e-6 * c.thrust.inner and slot >= 0 and slot not in slots:
            slots, count = (slot, slots[0], slots[1]), min(count + 1, 3)
    qp.limiting[0], qp.limiting[1], qp.limiting[2] = slots
    qp.limiting_count = count
