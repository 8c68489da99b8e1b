"""H_o, the earlier barrier that the paper compares with. It ignores the input set."""

import math

from numpy.typing import ArrayLike

from cbf_safety_filter.barriers.barrier import BarrierValue, Peak
from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.errors import ConfigError


class ArctanBarrier:
    """H_o = (arctan(−ḣ) + π)h, for relative degree 2: equation (30), as the authors ran it.

    Its row may ask for more than U holds.
    """

    def __init__(self, constraint: Constraint) -> None:
        if constraint.degree != 2:
            raise ConfigError(
                "degree", constraint.degree, "H_o needs relative degree 2; use PolynomialBarrier"
            )
        self.constraint = constraint

    def __call__(self, x: ArrayLike) -> BarrierValue:
        h, rate = self.constraint.derivatives(x).values
        of_h, of_rate = self.constraint.gradients(x)
        weight = math.pi - math.atan(rate)
        gradient = weight * of_h - h / (1 + rate**2) * of_rate
        return BarrierValue((Peak(float(weight * h), 0.0, gradient),))
