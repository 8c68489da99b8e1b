"""More thrust, a smaller error or a shorter period does no harm, and a refusal's advice works."""

import dataclasses
import re

import numpy as np
import pytest
from support import bennu
from support.craft import BENNU, POOR_NAVIGATION
from support.valved import sampler, site

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.safety.interface import Controls
from cbf_safety_filter.safety.model.advice import changed
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS
from cbf_safety_filter.safety.model.landing.fitting import _at_any_level
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant

REST = (0.0, 0.0, 0.0)


def random_craft(rng, valves):
    def some(low, high):
        return float(10 ** rng.uniform(low, high) * (rng.random() < 0.7))

    period = float(10 ** rng.uniform(-1, 1))
    return FilterConfig(
        float(10 ** rng.uniform(0.5, 1.7)),
        float(10 ** rng.uniform(-3, -0.5)),
        period,
        **BENNU,
        disturbance_bound=some(-7, -4),
        thrust_scale_error=some(-2.5, -1),
        thrust_pointing_error=some(-2.5, -1),
        position_error=some(-1.5, 0.5),
        velocity_error=some(-3.5, -2),
        max_state_age=some(-1, 0.7),
        max_jitter=period * some(-3, -1),
        **{"min_pulse": period * some(-3, -1), "modulate": valves == "own"} if valves else {},
    )


def served(config):
    """The margin, or None if the craft is refused or kept away; and whether its site is served."""
    try:
        model = Model(bennu.shape(), config)
    except ConfigError:
        return None, False
    margin = None if model.budget.keep_out else model.budget.margin
    try:
        return margin, bool(_at_any_level(model.fitter, site(contact_speed=0.2)))
    except ConfigError:
        return margin, False


def improved(config, how):
    thrust = config.max_acceleration
    return {
        "a stronger axis": {"max_acceleration": (thrust, thrust, 8 * thrust)},
        "more thrust": {"max_acceleration": 3 * thrust},
        "a shorter period": {"period": max(config.period / 2, 2 * config.max_jitter)},
    }.get(how) or {how: getattr(config, how) / 2}


@pytest.mark.parametrize("valves", ["", "own", "the driver's"])
@pytest.mark.parametrize("count", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_a_better_craft_is_served_as_well(valves, count):
    rng, compared = np.random.default_rng(len(valves)), 0
    for _ in range(count):
        config = random_craft(rng, valves)
        margin, lands = served(config)
        ways = [name for name in ERROR_BOUNDS if getattr(config, name)]
        # A stronger valve has stronger pulses. Unless the filter fires them, a pulse may be rounded
        # and a hold cut short in every period.
        ways += ["a shorter period"] * (config.modulate or not config.min_pulse + config.max_jitter)
        ways += ["a stronger axis", "more thrust"] * (not config.valves)
        for how in ways if margin else ():
            better = dataclasses.replace(config, **improved(config, how))
            new_margin, still_lands = served(better)
            most = max(1.05 * margin, margin + 0.005 * config.standoff)
            assert new_margin and new_margin <= most and still_lands >= lands, (how, config)
            compared += 1
    assert compared >= 10


def remedies_in(refusal):
    advice = refusal.remedy.partition("would do: ")[2]
    for remedy in filter(None, advice.split("; ")):
        if match := re.fullmatch(r"(\w+) = (\S+)", remedy):
            yield {match[1]: match[2] == "true" or float(match[2])}, {}
        elif match := re.fullmatch(r"(\S+) times the thrust for the mass", remedy):
            yield {"max_acceleration": float(match[1])}, {}
        else:
            sizes = re.findall(r"a (contact speed|radius) of (\S+)", remedy)
            yield {}, {name.replace(" ", "_"): float(value) for name, value in sizes}


def test_every_remedy_in_a_refusal_works():
    rng, tried = np.random.default_rng(3), {True: 0, False: 0}
    for index in range(9):
        config = random_craft(rng, ["", "own", "the driver's"][index % 3])
        config = dataclasses.replace(config, disturbance_bound=config.box[0] * rng.uniform(0, 1.2))
        safety = None
        try:
            safety = SafetyFilter(bennu.shape(), config)
            safety.open_site(site())
        except ConfigError as refusal:
            for settings, sizes in remedies_in(refusal):
                mended = changed(config, *settings.popitem()) if settings else config
                mended = SafetyFilter(bennu.shape(), mended)
                assert safety is None or mended.open_site(site(**sizes))
                tried[safety is None] += 1
    assert min(tried.values()) >= 3


def test_a_drivers_pulses_that_cost_the_site_are_blamed_and_modulate_is_advised():
    with pytest.raises(ConfigError, match="modulate = true"):
        SafetyFilter(bennu.shape(), sampler(modulate=False)).open_site(site())


def test_a_main_engine_costs_little_near_the_body_and_its_burn_passes_whole_far_out():
    config, shape = sampler(200.0), bennu.shape()
    safety, without = SafetyFilter(shape, config), SafetyFilter(shape, sampler())
    assert safety.budget.margin <= 1.05 * without.budget.margin
    plant, burn = Plant(shape, config, (0, 0, 3000.0)), np.array([0, 0, 200 / 1200])
    for nominal in [burn] * 20 + [-burn / 20] * 200:
        state = plant.sense()
        result = safety.step(state.position, state.velocity, nominal, None, state.age, torque=REST)
        plant.command(result.command, on_times=result.on_times)
        plant.advance(1.0)
        assert result.certified and (result.command == nominal).all()
        assert (result.on_times[16] > 0.9) == (nominal is burn)


def test_the_gentle_level_waits_until_the_engines_burn_is_forgotten():
    safety = SafetyFilter(bennu.shape(), sampler(200.0))
    safety.step((0, 0, 3000), REST, (0, 0, 0.16))
    down, near = (0, 0, -0.02), (0, 0, 254 + 25 + 2.9)  # within the margin of the whole level
    levels = [(safety.step(near, REST, down), safety.data.holder)[1] for _ in range(200)]
    assert set(levels[:30]) == {1} and levels[-1] == 0


def test_a_much_larger_error_is_taken_in_flight_where_a_fresh_filter_takes_it(eros):
    config = dataclasses.replace(POOR_NAVIGATION, position_error=1.0)
    safety, far = SafetyFilter(eros, config), (0, 0, 20e3)
    assert safety.step(far, REST, REST).certified
    safety.reconfigure(dataclasses.replace(config, position_error=100.0))
    assert all(safety.step(far, REST, REST).certified for _ in range(10))


STRONG = FilterConfig(
    10, 0.3, 2, **BENNU, thrust_scale_error=0.05, thrust_pointing_error=0.02, max_state_age=1.0
)


@pytest.mark.parametrize("planner", ["hostile", "plunge"])
def test_a_strong_craft_creeps_close_and_lands_with_a_gentle_share_of_its_thrust(planner):
    shape = bennu.shape()
    safety, funnel = SafetyFilter(shape, STRONG), None
    assert safety.budget.margin < 0.2 * safety.model.frames[0].budget.margin
    assert (safety.step((0, 0, 600), REST, (0.3, 0.3, 0.3)).command == 0.3).all()
    start = np.array([0, 60, 300.0])
    if planner == "plunge":
        funnel = safety.open_site(site())
        start = funnel.position + 40 * np.array(funnel.axis)
    plant = Plant(shape, STRONG, start, site=funnel)
    steer = make_planner(planner, shape, STRONG, funnel=funnel)
    log = fly(plant, steer, safety, 1500, until=lambda: bool(plant.contacts))
    assert log.certified.all()
    if funnel:
        assert np.linalg.norm(plant.contacts[0].velocity) <= 0.1
    else:
        assert 10 <= log.closest.min() <= 10 + safety.model.frames[0].budget.margin


def test_a_gentle_level_that_cannot_bear_larger_errors_does_not_refuse_them():
    config = FilterConfig(10, 0.05, 4, command_delay=1, max_jitter=0.1, gm=0, spin_rate=0)
    safety, wide = SafetyFilter(load_shape("sphere:100"), config), {"velocity_error": 0.01}
    assert len(safety.model.levels) == 2
    assert safety.step((0, 0, 500), (0, 0, 0), (0, 0, 0)).certified
    assert Controls(safety).declared.but(dataclasses.replace(config, **wide), 1.0).budget.braking
    safety.reconfigure(dataclasses.replace(config, **wide))
    assert all(safety.step((0, 0, 500), (0, 0, 0), (0, 0, 0)).certified for _ in range(8))
