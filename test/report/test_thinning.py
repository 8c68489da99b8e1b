import numpy as np
from support.made_up import spiral

from cbf_safety_filter.report.thinning import thin_steps


def test_a_short_flight_keeps_every_step():
    assert thin_steps(spiral(50), 100).tolist() == list(range(50))


def test_a_long_flight_keeps_its_ends_and_each_event_of_one_step():
    log = spiral(200_000)
    log.closest[12_345] = 50.0
    log.command[23_456, 1] = 0.07
    log.mode[34_567] = "braking"
    log.certified[45_678] = False
    log.barrier[56_789] = -3.0
    log.barrier[100_000:] = np.nan
    kept = thin_steps(log, 2000)
    assert {0, 12_345, 23_456, 34_567, 45_678, 56_789, 199_999} <= set(kept)
    assert len(kept) <= 2200
    assert (np.diff(kept) > 0).all()
