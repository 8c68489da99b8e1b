from pathlib import Path

import pytest
import yaml
from support.faulty import ROCK

from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.kinds import FAULT_KINDS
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


@pytest.mark.parametrize(("flights", "seed"), [(600, 208), (1000, 281), (600, 473)])
def test_a_fast_flyby_with_a_fault_still_misses_the_body(flights, seed):
    """Two cannot stop once they have lost their certificate. The last's twist is off by 35 m/s."""
    parameters = Parameters(mass=500, max_thrust=25, period=1, shape="eros", delta_v=-1)
    assert Campaign.build(parameters, flights, kinds=FAULT_KINDS).row(seed).closest >= 95


def test_a_tracker_that_lies_in_a_room_costs_no_standoff(tmp_path):
    file = Path(__file__).parents[2] / "config" / "campaign_air_bearing.yaml"
    run = ["--faults", "--flights=10", "--jobs=1", f"--output={tmp_path}"]
    assert main(["campaign", str(file), *run]) == 0
    rows = read_results(tmp_path).rows
    assert len({row.kind for row in rows}) == 5 and min(row.closest for row in rows) >= 0.2
