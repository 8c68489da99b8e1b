"""A bag of motion capture, with no odometry."""

import numpy as np
from support.recordings import odometry

from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.steps import TOPIC, account_message
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.supervisor import build_supervisor

LAB = {"room": "box:4,3,1", "mass": 17.8, "max_thrust": [3, 3, 0], "standoff": 0.25}


def test_poses_replay_exactly_though_the_node_missed_some_that_were_recorded(tmp_path, capsys):
    parameters = Parameters.from_mapping(LAB | {"position_error": 0.001})
    node, rng = build_supervisor(parameters), np.random.default_rng(0)
    position, velocity, push = np.zeros((3, 3))
    with BagWriter(tmp_path / "bag", parameters.to_mapping()) as bag:

        def record(topic, message):
            bag.write(topic, message.__msgtype__, now, messages.encode(message))
            return message

        for k in range(1200):
            now, place = SECOND + k * SECOND // 100, position + rng.normal(0, 2e-4, 3)
            full = odometry(now, place)
            pose = record(
                "/vrpn/a/pose", messages.build(messages.POSE, full.header, full.pose.pose)
            )
            if k % 10 == 0 or rng.random() < 0.7:
                node.receive_state(State.from_message(pose), now)
            if k % 10 == 0:
                wish = record(
                    "/cmd_nominal", messages.wrench(now, "base_link", (3, 0, 0), (0,) * 3)
                )
                node.receive_command(Command.from_message(wish), now)
                output = node.tick(now)
                record("/cmd_safe", messages.wrench(now, "base_link", output.force, output.torque))
                record(TOPIC, account_message(output, node))
                push = np.array(output.force) / 17.8
            position, velocity = position + velocity / 100 + push / 2e4, velocity + push / 100
    assert output.certified and 1.5 < position[0] < 1.75
    assert main(["replay", str(tmp_path / "bag"), "--check"]) == 0
    assert "/vrpn/a/pose" in capsys.readouterr().out
    assert main(["report", str(tmp_path / "bag"), "--output", str(tmp_path / "page.html")]) == 0
