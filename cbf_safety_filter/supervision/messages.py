"""The node's inputs as plain data. Any object with the fields of the ROS message converts."""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cbf_safety_filter.supervision.frames import IDENTITY, ZERO, Quaternion, Vector

SECOND = 1_000_000_000  # times are whole nanoseconds, so that replay meets them exactly
SIGMAS = 3  # of a covariance, that make a bound
GROSS = 0.1  # of the standoff: a state that is further off does not follow on from the last


def nanoseconds(stamp: Any) -> int:
    """A ``builtin_interfaces/Time`` as one number."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


class State(NamedTuple):
    """A ``nav_msgs/Odometry`` or a ``geometry_msgs/PoseStamped``, unchecked.

    Attributes:
        sigmas, plane_sigmas: as the functions of those names give.
        posed: whether it came with no twist.
    """

    stamp: int
    frame_id: str
    child_frame_id: str
    position: Vector
    orientation: Quaternion = IDENTITY
    linear: Vector = ZERO
    angular: Vector = ZERO
    sigmas: Vector = ZERO
    plane_sigmas: Vector = ZERO
    posed: bool = False

    @classmethod
    def from_message(cls, message: Any) -> "State":
        if not hasattr(message, "twist"):
            header, q = message.header, message.pose.orientation
            place = _vector(message.pose.position), (q.x, q.y, q.z, q.w)
            return cls(nanoseconds(header.stamp), header.frame_id, "", *place, posed=True)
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
            sigmas(message.pose.covariance, message.twist.covariance),
            plane_sigmas(message.pose.covariance, message.twist.covariance),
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


def checksum(message: State | Command) -> int:
    """Tells an input from others of the same stamp. Bags store it, so it must never change."""
    if isinstance(message, Command):
        return zlib.crc32(struct.pack("<q6d", message.stamp, *message.force, *message.torque))
    numbers = *message.position, *message.orientation, *message.linear
    return zlib.crc32(struct.pack("<q10d", message.stamp, *numbers))


def sigmas(pose: Sequence[float], twist: Sequence[float]) -> Vector:
    """From two 6 × 6 covariances: the widest σ of position, of velocity and of attitude."""
    return _widest(pose, 0), _widest(twist, 0), _widest(pose, 21)


def plane_sigmas(pose: Sequence[float], twist: Sequence[float]) -> Vector:
    """The same of x, y and yaw alone. Planar odometry often gives the others a huge variance."""

    def level(c: Sequence[float]) -> float:
        xx, yy, xy = float(c[0]), float(c[7]), float(c[1])
        return _root((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), c)

    return level(pose), level(twist), _root(float(pose[35]), pose)


def _root(variance: float, covariance: Sequence[float]) -> float:
    if covariance[0] < 0:
        return 0.0
    return math.sqrt(max(variance, 0.0)) if math.isfinite(variance) else math.inf


def _widest(covariance: Sequence[float], at: int) -> float:
    """Of the 3 × 3 block that starts ``at``. If unknown, it is zero or begins with -1."""
    c = covariance
    xx, yy, zz, xy, xz, yz = (float(c[at + step]) for step in (0, 7, 14, 1, 2, 8))
    if xx < 0 or c[0] < 0 or not (xx or yy or zz):
        return 0.0
    if not math.isfinite(xx + yy + zz + xy + xz + yz):
        return math.inf
    if xy or xz or yz:
        xx = np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])[-1]
    return math.sqrt(max(xx, yy, zz))


def _vector(v: Any) -> Vector:
    return (v.x, v.y, v.z)
