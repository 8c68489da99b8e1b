import numpy as np
import pytest

from cbf_safety_filter import FilterConfig, load_shape
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.plant import Plant


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("eros", FilterConfig(100, 0.05, 4, gm=0, spin_rate=0)),
        ("sphere:5", FilterConfig(0.5, 1e-3, 1, position_error=0.2, gm=0, spin_rate=0)),
        ("ellipsoid:2e5,3e4,2e4", FilterConfig(1000, 2, 0.5, gm=0, spin_rate=0)),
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


def test_a_coast_arrives_where_it_was_aimed(eros):
    config = FilterConfig(100, 0.05, 4, GM, SPIN_RATE)
    point, heading = scenario.overhead(eros, np.full(scenario.DIMENSIONS, 0.3), 500)
    start = scenario.coast_through(eros, config, point, 40 * heading, 600)
    plant = Plant(eros, config, start.position, start.velocity)
    plant.advance(600)
    np.testing.assert_allclose(plant.position, point, atol=0.05)
    assert abs(plant.velocity @ plant.judge.downward(point)[1]) < 1e-3
