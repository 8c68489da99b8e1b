"""The order in which commands are proposed. The search ends at the first that is good enough."""

from cbf_safety_filter.body.vectors import Vector, dot, load, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.check import Effort, check
from cbf_safety_filter.safety.certificate.legs import begin
from cbf_safety_filter.safety.certificate.records import (
    ASIDE,
    COASTING,
    HOVERING,
    is_braking,
    stage_of,
)
from cbf_safety_filter.safety.certificate.reference import carried_origin, fresh_origin
from cbf_safety_filter.safety.certificate.terminal import end_in_hover
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.propose import braking, coast, parting, plane
from cbf_safety_filter.safety.propose.constraints import look_ahead, plates
from cbf_safety_filter.safety.propose.constraints.back_off import choose_back_off
from cbf_safety_filter.safety.propose.constraints.others import (
    back_off_from_others,
    offer_rows_apart,
)
from cbf_safety_filter.safety.propose.constraints.rows import (
    FULL,
    MET,
    MOVED,
    NEEDS_SOLVER,
    ROUNDS,
    offer_row,
    solved,
)
from cbf_safety_filter.safety.propose.workspace import Workspace, has_nearer, keep

_PRESSING = 0.1  # of the thrust: a planner that pushes this hard at a constraint is not coasting


@kernel
def offer_commands(c: Constants, s: Site, scene: Scene, m: Workspace) -> None:
    """Those whose certificates keep the standoff."""
    if c.tide.rate == 0.0 and plane.offer_plane(c, s, scene, m):
        return
    look_ahead.measure_line(c, scene, m)
    choose_back_off(c, scene, m)
    back_off_from_others(c, m)
    too_late = look_ahead.line_is_blocked(m) and not is_braking(m.held)
    if m.now.inside or too_late or not m.barrier.near or not _constrain(c, s, scene, m):
        _fall_back(c, s, scene, m)
    if c.tide.rate > 0.0:
        parting.offer_parting(c, s, scene, m)


@kernel
def renew(c: Constants, old: Constants, s: Site, scene: Scene, m: Workspace, last: Vector) -> bool:
    """Whether ``m.trial`` is proved in the held certificate's place, under new constants.

    It goes on from the held reference, or else certifies the ``last`` command afresh.
    """
    held, trial = m.held, m.trial
    begin(carried_origin(c, old, s, held), trial)
    if stage_of(held) == COASTING and coast.coast_on(c, s, scene, m, load(held.hint), 0.0)[0]:
        return True
    hovers = stage_of(held) == HOVERING and end_in_hover(c, s, trial)
    if hovers and check(c, s, scene, m.scratch, m.now, Effort(0.0, 0.0, False), trial):
        return True
    origin = fresh_origin(s.constants, m.now) if held.in_funnel else braking.first_origin(c, m)[1]
    plane.choose_plane(c, m)
    aside = not held.in_funnel and plane.steps_aside(c, s, scene, m, last)
    if aside or braking.brakes(c, s, scene, m, origin, last, False):
        return True
    return c.tide.rate > 0.0 and parting.parts(c, s, scene, m, last, True)


@kernel
def _constrain(c: Constants, s: Site, scene: Scene, m: Workspace) -> bool:
    """Move the command until it meets every constraint and is certified. False if it is not."""
    if m.barrier.fast:
        outcome = look_ahead.offer_rows_ahead(c, scene, m)
        if outcome != MET and _needs_less_change(c, s, scene, m):
            return True
    else:
        plates.aim_rows(c, scene, m)
        outcome = plates.offer_likely_rows(c, scene, m)
    if solved(c, m.qp, outcome) == NEEDS_SOLVER:
        return False
    for _ in range(ROUNDS):
        outcome = MET if m.barrier.fast else plates.offer_worst_row(c, scene, m)
        if outcome == MET:
            outcome = offer_rows_apart(c, m)
        if outcome == MET:
            clear, normal, demand, slot = braking.offer_command(c, s, scene, m)
            if clear or (m.barrier.fast and m.qp.count == 0 and coast.offer_coast(c, s, scene, m)):
                return True
            if dot(normal, normal) > 0.0:
                outcome = offer_row(c, m, normal, min(demand, FULL * c.thrust.inner), slot)
        if solved(c, m.qp, outcome) != MOVED:
            break
    return False


@kernel
def _needs_less_change(c: Constants, s: Site, scene: Scene, m: Workspace) -> bool:
    """Whether a plane or a coast does better than the constraints, which only know braking."""
    wanted, moved = nearest(c.thrust, load(m.qp.nominal)), load(m.qp.command)
    if -dot(wanted, unit(sub(moved, wanted))) <= _PRESSING * c.thrust.inner:
        coast.offer_coast(c, s, scene, m)
    return has_nearer(m, moved)


@kernel
def _fall_back(c: Constants, s: Site, scene: Scene, m: Workspace) -> None:
    hopeless = m.now.inside or look_ahead.line_is_blocked(m) or not m.barrier.near
    if is_braking(m.held) or not hopeless:
        braking.offer_braking(c, s, scene, m)
    if not is_braking(m.best):
        coast.offer_bent_coast(c, s, scene, m)
    if stage_of(m.held) == COASTING:
        braking.resume_held(c, s, m)
        keep(m, True)
    if stage_of(m.held) == ASIDE and not m.best.proved:  # the step will fly that plane
        store(m.aim, load(m.held.normal))
        m.aim_keep_out = m.held.keep_out
