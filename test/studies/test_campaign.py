import dataclasses
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS
from cbf_safety_filter.studies.campaign import Campaign, latin_hypercube
from cbf_safety_filter.studies.kinds import DEFAULT_KINDS
from cbf_safety_filter.studies.preflight import ERROR_TERMS

CONFIGS = Path(__file__).parents[2] / "config"
# File, units, GM in m³/s², hours a turn, thrust in N for 500 kg, standoff in m.
BODIES = {
    "bennu": ("101955bennu.tab", "km", 4.89, 4.296, 0.5, 5),
    "kleopatra": ("216Kleopatra.obj", "km", 1.7e8, 5.385, 200, 500),
    "phobos": ("phobos_lores.bds", "", 7.09e5, 7.654, 25, 100),
}


def shipped(name, eros, flights, kinds=DEFAULT_KINDS, filtered=True, **changes):
    values = read_parameter_file(CONFIGS / f"campaign_{name}.yaml")
    parameters = Parameters.from_mapping(values | changes)
    return Campaign.build(parameters, flights, filtered=filtered, shape=eros, kinds=kinds)


def assert_clean(campaign, count):
    rows = [campaign.row(seed) for seed in campaign.seeds[:count]]
    assert not [row for row in rows if row.violation or row.uncertified_steps]
    assert min(row.closest for row in rows) >= campaign.config.standoff
    return rows


def test_a_slice_of_the_disturbed_campaign_is_safe_and_not_timid(eros):
    rows = assert_clean(shipped("disturbance", eros, 1000), 18)
    assert np.median([row.closest for row in rows if row.kind == "near"]) < 105
    assert {row.kind for row in rows} == set(DEFAULT_KINDS)
    assert any(row.fast for row in rows)
    assert {row.planner for row in rows} == set(HOSTILE_PLANNERS)


def test_a_slice_of_the_campaign_with_every_error_is_safe(eros):
    campaign = shipped("all_errors", eros, 1000)
    unset = {name for name in ERROR_TERMS if not getattr(campaign.config, name)}
    assert all(getattr(shipped("real_craft", eros, 1).config, name) for name in unset)
    assert campaign.config.command_delay == 2 * campaign.config.period
    rows = assert_clean(campaign, 18)
    assert {row.aim for row in rows} == {"surface", "random"}
    assert {row.oriented for row in rows} == {True, False}


def test_a_pass_never_starts_inside_the_standoff_though_its_first_command_acts_outside(eros):
    assert not shipped("all_errors", eros, 10_000).row(962).violation


def test_a_slice_of_the_campaign_with_a_real_craft_is_safe(eros):
    assert_clean(shipped("real_craft", eros, 300), 2)


@pytest.mark.parametrize("body", BODIES)
def test_hostile_flights_at_other_bodies_are_safe(real_or_made_up, body):
    name, units, gm, hours, thrust, standoff = BODIES[body]
    if body == "phobos":
        pytest.importorskip("spiceypy")
    parameters = Parameters(
        shape=str(real_or_made_up(f"shapes/{name}")),
        shape_units=units,
        delta_v=-1,
        gm=gm,
        spin_rate=2 * np.pi / (3600 * hours),
        mass=500,
        max_thrust=thrust,
        standoff=standoff,
        period=4,
        disturbance_bound=thrust / 500 / 25,
    )
    rows = assert_clean(Campaign.build(parameters, 6), 6)
    assert np.median([row.closest for row in rows if row.kind == "near"]) < 1.2 * standoff


def test_a_measured_gravity_field_is_flown_and_survived(eros, real_or_made_up):
    file = str(real_or_made_up("gravity/n15acoeff.tab"))
    campaign = shipped("disturbance", eros, 2, gravity_file=file)
    assert campaign.config.gravity_error > 0
    assert campaign.plan.body != shipped("disturbance", eros, 2).plan.body
    assert_clean(campaign, 2)


@pytest.mark.parametrize("kind", DEFAULT_KINDS)
def test_every_kind_of_flight_hits_without_the_filter(eros, kind):
    campaign = shipped("disturbance", eros, 6, [kind], filtered=False)
    assert sum(campaign.row(seed).outcome == "impact" for seed in campaign.seeds) >= 2


def test_the_control_scales_the_plants_errors_and_not_the_filters(eros):
    parameters = shipped("all_errors", eros, 1).plan.parameters()
    flight = Campaign.build(parameters, 1, shape=eros, error_scale=1.5).flight(0)
    told, truth = flight.trial.config, flight.plant.config
    assert truth.position_error == 1.5 * told.position_error == 1.5 * parameters.position_error
    assert (truth.command_delay, truth.max_state_age) == (12, told.max_state_age)


def test_a_pass_coasts_before_it_turns_hostile(eros):
    log = shipped("disturbance", eros, 1, ["low-pass"]).replay(0)
    asked = np.abs(log.nominal).max(axis=1)
    assert not asked[:10].any()
    assert asked[11:].min() >= 0.0499


def test_a_weak_flight_is_judged_by_its_own_thrust(eros):
    flight = shipped("disturbance", eros, 1, ["weak"]).flight(0)
    log = flight.fly()
    assert log.settings["max_thrust"][0] < 25
    assert not flight.violated_by(log)
    assert flight.violated_by(dataclasses.replace(log, command=np.full_like(log.command, 0.049)))


def test_starts_fill_every_slice_of_every_axis():
    slices = np.sort(np.floor(latin_hypercube(50, 3) * 50), axis=0)
    assert (slices == np.arange(50)[:, None]).all()
    assert not np.array_equal(latin_hypercube(50, 3), latin_hypercube(50, 4))


def test_a_start_that_is_too_fast_for_the_thrust_is_eased_until_it_is_certified(eros):
    campaign = shipped("disturbance", eros, 1000, ["near"], max_thrust=5.2, standoff=300)
    assert_clean(campaign, 3)


def tampered(monkeypatch, change):
    step = SafetyFilter.step

    def faulty(self, position, velocity, nominal, *rest, **named):
        result = step(self, position, velocity, nominal, *rest, **named)
        return dataclasses.replace(result, command=change(result)) if np.any(nominal) else result

    monkeypatch.setattr(SafetyFilter, "step", faulty)


def test_thrust_one_bit_over_the_bound_is_a_violation(eros, monkeypatch):
    tampered(monkeypatch, lambda result: np.nextafter(result.command, 2 * result.command))
    row = shipped("disturbance", eros, 1).row(0)
    assert row.violation
    assert row.closest >= 100


def test_a_filter_that_brakes_too_weakly_is_caught(eros, monkeypatch):
    tampered(monkeypatch, lambda result: result.command * (1 if result.mode == "pass" else 0.5))
    row = shipped("disturbance", eros, 1).row(0)
    assert row.violation
    assert row.closest < 100


def test_a_filter_that_sends_nan_is_a_violation_not_a_crash(eros, monkeypatch):
    tampered(monkeypatch, lambda result: result.command * np.nan)
    row = shipped("disturbance", eros, 1).row(0)
    assert (row.outcome, row.violation) == ("error", True)


def test_ctrl_c_in_compiled_code_is_not_recorded_as_a_violation(eros, monkeypatch):
    def interrupted(_):
        raise SystemError from KeyboardInterrupt()

    tampered(monkeypatch, interrupted)
    with pytest.raises(KeyboardInterrupt):
        shipped("disturbance", eros, 1).row(0)
