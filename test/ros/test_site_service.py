"""A landing through the real node over DDS, and the replay and report of its bag."""

# ruff: noqa: F811

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool
from support.faulty import ROCK
from support.landing import SITE, Landing
from support.remote import Remote
from visualization_msgs.msg import Marker, MarkerArray

from cbf_safety_filter.bags.flight_log import flight_log
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.bags.rerecord import rerecord
from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND

NODE = "/cbf_safety_filter"
SETTINGS = ROCK | {"period": 2.0}
SETTINGS |= {"max_jitter": 1e-6}  # declared, so that a funnel fitted here is that of the node


@pytest.mark.slow
def test_an_operator_sets_a_site_lands_and_waves_off_and_the_bag_tells_the_same(graph, tmp_path):
    def open_site(data=True):
        return graph.call(SetBool, f"{NODE}/open_site", data=data)

    def change(**values):
        changes = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        results = graph.call(SetParameters, f"{NODE}/set_parameters", parameters=changes).results
        return "".join(result.reason for result in results)

    def drawn(action):
        def funnels():
            return [m for each in markers for m in each.markers if m.ns == "funnel"]

        return graph.wait_for(lambda: next((m for m in funnels() if m.action == action), None))

    def operate(time):
        if time == 4:
            assert "there is no site" in open_site().message
            assert "x, y and z" in change(site_position=[1.0, 2.0])
            assert not change(site_position=[140, 160, 60], site_radius=8, site_speed=0.001)
            refusal = open_site()
            assert not refusal.success and "This would do: a contact speed" in refusal.message
            assert not change(site_speed=SITE["site_speed"])
            assert open_site().success
            assert not change(mass=499.9)  # before the next tick, so the funnel is the old mass's
            assert "close it first" in change(site_radius=9.0)
            points = np.array([(p.x, p.y, p.z) for p in drawn(Marker.ADD).points])
            heights = (points - flight.funnel.position) @ flight.up
            assert (heights.min(), heights.max()) == pytest.approx((0, flight.funnel.height), abs=1)
        if time == 110:
            assert "climbing out" in open_site(False).message
            assert "still leaving" in change(site_position=[0, 0, 200])

    graph.start("node", **SETTINGS, use_sim_time=True)
    flight = Landing(height=30.0, **SETTINGS)
    flight.supervisor = remote = Remote(graph, Parameters(**SETTINGS))
    flight.navigation.start = remote.time / SECOND + 2
    markers = graph.listen(MarkerArray, f"{NODE}/markers")
    flight.fly(190.0, each=operate)
    assert flight.site_states == ["closed", "open", "leaving", "closed"]
    assert {output.level for output in flight.outputs[3:]} == {0}
    assert flight.kept_its_promise() and drawn(Marker.DELETE)

    bag = remote.save(tmp_path / "bag")
    assert_replays(bag, tolerance=0.0)
    with BagReader(bag) as reader:
        replay = Replay(reader, keep_distances=True)
        log = flight_log(replay, replay.steps())[0]
    (contact,), (truth,) = log.contacts, flight.plant.contacts
    assert contact.touch and contact.speed == pytest.approx(truth.speed, abs=0.01)
    assert contact.time == pytest.approx(truth.time, abs=2) and log.outcome == "completed"
    assert log.summary().closest < 1e-3 and log.summary().closest_outside >= 20

    with BagReader(bag) as reader:
        slower = Replay(reader, overrides={"max_thrust": 20.0})
        steps = list(rerecord(slower, tmp_path / "slower", lambda record: None))
    assert any(step.output.force != step.tick.recorded.force for step in steps)
    assert_replays(tmp_path / "slower", tolerance=0.0)

    assert open_site().success
    graph.call(ChangeState, f"{NODE}/change_state", transition=Transition(label="deactivate"))
    assert "not active" in open_site().message and open_site(False).success
    assert not change(site_position=[])  # so it has closed
