"""The bound that a node on a timer sizes for itself refuses no craft, and costs each little."""

import pytest
from support.faulty import ROCK
from support.landing import SITE
from support.supervised import PERIOD, SETTINGS, START, ZERO
from support.table import AIR_BEARING

from cbf_safety_filter.settings.assembly import build_filter, scene_of
from cbf_safety_filter.settings.jitter import sized_jitter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.supervisor import build_supervisor


def sized(**settings):
    """The bound, and the filter with it and without."""
    parameters = Parameters(**settings)
    shape = scene_of(parameters)
    jitter = sized_jitter(parameters, shape)
    return jitter, build_filter(parameters, jitter, shape), build_filter(parameters, 0.0, shape)


@pytest.mark.parametrize("period", [0.002, 0.1, 1.0])
@pytest.mark.parametrize("disturbance", [0.0, 0.01, 0.02])
def test_a_craft_that_is_accepted_keeps_most_of_its_braking(period, disturbance):
    jitter, covered, exact = sized(**SETTINGS | {"period": period}, disturbance_bound=disturbance)
    assert covered.config.max_jitter == jitter and (jitter > 0 or period < 0.1)
    assert covered.budget.braking >= 2 / 3 * exact.budget.braking
    assert 100 + covered.budget.margin <= 1.15 * (100 + exact.budget.margin)


def test_nothing_is_sized_in_lockstep_or_over_a_declared_bound():
    assert sized(**SETTINGS, lockstep=True)[0] == 0
    assert sized(**SETTINGS, max_jitter=0.002)[1].config.max_jitter == 0.002


def test_a_room_that_just_fits_and_a_site_stay_served():
    wide, narrow = (sized(**AIR_BEARING | {"room": f"box:4,{y},1"})[0] for y in (3, 0.56))
    assert 0 <= narrow < wide
    jitter, covered, exact = sized(**ROCK | SITE)
    site = Parameters(**ROCK | SITE).site()
    assert jitter > 0 and covered.open_site(site).crawl >= 2 / 3 * exact.open_site(site).crawl


def certified(jitter, lateness):
    """Of the air-bearing craft's ticks, each so many seconds late."""
    supervisor, found = build_supervisor(Parameters(**AIR_BEARING), jitter), []
    for tick, late in enumerate(lateness):
        now = START + tick * PERIOD + round(late * SECOND)
        supervisor.receive_state(State(now, "asteroid", "base_link", ZERO), now)
        supervisor.receive_command(Command(now, "base_link", ZERO), now)
        found.append(supervisor.tick(now).certified)
    return found


def test_a_tick_12_ms_late_is_covered_by_default_and_never_certified_with_no_bound():
    jitter, lateness = sized(**AIR_BEARING)[0], [0, 0.012, 0, 0.001, 0.04, 0]
    assert certified(jitter, lateness) == [True] * 4 + [False, True]
    assert certified(0.0, lateness) == [True] + [False] * 5
