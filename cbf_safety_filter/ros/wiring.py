"""What the ROS graph shows to be wrong with the filter node's topics."""

import time
from collections.abc import Iterator
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher

from cbf_safety_filter.ros.topics import type_name

_INPUTS = {"state": "nav_msgs/msg/Odometry", "cmd_nominal": "geometry_msgs/msg/WrenchStamped"}
_RECORDER = "rosbag2_recorder"  # it listens, but fires no thruster


class Wiring:
    """Asking the graph is too slow for a tick, so call ``look`` from a timer."""

    def __init__(self, node: Node, output: Publisher, thrusters: Publisher | None) -> None:
        """A driver may obey a layout's ``thrusters`` in place of the ``output``."""
        self._node, self._output, self._thrusters = node, output, thrusters
        self._inputs = {node.resolve_topic_name(name): kind for name, kind in _INPUTS.items()}
        self._fault, self._listeners = "", 0

    def look(self) -> None:
        self._listeners = self._output.get_subscription_count()
        self._fault = "; ".join(self._faults())

    def fault(self) -> str:
        """As of the last look. A subscriber that has come since counts at once."""
        if self._fault and self._output.get_subscription_count() != self._listeners:
            self.look()
        return self._fault

    def await_discovery(self, patience: float) -> None:
        """Wait up to so many seconds for a fault to go. DDS finds each endpoint in its own time."""
        deadline = time.monotonic() + patience
        self.look()
        while self._fault and time.monotonic() < deadline:
            time.sleep(0.02)
            self.look()

    def _readers(self, publisher: Publisher) -> list[Any]:
        found = self._node.get_subscriptions_info_by_topic(publisher.topic_name)
        return [each for each in found if not each.node_name.startswith(_RECORDER)]

    def _faults(self) -> Iterator[str]:
        node, topic = self._node, self._output.topic_name
        for name, wanted in self._inputs.items():
            found = node.get_publishers_info_by_topic(name)
            if found and all(each.topic_type != wanted for each in found):
                kind = found[0].topic_type
                yield f"{_name(found[0])} publishes {kind} on {name}, but {wanted} is wanted"

        readers, sent = self._readers(self._output), type_name(self._output.msg_type)
        if self._thrusters and self._readers(self._thrusters):
            topic = self._thrusters.topic_name
        elif not readers:
            yield f"nobody subscribes to {topic}, so no thruster obeys it: remap the driver's input"
        elif all(each.topic_type != sent for each in readers):
            kind = readers[0].topic_type
            yield f"{_name(readers[0])} subscribes to {topic} as {kind}, but it is {sent}"
        elif not self._listeners:
            yield f"{_name(readers[0])} does not receive {topic}: check its QoS"

        others = sorted(map(_name, node.get_publishers_info_by_topic(topic)))
        if (own := node.get_fully_qualified_name()) in others:
            others.remove(own)
            if others:
                yield f"{', '.join(others)} also publishes on {topic}, past the filter"


def _name(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
