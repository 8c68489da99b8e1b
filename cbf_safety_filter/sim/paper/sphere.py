"""Case 1: a sphere with no gravity, under each of the three barriers."""

import numpy as np

from cbf_safety_filter.barriers import (
    ArctanBarrier,
    BarrierQP,
    Box,
    Constraint,
    FlowBarrier,
    PolynomialBarrier,
    System,
)
from cbf_safety_filter.barriers.qp import SoftRow
from cbf_safety_filter.barriers.symbolic import sympy
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.sim.paper.run import Decision, Progress, Run, simulate
from cbf_safety_filter.sim.paper.task import STANDOFF, THRUST, GroundPath

RADIUS = 10.0  # km
START = np.array([12.0, 8.0, 0.0])
DURATION = 100.0
STEP = 0.05
BARRIERS = {"flow": "H", "polynomial": "H'", "arctan": "H_o"}
_HORIZON = 20.0  # s: twice what the thrust needs to stop the craft from its top speed
GROUND = GroundPath(lambda up: np.full(len(up), RADIUS))


def keep_out(radius: float) -> Constraint:
    """h_a = radius − ‖r‖ for the craft with no gravity: equations (26) and (29)."""
    sp = sympy()
    r, v = sp.Matrix(sp.symbols("x y z")), sp.Matrix(sp.symbols("vx vy vz"))
    craft = System([*r, *v], [*v, 0, 0, 0], sp.zeros(3).col_join(sp.eye(3)), Box(THRUST))
    return Constraint(craft, radius - r.norm(), degree=2)


def fly_sphere(
    barrier: str, duration: float = DURATION, progress: Progress = lambda seconds: None
) -> Run:
    """The survey under one of ``BARRIERS``."""
    constraint = keep_out(RADIUS + STANDOFF)
    if barrier == "flow":
        controller = BarrierQP(FlowBarrier(constraint, _HORIZON))
    elif barrier == "polynomial":
        controller = BarrierQP(PolynomialBarrier(constraint, a_max=THRUST))
    elif barrier == "arctan":
        controller = BarrierQP(ArctanBarrier(constraint), drop_bounds=True)
    else:
        raise ConfigError("barrier", barrier, f"choose one of: {', '.join(BARRIERS)}")

    def decide(x: Array, clf: SoftRow) -> Decision:
        control = controller.track(x, clf)
        return Decision(control.u, constraint(x), control.barrier)

    return simulate(decide, GROUND, START, duration, STEP, progress)
