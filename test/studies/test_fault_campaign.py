from pathlib import Path

import pytest
import yaml
from support.faulty import ROCK

from cbf_safety_filter import ConfigError
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameter_file import read_node_settings
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.kinds import FAULT_KINDS, ROOM_FAULT_KINDS
from cbf_safety_filter.studies.results import read_results

CRAFT = ROCK | {"period": 2.0, "position_error": 0.2, "disturbance_bound": 0.001}


@pytest.mark.parametrize(("policy", "code"), [("retreat", 0), ("brake", 1)])
@pytest.mark.slow
def test_fault_flights_end_clear_with_a_retreat_and_fall_without(tmp_path, capsys, policy, code):
    settings = [f"--set={name}={value}" for name, value in CRAFT.items() if name != "shape"]
    settings += [f"--set=on_lost_state={policy}", "--planners=hostile,grazing"]
    run = ["--faults", f"--flights={len(FAULT_KINDS)}", "--jobs=1", f"--output={tmp_path}"]
    assert main(["campaign", ROCK["shape"], *settings, *run]) == code
    rows = read_results(tmp_path).rows
    assert {row.kind for row in rows} == set(FAULT_KINDS) and all(row.fault_time for row in rows)
    assert {row.outcome for row in rows} == ({"completed", "impact"} if code else {"completed"})
    assert "Δv of a retreat" in capsys.readouterr().out


def test_a_fault_flight_is_followed_for_twelve_hours_after_its_last_thrust():
    log = Campaign.build(Parameters(**CRAFT), 1, kinds=["frozen"]).replay(0)
    assert log.time[-1] + 600 >= log.time[log.command.any(axis=1)][-1] + 12 * 3600


def test_honest_flights_raise_no_alarm_and_one_alarm_would_be_a_violation():
    campaign = Campaign.build(Parameters(**CRAFT), 3, planners=["bang-bang"], kinds=["honest"])
    assert not any(campaign.row(seed).violation for seed in campaign.seeds)
    flight = campaign.flight(0)
    log = flight.fly()
    log.certified[5] = False
    assert flight.violated_by(log)


def test_noisy_flights_start_no_retreat_and_one_would_be_a_violation():
    campaign = Campaign.build(Parameters(**CRAFT), 6, planners=["hostile"], kinds=["noisy"])
    assert not any(campaign.row(seed).violation for seed in campaign.seeds)
    flight = campaign.flight(0)
    flight.navigator.pause, flight.navigator.burst = 1e6, 10.0
    assert flight.violated_by(flight.fly())


@pytest.mark.parametrize(
    ("flights", "seed"),
    [
        pytest.param(240, 1000135, id="a wrong twist among noisy positions"),
        pytest.param(240, 1000159, id="a jump of the twist that looks like no thrust"),
        pytest.param(240, 1000239, id="pulses that swallow a gentle recovery"),
        pytest.param(120, 7000006, id="a lost state beside a moon that is off its circle"),
    ],
)
@pytest.mark.slow
def test_a_slow_craft_with_noisy_navigation_outlives(flights, seed):
    file = Path(__file__).parents[2] / "config" / "campaign_didymos_errors.yaml"
    (settings,) = yaml.safe_load(file.read_bytes()).values()
    parameters = Parameters.from_mapping(settings["ros__parameters"])
    campaign = Campaign.build(parameters, flights, seed // 1_000_000, kinds=FAULT_KINDS[:12])
    assert campaign.row(seed).closest > 25


def test_weak_thrust_under_steady_commands_is_not_taken_for_pulses():
    parameters, faults = Parameters(mass=500, max_thrust=25, period=1, shape="eros", delta_v=-1), []
    flight = Campaign.build(parameters, 1000, kinds=FAULT_KINDS[:12]).flight(141)
    log = flight.fly(lambda time, output: faults.append(output.fault))
    assert "gains 56%" in faults[200] and not any("pulses" in fault for fault in faults)
    assert log.outcome == "completed"


@pytest.mark.slow
def test_weak_thrust_in_a_long_hover_is_not_taken_for_pulses():
    parameters = Parameters(mass=500, max_thrust=25, period=0.1, shape="eros", delta_v=-1)
    flight, faults = Campaign.build(parameters, 32, kinds=["lost"] * 3 + ["thrust"]).flight(11), []
    flight.fly(lambda time, output: faults.append(output.fault))
    assert "gains 56%" in faults[5000] and not any("pulses" in fault for fault in faults)


@pytest.mark.parametrize(("flights", "seed"), [(600, 208), (1000, 281), (600, 473)])
def test_a_fast_flyby_with_a_fault_still_misses_the_body(flights, seed):
    """Two cannot stop once they have lost their certificate. The last's twist is off by 35 m/s."""
    parameters = Parameters(mass=500, max_thrust=25, period=1, shape="eros", delta_v=-1)
    assert Campaign.build(parameters, flights, kinds=FAULT_KINDS[:15]).row(seed).closest >= 95


@pytest.mark.slow
def test_a_tracker_that_lies_in_a_room_costs_no_standoff(tmp_path):
    file = Path(__file__).parents[2] / "config" / "campaign_air_bearing.yaml"
    run = ["--faults", f"--flights={len(ROOM_FAULT_KINDS)}", "--jobs=1", f"--output={tmp_path}"]
    assert main(["campaign", str(file), *run]) == 0
    rows = read_results(tmp_path).rows
    assert {row.kind for row in rows} == set(ROOM_FAULT_KINDS)
    assert min(row.closest for row in rows) >= 0.2


def test_a_state_that_sticks_under_gentle_thrust_gets_a_second_opinion():
    file = Path(__file__).parents[2] / "config" / "campaign_air_bearing.yaml"
    parameters = Parameters.from_mapping(read_node_settings(file)[0])
    assert Campaign.build(parameters, 225, kinds=FAULT_KINDS).row(124).closest >= 0.2


@pytest.mark.parametrize("kind", ["drift", "other-frozen"])
def test_a_certified_step_that_is_too_near_would_be_a_violation(kind):
    flight = Campaign.build(Parameters(**CRAFT), 1, kinds=[kind]).flight(0)
    log = flight.fly()
    assert log.certified[1] and not flight.violated_by(log)
    (log.closest if kind == "drift" else log.separation)[1] = 19.0
    assert flight.violated_by(log)


def test_a_retreat_past_another_craft_costs_a_few_burns_at_most():
    parameters = Parameters(mass=500, max_thrust=25, period=1, shape="eros", delta_v=-1)
    row = Campaign.build(parameters, 1, kinds=["blocked"]).row(0)
    assert 200 < row.separation < 450 and row.delta_v < 25


def test_a_tank_leaves_out_the_flights_with_another_craft():
    parameters = Parameters(**CRAFT | {"delta_v": 30.0})
    assert "swap" not in Campaign.build(parameters, 1, kinds=FAULT_KINDS).plan.kinds
    with pytest.raises(ConfigError, match="leave out swap"):
        Campaign.build(parameters, 1, kinds=["swap"])
