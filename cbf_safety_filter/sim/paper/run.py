"""One run of a case study: its integrator, and its record."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq

from cbf_safety_filter.barriers.qp import SoftRow
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.files import Kind, replacing
from cbf_safety_filter.sim.paper.task import KM, THRUST, GroundPath, clf_row

_SHORTEST_STEP = 1e-6
_SWING = 0.01 * THRUST  # a smaller change of the input over one step is not chatter
Progress: TypeAlias = Callable[[float], object]  # is told each stretch of seconds flown
_HEADING = "t,x,y,z,vx,vy,vz,ux,uy,uz,h,H\n"
RUN_CSV = Kind.starting_with("an earlier run of a case study", _HEADING)


class Decision(NamedTuple):
    """A controller's input at one state, with h and the barrier there."""

    u: Array
    h: float
    barrier: float


@dataclass(frozen=True, eq=False)
class Run:
    """A row for each step, in SI units. Each thrust is held until the next row."""

    time: Array
    position: Array
    velocity: Array
    thrust: Array
    h: Array
    barrier: Array
    target: Array

    @property
    def path(self) -> Array:
        """The knots that ``Judge.closest`` takes."""
        return np.column_stack([self.time, self.position, self.velocity])

    @property
    def delta_v(self) -> float:
        return float(np.linalg.norm(self.thrust[:-1], axis=1) @ np.diff(self.time))

    @property
    def peak_thrust(self) -> float:
        """The most on any axis, as a share of the bound."""
        return float(np.abs(self.thrust).max() / (THRUST * KM))

    @property
    def leaves_box(self) -> float | None:
        """When the thrust first exceeds its bound, if ever."""
        outside = np.abs(self.thrust).max(axis=1) > THRUST * KM
        return float(self.time[outside][0]) if outside.any() else None

    def write_csv(self, path: str | PathLike[str], force: bool = False) -> None:
        table = np.column_stack([self.path, self.thrust, self.h, self.barrier])
        lines = (",".join(map(repr, row)) + "\n" for row in table.tolist())
        with replacing(path, RUN_CSV, force=force) as draft:
            draft.write_text(_HEADING + "".join(lines), encoding="ascii")


def path_length(positions: Array) -> float:
    return float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())


class _Point(NamedTuple):
    x: Array
    s: float
    decision: Decision


def simulate(
    decide: Callable[[Array, SoftRow], Decision],
    ground: GroundPath,
    start: Array,
    duration: float,
    longest_step: float,
    progress: Progress,
    gravity: Callable[[Array], Array] = np.zeros_like,
) -> Run:
    """Fly equation (26) from rest, in km.

    The barrier's condition holds in continuous time only. So, as in the authors' runs, a step after
    which the barrier would be positive is shrunk and tried again.
    """

    def point(x: Array, s: float) -> _Point:
        return _Point(x, s, decide(x, clf_row(x[:3] - ground(s), x[3:])))

    def hold(u: Array) -> _Point:
        x, s, _ = now
        acceleration = u + gravity(x[:3])
        moved = x + step * np.append(x[3:] + step / 2 * acceleration, acceleration)
        return point(moved, s + step * ground.rate(s, x[:3], x[3:]))

    time, step, now = 0.0, longest_step, point(np.append(start, np.zeros(3)), 0.0)
    rows = []
    while time < duration:
        step = min(2 * step, longest_step)
        if time + step > duration - _SHORTEST_STEP:
            step = duration - time
        u, then = _steady_step(hold, now.decision.u)
        while now.decision.barrier <= 0 < then.decision.barrier and step > _SHORTEST_STEP:
            step /= 4
            u, then = _steady_step(hold, now.decision.u)
        rows.append([time, *now.x, *u, *now.decision[1:], now.s])
        time, now = time + step, then
        progress(step)
    table = np.array([*rows, [time, *now.x, *now.decision.u, *now.decision[1:], now.s]])
    table[:, 1:12] *= KM
    times, h, barrier, s = table[:, [0, 10, 11, 12]].T
    return Run(times, table[:, 1:4], table[:, 4:7], table[:, 7:10], h, barrier, ground(s) * KM)


def _steady_step(hold: Callable[[Array], _Point], u: Array) -> tuple[Array, _Point]:
    """The input to hold for one step, and where it leads.

    A row's gain grows without bound as its barrier nears zero, and explicit steps then chatter. If
    holding half of the swing in the QP's answer would already undo it, this holds the share at
    which the answer is steady: an implicit step, along that one line.
    """
    then = hold(u)
    swing = then.decision.u - u
    if np.abs(swing).max() <= _SWING:
        return u, then
    lower, upper = np.minimum(u, then.decision.u), np.maximum(u, then.decision.u)

    @cache
    def blended(share: float) -> tuple[Array, _Point]:
        blend = np.clip(u + share * swing, lower, upper)
        return blend, hold(blend) if share else then

    def onward(share: float) -> float:
        blend, point = blended(share)
        return float((point.decision.u - blend) @ swing)

    if onward(0.5) >= 0:
        return u, then
    return blended(brentq(onward, 0.0, 0.5, xtol=1e-7, disp=False))
