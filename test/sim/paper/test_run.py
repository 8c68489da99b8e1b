import numpy as np
import pytest

from cbf_safety_filter.sim.paper.run import Decision, simulate
from cbf_safety_filter.sim.paper.sphere import GROUND, START


def fly(decide):
    return simulate(decide, GROUND, START, 3.0, 0.7, lambda seconds: None)


def test_a_step_that_would_cross_the_barrier_is_shrunk():
    def decide(x, _):
        excess = x[3] - 0.01  # a speed limit, which thrust respects only within 1% of it
        return Decision(np.array([0.04 * (excess < -1e-4), 0, 0]), excess, excess)

    run = fly(decide)
    assert -0.2 < run.barrier.max() <= 0
    assert run.time[-1] == pytest.approx(3)


def test_a_stiff_controller_settles_with_no_chatter():
    def decide(x, _):
        return Decision(np.array([np.clip(100 * (0.05 - x[3]), -0.04, 0.04), 0, 0]), -1.0, -1.0)

    run = fly(decide)
    assert run.velocity[-1, 0] == pytest.approx(50, abs=0.5)
    assert np.abs(run.thrust[-2:]).max() < 1
