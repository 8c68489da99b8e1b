# ruff: noqa: F811
import math

import numpy as np
from support.ros import graph  # noqa: F401

# isort: split
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from cbf_safety_filter.supervision.messages import Command


def test_it_answers_each_good_state_in_the_crafts_axes_with_that_states_stamp(graph):
    states, heard = graph.publisher(Odometry, "state"), graph.listen(WrenchStamped, "cmd_nominal")
    node = graph.start(
        "planner",
        shape="sphere:100",
        mass=10,
        max_thrust=2,
        mode="waypoints",
        waypoints=[900, 0, 0],
    )
    state = Odometry(child_frame_id="base_link")
    state.header.frame_id, state.header.stamp.sec = "asteroid", 5
    state.pose.pose.position.x = 200.0
    state.pose.pose.orientation.z = state.pose.pose.orientation.w = math.sqrt(0.5)

    graph.wait_for(lambda: len(heard) >= 2, lambda: states.publish(state))
    first = Command.from_message(heard[0])
    assert (first.stamp, first.frame_id) == (5_000_000_000, "base_link")
    np.testing.assert_allclose(first.force, [0, -2, 0], atol=1e-9)
    assert heard[1] == heard[0]

    state.header.stamp.sec, state.pose.pose.position.x = 6, math.nan
    graph.wait_for(lambda: "dropped a state" in node.output, lambda: states.publish(state))
    state.header.stamp.sec, state.pose.pose.position.x = 7, 2000.0
    graph.wait_for(lambda: heard[-1].header.stamp.sec == 7, lambda: states.publish(state))
    assert heard[-1].wrench.force.y > 0
    assert 6 not in [message.header.stamp.sec for message in heard]
    assert node.stop() == 0
