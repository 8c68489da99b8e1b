import numpy as np
import pytest

from cbf_safety_filter.barriers import BarrierQP, PolynomialBarrier
from cbf_safety_filter.body.eros import GM
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.paper.eros import CentreBarriers, fly_centres, fly_filter
from cbf_safety_filter.sim.paper.sphere import keep_out
from cbf_safety_filter.sim.paper.task import clf_row

TWO_PASSES = 80.0  # s, in which the survey twice presses on the standoff


def test_every_centre_is_kept_clear_and_pruning_changes_no_command(eros):
    paper = fly_centres(eros, GM, TWO_PASSES)
    assert -5 < paper.run.barrier.max() <= 0
    assert np.abs(paper.run.thrust).max() == 40
    assert paper.pruning_error == 0
    assert 0 < paper.most_rows < 400
    # The plates between the centres are not kept clear.
    assert 950 < Judge(eros).closest(paper.run.path) < 1000


def test_the_filter_keeps_the_plates_clear_on_the_same_task(eros):
    summary = fly_filter(eros, GM, TWO_PASSES).summary()
    assert 1000 <= summary.closest < 1020
    assert summary.uncertified_steps == 0


def test_no_pruned_centre_can_be_violated_within_the_horizon(eros):
    barriers, rng = CentreBarriers(eros, GM), np.random.default_rng(0)
    for centre in barriers.centres[::400]:
        r, v = centre * (1 + 2 / np.linalg.norm(centre)), rng.normal(0, 0.2, 3)
        pruned = np.delete(barriers.centres, barriers.within_horizon(np.append(r, v)), axis=0)
        u = 0.04 * np.sign(v)
        offsets = pruned - (r + v + u / 2)
        distance = np.linalg.norm(offsets, axis=1)
        closing = (offsets @ (v + u) / distance).clip(min=0)
        assert (1 - distance + closing**2 / (2 * barriers.a_max)).max() < 0


def test_a_centres_row_is_that_of_the_general_barrier(eros):
    barriers, offset = CentreBarriers(eros, GM), np.array([1.5, 0.4, 0.2, -0.2, 0.0, 0.02])
    barriers.gravity = np.zeros_like
    clf = clf_row(offset[:3] * 2, offset[3:])
    general = BarrierQP(PolynomialBarrier(keep_out(1.0), barriers.a_max)).track(offset, clf)
    x = offset + np.append(barriers.centres[7], np.zeros(3))
    decision = barriers.decide(x, clf, np.array([7]))
    assert decision.u == pytest.approx(general.u)
    assert decision.barrier == pytest.approx(general.barrier)
    assert decision.u != pytest.approx(barriers.decide(x, clf, slice(0)).u)
