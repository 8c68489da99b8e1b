"""Whether the command that a step has found may pass, or the held departure is flown instead.

"A finite tank" in docs/theory/guarantee.md has the induction. An endless tank needs a departure
only while one is requested.
"""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, load, store
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety.certificate.flying import advance, end_wait, follows, price_of
from cbf_safety_filter.safety.certificate.legs import price_within
from cbf_safety_filter.safety.certificate.records import GONE, WAITING, is_departure, stage_of
from cbf_safety_filter.safety.data import COVERED, FLOWN, SHORT, STRANDED, Tank
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.propose.departure import NORMALS, find_burn, find_departure
from cbf_safety_filter.safety.propose.workspace import Workspace

_HOPE = 0.35  # of a departure's cost, which is a worst case: with less in the tank it is not begun
_TIGHT = 2.0  # periods of full thrust: with less than that to spare, the craft leaves


@kernel
def keep_reserve(
    c: Constants, s: Site, scene: Scene, m: Workspace, tank: Tank, measured: bool
) -> None:
    """Pay for ``m.qp.command``, or make the held departure's the command and the best."""
    hopeless = tank.left < _HOPE * m.departure.cost and not tank.committed
    if hopeless or m.now.others.count > 0:
        m.departure.proved = False
    if tank.left > tank.committed_at or stage_of(m.departure) == GONE:
        tank.committed = False
    if not _lets_pass(c, s, scene, m, tank, measured):
        _fly_departure(c, s, scene, m, tank, measured)


@kernel
def pay_unchecked(c: Constants, m: Workspace, tank: Tank) -> None:
    """For a command that nothing checked. Only a craft that has left keeps its departure."""
    command, tank.verdict = load(m.qp.command), COVERED
    if command != ZERO:
        tank.left = max(tank.left - price_of(c, command), 0.0)
    if command != ZERO or stage_of(m.departure) != GONE:
        m.departure.proved = False


@kernel
def is_covered(m: Workspace, tank: Tank) -> bool:
    """Whether the guarantee has all the fuel that it needs, after this step."""
    if tank.verdict == FLOWN:
        return tank.left >= m.departure.cost and not tank.unsure
    return tank.verdict == COVERED or tank.left == math.inf


@kernel
def _lets_pass(
    c: Constants, s: Site, scene: Scene, m: Workspace, tank: Tank, measured: bool
) -> bool:
    """Whether the step's own command is sent. If so, it is paid for, and its departure is held."""
    leaving = tank.requested or tank.committed or (stage_of(m.departure) == GONE and not measured)
    if m.departure.proved and leaving and not (tank.unsure and measured):
        return False
    possible = measured and not c.brakes_only and m.now.others.count == 0
    if tank.left == math.inf and not (tank.requested and possible):
        m.departure.proved = m.departure.proved and not m.best.proved
        tank.verdict, tank.reserve = STRANDED if tank.requested else COVERED, math.inf
        return not m.departure.proved

    command, found = load(m.qp.command), m.cheapest
    left, found.proved = tank.left - price_of(c, command), False
    if m.best.proved:
        find_departure(c, s, scene, m, m.best, command, min(left, 0.0) if tank.requested else left)
        allowed = is_departure(c, found) and (m.best.in_funnel or not found.in_funnel)
        if not (allowed and follows(c, found, command, m.now.clock)):
            found.proved = False
    covered, reserve = found.proved and found.cost <= left, found.cost if found.proved else math.inf
    if not covered and m.departure.proved:
        return False
    if found.proved and (covered or left >= _HOPE * found.cost or tank.committed):
        overwrite(m.departure, found)
    tank.unsure = not measured
    if not covered and _has_burn(c, s, scene, m, load(m.aim), NORMALS) and found.cost <= tank.left:
        overwrite(m.departure, found)
        return False
    tank.left, tank.reserve = max(left, 0.0), reserve
    tank.verdict = COVERED if covered else SHORT if reserve < math.inf else STRANDED
    return True


@kernel
def _fly_departure(
    c: Constants, s: Site, scene: Scene, m: Workspace, tank: Tank, measured: bool
) -> None:
    departure, spare = m.departure, _TIGHT * price_within(c, math.inf)
    tight = tank.left < departure.cost + spare
    if tight and WAITING <= stage_of(departure) < GONE and not tank.committed:
        tank.committed, tank.committed_at = True, tank.left + spare
    if tight or tank.requested or tank.committed:
        end_wait(departure)
    if measured and (stage_of(departure) > WAITING or tank.requested):
        # The state may be better than its worst case, so that a burn from it is cheaper.
        most = max(departure.cost, tank.left) if tank.unsure else departure.cost
        if _has_burn(c, s, scene, m, load(departure.normal), 1) and m.cheapest.cost < most:
            overwrite(departure, m.cheapest)
            tank.unsure = False
    tank.verdict, tank.stage = FLOWN, stage_of(departure)
    advance(c, s, m.now, departure)
    overwrite(m.best, departure)
    m.braked, m.qp.count = True, 0
    store(m.qp.command, load(departure.command))
    if tank.stage != GONE:
        left = tank.left - price_of(c, load(departure.command))
        tank.left, tank.unsure = max(left, 0.0), tank.unsure or not measured or left < 0.0
    tank.reserve = departure.cost


@kernel
def _has_burn(c: Constants, s: Site, scene: Scene, m: Workspace, guess: Vector, count: int) -> bool:
    """Whether ``m.cheapest`` is made an escape with no legs, in place of this step's command."""
    find_burn(c, s, scene, m, guess, count)
    burn = m.cheapest
    return is_departure(c, burn) and burn.count == 0 and burn.start.clock == m.now.clock
