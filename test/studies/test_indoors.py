import dataclasses

import numpy as np
import pytest
from support.indoors import built_in, fly

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape


# Any three of the four ways in which the rooms differ take every combination.
@pytest.mark.parametrize("seed", [0, 3, 5, 6, 9, 10, 12, 15])
def test_hostile_craft_keep_every_promise_in_the_built_in_rooms(seed):
    row = built_in().row(seed)
    assert not row.violation and row.craft >= 2
    assert row.closest == pytest.approx(min(row.wall_closest, row.body_closest), rel=1e-4)
    if row.kind == "rooms":  # with no errors, the filter keeps little more than it promises
        assert row.tightest < 1.05 * 0.3


def test_errors_beyond_their_bounds_are_caught():
    row = built_in(error_scale=1.5).row(10)
    assert row.violation and row.uncertified_steps


def test_one_craft_of_several_that_breaks_a_promise_is_a_violation():
    flight = built_in().flight(0)
    log = flight.fly()
    assert not flight.violated_by(log)
    for column, value in (("separation", 0.59), ("closest", 0.29), ("certified", False)):
        last = dataclasses.replace(log.others[-1], **{column: np.full(len(log), value)})
        assert flight.violated_by(dataclasses.replace(log, others=(last,))), column


def test_craft_that_fit_only_in_the_corners_all_fly():
    safety = SafetyFilter(
        None, FilterConfig(0.3, (0.17, 0.17, 0), 0.1), load_shape("box:1.4,1.4,1")
    )
    row = fly(safety, 4, 0)
    assert row.craft == 4 and not row.violation
