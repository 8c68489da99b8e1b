"""A tank over real rclpy: a gauge in flight, the departure, and the bag of it."""

import pytest
from support import bennu
from support.ros import Graph

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from support.wire import facts as told

from cbf_safety_filter.cli.main import main


@pytest.mark.slow
def test_a_gauge_in_flight_sends_the_craft_away_and_its_bag_replays(tmp_path):
    world = {k: v for k, v in bennu.SETTINGS.items() if not k.startswith("site")}
    world |= {"period": 4.0, "delta_v": 500.0}
    with Graph(tmp_path) as graph:
        steps = graph.listen(DiagnosticArray, "/cbf_safety_filter/steps")
        node = graph.start("node", **world)
        graph.start("planner", **world, mode="waste")
        simulator = graph.start(
            "simulator", **world, bag=tmp_path / "bag", real_time_factor=400, duration=1e6
        )
        graph.wait_for(lambda: len({told(step)["fuel"] for step in steps}) > 2)
        gauge = Parameter("delta_v", value=1.5).to_parameter_msg()
        answer = graph.call(SetParameters, "/cbf_safety_filter/set_parameters", parameters=[gauge])
        assert answer.results[0].successful
        graph.wait_for(lambda: "has left" in steps[-1].status[0].message)
        assert simulator.stop() == 0 and node.stop() == 0
    facts = list(map(told, steps))
    assert {each["certified"] for each in facts[1:]} == {"true"}
    # The listener may join the flight late, but it heard three counts before the gauge was read.
    fuel = list(dict.fromkeys(float(each["fuel"]) for each in facts))
    assert 500 > fuel[1] > fuel[2] > 1.5 > fuel[-1] > 0 and float(facts[-1]["reserve"]) == 0
    assert main(["replay", str(tmp_path / "bag"), "--check"]) == 0
