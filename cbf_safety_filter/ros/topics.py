"""What the nodes agree on about the wire."""

from builtin_interfaces.msg import Time
from rclpy.duration import Duration
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
)

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.supervision.messages import SECOND

# A best-effort subscriber hears both kinds of publisher, and both kinds hear a reliable publisher.
# The input queue is short, as only the latest message counts.
INPUT_QOS = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE)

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


def stamp(time: int) -> Time:
    """Nanoseconds as a header's stamp."""
    sec, nanosec = divmod(time, SECOND)
    return Time(sec=sec, nanosec=nanosec)
