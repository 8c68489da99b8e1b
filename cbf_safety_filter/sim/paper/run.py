"""One run of a case study: its integrator, and its record."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np

from cbf_safety_filter.barriers.qp import SoftRow
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.sim.paper.task import KM, THRUST, GroundPath, clf_row

STEP = 0.1  # s, at most
_SHORTEST_STEP = 1e-6
_SWING = 0.05 * THRUST
Progress: TypeAlias = Callable[[float], object]  # is told each stretch of seconds flown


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
    progress: Array  # the target's s

    @property
    def path(self) -> Array:
        """The knots that ``Judge.closest`` takes."""
        return np.column_stack([self.time, self.position, self.velocity])

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(np.diff(self.position, axis=0), axis=1).sum())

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

    def write_csv(self, path: str | PathLike[str]) -> None:
        table = np.column_stack([self.path, self.thrust, self.h, self.barrier])
        lines = ["t,x,y,z,vx,vy,vz,ux,uy,uz,h,H", *(",".join(map(repr, r)) for r in table.tolist())]
        with open(path, "w", encoding="ascii") as file:
            file.write("\n".join(lines) + "\n")


def simulate(
    decide: Callable[[Array, SoftRow], Decision],
    ground: GroundPath,
    start: Array,
    duration: float,
    progress: Progress,
    *,
    gravity: Callable[[Array], Array] = np.zeros_like,
    smooth_step: float = STEP,
) -> Run:
    """Fly equation (26) from rest, in km.

    The barrier's condition holds in continuous time only. So, as in the authors' runs, a step after
    which the barrier would be positive is shrunk and tried again. A row is stiff close to its
    boundary, so a step over which the input swings is shrunk too, down to ``smooth_step``.
    """

    def decide_at(x: Array, s: float) -> Decision:
        return decide(x, clf_row(x[:3] - ground(s), x[3:]))

    time, x, s, step = 0.0, np.append(start, np.zeros(3)), 0.0, STEP
    now = decide_at(x, s)
    rows = [[time, *x, *now.u, now.h, now.barrier, s]]
    while time < duration:
        acceleration = now.u + gravity(x[:3])
        rate = ground.rate(s, x[:3], x[3:])
        step = min(2 * step, STEP)
        if time + step > duration - _SHORTEST_STEP:
            step = duration - time
        while True:
            moved = x + step * np.append(x[3:] + step / 2 * acceleration, acceleration)
            then = decide_at(moved, s + step * rate)
            # Once lost, the barrier is flown through at full steps, and the record shows it.
            crossed = now.barrier <= 0 < then.barrier and step > _SHORTEST_STEP
            swung = np.abs(then.u - now.u).max() > _SWING and step > 1.5 * smooth_step
            if not (crossed or swung):
                break
            step /= 2
        time, x, s, now = time + step, moved, s + step * rate, then
        rows.append([time, *x, *now.u, now.h, now.barrier, s])
        progress(step)
    table = np.array(rows)
    table[:, 1:12] *= KM
    return Run(table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7:10], *table[:, 10:].T)
