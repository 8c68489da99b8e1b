"""The compiled step as Python calls it: inputs in, the solver on call, and a result out."""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, as_vector, load
from cbf_safety_filter.errors import StateError
from cbf_safety_filter.jit import lean_entry
from cbf_safety_filter.jit.binding import bind
from cbf_safety_filter.safety import site, wording
from cbf_safety_filter.safety.certificate.estimate import Quaternion, turned_attitude
from cbf_safety_filter.safety.certificate.records import GONE, stage_of
from cbf_safety_filter.safety.data import LATE, MEASURED, OPEN_LOOP, Data, Flight, Frame
from cbf_safety_filter.safety.firing import NEAREST, NO_TORQUE, fire, rig_of, share_out
from cbf_safety_filter.safety.inputs import refuse_inputs
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.dynamics import relative_velocity
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.packing import wipe
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.model.world import Arrays, Numbers, Orbit, ground
from cbf_safety_filter.safety.propose.constraints import qp
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.step import REFUSED, step, take_back

Inputs = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # position, velocity, nominal, attitude
_MODES = tuple(Mode)
_READ = struct.Struct("q?5d5qd").unpack_from  # an ``Outcome``, as far as its drift time


class LastState(NamedTuple):
    """The last step's estimate in the body-fixed frame, whichever frame it was made in."""

    position: Vector
    velocity: Vector
    attitude: Quaternion
    time: float  # s, on the moon's clock


class Calls:
    """The compiled code of a step, with the arguments that one model and one flight always give.

    Attributes:
        step, fire, clearance: the first arguments of those three entries.
        shares: each thruster's thrust, and its on-time, as ``fire`` last wrote them.
    """

    def __init__(self, model: Model, data: Data) -> None:
        rig, records = rig_of(model), (data.flights, data.frames)
        self.model, self.shares = model, np.zeros((2, len(rig.bounds)))
        self.outcome = np.asarray(data.flights).view(np.uint8).data
        self._helper = _helper(model, data, self.shares[0])  # which must outlive its address
        scene, helper = (model.constants, model.scenes, model.plates), id(self._helper)
        self.step = *scene, rig.valves, *records, helper
        self.fire = model.constants, *rig, *records, self.shares, helper
        self.clearance = *model.world, model.constants, *records
        self._firings = data.firings
        self.take_step = bind(step, (*self.step, data.sent, data.firings), 0.0, MEASURED, 0.0)

    @functools.cached_property
    def take_fire(self) -> Callable[..., int]:
        if self.model.config.modulate or self.model.frames[0].layout:
            return bind(fire, (*self.fire, self._firings), ZERO, ZERO, True)
        # A plain box has so little to do there that it is not worth compiling.
        return functools.partial(fire.py_func, *self.fire, self._firings)  # type: ignore[attr-defined]

    @functools.cached_property
    def take_clearance(self) -> Callable[..., int]:
        return bind(real_clearance, self.clearance, 0.0)


def calls_of(model: Model, data: Data) -> Calls:
    if data.calls is None or data.calls.model is not model:
        data.calls = Calls(model, data)
    return data.calls  # type: ignore[no-any-return]


def take_step(
    model: Model, data: Data, inputs: Inputs, lag: float, source: int, why: str = ""
) -> FilterResult:
    """The command that takes effect ``lag`` after the state. ``why`` explains a poor ``source``.

    Raises:
        StateError: if an input is not finite. Nothing is remembered.
    """
    try:  # a memoryview takes only doubles of its own shape, but four times as quickly
        data.position[:], data.velocity[:], data.nominal[:], data.attitude[:] = inputs  # type: ignore[assignment]
    except (TypeError, ValueError, NotImplementedError):
        _convert(inputs, data)
    if source == OPEN_LOOP:
        _hold_level_for(model, data, as_vector(data.inputs[6:9]))
    calls, angle = calls_of(model, data), data.moon_angle(model, data.clock) if model.moon else 0.0
    if calls.take_step(lag, source, angle) == REFUSED:
        runaway = StateError("position", inputs[0], "dead reckoning has run away")
        raise refuse_inputs(*inputs, 0.0) if source in (MEASURED, LATE) else runaway
    data.flying, data.idle_periods = True, 0
    told = _READ(calls.outcome)
    mode, certified, clearance, barrier, x, y, z, a, b, c, faults, doubt, drift_time = told
    if clearance != clearance:
        calls.take_clearance(angle)
        clearance = float(data.outcome.clearance)
    return FilterResult(
        data.command.copy(),
        _MODES[mode],
        clearance,
        barrier,
        certified,
        () if a < 0 else (a,) if b < 0 else (a, b) if c < 0 else (a, b, c),
        (x, y, z),
        wording.of_step(model, data.outcome, why) if faults or doubt else why,
        None,
        drift_time,
    )


def fired(
    model: Model, data: Data, result: FilterResult, torque: Vector | None = None
) -> FilterResult:
    """The result of the last command, once the thrusters have their shares of it."""
    calls, fields = calls_of(model, data), vars(result).copy()
    given = as_vector(result.command), torque or NO_TORQUE, result.certified
    fields["certified"] = bool(calls.take_fire(*given))
    if torque or not fields["certified"]:
        fields["fault"] = wording.of_firing(data.outcome, result.fault)
    if model.config.modulate:
        fields["on_times"] = calls.shares[1].copy()
    return FilterResult(**fields)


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
    flight, data.sent[:], data.firings[:] = data.flight, 0.0, 0.0
    for frame in data.frames:
        wipe(frame)
    flight.clock = flight.in_standoff = flight.holder = flight.dry_until = flight.unsure_until = 0
    flight.near_site = flight.on_ground = data.tank.committed = False
    data.tank.reserve, data.flying, data.idle_periods = math.inf, False, 0
    data.known_from = -math.inf
    data.began = data.beat = math.nan
    site.happen(flight, site.LEFT)


def _convert(inputs: Inputs, data: Data) -> None:
    try:
        np.concatenate(inputs, out=data.inputs)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise refuse_inputs(*inputs, 0.0) from None


def _hold_level_for(model: Model, data: Data, command: Vector) -> None:
    """A command that is only noted must be noted whole, by a level of thrust that holds it."""
    frame = model.frames[data.holder]
    if nearest(frame.thrust, command) != command:
        drop(data)
        data.flight.holder = model.top + frame.in_orbit


def _helper(model: Model, data: Data, thrusts: Array) -> Callable[[int], int]:
    """What the compiled code calls for a frame's QP, or for thrusts that it cannot find."""
    flight, frames, problems = data.flight, data.frames, data.problems  # no cycle holds the data

    def solve(frame: int) -> int:
        if frame == NEAREST:
            out = flight.outcome
            thrusts[:] = share_out(model, out.command, as_vector(out.torque)).thrusts
            return 0
        problem, nominal, rows, command = problems[frame]
        own = model.frames[frame]
        posed = own.faces, own.thrust.inner, nominal, rows[: problem.count]
        try:
            return qp.move(model.config.solver, *posed, command)
        except BaseException:  # such as an interrupt: a solver's own faults do not get here
            take_back(flight, frames)
            raise

    return solve


@lean_entry
def real_clearance(
    arrays: Arrays,
    numbers: Numbers,
    orbit: Orbit,
    constants: Sequence[Constants],
    flights: Sequence[Flight],
    frames: Sequence[Frame],
    angle: float,
) -> int:
    """Make the outcome's clearance that from the bodies themselves, with a moon at ``angle``."""
    holder, orbit = flights[0].holder, (orbit[0], orbit[1], orbit[2], angle, orbit[4], orbit[5])
    position = load(frames[holder].work.now.position)
    position = about_z(position, angle) if constants[holder].in_orbit else position
    flights[0].outcome.clearance = ground(arrays, numbers, orbit, position, 0.0)[0]
    return 0
