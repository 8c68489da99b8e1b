import numpy as np
import pytest

from cbf_safety_filter.sim.separation import separations


def flying(times, start, velocity, push=(0, 0, 0)):
    t, start, velocity, push = np.c_[times], *map(np.array, (start, velocity, push))
    return np.c_[t, start + velocity * t + push * t**2 / 2, velocity + push * t]


def test_a_pass_between_the_knots_of_both_is_found_in_the_arc_that_has_it():
    one = flying([0, 1, 2, 3], (-15, 0, 0), (10, 0, 0))
    other = flying([0, 0.7, 1.7, 3], (15, 0.4, 0), (-10, 0, 0))
    own, others = separations([one, other], 0.5, planar=False)
    assert own.argmin() == others.argmin() == 1
    assert 0.4 * (1 - 1e-5) <= own[1] == others[1] <= 0.4


def test_a_curve_that_bulges_toward_another_craft_is_not_taken_for_its_chord():
    bulging = flying([0, 2], (0, 1, 0), (0, -1, 0), (0, 1, 0))
    least = separations([bulging, flying([0, 2], (0, 0, 0), (0, 0, 0))], 0.6, planar=False)
    assert least[0] == pytest.approx([0.5], rel=1e-4)


def test_planar_craft_meet_whatever_their_heights_and_each_has_its_own_nearest():
    paths = [flying([0, 1], place, (0, 0, 0)) for place in ((0, 0, 0), (3, 0, 4), (9, 0, 0))]
    assert np.ravel(separations(paths, 1, planar=True)) == pytest.approx([3, 3, 6])
    assert np.ravel(separations(paths, 1, planar=False)) == pytest.approx([5, 5, 52**0.5])


def test_nothing_is_said_of_a_time_at_which_the_other_craft_is_not_known():
    one = flying([0, 1, 2, 3, 4, 5], (0, 0, 0), (0, 0, 0))
    other = flying([1, 2, 5], (2, 0, 0), (0, 0, 0))
    least = separations([one, other], 1, planar=False, longest=1.5)[0]
    assert least.tolist() == [np.inf, 2, np.inf, np.inf, np.inf]
