"""Proposing to brake: one leg for the command, and then a hover."""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, scale, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety.certificate.check import Effort, check
from cbf_safety_filter.safety.certificate.estimate import Estimate, to_craft, to_frame
from cbf_safety_filter.safety.certificate.flying import advance
from cbf_safety_filter.safety.certificate.legs import add_command, begin
from cbf_safety_filter.safety.certificate.records import is_braking
from cbf_safety_filter.safety.certificate.reference import (
    Origin,
    free_shift,
    fresh_origin,
    held_origin,
    shifted_origin,
    unforced,
)
from cbf_safety_filter.safety.certificate.terminal import braking_law, end_in_hover
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.propose.workspace import Workspace, keep

_BISECTIONS = 8

# Whether a command is certified. If not: a constraint, normal · thrust ≥ demand, that should mend
# it, or a zero normal; and the slot of the plate that is in the way.
Verdict = tuple[bool, Vector, float, int]


@kernel
def brakes(
    c: Constants, s: Site, scene: Scene, m: Workspace, origin: Origin, command: Vector, mend: bool
) -> bool:
    """Whether ``m.trial`` is proved so. With ``mend``, a refusal tells of the tightest plate."""
    begin(origin, m.trial)
    m.scratch.slot = -1
    return (
        add_command(c, s, m.now, command, m.trial)
        and end_in_hover(c, s, m.trial)
        and check(c, s, scene, m.scratch, m.now, Effort(0.0, 0.0, mend), m.trial)
    )


@kernel
def offer_command(c: Constants, s: Site, scene: Scene, m: Workspace) -> Verdict:
    """The QP's command: from a reference that backs off, the estimate, or the held one."""
    command, (backs_off, origin) = load(m.qp.command), first_origin(c, m)
    verdict = True, ZERO, 0.0, -1
    if not brakes(c, s, scene, m, origin, command, True):
        verdict = _mended(c, m, origin, command)
        if not (
            (backs_off and brakes(c, s, scene, m, fresh_origin(c, m.now), command, False))
            or (is_braking(m.held) and brakes(c, s, scene, m, held_origin(m.held), command, False))
        ):
            return verdict
    keep(m, False)
    return True, ZERO, 0.0, -1


@kernel
def offer_braking(c: Constants, s: Site, scene: Scene, m: Workspace) -> None:
    """Braking itself, and then as far from it toward the QP's command as is certified."""
    backs_off, origin = first_origin(c, m)
    clear = can_brake(c, s, scene, m, origin)
    if backs_off and not clear:
        origin = fresh_origin(c, m.now)
        clear = can_brake(c, s, scene, m, origin)
    if not clear:
        if not is_braking(m.held):
            return
        origin = held_origin(m.held)
        resume_held(c, s, m)
    blend(c, s, scene, m, origin)


@kernel
def blend(c: Constants, s: Site, scene: Scene, m: Workspace, origin: Origin) -> None:
    """Bisect from the command of ``m.trial``, which is proved, toward the QP's."""
    wanted = load(m.qp.command)
    overwrite(m.stem, m.trial)
    for _ in range(0 if m.qp.failed else _BISECTIONS):
        good = load(m.stem.command)
        middle = nearest(c.thrust, along(good, sub(wanted, good), 0.5))
        if brakes(c, s, scene, m, origin, middle, False):
            overwrite(m.stem, m.trial)
        else:
            wanted = middle
    overwrite(m.trial, m.stem)
    keep(m, True)


@kernel
def resume_held(c: Constants, s: Site, m: Workspace) -> None:
    """Make ``m.trial`` the held certificate, a period on."""
    overwrite(m.trial, m.held)
    advance(c, s, m.now, m.trial)


@kernel
def can_brake(c: Constants, s: Site, scene: Scene, m: Workspace, origin: Origin) -> bool:
    command = braking_command(s.constants if origin.in_funnel else c, m.now, origin)
    return brakes(c, s, scene, m, origin, command, False)


@kernel
def braking_command(k: Constants, now: Estimate, origin: Origin) -> Vector:
    drift = unforced(k, now, origin.position, origin.velocity)
    return nearest(k.thrust, to_craft(now, sub(braking_law(k, origin.velocity), drift)))


@kernel
def first_origin(c: Constants, m: Workspace) -> tuple[bool, Origin]:
    """Whether it backs off. Beyond the free shift, that pays only if the craft stops soon."""
    if norm(load(m.barrier.back_off)) == 0.0:
        return False, fresh_origin(c, m.now)
    time = (norm(load(m.now.velocity)) + c.tube.velocity_noise / 2) / m.now.braking + c.period
    shift = c.spacing.back_off if c.tube.closing_rate * time < 1.0 else free_shift(c)
    return True, shifted_origin(c, m.now, load(m.barrier.back_off), shift)


@kernel
def _mended(c: Constants, m: Workspace, origin: Origin, command: Vector) -> Verdict:
    """The constraint of the speed limit, or of the plate that blocks the braking line."""
    thrust, scratch = to_frame(m.now, command), m.scratch
    net = along(thrust, unforced(c, m.now, origin.position, origin.velocity), 1.0)
    velocity = along(origin.velocity, net, c.period)
    speed, heading, normal = norm(velocity), unit(velocity), load(scratch.normal)
    if norm(origin.velocity) <= c.speed_limit < speed:
        excess = (speed - 0.999 * c.speed_limit) / c.period
        return False, scale(heading, -1.0), excess - dot(heading, thrust), -1
    if not (scratch.slot >= 0 and scratch.on_line and scratch.lacking < math.inf):
        return False, ZERO, 0.0, -1
    # How the tightest point moves with the thrust: L grows as v², and turns with v.
    length = norm(sub(load(m.trial.stop), load(m.trial.end.position)))
    lever = scratch.share * c.period * length / max(speed, 1e-300)
    row = along(scale(normal, c.period**2 / 2 + lever), heading, lever * dot(normal, heading))
    deficit = scratch.lacking + (c.row_standoff - c.path_standoff) / 2
    return False, unit(row), dot(unit(row), thrust) + deficit / norm(row), scratch.slot
