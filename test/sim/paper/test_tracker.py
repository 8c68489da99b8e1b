import numpy as np
import pytest

from cbf_safety_filter import FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.paper.task import GroundPath
from cbf_safety_filter.sim.paper.tracker import ClfTracker
from cbf_safety_filter.sim.plant import Plant, State


def test_the_target_stays_on_the_ground(eros):
    path = GroundPath.on_shape(eros, 1.0)
    assert Judge(eros).distance(path(np.linspace(0, 2.5, 777))).max() < 10


@pytest.mark.parametrize("start", [(500, 300, 0), (-400, -400, 100), (0, 0, 600)])
def test_it_goes_round_a_small_spinning_body_from_any_side(start):
    shape, config = (
        load_shape("ellipsoid:300,200,150"),
        FilterConfig(20.0, 0.01, 4.0, spin_rate=2e-4, gm=0),
    )
    tracker = ClfTracker(shape, config)
    log = fly(Plant(shape, config, start), tracker, SafetyFilter(shape, config), 3200)
    assert np.ptp(np.unwrap(np.arctan2(log.position[:, 1], log.position[:, 0]))) > 2 * np.pi
    assert np.linalg.norm(log.position[-1] - tracker.target) == pytest.approx(50, abs=5)
    assert log.summary().closest >= 20


def test_a_mesh_that_the_path_misses_and_jumps_in_time_give_bounded_commands():
    plate = Shape(np.array([[0.0, 0, 50], [9, 0, 50], [0, 9, 50]]), np.array([[0, 1, 2]]))
    tracker = ClfTracker(plate, FilterConfig(5.0, (0.3, 0.1, 0.2), 1.0, gm=0, spin_rate=0))
    for time in (1.7e9, 0.0, 1e9):
        command = tracker(State(time, np.array([90.0, 0, 0]), np.zeros(3)))
        assert np.abs(command).max() == pytest.approx(0.1)
