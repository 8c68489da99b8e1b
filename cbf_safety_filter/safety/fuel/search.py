"""The search for a cheap departure. It only guesses: ``backup.route`` checks each guess."""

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
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup import escape, route
from cbf_safety_filter.safety.backup.certificate import BRAKE, COAST, FUNNEL, PLANE, Certificate
from cbf_safety_filter.safety.backup.escape import Tariff
from cbf_safety_filter.safety.constants import Constants, Site
from cbf_safety_filter.safety.estimate import to_frame
from cbf_safety_filter.safety.fuel.tank import Tank
from cbf_safety_filter.safety.memory import Memory
from cbf_safety_filter.safety.motion import inertial_velocity, seen_later
from cbf_safety_filter.safety.scene import Scene, nearest_within

_LEANS = (0.4, 1.0, 2.5, 1e3)  # of a ray toward a pole, for each unit away from the surface
_USUAL = 4 + 2 * len(_LEANS)  # directions that a thorough search tries
_RING = 16  # and those that it adds if none of them is clear
_NORMALS = 5
_REFRESH = 16  # steps between thorough searches, while the last direction will do


@kernel
def find(
    c: Constants,
    s: Site,
    scene: Scene,
    tariff: Tariff,
    m: Memory,
    tank: Tank,
    first: Certificate,
    most: float,
) -> None:
    """Make ``tank.trial`` a route from the end of the command that ``first`` certifies.

    It is live if there is any. The search is thorough unless its first guess costs under ``most``.
    """
    search, trial = m.scratch.search, tank.trial
    work, search.work, trial.live = search.work, c.max_work, False
    for thorough in (False, True):
        if thorough or (tank.route.live and m.now.clock % _REFRESH != 0):
            if thorough or tank.route.count == 0 or first.policy == PLANE:
                _try_burns(c, tariff, m, tank, first, thorough)
            if first.policy in (BRAKE, COAST, FUNNEL) and (thorough or not trial.live):
                _try_legs(c, s, scene, tariff, m, tank, first, thorough)
            if trial.live and trial.cost <= most:
                break
    search.work = work


@kernel
def find_onward(
    c: Constants, s: Site, scene: Scene, tariff: Tariff, m: Memory, tank: Tank, in_site: bool
) -> None:
    """Also try the held route's own reference, straight on. Its tube must hold the truth."""
    k, last = s.constants if in_site else c, tank.route
    position, velocity = load(last.position), load(last.velocity)
    m.scratch.search.work = c.max_work
    route.begin(k, in_site, position, velocity, tank.draft)
    direction = unit(velocity) if norm(velocity) > 0.0 else load(last.direction)
    _try_ray(k, s, scene, tariff, m, tank, position, norm(velocity), direction)


@kernel
def find_burn_now(c: Constants, tariff: Tariff, m: Memory, tank: Tank) -> bool:
    """Hold a burn that begins in place of this step's command, if the tank covers one."""
    position, draft, least = load(m.now.position), tank.draft, tank.left
    heading = unit(inertial_velocity(c.spin, position, load(m.now.velocity)))
    for index in range(_NORMALS):
        normal = _normal(index, load(m.aim), position, heading)
        height, speed = escape.of_estimate(c, m.now, normal)
        route.begin(c, False, position, ZERO, draft)
        route.add_burn(c, tariff, normal, height, speed, draft)
        if draft.cost <= least:
            tank.route, least = draft, draft.cost
            tank.route.live = True
    return tank.route.live


@kernel
def _try_burns(
    c: Constants, tariff: Tariff, m: Memory, tank: Tank, first: Certificate, thorough: bool
) -> None:
    """From the estimate, with no legs."""
    now, draft, thrust = m.now, tank.draft, to_frame(m.now, load(first.command))
    position = load(now.position)
    heading = unit(inertial_velocity(c.spin, position, load(now.velocity)))
    for index in range(_NORMALS if thorough else 2):
        normal = _normal(index, load(tank.route.normal), position, heading)
        if index == 1 and first.policy == PLANE:
            normal = seen_later(c.spin, load(first.normal), -c.period)
        height, speed = escape.of_estimate(c, now, normal)
        height, speed = escape.after_thrust(c, height, speed, dot(normal, thrust))
        route.begin(c, False, position, ZERO, draft)
        route.add_burn(c, tariff, seen_later(c.spin, normal, c.period), height, speed, draft)
        _keep(tank)


@kernel
def _normal(index: int, guess: Vector, position: Vector, heading: Vector) -> Vector:
    if index == 0:
        return unit(guess)
    if index == 1:
        return 0.0, 0.0, math.copysign(1.0, position[2])
    return unit(along(unit(position), heading, (0.0, 0.6, 2.0)[index - 2]))


@kernel
def _try_legs(
    c: Constants,
    s: Site,
    scene: Scene,
    tariff: Tariff,
    m: Memory,
    tank: Tank,
    first: Certificate,
    thorough: bool,
) -> None:
    """The certificate's own path, and from where that ends a burn or a ray."""
    in_site, draft = first.policy == FUNNEL, tank.draft
    k, position, velocity = (
        s.constants if in_site else c,
        load(first.position),
        load(first.velocity),
    )
    route.begin(k, in_site, position, velocity, draft)
    if first.policy == COAST:
        position, velocity = route.add_coast(c, scene, tariff, first.coast, draft)
        if first.coast.end != BRAKE:
            tube, cost = c.tubes[first.coast.legs[first.coast.count - 1].tube].tube, draft.cost
            heading = unit(inertial_velocity(c.spin, position, velocity))
            for index in range(_NORMALS):
                normal, draft.cost = (
                    _normal(index, load(first.coast.normal), position, heading),
                    cost,
                )
                height, speed = escape.of_reference(c, tube, position, velocity, normal)
                route.add_burn(c, tariff, normal, height, speed, draft)
                _keep(tank)
            return
    if thorough and norm(velocity) > 0.0:
        _try_ray(k, s, scene, tariff, m, tank, position, norm(velocity), unit(velocity))
    stop = route.add_stop(k, tariff, position, velocity, draft)
    _try_ray(k, s, scene, tariff, m, tank, stop, 0.0, load(tank.route.direction))
    if not thorough:
        return
    away = load(s.axis)
    if not in_site:
        away = unit(nearest_within(scene, m.scratch.search, stop, m.now.nearest, math.inf)[1])
    above = along(load(s.position), away, s.level + 2 * c.standoff)  # well up a funnel
    for hopped in (False, True):
        for index in range(_USUAL + _RING):
            if index == _USUAL and tank.trial.live:
                break
            direction = _direction(index, stop, away, load(m.barrier.back_off))
            if in_site and index == 3:
                direction = unit(sub(above, stop))
            _try_ray(k, s, scene, tariff, m, tank, stop, 0.0, direction)
        if hopped or tank.trial.live or not in_site:
            return
        # A narrow funnel may face a cliff or another body, so leave it first.
        start, stop = (
            stop,
            route.add_hop(k, s, tariff, stop, along(above, away, k.tube.radius), draft),
        )
        if not route.is_clear(k, s, scene, m.scratch.search, tank.cleared, True, start, stop):
            return


@kernel
def _direction(index: int, start: Vector, away: Vector, back_off: Vector) -> Vector:
    """The swept body is thinnest along the spin axis, and Coriolis is free there."""
    pole = math.copysign(1.0, start[2])
    if index < 4:
        return unit((away, start, along(away, unit(start), 1.0), back_off)[index])
    if index < _USUAL:
        lean = _LEANS[(index - 4) % len(_LEANS)] * (pole if index < 4 + len(_LEANS) else -pole)
        return unit(along(away, (0.0, 0.0, 1.0), lean))
    across = unit(cross(away, (0.0, 0.0, 1.0) if abs(away[2]) < 0.9 else (1.0, 0.0, 0.0)))
    angle, lean = 2 * math.pi * index / _RING, 0.7 if index % 2 else 3.0
    aside = along(scale(across, math.cos(angle)), cross(away, across), math.sin(angle))
    return unit(along(away, aside, lean))


@kernel
def _try_ray(
    k: Constants,
    s: Site,
    scene: Scene,
    tariff: Tariff,
    m: Memory,
    tank: Tank,
    start: Vector,
    speed: float,
    direction: Vector,
) -> None:
    """To the plane that is square to it, and to that over the pole. The draft is left as it was."""
    draft, search = tank.draft, m.scratch.search
    count, cost = draft.count, draft.cost
    for normal in (direction, (0.0, 0.0, math.copysign(1.0, direction[2]))):
        end = route.add_ray(k, s, tariff, start, speed, direction, normal, draft)
        if _is_cheaper(tank) and route.is_clear(
            k, s, scene, search, tank.cleared, draft.in_site, start, end
        ):
            _keep(tank)
        draft.count, draft.cost = count, cost


@kernel
def _is_cheaper(tank: Tank) -> bool:
    return tank.draft.cost < (tank.trial.cost if tank.trial.live else math.inf)


@kernel
def _keep(tank: Tank) -> None:
    if _is_cheaper(tank):
        tank.trial = tank.draft
        tank.trial.live = True
