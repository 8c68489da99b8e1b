"""The pulses that the filter fires itself, and how far they have put the craft from its twin.

"Pulses that the filter knows" in docs/theory/guarantee.md has the proof, and the symbols. A *jet*
is a thruster in one sense. Vectors are in the body-fixed frame as it is when a period begins.

A flight's *firings* are a ring, with a row for each period. A row has a head, and then for each jet
its push (m/s²), its on-time (s), and what it owes afterwards (m/s).
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    about_z,
    along,
    clamp,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import Quaternion, rotation_of
from cbf_safety_filter.safety.model.bounds.twin import return_rate
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.dynamics import relative_velocity
from cbf_safety_filter.safety.model.layout.thrusters import MAX_THRUSTERS, Accelerations, jets_of
from cbf_safety_filter.safety.model.model import Model

SENSES = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)], float)
MAX_JETS = 2 * MAX_THRUSTERS
_SENT = 0  # commands so far, with this row's; 0 in a row that is not in use
_DROPPED = 1  # m/s, of what was owed, that new settings did not allow
_BEFORE, _AFTER = 2, 5  # m/s, by which the craft leads its twin as the period begins and ends
_OFFSET = 8  # m, η as it begins
_HEAD, _TIME, _OWED, _EACH = 11, 3, 4, 5


@dataclass(frozen=True)
class Valves:
    """What pulses need of a model."""

    modulated: bool
    period: float  # s
    least: float  # s, the shortest pulse
    spin: float  # rad/s
    rate: float  # 1/s, μ
    slip: float  # m/s; see ``Model``
    memory: int  # periods for which a step may count on a pulse
    jets: int
    pushes: Annotated[Array, float, (MAX_JETS, 3)]  # m/s², in the craft's axes
    owners: Annotated[list[int], int, MAX_JETS]  # each jet's thruster


def valves_of(model: Model) -> Valves:
    config, (pushes, back, _) = model.config, jets(model.config)
    lag = config.max_state_age + config.max_jitter + config.command_delay
    return Valves(
        modulated=config.modulate,
        period=config.period,
        least=config.min_pulse,
        spin=config.spin_rate,
        rate=return_rate(config) if config.modulate else 0.0,
        slip=model.slip,
        memory=math.ceil(lag / config.period) + 2,
        jets=len(pushes),
        pushes=pushes.tolist(),
        owners=[*range(len(pushes) - len(back)), *back],
    )


def ring_for(model: Model, old: Array | None = None) -> Array:
    """Empty, or with the latest of the ``old`` firings if those are of the same jets."""
    if not model.config.modulate:
        return np.zeros((0, _HEAD))
    ring = np.zeros((model.history, _HEAD + _EACH * len(jets(model.config)[0])))
    if old is not None and old.shape[1] == ring.shape[1]:
        for row in _recent(old, 0):
            ring[int(row[_SENT] - 1) % len(ring)] = row
    return ring


@kernel
def pulse(
    v: Valves, firings: Array, clock: int, attitude: Quaternion, thrusts: Array, on_times: Array
) -> bool:
    """Write each thruster's on-time for this command, in place of any that it had.

    What is under half the shortest pulse is carried to the next period, and so is what a pulse
    gives too much. Returns whether the twin may have jumped, as the craft has turned so far.
    """
    place, row = _last_before(firings, clock), firings[clock % len(firings)]
    last, turn, axes = firings[place], -v.spin * v.period, rotation_of(attitude)
    before, offset, after, dropped = ZERO, ZERO, ZERO, 0.0
    if place >= 0:
        before = about_z(load(last[_AFTER:]), turn)
        offset = about_z(_lead(v, last, v.period)[0], turn)
    slip = before
    for jet in range(v.jets):
        at, owner, push = _HEAD + _EACH * jet, v.owners[jet], load(v.pushes[jet])
        size, sense = norm(push), 1.0 if owner == jet else -1.0
        push = dot(axes[0], push), dot(axes[1], push), dot(axes[2], push)
        carried = last[at + _OWED] if place >= 0 else 0.0
        kept = clamp(carried, -v.least / 2 * size, v.least / 2 * size)
        slip, dropped = along(slip, push, carried / size), dropped + abs(carried - kept)
        duty = clamp(sense * thrusts[owner] / size, 0.0, 1.0)
        owed = duty * v.period + kept / size
        time = clamp(owed, v.least, v.period) if duty > 0 and owed >= v.least / 2 else 0.0
        after = along(after, push, time - owed)
        store(row[at:], push)
        row[at + _TIME], row[at + _OWED] = time, (owed - time) * size
        on_times[owner] = time if owner == jet else on_times[owner] - time
    row[_SENT], row[_DROPPED] = clock + 1, dropped
    store(row[_BEFORE:], before)
    store(row[_AFTER:], after)
    store(row[_OFFSET:], offset)
    return norm(slip) > v.slip


@kernel
def to_twin(v: Valves, firings: Array, clock: int, lag: float, state: Array) -> None:
    """Turn the craft's position and velocity, ``lag`` before this command, into its twin's."""
    back = max(math.ceil(min(lag / v.period, clock + 1.0)), 1)
    row = firings[(clock - back) % len(firings)]
    if back <= clock and row[_SENT] == clock - back + 1:
        time = back * v.period - lag
        position, velocity = _lead(v, row, min(time, v.period))
        position, velocity = about_z(position, -v.spin * time), about_z(velocity, -v.spin * time)
        store(state, sub(load(state), position))
        store(state[3:], sub(load(state[3:]), relative_velocity(v.spin, position, velocity)))


def owed(firings: Array, config: FilterConfig, clock: int) -> float:
    """By how much the fuel that is burnt is behind the commands, under these settings, m/s."""
    if (last := _last_before(firings, clock)) < 0:
        return 0.0
    return float(_kept(firings[last], config).sum())


def burn(firings: Array, config: FilterConfig, clock: int, count: int) -> float:
    """What the last ``count`` commands' on-times burn with the thrusters of these settings."""
    sizes = _sizes(jets(config)[0])
    return float(sum(_each(row)[:, _TIME] @ sizes for row in _recent(firings, clock - count)))


def upset(firings: Array, config: FilterConfig, clock: int, count: int) -> float:
    """The most that these settings change the twin's thrust by, m/s².

    The on-times of the last ``count`` commands are sent, whatever their jets now give.
    """
    if (last := _last_before(firings, clock)) < 0:
        return 0.0
    full, _, working = jets(config)
    sizes, most, recent = _sizes(full), 0.0, _recent(firings, clock - count)
    for row in recent:  # the pulses begin together, so those that fire are the longest
        pushes, times = _each(row)[:, :3], _each(row)[:, _TIME]
        longest = np.argsort(-times)[: np.count_nonzero(times)]
        changes = pushes * (working * sizes / _sizes(pushes) - 1)[:, None]
        most = max(most, _sizes(changes[longest].cumsum(axis=0)).max(initial=0.0))
    lost = np.abs(_each(firings[last])[:, _OWED] - _kept(firings[last], config)).sum()
    most += recent[:, _DROPPED].max(initial=lost) / config.period
    return float(most) if most > 1e-9 * config.least_thrust else 0.0


def jets(config: FilterConfig) -> tuple[Array, list[int], Array]:
    """Each jet's full acceleration in the craft's axes; the thrusters that reverse; 1 if it works.

    The jets in reverse come last.
    """
    if isinstance(layout := config.max_acceleration, Accelerations):
        forces, back = jets_of(layout.thrusters)
        working = np.ones(len(layout.thrusters))
        working[[number - 1 for number in layout.thrusters.failed]] = 0.0
        return forces / layout.mass, back, np.concatenate((working, working[back]))
    low, high = config.axis_limits
    full = np.c_[high, -low].ravel()
    return SENSES * np.where(full > 0, full, 1.0)[:, None], [], 1.0 * (full > 0)


@kernel
def _last_before(firings: Array, clock: int) -> int:
    """The place of the last firing before this command's, or -1."""
    found, latest = -1, 0.0
    for back in range(1, len(firings) + 1):
        place = (clock - back) % len(firings)
        if latest < firings[place, _SENT] <= clock:
            found, latest = place, firings[place, _SENT]
        if latest >= clock - back + 1:
            break
    return found


@kernel
def _lead(v: Valves, row: Array, time: float) -> tuple[Vector, Vector]:
    """η, and the inertial velocity z − μη, so long after the period began."""
    before, after, share = load(row[_BEFORE:]), load(row[_AFTER:]), time / v.period
    mean, ripple = scale(along(before, after, 1.0), 0.5), ZERO
    for at in range(_HEAD, len(row), _EACH):
        push, length = load(row[at:]), row[at + _TIME]
        mean = along(mean, push, length * (v.period - length) / (2 * v.period))
        ripple = along(ripple, push, min(time, length) - length * share)
    steady = scale(mean, 1 / v.rate)
    offset = along(steady, sub(load(row[_OFFSET:]), steady), math.exp(-v.rate * time))
    lead = along(along(before, sub(after, before), share), ripple, 1.0)
    return offset, along(lead, offset, -v.rate)


def _recent(firings: Array, first: int) -> Array:
    """Those from this command on, in order."""
    rows = firings[firings[:, _SENT] > max(first, 0)]
    return rows[np.argsort(rows[:, _SENT])]


def _each(row: Array) -> Array:
    return row[_HEAD:].reshape(-1, _EACH)


def _sizes(rows: Array) -> Array:
    return np.sqrt((rows * rows).sum(axis=1))  # type: ignore[no-any-return]


def _kept(row: Array, config: FilterConfig) -> Array:
    """What the jets may still owe, as new settings may allow less."""
    most = config.min_pulse / 2 * _sizes(jets(config)[0])
    return _each(row)[:, _OWED].clip(-most, most)
