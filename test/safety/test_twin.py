"""Jitter, pulses and the body's orientation: each is needed in the budget, and is enough."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, StateError
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.body.gravity_grid import NO_GRAVITY
from cbf_safety_filter.safety.model.bounds.twin import twin_of
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant

IDEAL = FilterConfig(100, 0.05, 4, GM, SPIN_RATE)
STILL = FilterConfig(
    10, 0.05, 8, command_delay=1, gm=0, spin_rate=0
)  # a command can be early only within its delay
CASES = {
    "jitter": (STILL, {"max_jitter": 0.5}),
    "pulses": (FilterConfig(100, 0.05, 4, gm=0, spin_rate=0), {"min_pulse": 0.4}),
    "pulses of any width": (FilterConfig(30, 0.05, 4, gm=0, spin_rate=0), {"min_pulse": 0.001}),
    "pole": (IDEAL, {"orientation_error": np.radians(0.1)}),
    "spin rate": (IDEAL, {"spin_rate_error": 1e-4 * SPIN_RATE, "max_epoch_age": 86400}),
}
REAL = {"max_jitter": 0.02, "min_pulse": 0.01, "orientation_error": 5e-4}


def attack(safety_filter, truth, planner="hostile", duration=1400, **options):
    shape = safety_filter.shape
    start = scenario.above(shape, (0.8, 0.4, 0.0), 600)
    plant = Plant(shape, truth, start, **options)
    planner = make_planner(planner, shape, truth, safety_filter=safety_filter)
    return fly(plant, planner, safety_filter, duration)


@pytest.mark.parametrize("case", CASES)
def test_the_promise_breaks_unless_the_filter_is_told(eros, case):
    untold, terms = CASES[case]
    truth = replace(untold, **terms)
    assert attack(SafetyFilter(eros, untold), truth).closest.min() < truth.standoff
    told = SafetyFilter(eros, truth)
    log = attack(told, truth)
    assert log.certified.all()
    assert (
        truth.standoff
        <= log.closest.min()
        < truth.standoff + 2 * told.model.frames[0].budget.margin
    )


def test_a_craft_whose_margin_is_all_from_its_thrust_creeps_on_to_the_one_that_is_reported(eros):
    truth = replace(STILL, max_jitter=0.5)
    told = SafetyFilter(eros, truth)
    log = attack(told, truth, duration=8000)
    assert log.certified.all() and told.model.frames[0].budget.margin > 10
    assert 10 <= log.closest.min() < 10 + 2 * told.budget.margin < 10.2


@pytest.mark.parametrize("planner", ["bang-bang", "grazing"])
def test_all_of_them_together_hold_on_a_turned_craft(eros, planner):
    truth = replace(IDEAL, period=2, max_state_age=1, command_delay=0.5, **REAL)
    log = attack(SafetyFilter(eros, truth), truth, planner, attitude=(1, 2, 3, 4), aim="random")
    assert log.certified.all()
    assert 100 <= log.closest.min() < 200


@pytest.mark.parametrize(("jitter", "pulse"), [(0.25, 0), (0, 0.0625), (0.25, 0.0625)])
@pytest.mark.parametrize("pattern", ["early", "alternating", "random"])
def test_the_twin_of_the_proof_stays_within_its_allowances(jitter, pulse, pattern):
    """Builds the twin as the proof does, with the three axes firing alike."""
    period, bound, tick, holds, rng = 8, 0.05, 1 / 64, 100, np.random.default_rng(0)
    config = FilterConfig(
        10, bound, period, command_delay=1, max_jitter=jitter, min_pulse=pulse, gm=0, spin_rate=0
    )
    signs = {
        "early": np.ones(holds + 1),
        "alternating": (-1.0) ** np.arange(holds + 1),
        "random": rng.choice([-1.0, 1.0], holds + 1),
    }[pattern]
    due = np.arange(holds + 1) * period
    starts = due - jitter * signs
    time = np.arange(starts[0], starts[-1] + tick / 2, tick)
    hold = np.minimum(np.searchsorted(starts, time, "right") - 1, holds - 1)
    command = bound * signs[:-1] * (0.5 if pulse else 1.0)
    fired = command[hold]
    if pulse:
        fired = bound * signs[hold] * (time - starts[hold] < period / 2 + pulse)
    impulse = np.r_[0, np.cumsum(fired[:-1])] * tick
    knots = np.interp(starts, time, impulse)
    ripple = impulse - np.interp(time, starts, knots)
    lead = impulse - np.interp(time, due, knots)
    mean = lead - ripple + (np.bincount(hold, ripple) / np.bincount(hold))[hold]
    rate = np.sqrt(bound / config.standoff)
    slow = lfilter([0, tick], [1, rate * tick - 1], mean)
    gap = np.cumsum(lead - mean) * tick + slow
    push = (np.diff(knots) / period - command)[hold] + rate * (mean - rate * slow)

    twin = twin_of(config, 1.0, NO_GRAVITY, None).config
    assert twin.standoff - config.standoff == pytest.approx(twin.position_error)
    allowed = twin.position_error, twin.velocity_error, twin.disturbance_bound
    used = np.sqrt(3) * np.abs([gap, lead - rate * slow, push]).max(axis=1) / allowed
    assert 0.4 < used.max() <= 1 + 1e-9


def test_an_ideal_craft_is_its_own_twin(eros):
    assert SafetyFilter(eros, IDEAL).twin is IDEAL


def test_the_budget_blames_the_settings_that_the_user_made(eros):
    budget = SafetyFilter(eros, replace(IDEAL, **REAL)).budget
    assert all(budget.terms[name] > 0 for name in REAL)
    assert budget.terms["disturbance_bound"] == budget.terms["velocity_error"] == 0
    assert sum(budget.terms.values()) + budget.braking == pytest.approx(budget.thrust)
    assert budget.margin > 5e-4 * eros.radius
    with pytest.raises(ConfigError, match=r"^min_pulse = .*largest term is min_pulse"):
        SafetyFilter(eros, replace(IDEAL, min_pulse=3))


def test_a_state_newer_than_the_beat_is_carried_back_to_it(eros):
    position, velocity = np.array([0, 0, 1e6]), np.array([0, 0, 5000.0])
    config = replace(IDEAL, max_jitter=0.02)
    on_time = SafetyFilter(eros, config).step(position, velocity, np.zeros(3))
    late = SafetyFilter(eros, config)
    answer = late.step(position + 0.02 * velocity, velocity, np.zeros(3), state_age=-0.02)
    assert answer.certified
    assert answer.clearance == pytest.approx(on_time.clearance, abs=1e-3)
    with pytest.raises(StateError, match="state_age"):
        late.step(position, velocity, np.zeros(3), state_age=-0.03)


def test_no_allowance_shrinks_in_flight(eros):
    safety_filter = SafetyFilter(eros, replace(IDEAL, **REAL))
    before = safety_filter.twin
    assert safety_filter.step((0, 0, 9000), np.zeros(3), np.zeros(3)).certified
    safety_filter.reconfigure(IDEAL)
    assert safety_filter.twin == before


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ({"max_jitter": 2.1}, "max_jitter"),
        ({"min_pulse": 4.1}, "min_pulse"),
        ({"spin_rate_error": 1e-9}, "max_epoch_age"),
    ],
)
def test_settings_that_cannot_hold_together_are_refused(terms, name):
    with pytest.raises(ConfigError, match=name):
        replace(IDEAL, **terms)
