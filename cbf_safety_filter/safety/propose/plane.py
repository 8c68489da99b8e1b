"""Proposing to step aside: no legs, and a plane that the spinning body lies behind.

The plane is fixed in inertial space, so the spin does not matter, and neither does speed along it.
That leaves orbits and flybys alone.
"""

import math

from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    cross,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.check import Effort, check
from cbf_safety_filter.safety.certificate.estimate import to_craft
from cbf_safety_filter.safety.certificate.legs import add_command, begin
from cbf_safety_filter.safety.certificate.records import ASIDE, stage_of
from cbf_safety_filter.safety.certificate.reference import no_origin
from cbf_safety_filter.safety.certificate.terminal import (
    beyond,
    braking_beyond,
    end_in_plane,
    stopping_margin,
)
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import frame_forces, inertial_velocity
from cbf_safety_filter.safety.model.scene import Scene, is_behind_every_plane, support
from cbf_safety_filter.safety.model.stopping import least_acceleration
from cbf_safety_filter.safety.model.thrust_set import nearest_meeting
from cbf_safety_filter.safety.propose.constraints.rows import FULL
from cbf_safety_filter.safety.propose.workspace import Workspace, among_others, has_nearer, keep

_POLE = (0.0, 0.0, 1.0)
_ROUNDS = 14  # of the search for the best plane


@kernel
def offer_plane(c: Constants, s: Site, scene: Scene, m: Workspace) -> bool:
    """The nominal command, through the best plane's constraint. True if it passes unchanged."""
    if c.brakes_only or among_others(m):
        return False
    choose_plane(c, m)
    command = _through_plane(c, m)
    if has_nearer(m, command) or not steps_aside(c, s, scene, m, command):
        return False
    keep(m, False)
    return command == load(m.qp.command)


@kernel
def steps_aside(c: Constants, s: Site, scene: Scene, m: Workspace, command: Vector) -> bool:
    """Whether ``m.trial`` is proved so, with the chosen plane."""
    begin(no_origin(m.now), m.trial)
    return (
        add_command(c, s, m.now, command, m.trial)
        and end_in_plane(c, s, m.now, load(m.aim), 0.0, m.trial)
        and check(c, s, scene, m.scratch, m.now, Effort(0.0, 0.0, False), m.trial)
    )


@kernel
def choose_plane(c: Constants, m: Workspace) -> None:
    position, velocity = load(m.now.position), load(m.now.velocity)
    normal, guess = unit(position), load(m.held.normal) if stage_of(m.held) == ASIDE else ZERO
    if not (m.barrier.near and is_behind_every_plane(c, position)):
        normal = best_plane(c, position, inertial_velocity(c.spin, position, velocity), guess)
    height, speed = beyond(c, position, velocity, normal)
    store(m.aim, normal)
    m.aim_keep_out = stopping_margin(c, height, speed - c.far.velocity_noise)[1]


@kernel
def best_plane(c: Constants, position: Vector, velocity: Vector, guess: Vector) -> Vector:
    """The normal that leaves this inertial state most margin, as nearly as a short search finds."""
    speed, heading, braking = norm(velocity), unit(velocity), braking_beyond(c, c.far.count - 1)
    to_go = -dot(position, heading)
    miss = along(position, heading, to_go)
    over = scale(unit(along(_POLE, heading, -heading[2])), math.copysign(1.0, miss[2]))
    # Round a sphere, the best normal leans back from square to the velocity by this much.
    lean = -max(to_go, 0.0) / (norm(miss) + speed**2 / braking + 1e-300)
    best = unit(position)
    most = _margin(c, position, velocity, best)
    for normal in (guess, unit(along(unit(miss), heading, lean)), unit(along(over, heading, lean))):
        margin = _margin(c, position, velocity, normal)
        if margin > most and abs(dot(normal, normal) - 1.0) < 1e-9:
            best, most = unit(normal), margin

    # The margin falls sharply as the normal leans into the velocity, and slowly as it swings round.
    tilt, swing = min(0.4, math.sqrt(braking * c.radius) / speed), 0.4
    for _ in range(_ROUNDS):
        sideways = unit(cross(best, heading))
        best, most, tilt = _climb(c, position, velocity, best, most, cross(sideways, best), tilt)
        best, most, swing = _climb(c, position, velocity, best, most, sideways, swing)
        if most + 2 * (abs(tilt) + abs(swing)) * (norm(position) + c.radius) < 0.0:
            break  # hopeless
    return best


@kernel
def _climb(
    c: Constants,
    position: Vector,
    velocity: Vector,
    normal: Vector,
    most: float,
    direction: Vector,
    step: float,
) -> tuple[Vector, float, float]:
    """Turn the normal a step either way if that gives more margin, or else halve the step."""
    for signed in (step, -step):
        turned = unit(along(normal, direction, signed))
        margin = _margin(c, position, velocity, turned)
        if margin > most:
            return turned, margin, signed
    return normal, most, step / 2


@kernel
def _margin(c: Constants, position: Vector, inertial: Vector, normal: Vector) -> float:
    return stopping_margin(c, dot(normal, position) - support(c, normal), dot(normal, inertial))[0]


@kernel
def _through_plane(c: Constants, m: Workspace) -> Vector:
    """The command nearest to the nominal that meets the chosen plane's constraint."""
    normal, keep_out, now, spacing = load(m.aim), m.aim_keep_out, m.now, c.spacing
    position, velocity = load(now.position), load(now.velocity)
    height, speed = beyond(c, position, velocity, normal)
    gap = height - c.far.distances[keep_out] - c.far.position_noise - (c.row_standoff - c.standoff)
    closing, braking = c.far.velocity_noise - speed, braking_beyond(c, keep_out)
    least = least_acceleration(gap, closing, braking, spacing.horizon, spacing.decay)
    pull = -dot(normal, sub(load(now.drift), frame_forces(c.spin, position, velocity)))
    push = c.far.disturbances[keep_out]
    push -= (1 - spacing.share) * max(push - pull, 0.0)
    demand = min(least + push, FULL * c.thrust.inner)
    return nearest_meeting(c.thrust, load(m.qp.nominal), to_craft(now, normal), demand)
