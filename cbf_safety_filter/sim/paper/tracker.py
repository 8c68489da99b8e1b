"""The paper's CLF tracker as a planner, for any body and craft."""

import math

import numpy as np

from cbf_safety_filter.barriers.inputs import Box
from cbf_safety_filter.barriers.qp import solve
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim.paper.task import THRUST, GroundPath, clf_row
from cbf_safety_filter.sim.plant import State
from cbf_safety_filter.sim.vectors import cross

# In the paper's seconds: the target's law settles in one, and is stepped explicitly.
_TARGET_STEP = 0.1
_LONGEST_GAP = 5.0


class ClfTracker:
    """Surveys the body: chases a target that runs ahead on the ground, blind to the surface.

    It solves the QP of equation (28) with no barrier row, and cancels gravity and spin. Lengths are
    scaled by the standoff and times by the weakest thrust, so the paper's gains suit any craft.

    ``progress`` is the target's s, which gains 1 in three turns round the body. Unless it is given,
    the target starts where its path is nearest to the craft.
    """

    def __init__(self, shape: Shape, config: FilterConfig, progress: float | None = None) -> None:
        self.progress, self._placed = progress or 0.0, progress is not None
        self._length, self._thrust = config.standoff, config.least_thrust
        self._second = math.sqrt(THRUST * self._length / self._thrust)
        self._path = GroundPath.on_shape(shape, self._length)
        self._gravity = Polyhedron(shape, config.gm, exact=False) if config.gm else None
        self._spin = np.array([0.0, 0.0, config.spin_rate])
        self._box, self._solver = Box(THRUST), config.solver
        self._time = math.inf

    @property
    def target(self) -> Array:
        """Where the target is, in metres."""
        return self._path(self.progress) * self._length

    def __call__(self, state: State) -> Array:
        position = state.position / self._length
        velocity = state.velocity * self._second / self._length
        if not self._placed:
            self.progress, self._placed = self._path.nearest(position), True
        gap = min(max(state.time - self._time, 0.0) / self._second, _LONGEST_GAP)
        self._time = state.time
        steps = math.ceil(gap / _TARGET_STEP - 1e-9)
        for left in range(steps, 0, -1):
            earlier = position - velocity * gap * left / steps
            self.progress += self._path.rate(self.progress, earlier, velocity) * gap / steps

        clf = clf_row(position - self._path(self.progress), velocity)
        u, _ = solve(self._box, np.zeros((0, 3)), np.zeros(0), np.zeros(3), clf, self._solver)
        drift = -cross(self._spin, 2 * state.velocity + cross(self._spin, state.position))
        if self._gravity is not None:
            drift += self._gravity.acceleration(state.position)
        return u * (self._thrust / THRUST) - drift
