"""``BarrierQP`` outside its safe set, with each input held for a tenth of a second."""

import numpy as np
import pytest
import sympy as sp
from support.systems import X, fly, integrator, puck

from cbf_safety_filter.barriers import (
    ArctanBarrier,
    Ball,
    BarrierQP,
    Box,
    Constraint,
    FlowBarrier,
    Lyapunov,
    PolynomialBarrier,
    System,
)

STEP = 0.1
ONE_STEP = 1.001 * STEP**2  # a step of full input from rest, and another to stop again
WALL = integrator(2)
CART, (p, v) = WALL.system, X[:2]
BARRIERS = {
    "polynomial": lambda: PolynomialBarrier(WALL, 1.0),
    "polynomial, with input to spare": lambda: PolynomialBarrier(WALL, 0.5),
    "flow": lambda: FlowBarrier(WALL, 3.0, samples=20),
    "flow, with a law that only stops": lambda: FlowBarrier(WALL, 3.0, -sp.sign(v), samples=20),
    "flow, with a law that never quite stops": lambda: FlowBarrier(WALL, 9.0, -sp.tanh(3 * v)),
    "arctan": lambda: ArctanBarrier(WALL),
}


@pytest.fixture(params=["filter", "track"])
def pushing(request):
    """Makes of a ``BarrierQP`` a controller that wants to be far beyond the wall."""
    clf = Lyapunov(CART, (p - 9) ** 2 + (v + p - 9) ** 2, decay=0.5, slack_weight=10)
    if request.param == "filter":
        return lambda guard: lambda x: guard.filter(x, [1.0])
    return lambda guard: lambda x: guard.track(x, clf(x))


def test_two_minutes_at_the_wall_gain_no_more_than_one_step(pushing):
    states = fly(CART, [-10, 0], pushing(BarrierQP(BARRIERS["polynomial"]())), 1200, STEP)
    assert 0 < states[:, 0].max() <= ONE_STEP


@pytest.mark.parametrize("name", BARRIERS)
def test_from_outside_it_comes_back_to_the_wall_and_stays(name, pushing):
    states = fly(CART, [0.1, 0.07], pushing(BarrierQP(BARRIERS[name]())), 70, STEP)
    assert states[:, 0].max() <= 0.1 + ONE_STEP
    assert -0.1 < states[-30:, 0].max() <= ONE_STEP


@pytest.mark.parametrize("name", BARRIERS)
@pytest.mark.parametrize("drop_bounds", [False, True])
def test_outside_an_outward_command_never_passes(name, drop_bounds, pushing):
    control = pushing(BarrierQP(BARRIERS[name](), drop_bounds=drop_bounds))
    for speed in (-2.0, 0.0, 0.01, 2.0):
        answer = control([1.0, speed])
        assert (answer.u.tolist(), answer.certified) == ([-1.0], False)


def test_a_law_that_does_better_than_the_steepest_input_is_flown():
    # Half a swing later, a push toward the wall has become a pull away from it.
    spring = System([p, v], [v, -p], [0, 1], Box(1.0))
    barrier = FlowBarrier(Constraint(spring, p - 1), 6.0, -0.1 * sp.tanh(v))
    assert BarrierQP(barrier).filter([0, -3], [-1]).u == barrier.evading_input([0, -3]) > 0


def test_with_no_feasible_input_it_flies_the_evading_law():
    barrier = ArctanBarrier(puck(Box(1.0)))
    control = BarrierQP(barrier).filter([1.1, 0.001, -3.0, 0.0], [-1.0, -1.0])
    assert control.barrier < 0 and "no input in" in control.fault
    assert control.u.tolist() == [1.0, 1.0]


@pytest.mark.parametrize("inputs", [Box(1.0), Ball(1.0)], ids=repr)
def test_in_a_corner_neither_wall_is_given_up_for_the_other(inputs):
    slope = System(X, [*X[2:], 0.3, 0.3], [[0, 0], [0, 0], [1, 0], [0, 1]], inputs)
    guard = BarrierQP(*(PolynomialBarrier(Constraint(slope, h), 0.4) for h in X[:2]))
    states = fly(slope, [-0.5, -0.3, 0, 0], lambda x: guard.filter(x, [1.0, 0.8]), 200, STEP)
    assert 0 < states[:, :2].max() <= 3 * ONE_STEP


def test_evading_one_barrier_keeps_the_others():
    speed_limit = PolynomialBarrier(Constraint(CART, -v - 0.5), 1.0)
    guard = BarrierQP(BARRIERS["polynomial"](), speed_limit)
    states = fly(CART, [3, 0], lambda x: guard.filter(x, [1.0]), 120, STEP)
    assert np.abs(states[:, 1]).max() <= 0.5 and states[-1, 0] <= ONE_STEP


def test_beyond_one_wall_and_rushing_at_the_other_it_brakes_for_the_other():
    chain = integrator(3).system
    walls = [PolynomialBarrier(Constraint(chain, h), 1.0) for h in (p - 1, -1 - p)]
    x = [3.0, -3.0, 0.0]
    assert 0 < walls[1](x).value < walls[0](x).value
    assert BarrierQP(*walls).filter(x, [0.0]).u == [1.0]
