"""Proposing a departure: go on from a certificate, climb a ray, and burn to escape.

The cheapest that is proved is kept in ``m.cheapest``. A certificate's hint is its ray's direction.
"""

import math

from cbf_safety_filter.body.vectors import Vector, along, cross, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety.certificate.check import Effort, check
from cbf_safety_filter.safety.certificate.legs import add_command, add_stop, begin
from cbf_safety_filter.safety.certificate.records import ASIDE, HOVER, Certificate, stage_of
from cbf_safety_filter.safety.certificate.reference import Origin, no_origin
from cbf_safety_filter.safety.certificate.terminal import end_in_escape
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import inertial_velocity, seen_later
from cbf_safety_filter.safety.model.scene import Scene, nearest_within
from cbf_safety_filter.safety.propose.parting import PAUSE, find_parting
from cbf_safety_filter.safety.propose.ray import add_hop, add_ray, clear_ray
from cbf_safety_filter.safety.propose.workspace import Workspace

NORMALS = 5  # that are tried for a burn
_LEANS = (0.4, 1.0, 2.5, 1e3)  # of a ray toward a pole, for each unit away from the surface
_USUAL = 4 + 2 * len(_LEANS)  # directions that a thorough search tries
_RING = 16  # and those that it adds if none of them is clear
_REFRESH = 16  # steps between thorough searches, while the last direction will do


@kernel
def find_departure(
    c: Constants,
    s: Site,
    scene: Scene,
    m: Workspace,
    first: Certificate,
    command: Vector,
    most: float,
) -> None:
    """One that follows the ``command``. If ``first`` is proved, it is that command's certificate.

    The search is thorough unless its first guess costs under ``most``.
    """
    search, aside = m.scratch.search, stage_of(first) == ASIDE
    work, search.work, m.cheapest.proved = search.work, c.max_work, False
    patient = m.departure.proved and m.now.clock < m.fruitless_until and most > -math.inf
    for thorough in (False, True):
        if thorough and patient:
            break
        if thorough or patient or (m.departure.proved and m.now.clock % _REFRESH != 0):
            if thorough or aside or m.departure.count == 0:
                _try_burns(c, s, scene, m, first, command, thorough)
            if first.proved and not aside and (thorough or not m.cheapest.proved):
                overwrite(m.stem, first)
                _try_legs(c, s, scene, m, thorough)
            if m.cheapest.proved and m.cheapest.cost <= most:
                break
            if thorough and c.tide.rate > 0.0:
                m.fruitless_until = m.now.clock + PAUSE
    search.work = work


@kernel
def find_onward(c: Constants, s: Site, scene: Scene, m: Workspace, origin: Origin) -> None:
    """Also try the held departure's own reference, straight on."""
    begin(origin, m.stem)
    m.scratch.search.work = c.max_work
    direction = unit(origin.velocity) if norm(origin.velocity) > 0.0 else load(m.departure.hint)
    _try_ray(c, s, scene, m, direction)


@kernel
def find_burn(c: Constants, s: Site, scene: Scene, m: Workspace, guess: Vector, count: int) -> None:
    """One that begins in place of this step's command: along ``guess``, or ``count`` - 1 others."""
    m.cheapest.proved = False
    begin(no_origin(m.now), m.stem)
    _try_normals(c, s, scene, m, guess, count)


@kernel
def _try_burns(
    c: Constants,
    s: Site,
    scene: Scene,
    m: Workspace,
    first: Certificate,
    command: Vector,
    thorough: bool,
) -> None:
    """From the estimate, with no legs."""
    begin(no_origin(m.now), m.stem)
    if add_command(c, s, m.now, command, m.stem):
        _try_normals(c, s, scene, m, load(m.departure.normal), NORMALS if thorough else 2)
        if stage_of(first) == ASIDE:
            _try_normals(c, s, scene, m, seen_later(c.spin, load(first.normal), -c.period), 1)


@kernel
def _try_normals(
    c: Constants, s: Site, scene: Scene, m: Workspace, guess: Vector, count: int
) -> None:
    """Burns from the stem's end: along the guess, over the pole, and three ways out."""
    overwrite(m.trial, m.stem)
    if c.tide.rate > 0.0:
        find_parting(c, s, scene, m, True, count == NORMALS)
        return
    position = load(m.stem.end.position)
    heading = unit(inertial_velocity(c.spin, position, load(m.stem.end.velocity)))
    for index in range(count):
        normal = unit(guess) if index == 0 else (0.0, 0.0, math.copysign(1.0, position[2]))
        if index > 1:
            normal = unit(along(unit(position), heading, (0.0, 0.6, 2.0)[index - 2]))
        if _is_cheaper(c, s, m, normal):
            _keep(c, s, scene, m)


@kernel
def _try_legs(c: Constants, s: Site, scene: Scene, m: Workspace, thorough: bool) -> None:
    """The stem is a certificate with a reference. From where that ends, a burn or a ray."""
    stem, velocity = m.stem, load(m.stem.end.velocity)
    if stem.terminal != HOVER:
        _try_normals(c, s, scene, m, load(stem.normal), NORMALS)
        return
    if c.tide.rate > 0.0 and m.cheapest.proved:  # a ray is only for a place that no burn leaves
        return
    if thorough and norm(velocity) > 0.0 and c.tide.rate == 0.0:
        _try_ray(c, s, scene, m, unit(velocity))
    if not add_stop(c, s, stem):
        return
    _try_ray(c, s, scene, m, unit(load(m.departure.hint)), thorough)
    if not thorough:
        return
    away = load(s.axis)
    if not stem.in_funnel:
        stop = load(stem.end.position)
        away = unit(nearest_within(scene, m.scratch.search, stop, m.now.nearest, math.inf)[1])
    above = along(load(s.position), away, s.level + 2 * c.standoff)  # well up a funnel
    for hopped in (False, True):
        stop = load(stem.end.position)
        for index in range(_USUAL + _RING):
            if m.cheapest.proved and index == _USUAL:
                break
            if c.tide.rate > 0.0 and (m.cheapest.proved or index == 4):
                break
            last = sub(above, stop) if stem.in_funnel else load(m.barrier.back_off)
            _try_ray(c, s, scene, m, _direction(index, stop, away, last))
        if hopped or m.cheapest.proved or not stem.in_funnel:
            return
        # A narrow funnel may face a cliff or another body, so leave it first.
        overwrite(m.trial, stem)
        goal = along(above, away, s.constants.tube.radius)
        if not (add_hop(c, s, scene, m, goal) and clear_ray(c, s, scene, m)):
            return
        overwrite(m.stem, m.trial)


@kernel
def _direction(index: int, start: Vector, away: Vector, last: Vector) -> Vector:
    """The swept body is thinnest along the spin axis, and Coriolis is free there."""
    pole = math.copysign(1.0, start[2])
    if index < 4:
        return unit((away, start, along(away, unit(start), 1.0), last)[index])
    if index < _USUAL:
        lean = _LEANS[(index - 4) % len(_LEANS)] * (pole if index < 4 + len(_LEANS) else -pole)
        return unit(along(away, (0.0, 0.0, 1.0), lean))
    across = unit(cross(away, (0.0, 0.0, 1.0) if abs(away[2]) < 0.9 else (1.0, 0.0, 0.0)))
    angle, lean = 2 * math.pi * index / _RING, 0.7 if index % 2 else 3.0
    aside = along(scale(across, math.cos(angle)), cross(away, across), math.sin(angle))
    return unit(along(away, aside, lean))


@kernel
def _try_ray(
    c: Constants, s: Site, scene: Scene, m: Workspace, direction: Vector, thorough: bool = True
) -> None:
    """From the stem's end, to the plane that is square to it, and to that over the pole."""
    if c.tide.rate > 0.0:
        _climb_and_part(c, s, scene, m, direction, thorough)
        return
    for normal in (direction, (0.0, 0.0, math.copysign(1.0, direction[2]))):
        overwrite(m.trial, m.stem)
        store(m.trial.hint, direction)
        laid = add_ray(c, s, scene, m, direction, normal) and _is_cheaper(c, s, m, normal)
        if laid and clear_ray(c, s, scene, m):
            _keep(c, s, scene, m)


@kernel
def _climb_and_part(
    c: Constants, s: Site, scene: Scene, m: Workspace, direction: Vector, thorough: bool
) -> None:
    overwrite(m.trial, m.stem)
    store(m.trial.hint, direction)
    if add_ray(c, s, scene, m, direction, direction) and clear_ray(c, s, scene, m):
        find_parting(c, s, scene, m, True, thorough)


@kernel
def _is_cheaper(c: Constants, s: Site, m: Workspace, normal: Vector) -> bool:
    """Whether ``m.trial`` can end in an escape along this normal, and is then the cheapest."""
    ends = end_in_escape(c, s, m.now, normal, m.trial)
    return ends and (m.trial.cost < m.cheapest.cost or not m.cheapest.proved)


@kernel
def _keep(c: Constants, s: Site, scene: Scene, m: Workspace) -> None:
    if check(c, s, scene, m.scratch, m.now, Effort(0.0, c.standoff, False), m.trial):
        overwrite(m.cheapest, m.trial)
