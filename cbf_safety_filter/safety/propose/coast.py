"""Proposing to coast: follow gravity past the body, until a hover or a plane holds.

Each leg has the drift of its middle plus a constant *lift*, so following it takes little more
thrust than that and the tube's feedback. The certificate's hint is the lift.
"""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, dot, load, norm, scale, store
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.check import Effort, check, clear_legs
from cbf_safety_filter.safety.certificate.estimate import to_craft, to_frame
from cbf_safety_filter.safety.certificate.legs import add_command, add_leg, begin
from cbf_safety_filter.safety.certificate.records import COASTING, stage_of
from cbf_safety_filter.safety.certificate.reference import fresh_origin
from cbf_safety_filter.safety.certificate.terminal import end_in_hover, end_in_plane
from cbf_safety_filter.safety.model.constants import AMPLE, Constants, Site
from cbf_safety_filter.safety.model.dynamics import (
    drift_at,
    held_for,
    inertial_velocity,
    seen_later,
)
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.thrust_set import nearest, nearest_meeting
from cbf_safety_filter.safety.propose.braking import Verdict
from cbf_safety_filter.safety.propose.plane import best_plane
from cbf_safety_filter.safety.propose.workspace import Workspace, among_others, has_nearer, keep

_MOST_LEGS = 128
_BENDS = 4
_LIFT = 0.8  # share of a coast's spare thrust with which it may lift itself clear
_SPARE = 0.3  # standoffs that a coast must have to spare, to overrule the constraints
_PLANE_WORK = 64  # the search for a plane costs about as much as this many nodes


@kernel
def offer_coast(c: Constants, s: Site, scene: Scene, m: Workspace) -> bool:
    """The nominal command, if it leaves a coast with clearance to spare."""
    spare, command = _SPARE * c.standoff, nearest(c.thrust, load(m.qp.nominal))
    if m.now.clearance >= c.path_standoff + spare and _coasts(c, s, scene, m, command, spare)[0]:
        keep(m, False)
        return True
    return False


@kernel
def offer_bent_coast(c: Constants, s: Site, scene: Scene, m: Workspace) -> None:
    """The nominal command, moved away from its coast's tightest point until that is clear."""
    command = nearest(c.thrust, load(m.qp.nominal))
    for _ in range(_BENDS):
        clear, normal, lacking, _slot = _coasts(c, s, scene, m, command, 0.0)
        if clear:
            keep(m, False)
        if dot(normal, normal) > 0.0:
            store(m.swerve, normal)
        demand = dot(normal, to_frame(m.now, command)) + lacking
        if dot(normal, normal) == 0.0 or demand > 2 * c.thrust.inner:
            return
        command = nearest_meeting(c.thrust, command, to_craft(m.now, normal), demand)
        if has_nearer(m, command):
            return


@kernel
def coast_on(
    c: Constants, s: Site, scene: Scene, m: Workspace, lift: Vector, spare: float
) -> Verdict:
    """Add legs to ``m.trial`` until it is proved, with ``spare`` metres to spare, or is blocked.

    A coast that has any to spare must also last for ``look_ahead``. The verdict says how much more
    thrust, and in which direction, should clear the leg that was blocked.
    """
    trial, most = m.trial, clamp(m.now.clearance, c.standoff, AMPLE * c.standoff)
    drift = drift_at(c, scene, load(trial.end.position), load(trial.end.velocity))
    # Ends are dear to try, so a coast that is being flown looks for none before its last.
    earliest = m.now.clock + (c.look_ahead / c.period if spare > 0.0 else 2.0)
    if stage_of(m.held) == COASTING:
        earliest = max(earliest, m.held.end.clock)
    store(trial.hint, lift)
    for _ in range(_MOST_LEGS if 0 <= trial.tube < c.tube_count else 0):
        effort = Effort(spare, min(most, trial.margin + c.standoff), True)
        if not clear_legs(c, s, scene, m.scratch, effort, trial):
            return _mended(c, m)
        if trial.count > 0 and trial.end.clock >= earliest and _ends(c, s, scene, m, spare):
            return True, ZERO, 0.0, -1
        position, velocity = load(trial.end.position), load(trial.end.velocity)
        left = c.tubes[trial.tube].spare - norm(lift)
        periods = _periods(c, position, velocity, drift, left, trial.end.clock)
        middle = held_for(position, velocity, along(drift, lift, 1.0), periods * c.period / 2)
        drift = drift_at(c, scene, middle[0], middle[1])
        if not add_leg(c, s, scene, along(drift, lift, 1.0), periods, False, trial):
            break
    return False, ZERO, 0.0, -1


@kernel
def _coasts(
    c: Constants, s: Site, scene: Scene, m: Workspace, command: Vector, spare: float
) -> Verdict:
    """With the held coast's lift, with none, or lifted from the plate that is then in the way."""
    lift, verdict = load(m.held.hint), (False, ZERO, 0.0, -1)
    if c.brakes_only or m.now.inside or among_others(m):
        return verdict
    for attempt in range(0 if stage_of(m.held) == COASTING else 1, 3):
        if attempt > 0:
            lift = scale(verdict[1], (attempt - 1) * _LIFT * c.tubes[0].spare)
        begin(fresh_origin(c, m.now), m.trial)
        if (attempt == 1 or norm(lift) > 0.0) and add_command(c, s, m.now, command, m.trial):
            latest = coast_on(c, s, scene, m, lift, spare)
            if latest[0]:
                return latest
            verdict = latest if norm(latest[1]) > 0.0 else verdict
    return verdict


@kernel
def _periods(
    c: Constants, position: Vector, velocity: Vector, drift: Vector, thrust: float, clock: float
) -> float:
    """A leg's length. Legs end on multiples of a power of two, so the next plan shares them."""
    bulge = max(c.standoff, 0.02 * (norm(position) - c.radius))
    change = c.slope * norm(velocity) + 2 * abs(c.spin) * norm(drift)
    longest = min(math.sqrt(bulge / norm(drift)), thrust / change)
    longest = min(longest, max(2 * c.look_ahead, 0.2 * norm(position) / norm(velocity)))
    periods = 1.0
    while 2 * periods * c.period <= longest and periods < 1e9:
        periods *= 2
    return periods - clock % periods


@kernel
def _ends(c: Constants, s: Site, scene: Scene, m: Workspace, spare: float) -> bool:
    trial, effort = m.trial, Effort(spare, c.standoff, False)
    position = load(trial.end.position)
    inertial, ended = inertial_velocity(c.spin, position, load(trial.end.velocity)), False
    if c.tide.rate == 0.0 and dot(position, inertial) >= 0.0:  # inbound, a later leg is better
        m.scratch.search.work -= _PLANE_WORK
        ended = end_in_plane(c, s, m.now, best_plane(c, position, inertial, ZERO), spare, trial)
    ended = ended or end_in_hover(c, s, trial)
    return ended and check(c, s, scene, m.scratch, m.now, effort, trial)


@kernel
def _mended(c: Constants, m: Workspace) -> Verdict:
    trial, scratch = m.trial, m.scratch
    if not (scratch.slot >= 0 and scratch.lacking < math.inf):
        return False, ZERO, 0.0, -1
    ahead = trial.frontier.clock - m.now.clock + scratch.share * trial.legs[trial.cleared].periods
    wait, lacking = ahead * c.period, scratch.lacking + c.row_standoff - c.path_standoff
    normal = seen_later(c.spin, load(scratch.normal), -wait)
    return False, normal, lacking / c.period / max(wait, c.period / 2), scratch.slot
