"""A lift that is driven by its jerk must stay in its shaft: H′ at relative degree 3."""

import numpy as np
import sympy as sp

from cbf_safety_filter.barriers import (
    BarrierQP,
    Box,
    Constraint,
    PolynomialBarrier,
    System,
    find_a_max,
)

TOP, STEP = 30.0, 0.02  # m, s

height, speed, acceleration = state = sp.symbols("height speed acceleration")
lift = System(state, f=[speed, acceleration, -0.1 * acceleration], g=[0, 0, 1], inputs=Box(1.5))
# The rows hold in continuous time, so 5 cm are left for holding the input over a step.
ceiling = Constraint(lift, h=height - (TOP - 0.05), degree=3)

authority = find_a_max(ceiling, lower=[0, -10, -5], upper=[TOP, 10, 5])
print(f"a_max is {authority.a_max:.3f} m/s³, at an acceleration of {authority.worst_state[2]} m/s²")
guard = BarrierQP(PolynomialBarrier(ceiling, authority.a_max))

x, highest, hardest = np.zeros(3), 0.0, 0.0
for _ in range(1500):
    wanted = (3.0 - x[1]) - 2.0 * x[2]  # climb at 3 m/s, whatever is above
    u = guard.filter(x, [wanted]).u
    x += STEP * lift.rate(x + STEP / 2 * lift.rate(x, u), u)
    highest, hardest = max(highest, x[0]), max(hardest, abs(u[0]))
print(f"highest point: {highest:.3f} m of {TOP:g}")
print(f"largest jerk: {hardest:.3f} m/s³ of 1.5")
