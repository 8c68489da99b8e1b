"""The topics that a thruster driver obeys, and when a tick's command may go out on them."""

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from cbf_safety_filter.ros.running import wall_clock
from cbf_safety_filter.ros.topics import ON_TIMES, OUTPUT_QOS, on_times_message, stamp
from cbf_safety_filter.ros.wiring import Wiring
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.output import Output

_LAST_WORD = Duration(seconds=1)  # to wait for subscribers to acknowledge the zero command
# The end of a wait is spun, as each late waking would delay all of a run of whole-period pulses.
_SPUN = SECOND // 1000


class ThrustTopics:
    """``cmd_safe``, a layout's ``cmd_thrusters``, and with ``modulate`` ``cmd_on_times``."""

    def __init__(self, node: Node, parameters: Parameters) -> None:
        self._node, self._wrench, layout = node, WrenchStamped(), parameters.layout()
        self._frame, self._count = parameters.craft_frame, 6 if layout is None else len(layout)
        self._safe = node.create_publisher(WrenchStamped, "cmd_safe", OUTPUT_QOS)
        self._forces = self._on_times = None
        if layout is not None:
            self._forces = node.create_publisher(Float64MultiArray, "cmd_thrusters", OUTPUT_QOS)
        if parameters.modulate:
            self._on_times = node.create_publisher(Float64MultiArray, ON_TIMES, OUTPUT_QOS)
        obeyed = (self._on_times, None) if self._on_times else (self._safe, self._forces)
        self.wiring, self.name = Wiring(node, *obeyed), obeyed[0].topic_name
        self._waiting: tuple[Any, Callable[[], None]] | None = None

    def publish(self, output: Output) -> None:
        header, wrench = self._wrench.header, self._wrench.wrench
        if self._on_times:  # first, as the time at which these arrive is part of the command
            self._on_times.publish(on_times_message(output.time, output.on_times))
        header.stamp, header.frame_id = stamp(output.time), output.frame_id
        wrench.force.x, wrench.force.y, wrench.force.z = output.force
        wrench.torque.x, wrench.torque.y, wrench.torque.z = output.torque
        self._safe.publish(self._wrench)
        if self._forces:
            self._forces.publish(Float64MultiArray(data=output.thruster_forces))

    def call_at(self, when: int, simulated: bool, send: Callable[[], None]) -> None:
        """At this time of the node's clock, or at once if that has come. The node spins on."""
        clock = self._node.get_clock()
        wait = when - clock.now().nanoseconds
        end, spun = time.monotonic_ns() + wait, 0 if simulated else _SPUN

        def on_time() -> None:
            while not simulated and time.monotonic_ns() < end:
                pass
            send()

        if wait <= spun:
            return on_time()
        timer = self._node.create_timer(
            (wait - spun) / SECOND, self.flush, clock=clock if simulated else wall_clock()
        )
        self._waiting = timer, on_time

    def flush(self) -> None:
        """Send now what is being held back, if anything is."""
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            self._node.destroy_timer(waiting[0])
            waiting[1]()

    def switch_off(self, now: int) -> None:
        """Thrusters hold their last command, so make that zero."""
        zero, off = WrenchStamped(), [0.0] * self._count
        zero.header.stamp, zero.header.frame_id = (
            stamp(now),
            self._wrench.header.frame_id or self._frame,
        )
        last_words = [
            (self._on_times, on_times_message(now, off)),
            (self._safe, zero),
            (self._forces, Float64MultiArray(data=off)),
        ]
        for publisher, message in last_words:
            if publisher:
                publisher.publish(message)
        for publisher, _ in last_words:
            if publisher:
                publisher.wait_for_all_acked(_LAST_WORD)
        # Zenoh waits for no acknowledgement, and its sending thread is suspended with the process.
        time.sleep(0.05)
