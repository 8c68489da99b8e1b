from dataclasses import replace

import numpy as np
import pytest
from support.made_up import SHAPE, spiral

from cbf_safety_filter import Moon, load_shape
from cbf_safety_filter.body.moon import with_moon
from cbf_safety_filter.report.stage import creases, stage_of
from cbf_safety_filter.sim.binary_judge import judge_of, with_moon_track


@pytest.mark.parametrize("at_moon", [False, True])
def test_a_flight_is_drawn_with_the_nearer_body_at_rest_and_keeps_its_distances(at_moon):
    body, log = load_shape(SHAPE), spiral(50)
    shape = with_moon(body, Moon(load_shape("ellipsoid:30,20,10"), 0.0, 30 * body.radius, 500.0))
    judge = judge_of(shape, 0.0)
    if at_moon:
        log = replace(log, position=judge.moon.poses(log.time)[:, :3] + (0.0, 0.0, 20.0))
    log = with_moon_track(log, judge)
    stage = stage_of(log, shape)
    assert stage.shape is (shape.moon.shape if at_moon else body)
    other = np.zeros((len(log), 3)) if at_moon else log.moon_position
    apart = np.linalg.norm(stage.log.position - stage.other.places, axis=1)
    assert apart == pytest.approx(np.linalg.norm(log.position - other, axis=1))


def test_a_room_is_drawn_by_its_corners_and_not_its_diagonals():
    room = load_shape("box:4,4,1")
    assert len(creases(room.vertices, room.plates)) == 12 * 3
