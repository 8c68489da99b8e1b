import random

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from support.encodings import FORMS, encoded
from support.wire import odometry, wrench

from cbf_safety_filter.bags.cdr import ODOMETRY, WRENCH
from cbf_safety_filter.ros.topics import MALFORMED, decoded
from cbf_safety_filter.supervision.messages import Command, State

TIME = 1_700_000_000_123_456_789
NAMES = ["x" * length for length in range(9)] + ["sonde_é"]


def full_state(frame="asteroid", child="base_link"):
    message = odometry(TIME, (1, 2, 3), (8, 9, 10), (4, 5, 6, 7), frame)
    message.child_frame_id, message.twist.twist.angular.z = child, 11.0
    message.pose.covariance[::7] = [1.0, 4.0, 2.0, 9.0, 0.0, 3.0]
    message.twist.covariance[::7] = [5.0, 7.0, 16.0, 99.0, 99.0, 99.0]
    return message


@pytest.mark.parametrize("form", FORMS)
def test_a_sender_of_either_byte_order_and_of_xcdr2_is_understood(form):
    motion = (1, 2, 3), (4, 5, 6, 7), (8, 9, 10), (0, 0, 11)
    for name in NAMES:
        state, command = full_state(name, name[:3]), wrench(TIME, (1, 2, 3), (4, 5, 6), name)
        expected = State(
            TIME, name, name[:3], *motion, sigmas=(2, 4, 3), plane_sigmas=(2, 7**0.5, 3**0.5)
        )
        assert decoded(encoded(state, ODOMETRY, form), Odometry) == expected
        expected = Command(TIME, name, (1, 2, 3), (4, 5, 6))
        assert decoded(encoded(command, WRENCH, form), WrenchStamped) == expected


@pytest.mark.parametrize("form", FORMS)
def test_a_message_that_is_cut_short_is_not_believed(form):
    data = encoded(full_state(), ODOMETRY, form)
    for length in range(0, len(data) - 3, 7):
        with pytest.raises(MALFORMED):
            decoded(data[:length], Odometry)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_message_is_a_state_or_is_malformed():
    rng, whole, refused = random.Random(0), serialize_message(full_state()), 0
    for _ in range(2000):
        data = bytearray(whole)
        for _ in range(3):
            data[rng.randrange(rng.choice([48, len(data)]))] = rng.choice([0, 1, 9, 0x7F, 0xFF])
        try:
            assert isinstance(decoded(bytes(data), Odometry), State)
        except MALFORMED:
            refused += 1
    assert 0 < refused < 2000
