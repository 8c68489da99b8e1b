import dataclasses

import numpy as np
import pytest
from support.indoors import built_in, fly

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape


@pytest.mark.parametrize("seed", range(16))
def test_hostile_craft_keep_every_promise_in_each_built_in_room(seed):
    row = built_in().row(seed)
    assert not row.violation and row.craft >= 2
    assert row.closest == pytest.approx(min(row.wall_closest, row.body_closest), rel=1e-4)


def test_they_do_not_without_the_filter_and_keep_little_more_with_it():
    assert built_in(filtered=False).row(4).violation
    row = built_in().row(4)
    assert max(row.wall_closest, row.body_closest, row.separation / 2) < 1.05 * 0.3


@pytest.mark.parametrize(("seed", "scale"), [(8, 1.5), (9, 3)])
def test_errors_beyond_their_bounds_are_caught(seed, scale):
    row = built_in(error_scale=scale).row(seed)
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
