"""Passive safety: the nominal command is moved until the drift after it keeps the standoff.

Each moment of a drift gives one linear constraint on the command. Only those that the command
breaks are added, the worst first. What is reported comes from flying the command that is sent.
"""

import math

from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.drift import (
    MOST_SAMPLES,
    Thrusts,
    begin_drift,
    fly_sample,
    start_at,
    time_clear,
)
from cbf_safety_filter.safety.certificate.estimate import to_frame
from cbf_safety_filter.safety.model.constants import WALLS, Constants, Site
from cbf_safety_filter.safety.model.hill import by_velocity, lapse_of
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.propose.constraints.rows import (
    FULL,
    MET,
    MOVED,
    clear_rows,
    offer_row,
    solved,
)
from cbf_safety_filter.safety.propose.workspace import Workspace, aim_at

_ROUNDS = 12
_NEARLY = 0.9  # of passive_time: a coast that is clear for so long is better than a shorter drift
_SPARE = 0.03  # that a constraint keeps besides: of the standoff, or of the thrust if that is less


@kernel
def aim_clear(c: Constants, s: Site, scene: Scene, m: Workspace, has_site: bool) -> None:
    """Make the nominal command the nearest that is found to be passively safe, or to lead there."""
    m.waived = has_site and _is_in_corridor(s, load(m.now.position))
    wanted = load(m.qp.command)
    if m.waived or not m.now.outside or _is_clear(c, scene, m, wanted):
        return
    base, clear = ZERO, False  # the constraints of a drift that is clear cannot conflict
    for _ in range(_ROUNDS):
        command = load(m.qp.command)
        normal, demand = _worst_row(c, scene, m, base, command)
        outcome = MET if normal == ZERO else solved(c, m.qp, offer_row(c, m, normal, demand, -1))
        if outcome != MOVED:
            clear = _is_clear(c, scene, m, load(m.qp.command))
            if clear or outcome != MET or base == command:
                break
            base = command
    command = load(m.qp.command)
    if not (clear or _is_clear(c, scene, m, command)):
        lasts = m.drift_time
        if _is_clear(c, scene, m, ZERO) or m.drift_time > max(
            lasts, _NEARLY * c.drifting.passive_time
        ):
            command = ZERO
    if c.tide.rate > 0.0:  # as near on the other side, a drift may pass the body the other way
        beyond = along(wanted, sub(wanted, command), 1.0)
        if nearest(c.thrust, beyond) == beyond and _is_clear(c, scene, m, beyond):
            command = beyond
    clear_rows(m.qp)
    m.qp.failed = False
    aim_at(c, m, command)


@kernel
def measure(c: Constants, scene: Scene, m: Workspace, measured: bool) -> None:
    """Write ``m.drift_time`` for the command that is sent."""
    if measured:
        _is_clear(c, scene, m, load(m.qp.command))
        m.lacking_time = 0.0 if m.waived else c.drifting.passive_time - m.drift_time
    else:
        m.drift_time = 0.0


@kernel
def _is_clear(c: Constants, scene: Scene, m: Workspace, command: Vector) -> bool:
    search, wanted = m.scratch.search, c.drifting.passive_time
    if command != load(m.drifted):
        work, search.work = search.work, c.max_work
        given = m.scratch.drift, start_at(c, m.now), _thrusts(c, m, command), wanted, math.inf
        m.drift_time, search.work = max(time_clear(c, scene, search, *given), 0.0), work
        store(m.drifted, command)
    return m.drift_time >= wanted


@kernel
def _worst_row(
    c: Constants, scene: Scene, m: Workspace, base: Vector, command: Vector
) -> tuple[Vector, float]:
    """Of the moments of the drift after ``base``: the row that ``command`` breaks most, or zero."""
    d, search, thrusts = m.scratch.drift, m.scratch.search, _thrusts(c, m, base)
    change, end = sub(to_frame(m.now, command), thrusts.command), c.period + c.drifting.passive_time
    work, search.work = search.work, c.max_work
    row, demand, worst = ZERO, 0.0, 0.0
    begin_drift(c, start_at(c, m.now), c.period, d)
    for _ in range(MOST_SAMPLES):
        if not (d.time < end and d.outside):
            break
        if not fly_sample(c, scene, search, d, thrusts, norm(command), end):
            break
        lapse = lapse_of(c.tide.rate, max(d.when, c.period) - c.period / 2)
        lever = scale(by_velocity(lapse, load(d.normal)), c.period)
        spare = _SPARE * min(c.standoff, c.thrust.inner * norm(lever))
        lacking = spare - d.margin - dot(lever, change)
        if lacking > worst and lacking > spare / 2:
            row, worst = unit(lever), lacking
            demand = dot(row, to_frame(m.now, command)) + lacking / norm(lever)
        if d.margin < 0.0:  # it is not proved, so its samples need not close in on the standoff
            d.gap = max(-d.margin, c.standoff / 2)
    search.work = work
    return row, min(demand, FULL * c.thrust.inner)


@kernel
def _thrusts(c: Constants, m: Workspace, command: Vector) -> Thrusts:
    return Thrusts(to_frame(m.now, command), c.period, ZERO, 0.0)


@kernel
def _is_in_corridor(s: Site, point: Vector) -> bool:
    """The funnel, with no top: no drift from its mouth is clear, so the way to it must be free."""
    for wall in range(len(s.walls)):
        gap = dot(load(s.walls[wall]), point) + s.walls[wall, 3]
        if wall != WALLS and gap < -s.astray - s.margin:
            return False
    return True
