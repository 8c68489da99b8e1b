"""Barriers of any relative degree under input bounds, for any control-affine system.

Equation numbers are those of J. Breeden and D. Panagou, "High Relative Degree Control Barrier
Functions Under Input Constraints", IEEE CDC 2021, arXiv:2106.10345. Building a ``System`` needs
SymPy, from the ``paper`` extra. This is for a system of your own: neither ``SafetyFilter`` nor the
node takes these barriers.
"""

from cbf_safety_filter.barriers.arctan import ArctanBarrier
from cbf_safety_filter.barriers.authority import Authority, find_a_max
from cbf_safety_filter.barriers.barrier import BarrierValue, Peak
from cbf_safety_filter.barriers.controller import BarrierQP, Control, Lyapunov
from cbf_safety_filter.barriers.flow import FlowBarrier, HorizonWarning
from cbf_safety_filter.barriers.inputs import Ball, Box
from cbf_safety_filter.barriers.polynomial import PolynomialBarrier
from cbf_safety_filter.barriers.system import Constraint, System

__all__ = [
    "ArctanBarrier",
    "Authority",
    "Ball",
    "BarrierQP",
    "BarrierValue",
    "Box",
    "Constraint",
    "Control",
    "FlowBarrier",
    "HorizonWarning",
    "Lyapunov",
    "Peak",
    "PolynomialBarrier",
    "System",
    "find_a_max",
]
