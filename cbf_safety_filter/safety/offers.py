"""Asking each backup policy for a certificate, and keeping the one nearest to the nominal command.

Only ``keep`` writes ``m.best``, and only with what a policy has just certified or resumed.
"""

from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, scale, store, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup import brake, coast, funnel, plane
from cbf_safety_filter.safety.backup.certificate import BRAKE, COAST, FUNNEL, NONE, Verdict
from cbf_safety_filter.safety.backup.reference import (
    Origin,
    free_shift,
    fresh_origin,
    held_origin,
    shifted_origin,
)
from cbf_safety_filter.safety.constants import Constants, Site
from cbf_safety_filter.safety.constraints.plane import choose_plane, through_plane
from cbf_safety_filter.safety.estimate import to_craft
from cbf_safety_filter.safety.memory import Memory
from cbf_safety_filter.safety.scene import Scene
from cbf_safety_filter.safety.thrust_set import nearest, nearest_meeting

_BISECTIONS = 8
_COAST_TRIES = 4
_LIFT = 0.8  # share of a coast's spare thrust with which it may lift itself clear
_SPARE = 0.3  # standoffs that a coast must have to spare, to overrule the constraints


@kernel
def keep(m: Memory, braked: bool) -> None:
    """``m.trial`` becomes the best, unless that is nearer to the nominal command."""
    if not has_nearer(m, load(m.trial.command)):
        m.best, m.braked = m.trial, braked
        m.change = norm(sub(load(m.trial.command), load(m.qp.nominal)))


@kernel
def has_nearer(m: Memory, command: Vector) -> bool:
    return m.best.policy != NONE and m.change < norm(sub(command, load(m.qp.nominal)))


@kernel
def offer_plane(c: Constants, m: Memory) -> bool:
    """The nominal command, through the best plane's constraint. True if it passes unchanged."""
    if c.brakes_only or _among_others(m):
        return False
    choose_plane(c, m)
    command = through_plane(c, m)
    if has_nearer(m, command) or not plane.certify(
        c, m.now, load(m.aim), m.aim_keep_out, command, m.trial
    ):
        return False
    keep(m, False)
    return command == load(m.qp.command)


@kernel
def offer_brake(c: Constants, scene: Scene, m: Memory) -> Verdict:
    """The QP's command: from a reference that backs off, the estimate, or the held one."""
    command, search = load(m.qp.command), m.scratch.search
    backs_off, origin = first_origin(c, m)
    clear, normal, demand, slot = brake.certify(
        c, scene, search, m.now, origin, command, True, m.trial
    )
    clear = clear or (backs_off and _brakes(c, scene, m, fresh_origin(c, m.now), command))
    if not clear and m.held.policy == BRAKE:
        clear = _brakes(c, scene, m, held_origin(c, m.now, m.held), command)
    if clear:
        keep(m, False)
    return clear, normal, demand, slot


@kernel
def offer_coast(c: Constants, scene: Scene, m: Memory) -> bool:
    """The nominal command, if it leaves a coast with room to spare."""
    spare, command = _SPARE * c.standoff, nearest(c.thrust, load(m.qp.nominal))
    roomy = c.tube_count > 0 and m.now.clearance >= c.path_standoff + spare
    if not (roomy and _coasts(c, scene, m, command, spare)[0]):
        return False
    keep(m, False)
    return True


@kernel
def offer_bent_coast(c: Constants, scene: Scene, m: Memory) -> None:
    """The nominal command, moved away from its coast's tightest point until that is clear."""
    command = nearest(c.thrust, load(m.qp.nominal))
    for _ in range(_COAST_TRIES):
        clear, normal, demand, _slot = _coasts(c, scene, m, command, 0.0)
        if clear:
            keep(m, False)
        if dot(normal, normal) == 0.0 or demand > 2 * c.thrust.inner:
            return
        command = nearest_meeting(c.thrust, command, to_craft(m.now, normal), demand)
        if has_nearer(m, command):
            return


@kernel
def offer_braking(c: Constants, scene: Scene, m: Memory, blend: bool) -> None:
    """Braking itself. With ``blend``, as far from it toward the QP's command as is certified."""
    (backs_off, origin), wanted = first_origin(c, m), load(m.qp.command)
    clear = _brakes(c, scene, m, origin, brake.braking_command(c, m.now, origin))
    if backs_off and not clear:
        origin = fresh_origin(c, m.now)
        clear = _brakes(c, scene, m, origin, brake.braking_command(c, m.now, origin))
    if not clear:
        if m.held.policy != BRAKE:
            return
        origin = held_origin(c, m.now, m.held)
        brake.resume(c, m.now, m.held, m.trial)
    for _ in range(_BISECTIONS if blend else 0):
        middle = _halfway(c, m, wanted)
        if not _brakes(c, scene, m, origin, middle):
            wanted = middle
    keep(m, True)


@kernel
def offer_held_plane(c: Constants, m: Memory) -> None:
    store(m.aim, load(m.held.normal))
    m.aim_keep_out = m.held.keep_out
    plane.resume(c, m.now, m.held, m.trial)
    keep(m, True)


@kernel
def offer_held_coast(c: Constants, m: Memory) -> None:
    coast.resume(c, m.now, m.held, m.trial)
    keep(m, True)
    store(m.trial.normal, load(m.best.normal))  # a plane that was not kept is no guess


@kernel
def funnel_origin(s: Site, m: Memory) -> tuple[bool, Origin]:
    """Whether the craft can brake in the funnel, and the first origin from which it can."""
    c, origin = s.constants, fresh_origin(s.constants, m.now)
    if funnel.can_brake(s, m.now, origin):
        return True, origin
    if m.held.policy == NONE or s.inward > 0.0:
        origin = funnel.inward_origin(s, m.now)
        if funnel.can_brake(s, m.now, origin):
            return True, origin
    return m.held.policy == FUNNEL, held_origin(c, m.now, m.held)


@kernel
def offer_funnel(s: Site, m: Memory, blend: bool) -> None:
    """The QP's command, or else as ``offer_braking``."""
    c, wanted, (found, origin) = s.constants, load(m.qp.command), funnel_origin(s, m)
    if not found:
        return
    held = m.held.policy == FUNNEL
    if (
        funnel.certify(s, m.now, fresh_origin(c, m.now), wanted, m.trial)
        or (
            s.inward > 0.0
            and funnel.certify(s, m.now, funnel.inward_origin(s, m.now), wanted, m.trial)
        )
        or funnel.certify(
            s, m.now, held_origin(c, m.now, m.held) if held else origin, wanted, m.trial
        )
    ):
        keep(m, False)
        return
    funnel.resume(s, m.now, origin, m.trial)
    for _ in range(_BISECTIONS if blend else 0):
        middle = _halfway(c, m, wanted)
        if not funnel.certify(s, m.now, origin, middle, m.trial):
            wanted = middle
    keep(m, True)


@kernel
def first_origin(c: Constants, m: Memory) -> tuple[bool, Origin]:
    """Whether it backs off. Beyond the free shift, that pays only if the craft stops soon."""
    if norm(load(m.barrier.back_off)) == 0.0:
        return False, fresh_origin(c, m.now)
    time = (norm(load(m.now.velocity)) + c.tube.velocity_noise / 2) / m.now.braking + c.period
    shift = c.spacing.back_off if c.tube.closing_rate * time < 1.0 else free_shift(c)
    return True, shifted_origin(c, m.now, load(m.barrier.back_off), shift)


@kernel
def _coasts(c: Constants, scene: Scene, m: Memory, command: Vector, spare: float) -> Verdict:
    """With the held coast's lift, with none, or lifted from the plate that is then in the way."""
    lift, verdict = load(m.held.coast.lift), (False, ZERO, 0.0, -1)
    if _among_others(m):
        return verdict
    for attempt in range(0 if m.held.policy == COAST and norm(lift) > 0.0 else 1, 3):
        if attempt > 0:
            lift = scale(verdict[1], (attempt - 1) * _LIFT * c.tubes[0].spare)
        if attempt == 1 or norm(lift) > 0.0:
            latest = coast.certify(
                c, scene, m.scratch, m.now, m.held, command, lift, spare, m.trial
            )
            if latest[0]:
                return latest
            verdict = latest if norm(latest[1]) > 0.0 else verdict
    return verdict


@kernel
def _among_others(m: Memory) -> bool:
    """Only braking keeps clear of other craft, so nothing else is offered where it can serve."""
    return m.now.others.count > 0 and m.barrier.near


@kernel
def _brakes(c: Constants, scene: Scene, m: Memory, origin: Origin, command: Vector) -> bool:
    return brake.certify(c, scene, m.scratch.search, m.now, origin, command, False, m.trial)[0]


@kernel
def _halfway(c: Constants, m: Memory, wanted: Vector) -> Vector:
    """From the last command that was certified."""
    good = load(m.trial.command)
    return nearest(c.thrust, along(good, sub(wanted, good), 0.5))
