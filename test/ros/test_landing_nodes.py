# ruff: noqa: F811
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import WrenchStamped
from std_srvs.srv import SetBool

from cbf_safety_filter.sim.log import FlightLog

WORLD = {"shape": "sphere:100", "mass": 10, "max_thrust": 1, "standoff": 5, "period": 1}
WORLD |= {"gm": 0, "spin_rate": 0}
WORLD |= {"lockstep": True, "site_position": [0, 0, 100], "site_radius": 4, "site_speed": 0.4}


@pytest.mark.parametrize("site_state", ["open", "closed"])
@pytest.mark.slow
def test_the_planner_opens_the_site_and_only_an_open_one_can_be_touched(
    graph, tmp_path, site_state
):
    """The test passes every command, and reports on the site as a filter does."""
    asked, early = [], []
    safe = graph.publisher(WrenchStamped, "cmd_safe")
    steps = graph.publisher(DiagnosticArray, "cbf_safety_filter/steps")
    facts = {"command_stamp": "", "mode": "pass", "certified": "true", "barrier": "1"}
    facts |= {"step_time": "0", "site_state": site_state}
    status = DiagnosticStatus(values=[KeyValue(key=k, value=v) for k, v in facts.items()])

    def open_site(request, response):
        asked.append(request.data)
        response.success = True
        return response

    def pass_on(command):
        early.append(not asked)
        safe.publish(command)
        steps.publish(DiagnosticArray(header=command.header, status=[status]))

    graph.node.create_subscription(WrenchStamped, "cmd_nominal", pass_on, 10)
    planner = graph.start("planner", **WORLD, mode="descent", stay=20)
    simulator = graph.start("simulator", **WORLD, real_time_factor=0, log_file=tmp_path / "a.npz")
    simulator.expected_to_end = True
    graph.wait_for(lambda: "waiting for cbf_safety_filter/open_site" in planner.output)
    graph.node.create_service(SetBool, "cbf_safety_filter/open_site", open_site)
    graph.wait_for(lambda: simulator.popen.poll() is not None)

    log = FlightLog.load(tmp_path / "a.npz")
    assert set(asked) == {True} and not any(early)
    assert set(log.site_state) == {site_state}
    assert log.contacts[0].speed < 0.4
    if site_state == "open":
        assert (log.outcome, log.contacts[0].touch) == ("completed", True)
        assert "touched at" in simulator.output
        assert log.summary().closest_outside >= 5
        assert (log.clearance < 1e-5).sum() >= 20 and log.clearance[-1] > 15
    else:
        assert (log.outcome, log.summary().closest_outside) == ("impact", 0)
