"""The standard ROS 2 message types that bags hold, and their CDR encoding."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from cbf_safety_filter.bags.cdr import CLOCK as CLOCK
from cbf_safety_filter.bags.cdr import DIAGNOSTICS, WRENCH, as_plain
from cbf_safety_filter.bags.cdr import ODOMETRY as ODOMETRY
from cbf_safety_filter.bags.cdr import POSE as POSE
from cbf_safety_filter.bags.cdr import STRING as STRING
from cbf_safety_filter.errors import require
from cbf_safety_filter.supervision.messages import SECOND


@cache
def typestore() -> Any:
    """The definitions of the types above, which are the same in every ROS 2 release."""
    typesys = require("rosbags.typesys", "bags")
    return typesys.get_typestore(typesys.Stores.ROS2_JAZZY)


def build(kind: str, *fields: Any) -> Any:
    """A message of a standard type, from its fields in order."""
    return typestore().types[kind](*fields)


def encode(message: Any) -> bytes:
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def decode(data: bytes, kind: str) -> Any:
    """Raises ValueError, with the cause, for bytes that the node would not understand either."""
    store = typestore()
    with suppress(Exception):  # rosbags knows only XCDR1, and fails in many ways on other bytes
        return store.deserialize_cdr(data, kind)
    return store.deserialize_cdr(as_plain(data, kind), kind)


def header(time: int, frame: str) -> Any:
    stamp = build("builtin_interfaces/msg/Time", *divmod(time, SECOND))
    return build("std_msgs/msg/Header", stamp, frame)


def vector(values: Sequence[float]) -> Any:
    return build("geometry_msgs/msg/Vector3", *map(float, values))


def wrench(time: int, frame: str, force: Sequence[float], torque: Sequence[float]) -> Any:
    pair = build("geometry_msgs/msg/Wrench", vector(force), vector(torque))
    return build(WRENCH, header(time, frame), pair)


def diagnostics(time: int, name: str, level: int, text: str, values: Mapping[str, str]) -> Any:
    pairs = [build("diagnostic_msgs/msg/KeyValue", *pair) for pair in values.items()]
    status = build("diagnostic_msgs/msg/DiagnosticStatus", level, name, text, name, pairs)
    return build(DIAGNOSTICS, header(time, ""), [status])
