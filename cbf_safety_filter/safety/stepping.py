"""The compiled step as Python calls it: inputs in, the solver on call, and flags out as words."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.vectors import Vector, about_z, as_vector
from cbf_safety_filter.errors import StateError
from cbf_safety_filter.safety import site, verdict
from cbf_safety_filter.safety.certificate.estimate import Quaternion, turned_attitude
from cbf_safety_filter.safety.certificate.records import GONE, stage_of
from cbf_safety_filter.safety.data import BRAKING, LATE, MEASURED, OPEN_LOOP, Data
from cbf_safety_filter.safety.inputs import refuse_inputs
from cbf_safety_filter.safety.model.bounds.prices import LASTING
from cbf_safety_filter.safety.model.bounds.twin import MAX_TILT
from cbf_safety_filter.safety.model.dynamics import relative_velocity
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.packing import wipe
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.model.world import ground
from cbf_safety_filter.safety.propose.constraints import qp
from cbf_safety_filter.safety.pulses import Pulses
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.step import REFUSED, step, take_back

Inputs = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # position, velocity, nominal, attitude
_MODES = tuple(Mode)
_DRY = "the tank may have run dry under commands that the state does not show yet"
SLIPPED = "the craft has turned more than max_turn_rate allows, with impulse still owed"
_TOO_DEAR = "the command would leave no departure that the tank covers"
_WORDS = {
    verdict.TILTED: "a planar craft must be level, but its attitude is tilted by more than "
    f"{MAX_TILT} rad",
    verdict.SILENT: "other craft {data.others.silent} has gone silent: keeping clear of where it "
    "would have stopped",
    verdict.TOO_FAST: "too fast or too far out to brake, so the craft is not kept from other craft",
    verdict.TOO_CLOSE: "too close to another craft to prove that they stay apart",
    verdict.QUIET: _TOO_DEAR,
    verdict.SPENT: "max_work = {config.max_work} ran out: the figures may be too low",
    verdict.SOLVER_FAILED: "the solver {config.solver} gave no valid answer",
    verdict.DROPPED: "the last certificate was dropped: the state is not where it promised, so "
    "some error is beyond its declared bound",
    verdict.TANK_SHORT: "the tank's {data.tank.left:.3g} m/s is under the reserve of "
    "{data.tank.reserve:.3g} m/s",
    verdict.NO_DEPARTURE: "no departure was found from here",
}


class LastState(NamedTuple):
    """The last step's estimate in the body-fixed frame, whichever frame it was made in."""

    position: Vector
    velocity: Vector
    attitude: Quaternion
    time: float  # s, on the moon's clock


def take_step(
    model: Model, data: Data, inputs: Inputs, lag: float, source: int, why: str = ""
) -> FilterResult:
    """The command that takes effect ``lag`` after the state. ``why`` explains a poor ``source``.

    Raises:
        StateError: if an input is not finite. Nothing is remembered.
    """

    def solve(frame: int) -> int:
        problem, nominal, rows, command = data.problems[frame]
        own = model.frames[frame]
        posed = own.faces, own.thrust.inner, nominal, rows[: problem.count]
        try:
            return qp.move(model.config.solver, *posed, command)
        except BaseException:  # such as an interrupt: a solver's own faults do not get here
            take_back(data.flight, data.frames)
            raise

    try:
        np.concatenate(inputs, out=data.inputs)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise refuse_inputs(*inputs, 0.0) from None
    if data.dry_until and source == MEASURED and data.clock < data.dry_until:
        source, why = LATE, why or _DRY
    if model.config.modulate and source in (MEASURED, LATE):  # from the craft's state to its twin's
        position, velocity = data.pulses.lead(model.config, data.clock, lag)
        data.inputs[:6] -= *position, *velocity
        if data.clock < data.pulses.unsure_until:
            source, why = LATE, why or SLIPPED
    if source == OPEN_LOOP:
        _hold_level_for(model, data, as_vector(data.inputs[6:9]))
    angle = data.moon_angle(model, data.clock) if model.moon else 0.0
    mode, faults, clearance, barrier, stop, plates = step(
        model.constants,
        model.scenes,
        model.plates,
        data.flights,
        data.frames,
        data.sent,
        lag,
        source,
        angle,
        id(solve),
    )
    if mode == REFUSED:
        runaway = StateError("position", inputs[0], "dead reckoning has run away")
        raise refuse_inputs(*inputs, 0.0) if source in (MEASURED, LATE) else runaway
    data.flying, data.idle_periods = True, 0
    if clearance != clearance:
        clearance = _real_clearance(model, data, angle)
    return FilterResult(
        data.command.copy(),
        Mode.BRAKING if source == BRAKING and mode < verdict.RECOVERY else _MODES[mode],
        clearance,
        barrier,
        source == MEASURED and not faults & verdict.UNCERTIFYING,
        plates[: 3 - plates.count(-1)],
        stop,
        _in_words(model, data, mode, faults, why) if faults else why,
    )


def last_state(model: Model, data: Data) -> LastState:
    now = data.work.now
    position, velocity = as_vector(now.position), as_vector(now.velocity)
    x, y, z, w = now.attitude.tolist()
    attitude = x, y, z, w
    if model.moon and model.frames[data.holder].in_orbit:
        sweep = model.config.spin_rate - model.moon.mean_motion
        velocity = relative_velocity(sweep, position, velocity)
        position, velocity = (about_z(each, -now.angle) for each in (position, velocity))
        attitude = turned_attitude(attitude, -now.state_angle)
    return LastState(position, velocity, attitude, data.time_of(model, int(now.clock)))


def idle(data: Data) -> None:
    """Zero thrust was sent, which nothing certified. It is an ended departure's own command."""
    data.sent[:, data.clock % data.sent.shape[1]] = 0.0
    data.flight.clock, data.idle_periods = data.clock + 1, data.idle_periods + 1
    data.work.held.proved = False
    if stage_of(data.work.departure) != GONE:
        drop(data)


def drop(data: Data) -> None:
    data.work.held.proved = data.work.departure.proved = False


def reset(data: Data) -> None:
    """Only the count of the fuel stays, and a site that is open."""
    flight, data.sent[:] = data.flight, 0.0
    for frame in data.frames:
        wipe(frame)
    flight.clock = flight.in_standoff = flight.holder = 0
    flight.near_site = flight.on_ground = data.tank.committed = False
    data.tank.reserve, data.flying, data.idle_periods = math.inf, False, 0
    data.known_from, data.dry_until, data.pulses = -math.inf, 0, Pulses()
    data.began = data.beat = math.nan
    site.happen(flight, site.LEFT)


def _hold_level_for(model: Model, data: Data, command: Vector) -> None:
    """A command that is only noted must be noted whole, by a level of thrust that holds it."""
    frame = model.frames[data.holder]
    if nearest(frame.thrust, command) != command:
        drop(data)
        data.flight.holder = model.top + frame.in_orbit


def _real_clearance(model: Model, data: Data, angle: float) -> float:
    """Of the last estimate, from the bodies themselves. The moon was at this ``angle``."""
    holder, (arrays, numbers, orbit) = data.holder, model.world
    position = as_vector(data.positions[holder])
    position = about_z(position, angle) if model.frames[holder].in_orbit else position
    return ground(arrays, numbers, (*orbit[:3], angle, *orbit[4:]), position, 0.0)[0]


def _in_words(model: Model, data: Data, mode: int, faults: int, why: str) -> str:
    if mode == verdict.INSIDE and not why:
        why = (
            "outside the room, or inside the body"
            if model.constants[0].indoors
            else "inside the body"
        )
    elif faults & verdict.UNBACKED and not why:
        why = "too close or too fast to certify"
    words = [why, _departing(model, data, faults) if faults & verdict.DEPARTING else ""]
    for flag, text in _WORDS.items():
        if faults & flag:
            words.append(text.format(data=data, config=model.config))
    return "; ".join(filter(None, words))


def _departing(model: Model, data: Data, faults: int) -> str:
    tank, departure, covered = data.tank, data.work.departure, not faults & verdict.UNCOVERED
    if tank.stage == GONE and covered:
        hours = (departure.burn * model.config.period + LASTING) / 3600
        for_good = math.isinf(model.constants[data.holder].prices.lasting)
        lasting = "good" if for_good else f"{hours:.1f} h at least"
        return f"the craft has left, with the thrusters off: it stays clear for {lasting}"
    if tank.stage == GONE:
        return "the craft has left, but may not stay clear"
    if not (tank.requested or tank.committed):
        return _TOO_DEAR if tank.left < math.inf else "leaving, until a command can be certified"
    why = "on request" if tank.requested else "as the fuel is down to the reserve"
    doing = f"leaving {why}: at most {departure.cost:.3g} m/s to go"
    if tank.left < math.inf:
        doing += f", and {tank.left:.3g} m/s left"
    return doing if covered else f"{doing}, which may not get clear"
