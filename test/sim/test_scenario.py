import numpy as np
import pytest

from cbf_safety_filter import FilterConfig, load_shape
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.judge import Judge


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("eros", FilterConfig(100, 0.05, 4)),
        ("sphere:5", FilterConfig(0.5, 1e-3, 1, position_error=0.2)),
        ("ellipsoid:2e5,3e4,2e4", FilterConfig(1000, 2, 0.5)),
    ],
)
def test_starts_are_outside_any_body_at_heights_that_suit_it(name, config):
    shape = load_shape(name)
    judge, (low, high) = Judge(shape), scenario.heights(shape, config)
    for sample in np.random.default_rng(0).random((20, scenario.DIMENSIONS)):
        start = scenario.sampled(shape, config, sample)
        height = judge.nearest(start.position)[0]
        assert config.standoff + config.position_error < low <= height <= high
        assert not judge.inside(start.position)
        assert np.linalg.norm(start.attitude) == pytest.approx(1)
        assert 2 * np.sqrt(height / config.max_acceleration) < start.duration
        assert start.duration < 2000 * config.period
