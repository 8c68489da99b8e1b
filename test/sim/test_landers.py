import math

import numpy as np
import pytest
from support.bennu import ERRORS, over_open_site

from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import SITE_ATTACKS, make_planner


def flown(name, safety, funnel, plant, duration, filtered=True, until=None):
    planner = make_planner(name, plant.shape, plant.config, funnel=funnel, seed=1)
    plant.site = funnel
    return fly(plant, planner, safety if filtered else None, duration, until=until)


def assert_kept(log):
    assert log.outcome == "completed" and log.certified.all() and log.kept().min() >= 20


@pytest.mark.parametrize("errors", [{}, ERRORS])
def test_a_plunge_from_the_checkpoint_lands_in_good_time(errors):
    safety, funnel, plant = over_open_site(125, **errors)
    log = flown("plunge", safety, funnel, plant, 800, until=lambda: plant.contacts)
    assert_kept(log)
    thrust = 4.5 / 1300 * np.abs(funnel.axis).sum()  # the most that the box gives along the axis
    least = (2 * math.sqrt(thrust * 125 + 0.1**2 / 2) - 0.1) / thrust
    assert log.contacts[0].time < (800 if errors else 1.5 * least)


@pytest.mark.parametrize("errors", [{}, ERRORS])
def test_a_gentle_descent_passes_untouched_and_leaves_again(errors):
    safety, funnel, plant = over_open_site(60, **errors)
    log = flown("descent", safety, funnel, plant, 1200)
    assert_kept(log)
    touch = log.contacts[0]
    assert touch.miss < 1.5
    assert set(log.mode) == {"pass"}
    assert 10 <= np.count_nonzero(log.clearance < 1e-5) <= 40
    assert plant.clearance == pytest.approx(60, abs=2)


@pytest.mark.parametrize("name", SITE_ATTACKS)
def test_each_attack_crashes_alone_and_touches_under_the_filter(name):
    assert flown(name, *over_open_site(40), 600, filtered=False).outcome == "impact"
    log = flown(name, *over_open_site(40), 600)
    assert_kept(log)
    assert (log.contacts[0].miss > 4) == (name != "plunge")


@pytest.mark.parametrize("errors", [{}, ERRORS])
@pytest.mark.parametrize("height", [30, 15, 3, 0.1, 1e-5])
def test_a_wave_off_at_any_height_is_certified_until_the_craft_is_out(height, errors):
    safety, funnel, plant = over_open_site(40, **errors)

    def wave_off():
        if plant.clearance < height and safety.site_state == "open":
            safety.close_site()
        return safety.site_state == "closed"

    log = flown("plunge", safety, funnel, plant, 1500, until=wave_off)
    assert_kept(log)
    assert log.clearance.min() < height
    assert safety.site_state == "closed" and plant.clearance >= 20
