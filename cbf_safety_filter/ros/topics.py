"""What the nodes agree on about the wire."""

from builtin_interfaces.msg import Time
from rclpy.qos import QoSProfile, ReliabilityPolicy

from cbf_safety_filter.supervision.messages import SECOND

# A best-effort subscriber hears both kinds of publisher, and both kinds hear a reliable publisher.
# The input queue is short, as only the latest message counts.
INPUT_QOS = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE)


def stamp(time: int) -> Time:
    """Nanoseconds as a header's stamp."""
    sec, nanosec = divmod(time, SECOND)
    return Time(sec=sec, nanosec=nanosec)
