"""A boat that cannot slow down steers round an island to a buoy: H, with a CLF."""

import numpy as np
import sympy as sp

from cbf_safety_filter.barriers import BarrierQP, Box, Constraint, FlowBarrier, Lyapunov, System

SPEED, SHORE, STEP = 5.0, 50.0, 0.25  # m/s, m, s
BUOY = np.array([150.0, 0.0])

east, north, heading = state = sp.symbols("east north heading")
motion = [SPEED * sp.cos(heading), SPEED * sp.sin(heading), 0]
boat = System(state, f=motion, g=[0, 0, 1], inputs=Box(0.15))  # the input is the rate of turn
island = Constraint(boat, h=SHORE + 1 - sp.sqrt(east**2 + north**2))

# Heading for the island, the rudder has no effect on ḧ, so there is no a_max and no H′.
# H needs none. Its default evading law turns hard away, and then holds that course.
barrier = FlowBarrier(island, horizon=25.0)
bearing = sp.atan2(BUOY[1] - north, BUOY[0] - east)
steer = Lyapunov(boat, 1 - sp.cos(heading - bearing), decay=1.0, slack_weight=100.0)
pilot = BarrierQP(barrier, alpha=lambda room: 0.5 * room)

x, track = np.array([-150.0, 5.0, 0.0]), []
while np.linalg.norm(x[:2] - BUOY) > 5 and len(track) < 400:
    u = pilot.track(x, steer(x)).u
    x += STEP * boat.rate(x + STEP / 2 * boat.rate(x, u), u)
    track.append(x[:2].copy())
print(f"closest to the shore: {np.linalg.norm(track, axis=1).min() - SHORE:.2f} m")
print(f"distance from the buoy: {np.linalg.norm(x[:2] - BUOY):.1f} m after {len(track) * STEP} s")
