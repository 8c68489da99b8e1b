"""Proposing to part from a body in orbit: one burn, or none, and a drift that stays clear.

Only a burn along the track changes the period of the craft's orbit. Any other brings it back.
"""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, scale, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety.certificate.check import Effort, check
from cbf_safety_filter.safety.certificate.estimate import to_craft
from cbf_safety_filter.safety.certificate.flying import advance
from cbf_safety_filter.safety.certificate.legs import add_command, begin, price_within, whole
from cbf_safety_filter.safety.certificate.records import ESCAPE
from cbf_safety_filter.safety.certificate.reference import no_origin
from cbf_safety_filter.safety.certificate.terminal import end_in_drift, stop_from
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import is_within
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.thrust_set import nearest, nearest_meeting
from cbf_safety_filter.safety.propose.constraints.rows import FULL
from cbf_safety_filter.safety.propose.workspace import Workspace, among_others, has_nearer, keep

# Each direction is so much of: along the track, radial in the same sense, out, and aside.
_MIXES = (
    (1.0, 0.0, 0.0, 0.0),
    (1.0, 0.7, 0.0, 0.0),
    (1.0, 0.3, 0.6, 0.0),
    (1.0, 0.2, 1.3, 0.0),
    (1.0, 0.0, 3.0, 0.0),
    (0.5, 0.0, 0.0, 1.0),
    (0.1, 0.0, 0.6, 1.0),
)
_LIFTS = (0.17, 0.28, 0.42)  # of a burn that skims the horizon, for each unit along it
_LONGEST = 1.5  # rad of an orbit, for a burn
_SHORTER = 0.88  # of the best burn so far, that is worth trying
_TURNS = (0.3, 0.15, 0.07)  # rad, by which the best burn of a departure is turned, to shorten it
_EDGE = 0.85  # of braking's reach and speed limit: beyond, a burn may back a command
_REFRESH = 16  # steps between searches for a shorter burn
PAUSE = 4  # steps after a thorough search in vain, as one can take milliseconds


@kernel
def offer_parting(c: Constants, s: Site, scene: Scene, m: Workspace) -> None:
    """The nominal command, if braking would change it. Failing that, one nearer to a burn."""
    wanted, held = nearest(c.thrust, load(m.qp.nominal)), m.held
    out, aside = _ways(m, load(m.now.position), load(m.now.velocity))
    store(m.aim, unit(along(out, aside, 2.0)))
    if c.brakes_only or among_others(m) or (m.best.proved and load(m.best.command) == wanted):
        return
    if m.best.proved and not _is_at_edge(c, m):  # a burn is no way to keep off the plates
        _begin_search(m)
        if add_command(c, s, m.now, wanted, m.trial) and _burns(c, s, scene, m, out, 0.0, False):
            _take(m, False)
        return
    holding = held.proved and held.terminal == ESCAPE
    thorough = not (holding and m.now.clock < m.fruitless_until)
    renews = holding and held.burn > 0.0 and m.now.clock % _REFRESH == 0
    if (not renews and parts(c, s, scene, m, wanted, False)) or (
        (thorough or renews) and parts(c, s, scene, m, wanted, True)
    ):
        _take(m, False)
        return
    if thorough:
        m.fruitless_until = m.now.clock + PAUSE
    for share in (0.0, 0.5, FULL):
        way, demand = to_craft(m.now, load(held.normal)), share * c.thrust.inner
        command = nearest_meeting(c.thrust, wanted, way, demand) if share else ZERO
        if holding and not has_nearer(m, command) and parts(c, s, scene, m, command, False):
            _take(m, True)
    if not m.best.proved:  # begin at once: a fresh burn is truer than a held one
        _begin_search(m)
        find_parting(c, s, scene, m, False, thorough)
        advance(c, s, m.now, m.cheapest)
        if m.cheapest.proved:
            _take(m, load(m.cheapest.command) != wanted)


@kernel
def parts(
    c: Constants, s: Site, scene: Scene, m: Workspace, command: Vector, thorough: bool
) -> bool:
    """Whether ``m.trial`` is proved so, after this command."""
    _begin_search(m)
    if add_command(c, s, m.now, command, m.trial):
        find_parting(c, s, scene, m, False, thorough)
    overwrite(m.trial, m.cheapest)
    return m.trial.proved


@kernel
def find_parting(
    c: Constants, s: Site, scene: Scene, m: Workspace, leaves: bool, thorough: bool
) -> None:
    """End ``m.trial`` in a burn like the held one or, if ``thorough``, in the shortest found.

    ``m.cheapest`` keeps what is proved, unless it is cheaper already. A departure ``leaves``.
    """
    out, aside = _ways(m, load(m.trial.end.position), load(m.trial.end.velocity))
    last = m.departure if leaves else m.held
    known = last.proved and last.terminal == ESCAPE
    way, burn = (load(last.normal), max(last.burn, 0.0)) if known else (out, 0.0)
    if burn > 0.0 and thorough and _burns(c, s, scene, m, way, 0.0, leaves):
        return
    shorter = math.floor(0.97 * burn) if burn else -1.0
    for periods in (float(shorter), burn, whole(1.05 * burn) + 1.0):
        if _burns(c, s, scene, m, way, periods, leaves):
            break
    if not thorough:
        return
    periods = whole(c.tide.rate * c.standoff / (c.thrust.inner * c.period))
    while not m.cheapest.proved and periods * c.period * c.tide.rate <= _LONGEST:
        for index in range(2 * len(_MIXES)):
            if _burns(c, s, scene, m, _direction(index, out, aside), periods, leaves):
                break
        periods *= 2.0
    for index in range(2 * len(_MIXES)):
        _shorten(c, s, scene, m, _direction(index, out, aside), _SHORTER, leaves)
    for index in range(2 * len(_LIFTS) if leaves and c.gm > 0.0 else 0):
        _shorten(c, s, scene, m, _skimming(index, out), _SHORTER, leaves)
    for turn in _TURNS:
        for index in range(6 if leaves else 0):
            axis = 1.0 * (index // 2 == 0), 1.0 * (index // 2 == 1), 1.0 * (index // 2 == 2)
            way = unit(along(load(m.cheapest.normal), axis, turn if index % 2 else -turn))
            _shorten(c, s, scene, m, way, 1 - turn / 6, leaves)


@kernel
def _shorten(
    c: Constants, s: Site, scene: Scene, m: Workspace, way: Vector, share: float, leaves: bool
) -> None:
    """Try this ``share`` of the best burn's length along ``way``, for as long as that is proved."""
    while m.cheapest.proved:
        periods = (m.cheapest.cost - m.trial.legs_cost) / price_within(c, math.inf)
        periods = float(math.floor(share * (periods - 1e-6)))
        if not _burns(c, s, scene, m, way, periods, leaves):
            break


@kernel
def _burns(
    c: Constants, s: Site, scene: Scene, m: Workspace, way: Vector, periods: float, leaves: bool
) -> bool:
    """Whether ``m.trial`` is proved with this burn, and is the cheapest. If so, it is kept."""
    search, trial = m.scratch.search, m.trial
    if not end_in_drift(c, s, m.now, way, periods, leaves, trial):
        return False
    if m.cheapest.proved and trial.cost >= m.cheapest.cost:
        return False
    work, search.work = search.work, c.max_work
    if check(c, s, scene, m.scratch, m.now, Effort(0.0, c.standoff, False), trial):
        overwrite(m.cheapest, trial)
    search.work = work
    return trial.proved


@kernel
def _begin_search(m: Workspace) -> None:
    """From the estimate, with nothing found yet."""
    begin(no_origin(m.now), m.trial)
    m.cheapest.proved = False


@kernel
def _take(m: Workspace, braked: bool) -> None:
    overwrite(m.trial, m.cheapest)
    keep(m, braked)


@kernel
def _is_at_edge(c: Constants, m: Workspace) -> bool:
    """Of the states from which braking can be certified."""
    position, velocity = load(m.now.position), load(m.now.velocity)
    if not (m.barrier.near and norm(velocity) <= _EDGE * c.speed_limit):
        return True
    stop = stop_from(c, position, velocity)
    return not (
        is_within(c, c.reach, scale(position, 1 / _EDGE))
        and is_within(c, c.reach, scale(stop, 1 / _EDGE))
    )


@kernel
def _ways(m: Workspace, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
    """Away from the body, and square to the velocity on the side where it would pass."""
    near = m.now.clearance < 0.2 * norm(position)
    out, heading = load(m.now.away) if near else unit(position), unit(velocity)
    return out, _square_to(heading, out)


@kernel
def _square_to(axis: Vector, way: Vector) -> Vector:
    """The direction of the part of ``way`` that is square to a unit ``axis``."""
    return unit(along(way, axis, -dot(way, axis)))


@kernel
def _direction(index: int, out: Vector, aside: Vector) -> Vector:
    track, radial, outward, sideways = _MIXES[index // 2]
    sense = 1.0 if index % 2 else -1.0
    return unit(along(along((sense * radial, sense * track, 0.0), out, outward), aside, sideways))


@kernel
def _skimming(index: int, out: Vector) -> Vector:
    """The cheapest way out is between radial and along the track, but the ground may be in it."""
    best = scale((0.8, 0.6, 0.0), 1.0 if index % 2 else -1.0)
    return unit(along(_square_to(out, best), out, _LIFTS[index // 2]))
