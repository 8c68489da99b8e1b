"""The one place that names every way out, and the order in which they are tried.

Each way out is a file with the same verbs:

    certify      whether a command leaves this way out
    hold         write that way out into ``m.best``
    still_holds  whether the estimate is where the held certificate promised
    fall_back    a certified command with no solver: at worst, the held certificate's own
    report       the barrier, and where the way out ends
    recertify    whether the last step is certified under new constants
"""

from cbf_safety_filter.body.vectors import Vector, dot, load, norm, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificates import brake, coast, land, plane
from cbf_safety_filter.safety.certificates.reference import Verdict, fresh_origin, held_origin
from cbf_safety_filter.safety.motion import clipped, onto_row, to_craft
from cbf_safety_filter.safety.records import (
    BRAKE,
    COAST,
    LAND,
    NONE,
    PLANE,
    Constants,
    Memory,
    Site,
    Terrain,
)
from cbf_safety_filter.safety.survey import line_is_blocked

_COAST_TRIES = 4
_SPARE = 0.3  # standoffs that a coast must have to spare, to overrule the rows
_PRESSING = 0.1  # of the thrust: a planner that pushes this hard against them is not coasting


@kernel
def still_holds(c: Constants, s: Site, m: Memory) -> bool:
    if m.held.way == LAND:
        return land.still_holds(s, m)
    if m.held.way == BRAKE:
        return brake.still_holds(c, m)
    if m.held.way == COAST:
        return coast.still_holds(c, m)
    return m.held.way == PLANE and plane.still_holds(c, m)


@kernel
def settle_in_funnel(s: Site, m: Memory, blend: bool) -> None:
    """Certify the command that the funnel's rows gave, or as much of it as can be."""
    origin, command, braked = land.fall_back(s, m, blend)
    if _is_nearest(m, command, braked):
        land.hold(s, m, origin, command)


@kernel
def pass_without_rows(c: Constants, m: Memory) -> bool:
    """Try the ways out that need no row of a plate. True if one leaves the command as it is."""
    command = plane.propose(c, m)
    if plane.certify(c, m, command) and _is_nearest(m, command, False):
        plane.hold(c, m)
        return command == load(m.qp.command)
    return False


@kernel
def beats_rows(c: Constants, m: Memory, terrain: Terrain) -> bool:
    """The rows only know braking. Whether another way out needs less change than they ask so far.

    A coast is no guide to a planner that thrusts against the rows.
    """
    command = clipped(load(m.qp.nominal), load(c.box))
    if -dot(command, unit(sub(load(m.qp.command), command))) <= _PRESSING * c.thrust:
        coasts(c, m, terrain)
    return _has_nearer(m, load(m.qp.command))


@kernel
def coasts(c: Constants, m: Memory, terrain: Terrain) -> bool:
    """Whether the nominal command leaves a coast with room to spare. If so, it is the best."""
    spare, command = _SPARE * c.standoff, clipped(load(m.qp.nominal), load(c.box))
    roomy = c.tube_count > 0 and m.ground.clearance >= c.path_standoff + spare
    clear = roomy and coast.certify(c, m, terrain, command, spare)[0]
    if clear and _is_nearest(m, command, False):
        coast.hold(c, m, command, False)
    return clear


@kernel
def certify(c: Constants, m: Memory, terrain: Terrain) -> Verdict:
    """Certify the QP's command, or give a row that should mend it."""
    command, origin = load(m.qp.command), fresh_origin(m.now)
    clear, normal, demand, slot = brake.certify(c, m, terrain, origin, command, True)
    if not clear and m.held.way == BRAKE:
        origin = held_origin(c, m)
        clear = brake.certify(c, m, terrain, origin, command, False)[0]
    if clear and _is_nearest(m, command, False):
        brake.hold(c, m, origin, command)
    return clear, normal, demand, slot


@kernel
def fall_back(c: Constants, m: Memory, terrain: Terrain, blend: bool) -> None:
    if m.held.way == BRAKE or (m.now.near and not (m.ground.inside or line_is_blocked(m))):
        found, origin, command = brake.fall_back(c, m, terrain, blend)
        if found and _is_nearest(m, command, True):
            brake.hold(c, m, origin, command)
    if c.tube_count > 0 and not m.ground.inside and m.best.way != BRAKE:
        _mend_coast(c, m, terrain)
    if m.best.way == NONE and m.held.way == PLANE and _is_nearest(m, plane.fall_back(c, m), True):
        plane.hold(c, m)
    if m.held.way == COAST and _is_nearest(m, coast.fall_back(c, m), True):
        coast.hold(c, m, load(m.best.command), True)


@kernel
def report(c: Constants, m: Memory) -> tuple[float, Vector]:
    if m.held.way == LAND:
        return land.report(m)
    barrier, stop = brake.report(c, m)
    far, far_stop = plane.report(c, m)
    if c.look_ahead > 0.0 and (m.held.way != NONE or not m.now.near):
        barrier = max(barrier, far, m.held.room if m.held.way != NONE else far)
    elif far >= 0.0 and (barrier < 0.0 or not m.now.near):
        barrier = far
    if m.held.way == COAST:
        return barrier, coast.report(m)[1]
    aside = c.look_ahead > 0.0 and m.held.way == PLANE and m.ground.barrier < 0.0
    return barrier, far_stop if aside or not m.now.near else stop  # far out, the frame moves


@kernel
def recertify(c: Constants, s: Site, old: Constants, m: Memory, terrain: Terrain) -> bool:
    if m.held.way == LAND:
        return land.recertify(s, m)
    if m.held.way == BRAKE and brake.recertify(c, m, terrain):
        return True
    if m.held.way == COAST and coast.recertify(c, old, m, terrain):
        return True
    return plane.recertify(c, old, m)


@kernel
def _mend_coast(c: Constants, m: Memory, terrain: Terrain) -> None:
    """Move the nominal command along the row of the coast's tightest point, until it is clear."""
    command = clipped(load(m.qp.nominal), load(c.box))
    for _ in range(_COAST_TRIES):
        clear, normal, demand, _slot = coast.certify(c, m, terrain, command, 0.0)
        if clear and _is_nearest(m, command, False):
            coast.hold(c, m, command, False)
        if dot(normal, normal) == 0.0 or demand > 2 * c.thrust:
            return
        command = onto_row(command, load(c.box), to_craft(m.now, normal), demand)
        if _has_nearer(m, command):
            return


@kernel
def _is_nearest(m: Memory, command: Vector, braked: bool) -> bool:
    """Whether no certified command so far is nearer to the nominal. If so, it becomes the best."""
    if _has_nearer(m, command):
        return False
    store(m.best.command, command)
    m.best.change, m.best.braked = norm(sub(command, load(m.qp.nominal))), braked
    return True


@kernel
def _has_nearer(m: Memory, command: Vector) -> bool:
    return m.best.way != NONE and m.best.change < norm(sub(command, load(m.qp.nominal)))
