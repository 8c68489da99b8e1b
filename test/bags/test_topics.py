import pytest
from support.recordings import Sent, odometry, strangers_bag

from cbf_safety_filter import FileError
from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.topics import find_topics


def found(folder, states, commands, **given):
    sent = [Sent(name, 0, odometry(0, (0, 0, 0))) for name in states]
    sent += [Sent(name, 0, messages.wrench(0, "", (0, 0, 0), (0, 0, 0))) for name in commands]
    with BagReader(strangers_bag(folder / "bag", sent)) as bag:
        return find_topics(bag, given)[:3]


@pytest.mark.parametrize(
    ("nominal", "safe"),
    [
        ("/planner/wrench", "/thrusters/wrench"),
        ("/guidance/thruster_cmd", "/thrusters/cmd"),
        ("/mpc/force", "/actuators/force"),
        ("/cmd_unsafe", "/cmd"),
        ("/nav/wrench_raw", "/wrench"),
    ],
)
def test_the_two_commands_are_told_apart_by_who_sends_or_obeys_them(tmp_path, nominal, safe):
    assert found(tmp_path, ["/nav/odometry"], [safe, nominal]) == ("/nav/odometry", nominal, safe)


def test_the_state_topic_picks_the_craft(tmp_path):
    states = ["/a/nav/odometry", "/b/nav/odometry"]
    commands = [f"/{craft}/{end}/wrench" for craft in "ab" for end in ("planner", "thrusters")]
    assert found(tmp_path, states, commands, state=states[1]) == (states[1], *commands[2:])


def test_a_lone_command_is_the_nominal_one(tmp_path):
    assert found(tmp_path, ["/odom"], ["/thrusters/wrench"])[1:] == ("/thrusters/wrench", "")


def test_names_that_tell_nothing_need_a_flag(tmp_path):
    with pytest.raises(FileError, match="--nominal-topic"):
        found(tmp_path, ["/odom"], ["/one", "/two"])
