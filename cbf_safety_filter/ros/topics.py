"""What the nodes agree on about the wire."""

from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
)
from rclpy.serialization import deserialize_message
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, MultiArrayLayout

from cbf_safety_filter.bags.cdr import ODOMETRY, PLAIN, WRENCH, as_plain
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.supervision.messages import SECOND, Command, State, nanoseconds

# A best-effort subscriber hears both kinds of publisher, and both kinds hear a reliable publisher.
# The input queue is short, as only the latest message counts.
INPUT_QOS = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE)

ON_TIMES = "cmd_on_times"
MALFORMED = (RuntimeError, ValueError)  # what ``decoded`` raises for bytes that are no such message
_INPUTS: dict[Any, tuple[str, Any]] = {
    Odometry: (ODOMETRY, State),
    WrenchStamped: (WRENCH, Command),
}

_WORDS = {
    "reliability": (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT),
    "durability": (DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL),
    "history": (HistoryPolicy.KEEP_LAST, HistoryPolicy.KEEP_ALL),
    "liveliness": (LivelinessPolicy.AUTOMATIC, LivelinessPolicy.MANUAL_BY_TOPIC),
}
_DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")
_DEEPEST = 100_000


def qos_policy(name: str, value: object) -> object:
    """The value of a ``qos_overrides`` parameter, as ``QoSProfile`` takes it."""
    policy = name.rpartition(".")[2]
    if policy in _WORDS:
        choices = (*_WORDS[policy], type(_WORDS[policy][0])["SYSTEM_DEFAULT"])
        words = {choice.name.lower(): choice for choice in choices}
        if str(value).lower() in words:
            return words[str(value).lower()]
        remedy = f"choose one of: {', '.join(words)}"
    elif policy == "depth":
        if type(value) is int and 1 <= value <= _DEEPEST:
            return value
        remedy = f"give a whole number from 1 to {_DEEPEST}"
    elif policy in _DURATIONS:
        if type(value) is int and 0 <= value < 2**63:
            return Duration(nanoseconds=value)
        remedy = "give a whole number of nanoseconds"
    else:
        remedy = f"the policies are {', '.join([*_WORDS, 'depth', *_DURATIONS])}"
    raise ConfigError(name, value, remedy)


def decoded(data: bytes, kind: Any) -> Any:
    """The ``State`` of an ``Odometry``, or the ``Command`` of a ``WrenchStamped``.

    The node takes bytes, so that it can report a message that does not decode.
    """
    name, plain = _INPUTS[kind]
    if not data.startswith(PLAIN):  # Fast CDR reads delimited XCDR2 as other numbers, with no error
        data = as_plain(data, name)
    return plain.from_message(deserialize_message(data, kind))


def on_times_message(time: int, on_times: Sequence[float]) -> Float64MultiArray:
    """The type has no header, so the label of its one dimension is the tick's time, in ns."""
    row = MultiArrayDimension(label=str(time), size=len(on_times), stride=len(on_times))
    return Float64MultiArray(layout=MultiArrayLayout(dim=[row]), data=on_times)


def time_of(message: Any) -> int | None:
    """The stamp of a message, or the label of on-times, in ns. None if those have none."""
    if not isinstance(message, Float64MultiArray):
        return nanoseconds(message.header.stamp)
    try:
        return int(message.layout.dim[0].label)
    except (IndexError, ValueError):
        return None


def type_name(kind: Any) -> str:
    """Of a message class, as the ROS graph spells it."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def stamp(time: int) -> Time:
    """Nanoseconds as a header's stamp."""
    sec, nanosec = divmod(time, SECOND)
    return Time(sec=sec, nanosec=nanosec)
