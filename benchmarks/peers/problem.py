"""What every peer is given, and how each is timed and flown. Needs NumPy alone.

The peers keep the paper's H' on plate centres, for a double integrator. With d the distance to a
centre, c the speed towards it and a the thrust bound,

    B = -H' = d - standoff - max(c, 0)² / 2a,    dB/dt >= -gain B.
"""

import gc
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Step = Callable[[Array, Array, Array], Array]  # position, velocity, nominal -> command
WARM_UP = 200


@dataclass(frozen=True)
class Problem:
    """One benchmark, in SI units. Closed-loop flights begin at rest, at each of ``starts``."""

    centres: Array
    positions: Array
    velocities: Array
    nominals: Array
    starts: Array
    standoff: float
    max_acceleration: float
    period: float
    flight_steps: int

    def save(self, path: Path) -> None:
        np.savez(path, **asdict(self))

    @classmethod
    def load(cls, path: Path) -> "Problem":
        with np.load(path) as file:
            return cls(**{key: a if a.ndim else a.item() for key, a in file.items()})

    @property
    def gain(self) -> float:
        """The paper's α(λ) = λ, lowered where a held command would overshoot it."""
        return min(1.0, 1.0 / self.period)


class Centres:
    """Distance and closing speed to every centre at once, by two matrix-vector products."""

    def __init__(self, problem: Problem) -> None:
        self.points = problem.centres
        self._columns = np.ascontiguousarray(problem.centres.T)
        self._squares = (problem.centres**2).sum(axis=1)
        self._standoff, self._braking = problem.standoff, problem.max_acceleration

    def barriers(self, position: Array, velocity: Array) -> tuple[Array, Array, Array]:
        """B, d and c of each centre."""
        distance = np.sqrt(self._squares - (2 * position) @ self._columns + position @ position)
        closing = (velocity @ self._columns - velocity @ position) / distance
        stopping = np.maximum(closing, 0.0) ** 2 / (2 * self._braking)
        return distance - self._standoff - stopping, distance, closing


def time_steps(step: Step, problem: Problem) -> dict[str, Array]:
    """Seconds and command for each state, from NumPy arrays in to a NumPy array out."""
    states = list(zip(problem.positions, problem.velocities, problem.nominals, strict=True))
    for state in states[:: max(1, len(states) // WARM_UP)]:
        step(*state)
    times, commands = np.empty(len(states)), np.empty((len(states), 3))
    gc.collect()
    for index, state in enumerate(states):
        began = time.perf_counter()
        command = step(*state)
        times[index] = time.perf_counter() - began
        commands[index] = command
    return {"times": times, "commands": commands}


def fly(step: Step, problem: Problem, start: Array) -> Array:
    """Fly against full thrust at the nearest centre. Rows are position, velocity and thrust.

    Thrust is held and saturated, so r + v t + u t²/2 gives the path between rows exactly.
    """
    bound, period = problem.max_acceleration, problem.period
    position, velocity = np.array(start, dtype=float), np.zeros(3)
    half_squares = (problem.centres**2).sum(axis=1) / 2
    rows = np.empty((problem.flight_steps, 3, 3))
    for row in rows:
        aim = problem.centres[np.argmin(half_squares - problem.centres @ position)] - position
        command = step(position, velocity, aim * (bound / np.abs(aim).max()))
        thrust = np.clip(np.nan_to_num(command), -bound, bound)
        row[:] = position, velocity, thrust
        position = position + velocity * period + thrust * (period**2 / 2)
        velocity = velocity + thrust * period
    return rows


def main(build: Callable[[Problem], Step]) -> None:
    """A runner's entry point: its last two arguments are the problem's file and the result's."""
    problem = Problem.load(Path(sys.argv[-2]))
    step = build(problem)
    timed = time_steps(step, problem)
    flights = np.array([fly(step, problem, start) for start in problem.starts])
    np.savez(sys.argv[-1], times=timed["times"], commands=timed["commands"], flights=flights)
