import numpy as np
import pytest
from support.made_up import RADIUS, SHAPE, descent

from cbf_safety_filter import load_shape
from cbf_safety_filter.report import facts
from cbf_safety_filter.report.landing import landing_charts


def charts(log):
    return landing_charts(log, load_shape(SHAPE), np.arange(len(log)), 100.0)


def test_the_section_follows_the_ground_and_the_standoff():
    standoff, _, _, ground, *_ = charts(descent())[0].curves
    for curve, radius in ((ground, RADIUS), (standoff, RADIUS + 100)):
        near = np.abs(curve.x) < 500
        assert np.hypot(curve.x, curve.y + RADIUS)[near] == pytest.approx(radius, abs=2)


@pytest.mark.parametrize(("speed", "colour"), [(0.08, facts.GOOD), (0.3, facts.BAD)])
def test_the_contact_is_drawn_where_and_as_fast_as_it_was_beside_the_bound(speed, colour):
    log = descent(speed, aside=4.0)
    _, _, last_metres, plan = charts(log)
    *_, limit, contact = last_metres.curves
    assert limit.y == [log.funnel.top_speed(z) for z in limit.x]
    assert (*contact.x, *contact.y, contact.colour) == (0, speed, colour)
    assert np.hypot(plan.curves[-1].x, plan.curves[-1].y) == pytest.approx([4.0])
