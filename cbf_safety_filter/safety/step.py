"""One step: the order in which the backup policies are tried, and the induction.

This file alone writes the held certificate: ``_check_held`` drops it, and ``_hold`` replaces it.
The numbers are those of "One step" in docs/theory/guarantee.md.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import dot, load, store, sub, unit
from cbf_safety_filter.errors import StateError
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.safety import offers
from cbf_safety_filter.safety.backup import brake, coast, funnel, plane, under_way
from cbf_safety_filter.safety.backup.certificate import BRAKE, COAST, FUNNEL, NONE, PLANE
from cbf_safety_filter.safety.backup.departure import GONE, stage_of
from cbf_safety_filter.safety.backup.escape import Tariff
from cbf_safety_filter.safety.backup.others import bound_paths, level_with, seen_too_near
from cbf_safety_filter.safety.backup.reference import fresh_origin
from cbf_safety_filter.safety.constants import Constants, Site
from cbf_safety_filter.safety.constraints import look_ahead, plates, recovery, rows
from cbf_safety_filter.safety.constraints.back_off import choose_back_off
from cbf_safety_filter.safety.constraints.crowd import keep_berth
from cbf_safety_filter.safety.constraints.funnel import offer_funnel_rows, plunges
from cbf_safety_filter.safety.constraints.others import back_off_from_others, offer_rows_apart
from cbf_safety_filter.safety.constraints.plane import choose_plane
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.estimate import are_valid, locate, propagate, to_frame
from cbf_safety_filter.safety.figures import result_of
from cbf_safety_filter.safety.fuel import account, reserve
from cbf_safety_filter.safety.fuel.tank import COVERED, FLOWN, Tank
from cbf_safety_filter.safety.landing import state as site
from cbf_safety_filter.safety.landing.climb import climb_command
from cbf_safety_filter.safety.memory import Memory, Records, aim_at
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.packing import wipe
from cbf_safety_filter.safety.refusals import refuse_inputs
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.safety.scene import Arrays, Scene
from cbf_safety_filter.safety.thrust_set import nearest

# What a step rests on. Only the first is certified, and only the first two leave a certificate.
MEASURED = 0  # a state within its declared bounds
RECKONED = 1  # a state from dead reckoning
LATE = 2  # a state that is too old
BRAKING = 3  # dead reckoning, with braking in place of the nominal command
OPEN_LOOP = 4  # nothing: the nominal command is a retreat's, and is only noted

# The stages. The three that wait for the solver are each followed by where to go if it gives up.
START, DESCEND, SETTLE, CONSTRAIN, FALL_BACK, RECOVER, FINISH, TRY_PLANE, DONE, REFUSED = range(10)
_MOST_SOLVES = 12  # in a stage
_PRESSING = 0.1  # of the thrust: a planner that pushes this hard at a constraint is not coasting
_CLOSED, _LEAVING = site.SiteState.CLOSED, site.SiteState.LEAVING
_DRY = "the tank may have run dry under commands that the state does not show yet"

Inputs = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # position, velocity, nominal, attitude


def step(
    model: Model, data: Data, inputs: Inputs, lag: float, basis: int, doubt: str = ""
) -> FilterResult:
    """The command that takes effect ``lag`` after the state. ``doubt`` tells of a poor ``basis``.

    Raises:
        StateError: if an input is not finite. Nothing is remembered.
    """
    try:
        np.concatenate(inputs, out=data.inputs)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise refuse_inputs(*inputs, 0.0) from None
    if data.dry_until and basis == MEASURED and data.memory.now.clock < data.dry_until:
        basis, doubt = LATE, doubt or _DRY
    has_site = data.site_state is not _CLOSED and basis != OPEN_LOOP and site.is_here(data)
    given = model.constants, data.records, model.scene, data.sent, lag, basis
    landing = has_site, data.site_state is _LEAVING, data.in_standoff > 0
    stage, solves, failed = _advance(*given, *landing, START, False), 0, False
    while stage < DONE:
        solves, met = solves + 1, False
        if solves <= _MOST_SOLVES:
            met, failed = model.solver.move(data.nominal, data.rows[: data.qp.count], data.command)
        last, stage = stage, _advance(*given, *landing, stage + (not met), failed)
        solves *= stage == last
    if stage == REFUSED:
        runaway = StateError("position", inputs[0], "dead reckoning has run away")
        raise refuse_inputs(*inputs, 0.0) if basis in (MEASURED, LATE) else runaway
    data.flying, data.idle_periods, verdict = True, 0, COVERED
    if data.tanks is not None and model.tariffs is not None:
        tank = model.tariffs, data.tanks
        verdict = _keep_reserve(model.constants, data.records, model.scene, data.sent, *tank, basis)
    if has_site:
        site.follow(model, data)
    if verdict >= FLOWN:
        if account.is_climbing(data):
            site.close_site(data)
        return account.flown(model, data, basis == MEASURED, doubt)
    result = result_of(model, data, basis == MEASURED, basis == BRAKING, doubt, failed)
    return result if verdict == COVERED else account.uncovered(data, result)


def idle(data: Data) -> None:
    """Zero thrust was sent, which nothing certified."""
    for frame in data.frames:
        frame.sent[frame.now.clock % len(frame.sent)] = 0.0
        frame.now.clock += 1
    data.idle_periods += 1
    gone = data.tank is not None and data.tank.route.live and stage_of(data.tank.route) == GONE
    drop(data)
    if data.tank is not None and gone:  # zero thrust is that route's own command
        data.tank.route.live, data.tank.idled = True, data.tank.idled + 1


def drop(data: Data) -> None:
    data.memory.held.policy = NONE
    if data.tank is not None:
        data.tank.route.live = False


def reset(data: Data) -> None:
    for frame in data.frames:
        frame.sent[:] = 0.0
        wipe(frame.memory)
    drop(data)
    if data.tank is not None:
        data.tank.committed, data.tank.reserve = False, math.inf
    data.flying, data.idle_periods, data.in_standoff = False, 0, 0
    data.known_from, data.dry_until = -math.inf, 0
    data.began = data.beat = math.nan
    site.happen(data, site.Event.LEFT)


@entry
def _advance(
    constants: Sequence[Constants],
    records: Sequence[Records],
    arrays: Arrays,
    sent: Array,
    lag: float,
    basis: int,
    has_site: bool,
    leaving: bool,
    in_standoff: bool,
    stage: int,
    failed: bool,
) -> int:
    """Go on from ``stage``, until the end or until the solver is needed. It may have failed."""
    c, s, m = constants[0], records[0].site, records[0].memory
    scene = Scene(*arrays, m.now.angle)
    if stage != START:
        store(m.qp.command, nearest(c.thrust, load(m.qp.command)))  # the solver's is not exact
    else:
        if not are_valid(m.inputs):
            return REFUSED
        _begin(c, s, scene, m, sent, lag, basis)
        stage = FINISH if basis == OPEN_LOOP else TRY_PLANE
        if has_site and _enter_funnel(s, m, leaving):
            stage = DESCEND
    if stage == DESCEND:  # with a site, 2 to 4 are first done for its funnel
        if offer_funnel_rows(s, m) == rows.NEEDS_SOLVER:
            return DESCEND
        stage = SETTLE
    if stage == SETTLE:
        stage = FINISH if _settle_in_funnel(c, s, m, leaving, not failed) else TRY_PLANE
    if stage == TRY_PLANE:
        stage, outcome = _try_without_solver(c, scene, m)
        if outcome == rows.NEEDS_SOLVER:
            return CONSTRAIN
    if stage == CONSTRAIN:
        stage = _constrain(c, scene, m)
        if stage == CONSTRAIN:
            return CONSTRAIN
    if stage == FALL_BACK:
        _fall_back(c, scene, m, not failed)
        stage = FINISH
        if m.best.policy == NONE:
            if in_standoff:  # a touch has cost the certificate
                aim_at(c, m, climb_command(s, m))
            outcome = recovery.start_recovery(c, scene, m)
            if outcome == rows.NEEDS_SOLVER:
                return RECOVER
            stage = RECOVER if outcome == rows.MOVED else FINISH
    if stage == RECOVER and recovery.continue_recovery(c, scene, m) == rows.NEEDS_SOLVER:
        return RECOVER
    if m.best.policy == NONE and m.now.others.count and not (m.now.inside or basis == OPEN_LOOP):
        keep_berth(c, scene, m)
    _finish(c, m, sent, basis)
    return DONE


@entry
def _keep_reserve(
    constants: Sequence[Constants],
    records: Sequence[Records],
    arrays: Arrays,
    sent: Array,
    tariffs: Sequence[Tariff],
    tanks: Sequence[Tank],
    basis: int,
) -> int:
    """5. With a tank: let the step's command pass, or take it back and send the held route's."""
    c, s, m = constants[0], records[0].site, records[0].memory
    scene = Scene(*arrays, m.now.angle)
    tariff, tank, measured = tariffs[0], tanks[0], basis == MEASURED
    if basis == OPEN_LOOP:
        reserve.note_open_loop(c, tariff, m, tank)
        return COVERED
    reserve.check_route(c, s, tariff, m, tank, measured)
    if not reserve.lets_pass(c, s, scene, tariff, m, tank, measured):
        m.now.clock, m.qp.count = m.now.clock - 1, 0
        row, policy = (
            sent[m.now.clock % len(sent)],
            reserve.fly_route(c, s, tariff, m, tank, measured),
        )
        store(m.qp.command, load(m.best.command))
        _finish(c, m, sent, max(basis, RECKONED if tank.route.unsure else MEASURED))
        row[under_way.POLICY] = policy
    return tank.verdict


@kernel
def _begin(
    c: Constants, s: Site, scene: Scene, m: Memory, sent: Array, lag: float, basis: int
) -> None:
    """1. Propagate."""
    m.scratch.search.work, m.qp.count, m.best.policy = c.max_work, 0, NONE
    aim_at(c, m, (m.inputs[6], m.inputs[7], m.inputs[8]))
    propagate(c, scene, sent, m.inputs, lag, m.now)
    _check_held(c, s, m, basis)
    _bound_others(c, m)
    away = locate(c, scene, m.scratch.search, m.now)
    plates.measure_barrier(c, scene, m, m.held.policy == BRAKE, away)
    if basis == BRAKING:
        recovery.aim_to_brake(c, m)


@kernel
def _check_held(c: Constants, s: Site, m: Memory, basis: int) -> None:
    """Keep the held certificate only if the state is where it promised."""
    held, now = m.held, m.now
    guessed = m.reckoned and basis == MEASURED  # nothing puts the truth in its tube
    level = not c.thrust.planar or abs(now.position[2] - held.position[2]) <= c.like.position_error
    if c.thrust.planar and level and held.policy != NONE and not guessed:
        now.position[2] = held.position[2]  # a planar twin keeps its height
    holds = level and (
        (held.policy == BRAKE and brake.still_holds(c, now, held))
        or (held.policy == PLANE and plane.still_holds(c, now, held))
        or (held.policy == COAST and coast.still_holds(c, now, held))
        or (held.policy == FUNNEL and funnel.still_holds(s, now, held))
    )
    m.dropped = held.policy != NONE and not holds and not guessed
    if guessed or not holds:
        held.policy = NONE


@kernel
def _bound_others(c: Constants, m: Memory) -> None:
    others, braking = m.now.others, m.held.policy == BRAKE
    if c.thrust.planar:
        level_with(m.now.position[2], others)
    bound_paths(c, m.now.clock, others)
    store(others.anchor, load(m.held.position) if braking else load(m.now.position))
    proved = braking and m.held.apart == others.count
    others.anchored = proved and not seen_too_near(c, m.now.clock, others)


@kernel
def _enter_funnel(s: Site, m: Memory, leaving: bool) -> bool:
    m.dropped = m.dropped and not funnel.whereabouts(s, m.now)[1]  # the ground may have stopped it
    if not offers.funnel_origin(s, m)[0]:
        return False
    store(m.planned, load(m.qp.nominal))
    if leaving:
        aim_at(s.constants, m, climb_command(s, m))
    return True


@kernel
def _settle_in_funnel(c: Constants, s: Site, m: Memory, leaving: bool, blend: bool) -> bool:
    """False where a policy that keeps the standoff may do better."""
    offers.offer_funnel(s, m, blend)
    aim_at(c, m, load(m.planned))
    m.qp.count = 0
    wanted = load(m.best.command) == load(m.qp.command) or plunges(s, m)
    if leaving:
        m.change = math.inf  # any other policy ends the wave-off
    return m.now.clearance < c.standoff or (wanted and not leaving)


@kernel
def _try_without_solver(c: Constants, scene: Scene, m: Memory) -> tuple[int, int]:
    """2. The plane, and then the first constraints. Returns the next stage, and their outcome."""
    if offers.offer_plane(c, m):
        return FINISH, rows.MET
    look_ahead.measure_line(c, scene, m)
    choose_back_off(c, scene, m)
    back_off_from_others(c, m)
    too_late = look_ahead.line_is_blocked(m) and m.held.policy != BRAKE
    if m.now.inside or too_late or not m.barrier.near:
        return FALL_BACK, rows.MET
    if not m.barrier.fast:
        plates.aim_rows(c, scene, m)
        return CONSTRAIN, plates.offer_likely_rows(c, scene, m)
    outcome = look_ahead.offer_rows_ahead(c, scene, m)
    if outcome != rows.MET:  # they only know braking, so another policy may need less change
        wanted, moved = nearest(c.thrust, load(m.qp.nominal)), load(m.qp.command)
        if -dot(wanted, unit(sub(moved, wanted))) <= _PRESSING * c.thrust.inner:
            offers.offer_coast(c, scene, m)
        if offers.has_nearer(m, moved):
            return FINISH, rows.MET
    return CONSTRAIN, outcome


@kernel
def _constrain(c: Constants, scene: Scene, m: Memory) -> int:
    """2 and 3. Move the command until it meets every constraint and is certified."""
    for _ in range(rows.ROUNDS):
        outcome = rows.MET if m.barrier.fast else plates.offer_worst_row(c, scene, m)
        if outcome == rows.MET:
            outcome = offer_rows_apart(c, m)
        if outcome == rows.MET:
            clear, normal, demand, slot = offers.offer_brake(c, scene, m)
            if clear or (m.barrier.fast and m.qp.count == 0 and offers.offer_coast(c, scene, m)):
                return FINISH
            if dot(normal, normal) == 0.0:
                break
            outcome = rows.offer_row(c, m, normal, min(demand, rows.FULL * c.thrust.inner), slot)
        if outcome == rows.NEEDS_SOLVER:
            return CONSTRAIN
        if outcome != rows.MOVED:
            break
    return FALL_BACK


@kernel
def _fall_back(c: Constants, scene: Scene, m: Memory, blend: bool) -> None:
    """4. Whichever policy is held offers its own command here, so there is always a best."""
    hopeless = m.now.inside or look_ahead.line_is_blocked(m) or not m.barrier.near
    if m.held.policy == BRAKE or not hopeless:
        offers.offer_braking(c, scene, m, blend)
    if c.tube_count > 0 and m.best.policy != BRAKE:
        offers.offer_bent_coast(c, scene, m)
    if m.held.policy == PLANE and m.best.policy == NONE:
        offers.offer_held_plane(c, m)
    if m.held.policy == COAST:
        offers.offer_held_coast(c, m)


@kernel
def _finish(c: Constants, m: Memory, sent: Array, basis: int) -> None:
    """Send the best certificate's command. With none, it is recovery's, which is not certified."""
    if m.best.policy != NONE:
        store(m.qp.command, load(m.best.command))
        m.qp.count *= m.best.policy == BRAKE  # the rows are those of braking
    store(m.qp.command, nearest(c.thrust, load(m.qp.command)))
    rows.note_limiting(c, m.qp)
    _hold(m, basis)
    row, now = sent[m.now.clock % len(sent)], m.now
    store(row, to_frame(now, load(m.qp.command)))
    row[3], row[4], row[5] = load(now.position)
    row[6], row[7], row[8] = load(now.velocity)
    row[10], row[11], row[12] = load(m.qp.command)
    row[under_way.POLICY], now.clock = m.held.policy, now.clock + 1


@kernel
def _hold(m: Memory, basis: int) -> None:
    m.held, m.reckoned = m.best, basis == RECKONED
    if basis > RECKONED:
        m.held.policy = NONE


@entry
def recertify(
    constants: Sequence[Constants],
    records: Sequence[Records],
    arrays: Arrays,
    sent: Array,
    old: Sequence[Constants],
    recent: int,
    new_scene: bool,
) -> bool:
    """Whether the last step has a certificate under new constants. If so, that is now held.

    The ``recent`` commands before it must bear them too. With no certificate held, only they must.
    """
    c, s, m = constants[0], records[0].site, records[0].memory
    scene = Scene(*arrays, m.now.angle)
    held, now, out, scratch, command = m.held, m.now, m.best, m.scratch, load(m.qp.command)
    m.best, scratch.search.work = held, c.max_work
    if new_scene:
        locate(c, scene, scratch.search, now)
        if not now.clearance > c.tube.radius + c.tube.position_noise and held.policy != PLANE:
            return False  # the reference may be on the other side of the surface
    if not under_way.are_clear(c, s, scene, scratch.search, sent, now.clock, recent):
        return False
    if held.policy == NONE:
        return True
    holds = (
        (held.policy == BRAKE and brake.recertify(c, scene, scratch.search, now, held, m.trial))
        or (held.policy == PLANE and plane.recertify(c, old[0], held, recent > 0, out))
        or (held.policy == COAST and coast.recertify(c, old[0], scene, scratch, now, held, out))
        or (held.policy == FUNNEL and funnel.recertify(s, now, held, out))
    )
    if not holds and held.policy == FUNNEL:
        holds = funnel.certify(s, now, fresh_origin(s.constants, now), command, out)
    elif not holds:
        choose_plane(c, m)
        holds = plane.certify(c, now, load(m.aim), m.aim_keep_out, command, out)
        origin = offers.first_origin(c, m)[1]
        holds = (
            holds or brake.certify(c, scene, scratch.search, now, origin, command, False, out)[0]
        )
    if holds:
        m.trial = out
        _hold(m, RECKONED if m.reckoned else MEASURED)
    return holds
