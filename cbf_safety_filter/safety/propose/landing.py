"""Proposing to brake in a landing site's funnel, and the climb out of it."""

import math

from cbf_safety_filter.body.vectors import Vector, along, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import Estimate, to_craft, to_frame
from cbf_safety_filter.safety.certificate.funnel import height_of
from cbf_safety_filter.safety.certificate.records import is_landing
from cbf_safety_filter.safety.certificate.reference import (
    Origin,
    fresh_origin,
    held_origin,
    shifted_origin,
)
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.propose.braking import blend, brakes, can_brake, resume_held
from cbf_safety_filter.safety.propose.constraints.funnel import offer_worst_funnel_row, plunges
from cbf_safety_filter.safety.propose.constraints.rows import MOVED, ROUNDS, clear_rows, solved
from cbf_safety_filter.safety.propose.workspace import Workspace, aim_at, keep


@kernel
def offer_landing(c: Constants, s: Site, scene: Scene, m: Workspace, leaving: bool) -> bool:
    """The nominal command or, if the craft is ``leaving``, the climb.

    False where a certificate that keeps the standoff may do better.
    """
    fresh, origin = _first_origin(c, s, scene, m)
    if not (fresh or is_landing(m.held)):
        return False
    store(m.planned, load(m.qp.nominal))
    if leaving:
        aim_at(c, m, climb_command(s, m))
    for _ in range(ROUNDS):
        if solved(c, m.qp, offer_worst_funnel_row(s, m)) != MOVED:
            break
    command, last = load(m.qp.command), held_origin(m.held) if is_landing(m.held) else origin
    if (
        brakes(c, s, scene, m, fresh_origin(s.constants, m.now), command, False)
        or (s.inward > 0.0 and brakes(c, s, scene, m, _inward_origin(s, m.now), command, False))
        or brakes(c, s, scene, m, last, command, False)
    ):
        keep(m, False)
    else:
        if not (fresh and can_brake(c, s, scene, m, origin)):
            resume_held(c, s, m)
        blend(c, s, scene, m, origin)
    aim_at(c, m, load(m.planned))
    clear_rows(m.qp)
    wanted = load(m.best.command) == load(m.qp.command) or plunges(s, m)
    if leaving:
        m.change = math.inf  # any other certificate ends the wave-off
    return m.now.clearance < c.standoff or (wanted and not leaving)


@kernel
def climb_command(s: Site, m: Workspace) -> Vector:
    """Toward the axis and up it. The planner may add thrust along the axis, and no other."""
    k, position, axis = s.constants, load(m.now.position), load(s.axis)
    goal = along(load(s.position), axis, height_of(s, position) + k.standoff)
    lacking = sub(scale(unit(sub(goal, position)), s.climb), load(m.now.velocity))
    thrust = sub(scale(lacking, 1 / k.spacing.horizon), load(m.now.drift))
    thrust = scale(thrust, min(1.0, k.thrust.outer / max(norm(thrust), 1e-300)))
    extra = max(dot(sub(to_frame(m.now, load(m.qp.command)), thrust), axis), 0.0)
    return nearest(k.thrust, to_craft(m.now, along(thrust, axis, extra)))


@kernel
def _first_origin(c: Constants, s: Site, scene: Scene, m: Workspace) -> tuple[bool, Origin]:
    """Whether the craft can brake in the funnel from a fresh origin; and that, or the held one."""
    origin = fresh_origin(s.constants, m.now)
    if can_brake(c, s, scene, m, origin):
        return True, origin
    if not m.held.proved or s.inward > 0.0:
        origin = _inward_origin(s, m.now)
        if can_brake(c, s, scene, m, origin):
            return True, origin
    return False, held_origin(m.held)


@kernel
def _inward_origin(s: Site, now: Estimate) -> Origin:
    """Nearer the axis than the estimate, which may be too near a wall for a reference."""
    position = load(now.position)
    aside = along(sub(position, load(s.position)), load(s.axis), -height_of(s, position))
    return shifted_origin(s.constants, now, scale(aside, -1.0), norm(aside))
