"""What a step tells of itself: its mode, its faults and its figures. Nothing here changes it."""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, load, norm
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import to_frame
from cbf_safety_filter.safety.certificate.funnel import inside_by
from cbf_safety_filter.safety.certificate.records import (
    ASIDE,
    COASTING,
    ESCAPE,
    GONE,
    WAITING,
    is_braking,
    is_landing,
    stage_of,
)
from cbf_safety_filter.safety.certificate.terminal import beyond, braking_beyond, stop_from
from cbf_safety_filter.safety.data import FLOWN, SHORT, Flight, Frame
from cbf_safety_filter.safety.model.bounds.twin import MAX_TILT
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import held_for
from cbf_safety_filter.safety.model.levels import USUAL
from cbf_safety_filter.safety.model.stopping import stopping_length
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.tank import is_covered

PASS, SATURATED, FILTERED, BRAKED, RECOVERY, INSIDE = range(6)  # as ``Mode`` has them
# The faults, as flags. With any of these the step is not certified:
UNBACKED, TILTED, SILENT, TOO_FAST, TOO_CLOSE, TANK_SHORT, NO_DEPARTURE, UNCOVERED = (
    1 << bit for bit in range(8)
)
UNCERTIFYING = (1 << 8) - 1
# These only tell why the command is as it is:
DEPARTING, QUIET, SPENT, SOLVER_FAILED, DROPPED, NOT_PASSIVE = (1 << bit for bit in range(8, 14))
_TILTED = math.tan(MAX_TILT / 2) ** 2


@kernel
def mode_of(c: Constants, frame: Frame) -> int:
    m, tank = frame.work, frame.tank
    command, nominal = load(m.qp.command), load(m.qp.nominal)
    if not m.best.proved:
        return INSIDE if m.now.inside else RECOVERY
    unhindered = tank.verdict == FLOWN and tank.stage == GONE and not tank.requested
    if frame.quiet or (m.braked and not (unhindered and nominal == ZERO)):
        return BRAKED
    if m.qp.count > 0 or command != nearest(c.thrust, nominal):
        return FILTERED
    return PASS if command == nominal else SATURATED


@kernel
def faults_of(c: Constants, flight: Flight, frame: Frame) -> int:
    m, tank, faults = frame.work, frame.tank, _left_out(c, flight, frame)
    if not m.best.proved:
        faults |= UNBACKED
    if frame.dropped:
        faults |= DROPPED
    if tank.verdict == FLOWN:
        return faults | DEPARTING | (0 if is_covered(m, tank) else UNCOVERED)
    if not is_covered(m, tank):
        faults |= TANK_SHORT if tank.verdict == SHORT else NO_DEPARTURE
    if frame.quiet:
        faults |= QUIET
    if m.lacking_time > 0.0:
        faults |= NOT_PASSIVE
    if m.scratch.search.work < 0 or m.scratch.search.rough:
        return faults | SPENT
    return faults | SOLVER_FAILED if m.qp.failed else faults


@kernel
def margin_and_stop(c: Constants, s: Site, frame: Frame) -> tuple[float, Vector]:
    """The result's ``barrier`` and ``stop``."""
    m, best, barrier = frame.work, frame.work.best, frame.work.barrier.value
    position, velocity, stop = load(m.now.position), load(m.now.velocity), load(best.stop)
    if frame.tank.verdict == FLOWN:
        return 0.0, load(best.start.position) if frame.tank.stage == WAITING else position
    if is_landing(best):
        return max(inside_by(s, stop), barrier, 0.0), stop
    if c.tide.rate > 0.0 and (best.terminal == ESCAPE if best.proved else not m.barrier.near):
        return 0.0 if best.proved else barrier, position  # a drift does not end
    height, speed = beyond(c, position, velocity, load(m.aim))
    length = stopping_length(-speed, braking_beyond(c, m.aim_keep_out), 0.0)
    planes = not (c.brakes_only or c.tide.rate > 0.0)
    far = height - c.far.distances[m.aim_keep_out] - length if planes else -math.inf
    near, aside = m.barrier.near or c.brakes_only, stage_of(best) == ASIDE
    if best.proved:  # a reference may have backed off, so its margin is not all the craft's
        own = 0.0 if aside else min(best.margin, max(m.now.clearance - c.standoff, 0.0))
        barrier = max(barrier, far, own)
    elif not near or far >= 0.0 > barrier:
        barrier = max(barrier, far)
    if stage_of(best) == COASTING or (near and is_braking(best)):
        return barrier, stop
    if not near or (aside and m.barrier.value < 0.0):
        # Where thrust would end the approach, leaving out motion along the plane.
        return barrier, along(position, load(m.aim), -min(length, norm(position)))
    net = along(to_frame(m.now, load(m.qp.command)), load(m.now.drift), 1.0)
    position, velocity = held_for(position, velocity, net, c.period)
    return barrier, stop_from(c, position, velocity)


@kernel
def _left_out(c: Constants, flight: Flight, frame: Frame) -> int:
    """What a certificate does not cover: a tilt, and other craft that it is not apart from."""
    others, best, inputs = frame.work.now.others, frame.work.best, flight.inputs
    upright, inverted = inputs[9] ** 2 + inputs[10] ** 2, inputs[11] ** 2 + inputs[12] ** 2
    if c.thrust.planar and min(upright, inverted) > _TILTED * max(upright, inverted):
        return TILTED
    if others.silent:
        return SILENT
    if others.count == 0 or not best.proved:
        return 0
    if c.level != USUAL or not is_braking(best):
        return TOO_FAST
    return 0 if best.apart == others.count else TOO_CLOSE
