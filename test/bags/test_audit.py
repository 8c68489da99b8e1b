"""Recorded states are judged by the funnel that the node had open."""

import numpy as np
import pytest

from cbf_safety_filter import Funnel, load_shape
from cbf_safety_filter.bags.audit import Audit
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, State

FUNNEL = Funnel((0, 0, 100), 4.0, 0.5, (0, 0, 1), 3.0, 0.2, 50.0, 5.0, 0.0, 0.01, 0.4, 0.1)


@pytest.mark.parametrize(
    ("funnel", "aside", "speed", "held", "touches"),
    [
        (FUNNEL, 0.0, 0.4, True, [True]),
        (FUNNEL, 0.0, 0.8, True, [False]),
        (FUNNEL, 3.5, 0.4, False, []),
        (None, 0.0, 0.4, False, []),
    ],
    ids=["touch", "too fast", "through the wall", "closed"],
)
def test_only_a_slow_descent_in_the_funnel_is_a_touch(funnel, aside, speed, held, touches):
    parameters = Parameters(
        shape="sphere:100", mass=10, max_thrust=1, standoff=10, period=1, gm=0, spin_rate=0
    )
    audit = Audit(load_shape("sphere:100"), parameters)
    audit.set_limits(parameters, funnel)
    for tick, height in enumerate(np.arange(20.0, -1.5, -speed).tolist(), start=1):
        place, velocity = (aside, 0.0, 100 + height), (0.0, 0.0, -speed)
        state = State(tick * SECOND, "asteroid", "", place, (0, 0, 0, 1), velocity, (0, 0, 0))
        audit.add(state, state.stamp)
    audit.finish()
    assert (audit.within == 0, audit.closest >= 10) == (held, held)
    assert [contact.touch for contact in audit.contacts.values()] == touches


@pytest.mark.parametrize(("epoch", "hit"), [(1.8e9, True), (1.8e9 - 500, False), (0.0, False)])
def test_a_craft_that_waits_on_the_orbit_is_judged_by_where_the_moon_is(epoch, hit):
    moon = {"moon_shape": "sphere:10", "moon_orbit_radius": 300, "moon_orbit_period": 1000}
    moon |= dict.fromkeys(("gm", "spin_rate", "moon_gm", "moon_phase", "moon_position_error"), 0)
    parameters = Parameters(
        shape="sphere:100", mass=10, max_thrust=1, standoff=10, period=50, spin_epoch=epoch, **moon
    )
    audit = Audit(scene_of(parameters), parameters)
    for time in range(20, 400, 20):  # the moon passes between two states
        stamp, still = (1_800_000_000 + time) * SECOND, (0, 0, 0)
        audit.add(State(stamp, "asteroid", "", (0, 300, 0), (0, 0, 0, 1), still, still), stamp)
    audit.finish()
    assert (audit.closest == 0, audit.closest_to_moon) == (hit, hit)
    assert bool(audit.moonless) == (epoch == 0)
