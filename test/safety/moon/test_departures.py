"""Leaving a body and its moon for want of fuel, judged in the plant."""

import numpy as np
import pytest
from support.binary import SPIN, dimorphos, hera

from cbf_safety_filter import LandingSite
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.moon_planners import AtMoon
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.steering import Pilot
from cbf_safety_filter.sim.true_moon import TrueMoon


def test_a_departure_outruns_the_gravity_error_of_a_body_that_has_no_gm():
    body = {"gm": 0.0, "spin_rate": 0.0, "gravity_error": 2e-5}
    safety = hera(dimorphos(phase=0.0), **body, period=10.0, delta_v=4.0)
    shape, config = safety.shape, safety.config
    planner = make_planner("hostile", shape.body, config)
    log = fly(Plant(shape, config, (0, 0, 420.0)), planner, safety, 12_000.0)
    assert log.certified.all() and log.closest.min() >= config.standoff


def test_a_site_stays_in_use_until_a_departure_has_left_the_moons_standoff():
    moon = dimorphos(phase=0.0, position_error=2.0)
    craft = {"standoff": 15.0, "max_acceleration": 0.05, "period": 1.0}
    safety = hera(moon, **craft, command_delay=12.0, delta_v=9.25)
    funnel = safety.open_site(LandingSite((0, 0, 57.5), 7.7, 0.4, half_angle=0.1, on_moon=True))
    start = TrueMoon(moon, SPIN).to_body([0, 0, 0, 76.5, 0, 0, 0])
    plant = Plant(safety.shape, safety.config, start[1:4], start[4:], site=funnel)

    def wasting_fuel_in_the_funnel(config, circle):
        pilot, goal, chatter = Pilot(config, circle), (0, 0, 62.1), np.array([0.05, 0.05, 0])
        return lambda s: pilot.steer(s, (goal - s.position) / 60) + chatter * (-1) ** int(s.time)

    planner = AtMoon(moon, safety.config, wasting_fuel_in_the_funnel)
    log = fly(plant, planner, safety, 700.0, until=lambda: plant.clearance > 150)
    closed = log.site_state == "closed"
    assert log.certified.all() and log.closest.min() < 15
    assert closed[-1] and log.closest[closed].min() >= 15


@pytest.mark.parametrize("start", [(0, 0, 400.0), (500.0, 0, 0), (0, 700.0, 0), (-300, 300, 250)])
def test_a_tank_just_under_the_reserve_leaves_as_it_does_with_no_moon(start):
    probe = hera(delta_v=100.0)
    probe.step(start, (0, 0, 0), (0, 0, 0), time=0.0)
    safety = hera(delta_v=0.95 * probe.reserve)
    plant = Plant(safety.shape, safety.config, start)
    log = fly(plant, make_planner("hostile", safety.shape.body, safety.config), safety, 6000.0)
    assert not log.certified[0] and log.outcome == "completed"
    assert log.closest.min() >= 30 and plant.clearance > 1000
