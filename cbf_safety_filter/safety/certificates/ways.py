"""The one place that names every way out, and the order in which they are tried.

Each way out is a file with the same verbs:

    certify      whether a command leaves this way out
    hold         write that way out into ``m.best``
    still_holds  whether the estimate is where the held certificate promised
    fall_back    a certified command with no solver: at worst, the held certificate's own
    report       the barrier, and where the way out ends
    recertify    whether the last step is certified under new constants
"""

from cbf_safety_filter.body.vectors import Vector, load, norm, store, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificates import brake, plane
from cbf_safety_filter.safety.certificates.reference import Verdict, fresh_origin, held_origin
from cbf_safety_filter.safety.records import BRAKE, NONE, PLANE, Constants, Memory, Terrain


@kernel
def still_holds(c: Constants, m: Memory) -> bool:
    if m.held.way == BRAKE:
        return brake.still_holds(c, m)
    return m.held.way == PLANE and plane.still_holds(c, m)


@kernel
def pass_without_rows(c: Constants, m: Memory) -> bool:
    """Try the ways out that need no row of a plate. True if one leaves the command as it is."""
    command = plane.propose(c, m)
    if plane.certify(c, m, command) and _is_nearest(m, command, False):
        plane.hold(c, m)
        return command == load(m.qp.command)
    return False


@kernel
def certify(c: Constants, m: Memory, terrain: Terrain) -> Verdict:
    """Certify the QP's command, or give a row that should mend it."""
    command, origin = load(m.qp.command), fresh_origin(m.now)
    clear, normal, demand, slot = brake.certify(c, m, terrain, origin, command)
    if not clear and m.held.way == BRAKE:
        origin = held_origin(c, m)
        clear = brake.certify(c, m, terrain, origin, command)[0]
    if clear and _is_nearest(m, command, False):
        brake.hold(c, m, origin, command)
    return clear, normal, demand, slot


@kernel
def fall_back(c: Constants, m: Memory, terrain: Terrain, blend: bool) -> None:
    if m.held.way == BRAKE or (m.now.near and not m.ground.inside):
        found, origin, command = brake.fall_back(c, m, terrain, blend)
        if found and _is_nearest(m, command, True):
            brake.hold(c, m, origin, command)
    if m.best.way == NONE and m.held.way == PLANE and _is_nearest(m, plane.fall_back(c, m), True):
        plane.hold(c, m)


@kernel
def report(c: Constants, m: Memory) -> tuple[float, Vector]:
    barrier, stop = brake.report(c, m)
    far, far_stop = plane.report(c, m)
    if far >= 0.0 and (barrier < 0.0 or not m.now.near):
        barrier = far
    # Far out, the frame's own motion would swamp a straight path.
    return barrier, stop if m.now.near else far_stop


@kernel
def recertify(c: Constants, m: Memory, terrain: Terrain, no_weaker: bool) -> bool:
    """``no_weaker`` says that the plane's braking has not fallen, nor the standoff grown."""
    if m.held.way == PLANE and no_weaker:
        return True
    if m.held.way == BRAKE and brake.recertify(c, m, terrain):
        return True
    if not plane.recertify(c, m):
        return False
    plane.hold(c, m)
    m.held = m.best
    return True


@kernel
def _is_nearest(m: Memory, command: Vector, braked: bool) -> bool:
    """Whether no certified command so far is nearer to the nominal. If so, it becomes the best."""
    change = norm(sub(command, load(m.qp.nominal)))
    if m.best.way != NONE and m.best.change < change:
        return False
    store(m.best.command, command)
    m.best.change, m.best.braked = change, braked
    return True
