"""Calls that no proposal should make. None may leave a certificate that promises too much."""

import copy
import dataclasses
import math
from functools import partial

import numpy as np
import pytest
from support import bennu
from support.craft import BENNU

from cbf_safety_filter import FilterConfig, LandingSite, SafetyFilter
from cbf_safety_filter.body.vectors import ZERO
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety import step, stepping, tank
from cbf_safety_filter.safety.certificate import legs, terminal
from cbf_safety_filter.safety.certificate.check import Effort, check, survey
from cbf_safety_filter.safety.certificate.estimate import locate
from cbf_safety_filter.safety.certificate.flying import advance, end_wait
from cbf_safety_filter.safety.certificate.records import ESCAPE, WAITING, stage_of
from cbf_safety_filter.safety.certificate.reference import fresh_origin, no_origin
from cbf_safety_filter.safety.model.scene import Scene

CRAFT = FilterConfig(10, 0.0064, 2, **BENNU)
STILL = dataclasses.replace(CRAFT, gm=0, spin_rate=0)
POLE, UP, DOWN = 254.0, (0.0, 0.0, 1.0), (0.0, 0.0, -0.0064)
SITE = LandingSite((0, 0, POLE), 8, 0.12)


class Draft:
    """The checker's calls, on the trial of a filter's last step."""

    def __init__(self, safety):
        self.c, self.s, self.m = (
            safety.model.constants[0],
            safety.data.flight.site,
            safety.data.work,
        )
        self.scene, self.now, self.out = Scene(*safety.model.scenes[0]), self.m.now, self.m.trial

    def begin(self, in_funnel=False):
        legs.begin(fresh_origin(self.s.constants if in_funnel else self.c, self.now), self.out)
        return self

    def command(self, command):
        return legs.add_command(self.c, self.s, self.now, command, self.out)

    def leg(self, up, periods):
        return legs.add_leg(self.c, self.s, self.scene, (0.0, 0.0, up), periods, False, self.out)

    def check(self):
        given = self.c, self.s, self.scene, self.m.scratch, self.now
        return check(*given, Effort(0.0, self.c.standoff, False), self.out)

    def hovers(self):
        return terminal.end_in_hover(self.c, self.s, self.out) and self.check()

    def escapes(self):
        return terminal.end_in_escape(self.c, self.s, self.now, UP, self.out) and self.check()

    def advance(self):
        advance(self.c, self.s, self.now, self.out)


def over_the_pole(height, speed=0.0, config=STILL, site=None, **more):
    safety = SafetyFilter(bennu.shape(), config)
    if site:
        safety.open_site(site)
    safety.step((0, 0, POLE + height), (0, 0, speed), ZERO, **more)
    return safety


@pytest.fixture(autouse=True)
def _as_when_compiled():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def replace(monkeypatch):
    """Puts a function in a kernel's place, and runs the step as Python so that it is called."""

    def put(module, name, function):
        monkeypatch.setattr(stepping, "calls_of", stepping.Calls)
        monkeypatch.setattr(
            stepping, "bind", lambda entry, fixed, *_: partial(entry.py_func, *fixed)
        )
        monkeypatch.setattr(module, name, function)

    return put


def test_a_draft_that_is_flown_early_does_not_hide_its_last_period():
    draft = Draft(over_the_pole(20.0, -0.2)).begin()
    assert draft.leg(0.0, 20.0)  # to 12 m, and then round at 8 m
    for _ in range(19):
        draft.advance()
    assert not (draft.leg(0.005, 20.0) and draft.leg(0.005, 100.0) and draft.escapes())


def test_a_certificate_is_not_flown_twice_on_one_state():
    draft = Draft(over_the_pole(50.0)).begin()
    assert draft.command(ZERO) and draft.hovers()
    draft.advance()
    assert not draft.out.proved


def test_a_craft_that_has_burned_cannot_hover_where_its_legs_ended():
    draft = Draft(over_the_pole(50.0, config=CRAFT)).begin()
    assert draft.escapes()
    draft.advance()
    assert draft.out.proved and not draft.hovers()


def test_no_tube_bounds_a_state_that_is_too_fast_for_it():
    draft = Draft(over_the_pole(50.0, 1e3, CRAFT))
    assert not draft.begin().escapes()


@pytest.mark.parametrize("far", [math.nan, math.inf])
def test_a_path_that_is_not_finite_does_not_clear_the_next(far):
    draft, top = Draft(over_the_pole(46.0)), (0.0, 0.0, 300.0)
    given, effort = (draft.c, draft.scene, draft.m.scratch, 0), Effort(0.0, 20.0, False)
    survey(*given, (top, top, (0.0, 0.0, far)), 20.0, effort)
    assert survey(*given, (top, ZERO, (0.0, 0.0, -300.0)), 20.0, effort)[1] <= 0.0


def test_a_craft_whose_side_is_not_known_is_not_taken_to_be_outside():
    draft = Draft(over_the_pole(50.0))
    draft.now.position[:], search = (3.0, 2.0, 200.0), draft.m.scratch.search
    search.work = 0
    locate(draft.c, draft.scene, search, draft.now)
    search.work = draft.c.max_work
    assert not (draft.begin().command(ZERO) and draft.hovers())


def test_ending_a_wait_leaves_none_that_the_cost_does_not_count():
    draft = Draft(over_the_pole(50.0, config=CRAFT)).begin()
    for _ in range(2):
        assert draft.hovers() and legs.add_stop(draft.c, draft.s, draft.out)
    assert draft.escapes() and stage_of(draft.out) == WAITING
    end_wait(draft.out)
    assert stage_of(draft.out) != WAITING


def test_a_new_path_is_not_apart_from_other_craft_because_the_held_one_is():
    others = [((100, 0, POLE + 50), ZERO)]
    safety = over_the_pole(50.0, others=others)
    assert safety.step((0, 0, POLE + 50), ZERO, ZERO, others=others).certified
    draft = Draft(safety)
    draft.now.velocity[0] = 1.0  # at the other craft
    assert draft.begin().hovers() and draft.out.stop[0] > 75
    draft.advance()
    assert draft.out.apart == 0


def test_a_path_that_has_left_a_funnel_cannot_return_to_it():
    """The site may close in between."""
    safety = over_the_pole(50.0, site=SITE)
    safety.step((0, 0, POLE + safety.funnel.height + 10), ZERO, ZERO)
    draft = Draft(safety).begin(in_funnel=True)
    assert draft.command(ZERO) and draft.leg(-0.002, 25.0)
    assert draft.leg(0.0, 100.0) and draft.leg(0.0, 413.0) and draft.out.end.position[2] < POLE + 6
    assert not draft.hovers()


def proposing(safety, lay):
    def offer(c, s, scene, m):
        if lay(draft := Draft(safety)):
            overwrite(m.best, draft.out)

    return offer


def test_a_closed_sites_funnel_is_not_used(replace):
    safety = SafetyFilter(bennu.shape(), STILL)
    safety.open_site(SITE), safety.close_site()
    replace(
        step,
        "offer_commands",
        proposing(safety, lambda d: d.begin(in_funnel=True).command(ZERO) and d.hovers()),
    )
    assert not safety.step((0, 0, POLE + 5), ZERO, ZERO).certified


def test_an_escape_does_not_take_the_place_of_a_lasting_certificate(replace):
    safety = over_the_pole(50.0)
    lay = proposing(safety, lambda d: d.begin().command(ZERO) and d.escapes())
    for offer in (lay, lambda *_: None):
        replace(step, "offer_commands", offer)
        assert safety.step((0, 0, POLE + 50), ZERO, ZERO).certified


def test_the_draft_of_a_command_that_was_not_sent_is_not_flown(replace):
    safety = over_the_pole(50.0)
    draft, untouched = Draft(safety).begin(), copy.copy(safety)
    assert draft.command(DOWN) and draft.hovers()
    replace(step, "offer_commands", proposing(safety, lambda d: d.check() and not d.advance()))
    command = safety.step((0, 0, POLE + 50), ZERO, ZERO).command
    assert (command == untouched.step((0, 0, POLE + 50), ZERO, ZERO).command).all()


def _after_another_command(draft):
    legs.begin(no_origin(draft.now), draft.out)
    return draft.command((0.0, 0.0, 0.0064)) and draft.escapes()


@pytest.mark.parametrize(
    "lay",
    [
        _after_another_command,
        lambda d: d.begin().escapes(),
        lambda d: d.begin().command(DOWN) and d.hovers(),
    ],
    ids=["another command", "no command", "no escape"],
)
def test_only_a_departure_that_follows_the_command_lets_it_pass(replace, lay):
    safety = SafetyFilter(bennu.shape(), dataclasses.replace(CRAFT, delta_v=10.0))

    def find(c, s, scene, m, *_):
        draft = Draft(safety)
        assert lay(draft)
        overwrite(m.cheapest, draft.out)

    replace(tank, "find_departure", find)
    replace(
        step, "offer_commands", proposing(safety, lambda d: d.begin().command(DOWN) and d.hovers())
    )
    command = safety.step((0, 0, POLE + 50), ZERO, DOWN).command
    departure = safety.data.work.departure
    assert departure.terminal == ESCAPE and departure.start.clock == 1
    assert (departure.command == command).all()
