"""The node's inputs as plain data. Any object with the fields of the ROS message converts."""

from typing import Any, NamedTuple

from cbf_safety_filter.supervision.frames import IDENTITY, ZERO, Quaternion, Vector

SECOND = 1_000_000_000  # times are whole nanoseconds, so that replay meets them exactly


def nanoseconds(stamp: Any) -> int:
    """A ``builtin_interfaces/Time`` as one number."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


class State(NamedTuple):
    """A ``nav_msgs/Odometry``, unchecked."""

    stamp: int
    frame_id: str
    child_frame_id: str
    position: Vector
    orientation: Quaternion = IDENTITY
    linear: Vector = ZERO
    angular: Vector = ZERO

    @classmethod
    def from_message(cls, message: Any) -> "State":
        header, pose, twist = message.header, message.pose.pose, message.twist.twist
        q = pose.orientation
        return cls(
            nanoseconds(header.stamp),
            header.frame_id,
            message.child_frame_id,
            _vector(pose.position),
            (q.x, q.y, q.z, q.w),
            _vector(twist.linear),
            _vector(twist.angular),
        )


class Command(NamedTuple):
    """A ``geometry_msgs/WrenchStamped``, unchecked."""

    stamp: int
    frame_id: str
    force: Vector
    torque: Vector = ZERO

    @classmethod
    def from_message(cls, message: Any) -> "Command":
        header, wrench = message.header, message.wrench
        return cls(
            nanoseconds(header.stamp),
            header.frame_id,
            _vector(wrench.force),
            _vector(wrench.torque),
        )


def _vector(v: Any) -> Vector:
    return (v.x, v.y, v.z)
