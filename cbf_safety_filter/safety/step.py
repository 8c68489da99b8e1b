"""One step, and the induction of docs/theory/guarantee.md.

The held certificates change only here and in ``tank``.
"""

import math
from collections.abc import Sequence

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, load, store
from cbf_safety_filter.jit import entry, kernel, lean_entry
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety import frames as choice
from cbf_safety_filter.safety import site
from cbf_safety_filter.safety.certificate import others, under_way
from cbf_safety_filter.safety.certificate.estimate import are_valid, locate, propagate, to_frame
from cbf_safety_filter.safety.certificate.flying import (
    advance,
    cut_to_hover,
    drift_on,
    follows,
    holds,
)
from cbf_safety_filter.safety.certificate.records import (
    CLIMBING,
    COASTING,
    ESCAPE,
    GONE,
    STOPPING,
    UNCERTIFIED,
    Certificate,
    discard,
    is_braking,
    is_departure,
    stage_of,
)
from cbf_safety_filter.safety.certificate.reference import carried_origin
from cbf_safety_filter.safety.certificate.terminal import carry_plane
from cbf_safety_filter.safety.data import (
    BODY,
    BRAKING,
    DRY,
    FLOWN,
    LATE,
    MEASURED,
    OPEN_LOOP,
    RECKONED,
    SLIPPED,
    SURE,
    Flight,
    Frame,
)
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.scene import Arrays, Scene
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.propose import passive
from cbf_safety_filter.safety.propose.command import offer_commands, renew
from cbf_safety_filter.safety.propose.constraints.plates import measure_barrier
from cbf_safety_filter.safety.propose.constraints.rows import clear_rows, note_limiting
from cbf_safety_filter.safety.propose.crowd import keep_berth
from cbf_safety_filter.safety.propose.departure import find_departure, find_onward
from cbf_safety_filter.safety.propose.landing import climb_command, offer_landing
from cbf_safety_filter.safety.propose.recovery import aim_to_brake, recover
from cbf_safety_filter.safety.propose.workspace import Workspace, aim_at
from cbf_safety_filter.safety.pulses import Valves, to_twin
from cbf_safety_filter.safety.tank import keep_reserve, pay_unchecked
from cbf_safety_filter.safety.verdict import (
    BRAKED,
    DROPPED,
    RECOVERY,
    UNCERTIFYING,
    faults_of,
    margin_and_stop,
    mode_of,
)

REFUSED = -1  # in place of a mode: an input is not finite, and nothing has changed


@lean_entry
def step(
    constants: Sequence[Constants],
    scenes: tuple[Arrays, Arrays],
    plates: tuple[Indices, Indices],
    valves: Sequence[Valves],
    flights: Sequence[Flight],
    frames: Sequence[Frame],
    solver: int,
    sent: Array,
    firings: Array,
    lag: float,
    source: int,
    angle: float,
) -> int:
    """Send the command that takes effect ``lag`` after the state of the flight's inputs.

    ``source`` is what that state rests on, and ``angle`` is a moon's at that moment. ``solver`` is
    the address of a function that solves a frame's QP. Returns the mode of the flight's outcome.
    """
    flight = flights[0]
    if not are_valid(flight.inputs):
        return REFUSED
    source = _take_state(valves[0], flight, firings, lag, source)
    if flight.ring_only and constants[flight.holder].in_orbit:
        _drop(frames[flight.holder].work)
        flight.holder -= 1
    holder = chosen = flight.holder
    if len(constants) > 1:
        overwrite(flight.departure, frames[holder].work.departure)
    for turn in range(len(constants)):  # the holder's first
        index = (holder + turn) % len(constants)
        c, frame, side = constants[index], frames[index], int(constants[index].in_orbit)
        if turn > 0 and not (
            flight.clock >= frame.admitted_from
            and choice.may_do_better(c, constants[chosen], flight, frames[chosen], plates, source)
        ):
            continue
        if turn > 0:
            _drop(frame.work)
        if index > 0:
            overwrite(frame.work.now.others, frames[BODY].work.now.others)
        frame.work.qp.solver, frame.work.qp.frame, moon = solver, index, -angle if side else angle
        _step_in_frame(c, Scene(*scenes[side], moon), flight, frame, sent[index], lag, source)
        if turn > 0 and choice.does_better(
            c, constants[chosen], flight, frame, frames[chosen], plates
        ):
            chosen = index
    for index in range(len(constants)):
        if index != chosen:  # its certificates are of a command that is not sent
            _drop(frames[index].work)

    c, frame, m, out = constants[chosen], frames[chosen], frames[chosen].work, flight.outcome
    named = plates[int(c.in_orbit)]
    out.faults = faults_of(c, flight, frame) | (DROPPED if frames[holder].dropped else 0)
    _send(constants, flight, frames, chosen, sent, source)
    mode = mode_of(constants[c.top], frame)
    out.mode = BRAKED if source == BRAKING and mode < RECOVERY else mode
    out.certified = source == MEASURED and out.faults & UNCERTIFYING == 0
    out.clearance = m.now.clearance if named[m.now.nearest] >= 0 or c.thrust.planar else math.nan
    out.barrier, stop = margin_and_stop(c, flight.site, frame)
    store(out.stop, about_z(stop, angle) if c.in_orbit else stop)
    store(out.command, load(flight.command))
    limiting = -1, -1, -1
    for place in range(m.qp.limiting_count - 1, -1, -1):
        if named[m.qp.limiting[place]] >= 0:
            limiting = named[m.qp.limiting[place]], limiting[0], limiting[1]
    out.plates[0], out.plates[1], out.plates[2] = limiting
    out.holder, out.silent, out.tank = chosen, frames[BODY].work.now.others.silent, flight.tank
    out.cost, out.burn, out.drift_time = m.departure.cost, m.departure.burn, m.drift_time
    return out.mode


def take_back(flight: Flight, frames: Sequence[Frame]) -> None:
    """For a step that ends in an exception, and so sends nothing.

    The holder's departure has moved on by the time that the other frame calls the solver.
    """
    if len(frames) > 1:
        overwrite(frames[flight.holder].work.departure, flight.departure)


@kernel
def _take_state(v: Valves, flight: Flight, firings: Array, lag: float, source: int) -> int:
    """Make the state the twin's. Returns what it rests on, after any doubt of the flight's own."""
    doubt = DRY if source == MEASURED and flight.clock < flight.dry_until else SURE
    if v.modulated and source in (MEASURED, LATE):
        to_twin(v, firings, flight.clock, lag, flight.inputs)
        if doubt == SURE and flight.clock < flight.unsure_until:
            doubt = SLIPPED
    flight.outcome.doubt = doubt
    return source if doubt == SURE else LATE


@kernel
def _step_in_frame(
    c: Constants, scene: Scene, flight: Flight, frame: Frame, sent: Array, lag: float, source: int
) -> None:
    """Find the command that this frame would send. It writes nothing of the ``flight``."""
    m, s, frame.dropped = frame.work, flight.site, False
    m.now.clock, m.now.angle = flight.clock, scene.angle
    propagate(c, scene, sent, flight.inputs, lag, m.now)
    _check_held(c, scene, flight, frame, source == MEASURED)
    nominal = load(flight.inputs[6:])
    # With no departure held, there is none to fall back on if the command is too dear. So zero is
    # tried in its place. If that is not certified either, the nominal command is taken after all.
    retry = flight.tank.left < math.inf and source == MEASURED and not m.departure.proved
    for attempt in range(3 if retry and nominal != ZERO else 1):
        frame.tank, frame.quiet = flight.tank, attempt == 1
        frame.tank.found = flight.tank.left
        if attempt > 0:
            m.departure.proved = False
        _find_command(c, scene, flight, m, ZERO if frame.quiet else nominal, source)
        if source == OPEN_LOOP:
            pay_unchecked(c, m, frame.tank)
        else:
            keep_reserve(c, s, scene, m, frame.tank, source == MEASURED)
        if faults_of(c, flight, frame) & UNCERTIFYING == 0:
            break
    note_limiting(c, m.qp)
    if c.drifting.passive_time > 0.0:
        passive.measure(c, scene, m, source == MEASURED)


@kernel
def _check_held(c: Constants, scene: Scene, flight: Flight, frame: Frame, measured: bool) -> None:
    """Keep each held certificate only if the state is where it promised."""
    m, s, now, held = frame.work, flight.site, frame.work.now, frame.work.held
    if flight.reckoned and measured:  # nothing puts the truth in its tube
        held.proved = False
    drift_on(c, now, held)
    height = held.start.position[2]
    level = not c.thrust.planar or abs(now.position[2] - height) <= c.like.position_error
    if c.thrust.planar and level and held.proved:
        now.position[2] = height  # a planar twin keeps its height
    if held.proved and not (level and holds(c, s, scene, m.scratch, now, held, measured)):
        held.proved, frame.dropped = False, True

    departure = m.departure
    drift_on(c, now, departure)
    if departure.proved and not holds(c, s, scene, m.scratch, now, departure, measured):
        departure.proved, frame.dropped = False, frame.dropped or not flight.tank.unsure
    if frame.dropped and site.is_at(flight, m.qp.frame) and site.whereabouts(s, now)[1]:
        frame.dropped = False  # the ground may have stopped it
    _discard_drafts(m)

    if c.thrust.planar:
        others.level_with(now.position[2], now.others)
    others.bound_paths(c, now.clock, now.others)
    store(now.others.anchor, load(held.start.position) if is_braking(held) else load(now.position))
    apart = is_braking(held) and held.apart == now.others.count
    now.others.anchored = apart and not others.seen_too_near(c, now.clock, now.others)


@kernel
def _find_command(
    c: Constants, scene: Scene, flight: Flight, m: Workspace, nominal: Vector, source: int
) -> None:
    """Write ``m.qp.command``, in the thrust set. If ``m.best`` is proved, it is that command's."""
    s, has_site = flight.site, site.is_at(flight, m.qp.frame)
    m.scratch.search.work, m.best.proved, m.qp.failed = c.max_work, False, False
    m.drift_time, m.lacking_time, m.drifted[0] = 0.0, 0.0, math.nan
    clear_rows(m.qp)
    aim_at(c, m, nominal)
    away = locate(c, scene, m.scratch.search, m.now)
    measure_barrier(c, scene, m, is_braking(m.held), away)
    if source == OPEN_LOOP:
        return
    if source == BRAKING:
        aim_to_brake(c, m)
    planned = load(m.qp.nominal)
    if c.drifting.passive_time > 0.0 and source != BRAKING:
        passive.aim_clear(c, s, scene, m, has_site)
    if not (has_site and offer_landing(c, s, scene, m, flight.site_state == site.LEAVING)):
        offer_commands(c, s, scene, m)

    # Whatever was proposed, the held certificate has a command.
    fired = nearest(c.thrust, load(m.best.command))
    allowed = m.best.terminal != ESCAPE or c.tide.rate > 0.0  # where no plane serves
    allowed = allowed and (has_site or not m.best.in_funnel)
    if not (allowed and follows(c, m.best, fired, m.now.clock)):
        overwrite(m.best, m.held)
        advance(c, s, m.now, m.best)
        m.braked = True
    if m.best.proved:
        store(m.qp.command, load(m.best.command))
        if not is_braking(m.best):
            m.qp.count = 0  # the rows are those of braking
        store(m.swerve, load(m.best.hint) if stage_of(m.best) == COASTING else ZERO)
    else:
        if has_site and flight.in_standoff > 0:  # a touch has cost the certificate
            aim_at(c, m, climb_command(s, m))
        recover(c, scene, m)
        if m.now.others.count > 0 and not m.now.inside:
            keep_berth(c, scene, m)
    store(m.qp.command, nearest(c.thrust, load(m.qp.command)))
    if c.drifting.passive_time > 0.0 and m.best.proved and source != BRAKING:
        store(m.qp.nominal, planned)


@kernel
def _send(
    constants: Sequence[Constants],
    flight: Flight,
    frames: Sequence[Frame],
    index: int,
    sent: Array,
    source: int,
) -> None:
    """Make this frame's command the flight's, and hold its certificate."""
    c, frame = constants[index], frames[index]
    m, now, command = frame.work, frame.work.now, load(frame.work.qp.command)
    flown = frame.tank.verdict == FLOWN
    overwrite(m.held, m.best)
    flight.holder, flight.tank = index, frame.tank
    if source > RECKONED or (flown and not cut_to_hover(c, flight.site, m.held)):
        m.held.proved = False
    flight.reckoned = source == RECKONED or (flown and frame.tank.unsure)
    flight.measured = source == MEASURED

    for each in range(len(sent)):  # each frame writes the command in its own axes
        row, own = sent[each, flight.clock % sent.shape[1]], each == index
        thrust, k = to_frame(now, command), constants[each]
        store(row, thrust if k.in_orbit == c.in_orbit else about_z(thrust, -now.state_angle))
        if k.level < c.level and nearest(k.thrust, command) != command:
            frames[each].admitted_from = flight.clock + 1 + k.settling
        store(row[3:], load(now.position))
        store(row[6:], load(now.velocity))
        store(row[10:], command)
        certified = own and m.best.proved and (source <= RECKONED or flown)
        row[under_way.REGIME] = m.best.regime if certified else UNCERTIFIED
    store(flight.command, command)
    flight.clock += 1

    if flown and frame.tank.committed and frame.tank.stage >= CLIMBING:
        site.happen(flight, site.SHUT)  # the craft is leaving for good
    site.follow(flight, m)


@kernel
def _drop(m: Workspace) -> None:
    m.held.proved = m.departure.proved = False


@kernel
def _discard_drafts(m: Workspace) -> None:
    """All but what is held. They were for another state, or for a command that was not sent."""
    discard(m.trial)
    discard(m.stem)
    discard(m.best)
    discard(m.cheapest)
    if not m.held.proved:
        discard(m.held)
    if not m.departure.proved:
        discard(m.departure)


@entry
def recheck(
    constants: Sequence[Constants],
    old: Sequence[Constants],
    scenes: tuple[Arrays, Arrays],
    flights: Sequence[Flight],
    frames: Sequence[Frame],
    sent: Array,
    angle: float,
    recent: int,
    new_scene: bool,
) -> bool:
    """Carry the held certificates over to a transition's constants. False if one is lost.

    The ``recent`` commands must bear those too. A departure is laid again, or else is dropped.
    """
    flight, holder = flights[0], flights[0].holder
    c, s, m, clear = constants[holder], flight.site, frames[holder].work, True
    for index in range(len(constants)):
        side = int(constants[index].in_orbit)
        turn = -angle if side else angle
        scene = Scene(*scenes[side], turn)
        search = frames[index].work.scratch.search
        search.work, unlocated = c.max_work, new_scene and index != holder
        bear = under_way.are_clear(
            constants[index], s, scene, search, sent[index], flight.clock, recent, unlocated
        )
        if not bear and (index != holder or m.held.proved):
            return False
        clear = clear and bear

    scene, last = Scene(*scenes[int(c.in_orbit)], m.now.angle), load(flight.command)
    _discard_drafts(m)
    if new_scene:
        locate(c, scene, m.scratch.search, m.now)
    if m.held.proved and not carry_plane(c, old[holder], recent > 0, m.held):
        if new_scene and not m.now.clearance > c.tube.radius + c.tube.position_noise:
            return False  # the reference may be on the other side of the surface
        if not (renew(c, old[holder], s, scene, m, last) and _goes_on(c, flight, m.trial)):
            return False
        overwrite(m.held, m.trial)

    stage = stage_of(m.departure)
    if m.departure.proved and (stage != GONE or recent > 0):
        find_departure(c, s, scene, m, m.held, last, -math.inf)
        if STOPPING <= stage <= CLIMBING and (
            site.is_at(flight, holder) or not m.departure.in_funnel
        ):
            find_onward(c, s, scene, m, carried_origin(c, old[holder], s, m.departure))
        overwrite(m.departure, m.cheapest)
        if not (clear and is_departure(c, m.departure) and _goes_on(c, flight, m.departure)):
            m.departure.proved = False
        flight.tank.unsure |= not flight.measured  # it may rest on the last estimate
        flight.tank.reserve = m.departure.cost if m.departure.proved else math.inf
    return True


@kernel
def _goes_on(c: Constants, flight: Flight, laid: Certificate) -> bool:
    """Whether it follows the last command, or has none as it begins at a held reference."""
    carried = math.isnan(laid.command[0]) and laid.proved and laid.start.clock == flight.clock
    allowed = site.is_at(flight, flight.holder) or not laid.in_funnel
    return allowed and (carried or follows(c, laid, load(flight.command), flight.clock - 1))
