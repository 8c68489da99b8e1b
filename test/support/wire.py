"""The filter node's input messages, built from plain numbers, and its diagnostics as a dict."""

from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from cbf_safety_filter.ros.topics import stamp


def odometry(time, position, linear=(0, 0, 0), orientation=(0, 0, 0, 1), frame="asteroid"):
    message = Odometry(child_frame_id="base_link")
    message.header.stamp, message.header.frame_id = stamp(time), frame
    _fill(message.pose.pose.position, position)
    _fill(message.pose.pose.orientation, orientation)
    _fill(message.twist.twist.linear, linear)
    return message


def wrench(time, force, torque=(0, 0, 0), frame="base_link"):
    message = WrenchStamped()
    message.header.stamp, message.header.frame_id = stamp(time), frame
    _fill(message.wrench.force, force)
    _fill(message.wrench.torque, torque)
    return message


def numbers(vector):
    return (vector.x, vector.y, vector.z)


def facts(diagnostics):
    (status,) = diagnostics.status
    values = {pair.key: pair.value for pair in status.values}
    return values | {"level": status.level[0], "message": status.message}


def _fill(target, values):
    for name, value in zip("xyzw", values, strict=False):
        setattr(target, name, float(value))
