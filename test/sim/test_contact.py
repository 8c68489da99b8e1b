import dataclasses
import json
import math

import numpy as np
import pytest

from cbf_safety_filter import FileError, FilterConfig, Funnel, Shape
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.plant import Plant

GROUND = Shape(
    np.array([[-300.0, -300, 0], [300, -300, 0], [0, 300, 0], [0, 0, -300]]),
    np.array([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
)
# Its wall is 5 m from the axis on the ground, and widens by a metre for each metre.
FUNNEL = Funnel((20, 0, 0), 5, 0.1, (0, 0, 1), 5, math.pi / 4, 50, 5, 0, 0.01, 0.09, 0)
CONFIG = FilterConfig(10, 0.01, 1, gm=0, spin_rate=0)


def dropped(aside, speed, site=FUNNEL):
    plant = Plant(GROUND, CONFIG, (20 + aside, 0, 0.55), (0, 0, -speed), site=site)
    return fly(plant, lambda _: np.zeros(3), None, 10)


@pytest.mark.parametrize(
    ("aside", "speed", "site", "touch"),
    [(4.99, 0.099, FUNNEL, True), (5.01, 0.099, FUNNEL, False), (0, 0.101, FUNNEL, False),
     (0, 0.099, None, False)],
)  # fmt: skip
def test_only_a_slow_contact_in_an_open_site_is_a_touch(aside, speed, site, touch):
    log = dropped(aside, speed, site)
    (contact,) = log.contacts
    assert (contact.touch, log.outcome) == (touch, "completed" if touch else "impact")
    assert (contact.time, contact.speed) == pytest.approx((0.55 / speed, speed))
    assert contact.position == pytest.approx((20 + aside, 0, 0), abs=1e-7)
    assert contact.miss == (site and pytest.approx(aside, abs=1e-7))


def test_the_craft_rests_on_a_spinning_body_until_its_thrust_beats_its_weight():
    config = dataclasses.replace(CONFIG, spin_rate=0.001, max_state_age=1.5)
    weight = np.array([0, 0, -0.004])
    plant = Plant(GROUND, config, (20, 0, 0.1), (0.05, 0, 0), gravity=lambda _: weight, site=FUNNEL)
    plant.advance(8)
    (contact,) = plant.contacts
    assert contact.time == pytest.approx(math.sqrt(50))
    assert plant.sense().velocity[2] == pytest.approx(-0.004 * 6.5)  # a late state still falls
    plant.command((0.01, 0, 0.0039))
    plant.advance(100)
    for state in (plant, plant.sense()):
        assert np.r_[state.position, state.velocity] == pytest.approx(
            [*contact.position, 0, 0, 0], abs=1e-6
        )
    assert plant.resting
    plant.command((0, 0, 0.005))
    plant.advance(10)
    assert (plant.resting, len(plant.contacts)) == (False, 1)
    assert plant.clearance == pytest.approx(0.001 * 10**2 / 2, rel=1e-4)


def test_errors_can_be_aimed_at_the_wall():
    config = dataclasses.replace(CONFIG, disturbance_bound=0.001, position_error=1)
    plant = Plant(GROUND, config, (20, 3, 30), aim="wall", site=FUNNEL)
    plant.command(np.zeros(3))
    plant.advance(10)
    assert plant.sense().position == pytest.approx((20, 2.05, 30))


def test_the_judge_sees_an_arc_leave_the_funnel_between_two_samples_in_it():
    def out_and_back(speed):  # level at 3 m, where the wall is 8 m out; it turns at speed / 4
        path = [[0, 20, 0, 3, speed, 0, 0], [1, 20, 0, 3, -speed, 0, 0]]
        return Judge(GROUND).closest_each(path, 10, FUNNEL)[0]

    assert out_and_back(31.99) == math.inf
    assert out_and_back(32.01) == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("aside", [14.999, 15.001])
def test_the_judge_finds_the_height_at_which_a_descent_enters_the_funnel(aside):
    path = [[0, 20, aside, 30, 0, 0, -29], [1, 20, aside, 1, 0, 0, -29]]
    assert Judge(GROUND).closest_each(path, 10, FUNNEL)[0] == pytest.approx(1)
    path[1][3], path[1][6], path[0][6] = 10, -20, -20
    assert (Judge(GROUND).closest_each(path, 10, FUNNEL)[0] == math.inf) == (aside < 15)
    inwards = [[0, 20, 30, 25 - aside, 0, -30, 0], [1, 20, 0, 25 - aside, 0, -30, 0]]
    assert (Judge(GROUND).closest_each(inwards, 10, FUNNEL)[0] >= 10) == (aside < 15)


def test_a_log_keeps_the_funnel_and_the_contacts_and_refuses_damaged_ones(tmp_path):
    log, path = dropped(1, 0.09), tmp_path / "touch.npz"
    log.save(path)
    back = FlightLog.load(path)
    assert (back.funnel, back.contacts, set(back.site_state)) == (FUNNEL, log.contacts, {"open"})
    assert (back.summary().closest, back.summary().closest_outside) == (0, math.inf)
    with np.load(path) as archive:
        members = dict(archive)
    for damage in ({"funnel": {"radius": 1}}, {"contacts": [{"time": 1}]}, {"contacts": 3}):
        header = json.dumps(json.loads(str(members["header"])) | damage)
        np.savez(path, **members | {"header": header})
        with pytest.raises(FileError, match="not a whole flight log"):
            FlightLog.load(path)
