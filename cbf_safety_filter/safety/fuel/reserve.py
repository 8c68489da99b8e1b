"""Whether the command that a step has found may pass, or the held departure is flown instead."""

import math
from collections.abc import Sequence

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, load, store
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety.backup import departure, escape, funnel, under_way
from cbf_safety_filter.safety.backup.certificate import NONE
from cbf_safety_filter.safety.backup.departure import CLIMBING, GONE, STOPPING, WAITING, stage_of
from cbf_safety_filter.safety.backup.escape import Tariff
from cbf_safety_filter.safety.constants import Constants, Site
from cbf_safety_filter.safety.fuel import search
from cbf_safety_filter.safety.fuel.tank import COVERED, FLOWN, NO_ROUTE, SHORT, Tank, price_of
from cbf_safety_filter.safety.memory import Memory, Records
from cbf_safety_filter.safety.scene import Arrays, Scene

_HOPE = 0.35  # of a route's cost, which is a worst case: with less in the tank it is not begun
_TIGHT = 2.0  # periods of full thrust: with less than that to spare, the craft leaves


@kernel
def check_route(
    c: Constants, s: Site, tariff: Tariff, m: Memory, tank: Tank, measured: bool
) -> None:
    """Keep the held route only if the state is where it promised, and it is worth flying."""
    route = tank.route
    departure.let_pass(c, route, tank.idled)
    tank.idled = 0
    slow = route.live and measured and not departure.still_leaves(c, tariff, m.now, route)
    if slow or (route.live and not departure.still_holds(c, m.now, route)):
        touched = route.in_site and funnel.whereabouts(s, m.now)[1]
        route.live, m.dropped = False, m.dropped or not (route.unsure or touched)
    hopeless = tank.left < _HOPE * route.cost and not tank.committed
    if hopeless or route.burn <= -tariff.lasting:
        route.live = False
    if tank.left > tank.committed_at or (route.live and stage_of(route) == GONE):
        tank.committed = False


@kernel
def lets_pass(
    c: Constants, s: Site, scene: Scene, tariff: Tariff, m: Memory, tank: Tank, measured: bool
) -> bool:
    """Whether the step's own command is sent. If so, it is paid for, and its route is held."""
    route, trial = tank.route, tank.trial
    leaving = tank.requested or tank.committed or (stage_of(route) == GONE and not measured)
    if route.live and leaving and not (route.unsure and measured):
        return False
    left, trial.live = tank.left - price_of(c, tariff, load(m.qp.command)), False
    if m.best.policy != NONE:
        search.find(c, s, scene, tariff, m, tank, m.best, left)
    covered = trial.live and trial.cost <= left
    if route.live and not covered:
        return False
    if not covered and search.find_burn_now(c, tariff, m, tank):
        route.unsure = not measured
        return False
    tank.left, tank.reserve = max(left, 0.0), trial.cost if trial.live else math.inf
    tank.verdict = COVERED if covered else SHORT if trial.live else NO_ROUTE
    if trial.live and (left >= _HOPE * trial.cost or covered or tank.committed):
        tank.route = trial
        route.unsure = not measured
    return True


@kernel
def fly_route(c: Constants, s: Site, tariff: Tariff, m: Memory, tank: Tank, measured: bool) -> int:
    """Make a period of the held route the best, and pay for it. Returns as ``resume``."""
    route, full = tank.route, escape.price_within(c, tariff, c.thrust.inner)
    tight = tank.left < route.cost + _TIGHT * full
    if tight and WAITING <= stage_of(route) < GONE and not tank.committed:
        tank.committed, tank.committed_at = True, tank.left + _TIGHT * full
    if tight or tank.requested or tank.committed:
        departure.end_wait(route)
    if measured and (stage_of(route) > WAITING or tank.requested):
        most = max(route.cost, tank.left) if route.unsure else route.cost
        if departure.shorten(c, tariff, m.now, route, most):
            route.unsure = False
    stage = stage_of(route)
    route.unsure = route.unsure or (stage != GONE and not measured)
    policy = departure.resume(c, s, tariff, m.now, route, m.best)
    left = tank.left - (0.0 if stage == GONE else price_of(c, tariff, load(m.best.command)))
    tank.left, tank.verdict = max(left, 0.0), FLOWN + stage
    tank.reserve = route.cost
    route.unsure = route.unsure or left < 0.0  # the thrusters may have run dry
    return policy


@kernel
def note_open_loop(c: Constants, tariff: Tariff, m: Memory, tank: Tank) -> None:
    """Pay for a command that nothing checked. Only a craft that has left keeps its route."""
    command, route = load(m.qp.command), tank.route
    route.live = route.live and command == ZERO and stage_of(route) == GONE
    departure.let_pass(c, route, tank.idled + 1)
    if command != ZERO:
        tank.left = max(tank.left - price_of(c, tariff, command), 0.0)
    tank.verdict, tank.idled = COVERED, 0


@entry
def reroute(
    constants: Sequence[Constants],
    tariffs: Sequence[Tariff],
    records: Sequence[Records],
    tanks: Sequence[Tank],
    arrays: Arrays,
    sent: Array,
    recent: int,
    has_site: bool,
) -> None:
    """Lay the held route anew for a bridge's constants, which ``recent`` commands must bear."""
    c, s, m = constants[0], records[0].site, records[0].memory
    scene = Scene(*arrays, m.now.angle)
    tariff, tank = tariffs[0], tanks[0]
    route, unsure = tank.route, tank.route.unsure
    tank.cleared.gap, m.trial, m.scratch.search.work = 0.0, m.held, c.max_work
    clear = under_way.are_clear(c, s, scene, m.scratch.search, sent, m.now.clock, recent)
    store(m.trial.command, load(m.qp.command))
    search.find(c, s, scene, tariff, m, tank, m.trial, -math.inf)
    if STOPPING <= stage_of(route) <= CLIMBING and (has_site or not route.in_site):
        search.find_onward(c, s, scene, tariff, m, tank, route.in_site)
    tank.route = tank.trial
    route.live, route.unsure = route.live and clear and tank.idled == 0, unsure
    tank.reserve = route.cost if route.live else math.inf
