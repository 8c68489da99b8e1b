"""The settings that ``replay`` prints do cover the flight."""

import pytest
import yaml
from support.faulty import Flight
from support.recordings import odometry

from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.bounds import Bounds
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.sim.faults import Fault
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.supervision.messages import SECOND


def record(flight, folder):
    states = {}
    flight.corrupt(lambda time, state: states.setdefault(round(time), state)).fly(150.0)
    with BagWriter(folder, flight.parameters.to_mapping()) as bag:
        for tick, output in enumerate(flight.outputs):
            time, sent = output.time, []
            if state := states[tick]:
                message = odometry(state.stamp, state.position, state.linear, state.orientation)
                sent.append(("/state", message))
            sent.append(
                ("/cmd_nominal", messages.wrench(time, "base_link", output.nominal, (0, 0, 0)))
            )
            sent.append(("/cmd_safe", messages.wrench(time, "base_link", output.force, (0, 0, 0))))
            for order, (topic, message) in enumerate(sent):
                received = time - SECOND // 100 * (topic != "/cmd_safe") + order
                bag.write(topic, message.__msgtype__, received, messages.encode(message))
    return str(folder)


@pytest.mark.parametrize(
    ("given", "navigator", "wanted"),
    [
        ({}, None, {}),
        ({}, Navigator(0.1, 0.002), {"position_error": 0.35, "velocity_error": 0.007}),
        ({"fault": Fault(gain=0.8)}, None, {"mass": 625.0}),
        ({"truth": {"command_delay": 0.6}}, None, {"command_delay": 0.6}),
        ({"state_timeout": 9.0}, Navigator(interval=4.0), {"max_state_age": 4.0}),
    ],
    ids=["exact", "noise", "gain", "delay", "slow"],
)
def test_pasting_the_printed_settings_leaves_nothing_to_advise(
    tmp_path, capsys, given, navigator, wanted
):
    flight = Flight(height=60.0, **given)
    flight.navigation.navigator = navigator
    bag = record(flight, tmp_path / "bag")
    assert main(["replay", bag, "--check"]) == 0
    printed = yaml.safe_load(capsys.readouterr().out.partition("ros__parameters")[2]) or {}
    assert bool(printed) == bool(wanted)
    for name, value in wanted.items():
        assert printed[name] == pytest.approx(value, rel=0.4 if "error" in name else 0.05)
    assert main(["replay", bag, *(f"--set={name}={value}" for name, value in printed.items())]) == 0
    again = capsys.readouterr()
    assert "ros__parameters" not in again.out and "off the physics" not in again.err


def test_the_advised_mass_is_the_true_one_after_a_wrong_one_was_set_in_flight():
    flight = Flight(height=60.0)
    bounds = Bounds(flight.parameters)
    flight.fly(1.0).supervisor.change(mass=560.0)
    bounds.add(flight.fly(3.0).outputs[-1], {"gain": 560 / 500})
    assert bounds.settings()["mass"][0] == 500
