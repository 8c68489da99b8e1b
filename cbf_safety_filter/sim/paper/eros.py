"""Case 2: Eros, under one H′ for each plate centre, and under this package's filter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cbf_safety_filter.barriers.polynomial import degree_two_peak
from cbf_safety_filter.barriers.qp import SoftRow, solve
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array, Indices, Shape
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.paper.run import Decision, Progress, Run, simulate
from cbf_safety_filter.sim.paper.sphere import keep_out
from cbf_safety_filter.sim.paper.task import KM, STANDOFF, THRUST, GroundPath
from cbf_safety_filter.sim.paper.tracker import ClfTracker
from cbf_safety_filter.sim.plant import Plant, State

START = np.array([10.0, 8.0, 0.0])  # km
DURATION = 600.0
STEP = 0.1
# A row binds only if Ḣ′ can exceed −H′/(1 s), so a horizon of one second drops none that does.
_HORIZON = 1.0


class CentreBarriers:
    """One H′ for each plate centre of a body that does not spin, in km."""

    def __init__(self, shape: Shape, gm: float) -> None:
        self.centres = shape.vertices[shape.plates].mean(axis=1) / KM
        self._tree = KDTree(self.centres)
        self._offsets = np.asfortranarray(np.pad(self.centres, ((0, 0), (0, 3))))
        self._constraint = keep_out(STANDOFF)
        self._field = Polyhedron(shape, gm, exact=False)
        # ∫ dV/d² is largest for a ball about the craft, which bounds gravity everywhere.
        ball = (3 * shape.volume / (4 * math.pi)) ** (1 / 3)
        self._most_gravity = 3 * gm / ball**2 / KM
        self.a_max = THRUST - self._most_gravity

    def gravity(self, position: Array) -> Array:
        return self._field.acceleration(position * KM) / KM

    def within_horizon(self, x: Array) -> Indices:
        """The centres whose H′ could reach 0 within the horizon, under any input."""
        speed, most = float(np.linalg.norm(x[3:])), math.sqrt(3) * THRUST + self._most_gravity
        travel = (speed + most * _HORIZON / 2) * _HORIZON
        reach = STANDOFF + travel + (speed + most * _HORIZON) ** 2 / (2 * self.a_max)
        return np.array(self._tree.query_ball_point(x[:3], reach, return_sorted=True), np.int64)

    def decide(self, x: Array, clf: SoftRow, plates: Indices | slice) -> Decision:
        """Solve equation (28) with the rows of ``plates``. h and H′ are the largest of those."""
        lie = self._constraint.derivatives_at_each(x - self._offsets[plates])
        h, rate = lie.values.T
        barrier, time = degree_two_peak(h, rate, self.a_max)
        # Ḣ′ = ḣ + t_c·ḧ, and gravity enters ḧ as the input does.
        free = rate + time * (lie.drift + lie.gain @ self.gravity(x[:3]))
        box = self._constraint.system.inputs
        u, _ = solve(box, time[:, None] * lie.gain, -barrier - free, np.zeros(3), clf)
        return Decision(u, h.max(initial=-math.inf), barrier.max(initial=-math.inf))


@dataclass(frozen=True, eq=False)
class CentreRun:
    """The paper's run, and its audit against the QP with every centre.

    Attributes:
        run: flown on the pruned QP. Its h and barrier are the largest over all centres.
        most_rows: the most centres that pruning ever kept.
        pruning_error: the most that pruning changed any axis of any command, m/s².
    """

    run: Run
    most_rows: int
    pruning_error: float


def fly_centres(
    shape: Shape, gm: float, duration: float = DURATION, progress: Progress = lambda seconds: None
) -> CentreRun:
    """The paper's survey. Each QP is solved a second time with no pruning."""
    barriers = CentreBarriers(shape, gm)
    most_rows, pruning_error = 0, 0.0

    def decide(x: Array, clf: SoftRow) -> Decision:
        nonlocal most_rows, pruning_error
        kept = barriers.within_horizon(x)
        pruned, whole = barriers.decide(x, clf, kept), barriers.decide(x, clf, slice(None))
        most_rows = max(most_rows, len(kept))
        pruning_error = max(pruning_error, float(np.abs(pruned.u - whole.u).max()) * KM)
        return whole._replace(u=pruned.u)

    ground = GroundPath.on_shape(shape, KM)
    run = simulate(decide, ground, START, duration, STEP, progress, barriers.gravity)
    return CentreRun(run, most_rows, pruning_error)


def fly_filter(
    shape: Shape, gm: float, duration: float = DURATION, progress: Progress = lambda seconds: None
) -> FlightLog:
    """The same survey, with the tracker as planner and ``SafetyFilter`` in place of the rows."""
    config = FilterConfig(STANDOFF * KM, THRUST * KM, STEP, gm=gm, spin_rate=0.0)
    tracker = ClfTracker(shape, config, progress=0.0)

    def planner(state: State) -> Array:
        progress(STEP)
        return tracker(state)

    return fly(Plant(shape, config, START * KM), planner, SafetyFilter(shape, config), duration)
