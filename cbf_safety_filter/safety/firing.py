"""From a command and a torque to each thruster's share of them, its pulse, and the fuel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import ZERO, Vector, as_vector, scale, store
from cbf_safety_filter.jit import entry, kernel, lean_entry
from cbf_safety_filter.jit.callback import call_back
from cbf_safety_filter.safety.certificate.estimate import Quaternion, turned_attitude
from cbf_safety_filter.safety.certificate.flying import price_of
from cbf_safety_filter.safety.certificate.records import GONE
from cbf_safety_filter.safety.data import FLOWN, Data, Flight, Frame
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.layout.allocation import allocate, least_fuel, nearest_firing
from cbf_safety_filter.safety.model.layout.thrusters import (
    MAX_THRUSTERS,
    Accelerations,
    wrenches_of,
)
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.packing import blank, fill
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.pulses import MAX_JETS, SENSES, Valves, jets, pulse, valves_of

NEAREST = -1  # what ``fire`` tells its helper, where a step tells the number of a frame
NO_TORQUE = (math.nan,) * 3  # none was given, so the tank has paid for the most that is allowed
_TURNED = 1e-13  # a command that has been turned to another frame and back keeps its level


class Shares(NamedTuple):
    """What each thruster is asked for. A box has six, for +x, −x and so on."""

    thrusts: Array  # m/s², below zero where one reverses
    torque: Vector  # N·m, as it was asked for, or cut to the layout's reserve
    as_asked: bool = True  # if not, they give only the nearest that they can


@dataclass(frozen=True)
class Layout:
    """The thrusters of one level; see ``Wrenches``."""

    count: int  # of jets. A box has none.
    jets: Annotated[Array, float, (MAX_JETS, 6)]
    limits: Annotated[Array, float, MAX_JETS]
    back: Annotated[Indices, int, MAX_THRUSTERS]
    unit: float
    lever: float
    planar: bool
    mass: float  # kg
    torque_reserve: float  # N·m


class Rig(NamedTuple):
    """A model's thrusters, as the kernels take them."""

    valves: Sequence[Valves]
    layouts: Sequence[Layout]  # of the usual level, and of the strongest
    bounds: Array  # m/s², a row for each thruster: forward, and in reverse


_RIGS: "WeakKeyDictionary[Model, Rig]" = WeakKeyDictionary()


def rig_of(model: Model) -> Rig:
    if model not in _RIGS:
        valves, layouts, (pushes, back, _) = blank(Valves), blank(Layout, 2), jets(model.config)
        fill(valves[0], valves_of(model))
        for record, frame in zip(layouts, (0, model.top), strict=True):
            if layout := model.frames[frame].layout:
                w, reserve = wrenches_of(layout.thrusters), layout.thrusters.torque_reserve
                rows, limits = (each.tolist() for each in w.jets)
                rest = w.unit, w.lever, w.planar, layout.mass, reserve
                fill(record, Layout(len(rows), rows, limits, [*w.reversible], *rest))  # type: ignore[arg-type]
        ones = np.ones(len(pushes) - len(back))
        bounds = np.c_[full_thrusts(model.config, ones), full_thrusts(model.config, -ones)]
        _RIGS[model] = Rig(valves, layouts, bounds)
    return _RIGS[model]


@entry
def fire(
    constants: Sequence[Constants],
    valves: Sequence[Valves],
    layouts: Sequence[Layout],
    bounds: Array,
    flights: Sequence[Flight],
    frames: Sequence[Frame],
    shares: Array,
    helper: int,
    firings: Array,
    command: Vector,
    torque: Vector,
    certified: bool,
) -> int:
    """Share out the last command, pay for that, and with ``modulate`` fire its pulses.

    The rows of ``shares`` get each thruster's thrust, and its on-time. ``helper`` is the address
    of a function that writes the nearest thrusts to the outcome's command and torque.
    """
    flight, top, thrusts = flights[0], constants[0].top, shares[0]
    out, tank, m = flight.outcome, flight.tank, frames[flight.holder].work
    given, usual = not math.isnan(torque[0]), constants[0].thrust
    gone = tank.verdict == FLOWN and m.departure.proved and tank.stage == GONE  # none may fire
    fired, turned = torque if given and not gone else ZERO, scale(command, 1 - _TURNED)
    layout, out.misfired = layouts[int(nearest(usual, turned) != turned)], False
    if layout.count == 0:
        for sense in range(6):
            thrusts[sense] = max(0.0, -command[sense // 2] if sense % 2 else command[sense // 2])
    else:
        fired = held_to(fired, layout.torque_reserve)
        out.misfired = not _is_allocated(layout, command, fired, np.empty(6), thrusts)
    store(out.command, command)
    store(out.torque, fired)
    if out.misfired:
        call_back(helper, NEAREST)
    out.torque_cut, out.torque_asked = given and fired != torque, _size(torque)

    if given and tank.left < math.inf:
        tank.left = max(tank.found - _price(constants[top], bounds, thrusts), 0.0)
    elif tank.left < math.inf and flight.holder >= top > 0:  # it paid a looser bound
        level = constants[0 if nearest(usual, command) == command else top]
        tank.left = max(tank.left, tank.found - price_of(level, command))
    if valves[0].modulated:
        x, y, z, w = m.now.attitude
        turn = -m.now.state_angle if constants[flight.holder].in_orbit else 0.0
        _modulate(valves[0], flight, firings, shares, turned_attitude((x, y, z, w), turn))
    out.slipped = certified and flight.clock < flight.unsure_until
    out.certified = certified and not (out.misfired or out.slipped)
    return int(out.certified)


@kernel
def held_to(torque: Vector, most: float) -> Vector:
    """A finite torque, cut to this size with no overflow."""
    if _size(torque) <= most:
        return torque
    largest = max(abs(torque[0]), abs(torque[1]), abs(torque[2]))
    torque = torque[0] / largest, torque[1] / largest, torque[2] / largest
    return scale(torque, most / _size(torque) * (1 - 1e-15))


def share_out(
    model: Model, command: ArrayLike, torque: Vector, failed: Sequence[int] = ()
) -> Shares:
    """With the least fuel, among the fewest thrusters whose thrust set holds the command.

    The ``failed`` ones stay off, even if the model still counts on them.
    """
    layout = model.level_for(scale(as_vector(np.asarray(command)), 1 - _TURNED)).layout
    if layout is None:
        return Shares(np.maximum(SENSES @ command, 0.0), torque)
    thrusters, torque = layout.thrusters, held_to(torque, layout.thrusters.torque_reserve)
    if not set(failed) <= set(thrusters.failed):
        thrusters = thrusters.without(*failed)
    wanted = wrenches_of(thrusters), np.multiply(command, layout.mass), np.array(torque)
    if (forces := least_fuel(*wanted)) is None:
        return Shares(nearest_firing(*wanted) / layout.mass, torque, as_asked=False)
    return Shares(forces / layout.mass, torque)


def price_of_shares(model: Model, thrusts: Array) -> float:
    """The most that a period of these costs, m/s. A thruster that is not asked fires nothing."""
    return float(_price(model.constants[model.top], rig_of(model).bounds, thrusts))


def full_thrusts(config: FilterConfig, thrusts: Array) -> Array:
    """The bound of each thruster, in the sense in which it is asked to fire, m/s²."""
    if isinstance(layout := config.max_acceleration, Accelerations):
        least, most = layout.thrusters.min_force, layout.thrusters.max_force
        return np.where(thrusts < 0, np.negative(least), most) / layout.mass
    low, high = config.axis_limits
    return np.c_[high, -low].ravel()


def modulate(model: Model, data: Data, thrusts: Array, attitude: Quaternion) -> Array:
    """Each thruster's on-time for the last command, s. It is negative where one reverses.

    A second call for the same command takes the place of the first.
    """
    shares = np.array((thrusts, thrusts))
    _modulate_alone(rig_of(model).valves, data.flights, data.firings, shares, attitude)
    return shares[1]  # type: ignore[no-any-return]


@lean_entry
def _modulate_alone(
    valves: Sequence[Valves],
    flights: Sequence[Flight],
    firings: Array,
    shares: Array,
    attitude: Quaternion,
) -> None:
    _modulate(valves[0], flights[0], firings, shares, attitude)


@kernel
def _modulate(v: Valves, flight: Flight, firings: Array, shares: Array, axes: Quaternion) -> None:
    if pulse(v, firings, flight.clock - 1, axes, shares[0], shares[1]):
        flight.unsure_until = flight.clock - 1 + v.memory


@kernel
def _is_allocated(
    layout: Layout, command: Vector, torque: Vector, wanted: Array, thrusts: Array
) -> bool:
    for axis in range(3):
        wanted[axis], wanted[3 + axis] = command[axis] * layout.mass, torque[axis] / layout.lever
    rows, limits = layout.jets[: layout.count], layout.limits[: layout.count]
    found = allocate(rows, limits, layout.back[:], wanted, layout.unit, layout.planar, thrusts)
    for thruster in range(len(thrusts)):
        thrusts[thruster] /= layout.mass
    return found


@kernel
def _price(c: Constants, bounds: Array, thrusts: Array) -> float:
    rate = full = 0.0
    for thruster in range(len(thrusts)):
        if thrusts[thruster] != 0.0:
            rate += abs(thrusts[thruster])
            full += bounds[thruster, int(thrusts[thruster] < 0.0)]
    return rate * c.prices.hold + full * c.prices.rounding


@kernel
def _size(torque: Vector) -> float:
    return math.hypot(math.hypot(torque[0], torque[1]), torque[2])
