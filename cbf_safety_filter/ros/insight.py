"""What the filter node tells of itself: logs, diagnostics, status and markers."""

import time
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from cbf_safety_filter.ros import status
from cbf_safety_filter.ros.markers import Markers
from cbf_safety_filter.ros.running import wall_clock
from cbf_safety_filter.ros.topics import OUTPUT_QOS
from cbf_safety_filter.ros.wiring import Wiring
from cbf_safety_filter.supervision.output import WARN, Output
from cbf_safety_filter.supervision.supervisor import Supervisor

_HEARTBEAT = 0.2  # s of wall time
_STALL = 1.0  # s of wall time beyond two periods


class Insight:
    """A tick pays only for the per-tick topics that someone hears. The rest is on a slow timer."""

    def __init__(self, node: Node, wiring: Wiring) -> None:
        self._node, self._wiring = node, wiring
        self._name = node.get_fully_qualified_name()
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", OUTPUT_QOS)
        self._steps = node.create_publisher(DiagnosticArray, "~/steps", OUTPUT_QOS)
        self._status_type = status.status_type()
        if self._status_type is not None:
            self._status = node.create_publisher(self._status_type, "~/status", OUTPUT_QOS)
        self._markers = Markers(node)
        self.forget()
        node.create_timer(_HEARTBEAT, self._beat, clock=wall_clock())

    def forget(self) -> None:
        self._supervisor: Supervisor | None = None
        self.rest(WARN, "unconfigured: not filtering")

    def watch(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._markers.prepare(supervisor)

    def rest(self, level: int, message: str) -> None:
        """No ticks will come, for this reason."""
        self._resting_level = level
        self._why_no_tick: Callable[[], str] = lambda: message
        self._latest: tuple[Output, float] | None = None
        self._worst: tuple[Output, float] | None = None
        self._last_tick = 0.0

    def expect_ticks(self, why_no_tick: Callable[[], str]) -> None:
        self.rest(WARN, "")
        self._why_no_tick = why_no_tick

    def report(self, output: Output, step_time: float) -> None:
        assert self._supervisor is not None
        self._latest, self._last_tick = (output, step_time), time.monotonic()
        # A fault that comes and goes between two heartbeats must still show.
        if self._worst is None or output.level >= self._worst[0].level:
            self._worst = self._latest
        if self._steps.get_subscription_count():
            self._steps.publish(self._diagnosis(output, step_time, **output.receipts))
        if self._status_type is not None and self._status.get_subscription_count():
            facts = status.facts(output, step_time, self._supervisor)
            frame = self._supervisor.parameters.body_frame
            self._status.publish(status.status_message(self._status_type, output, frame, facts))

    def _diagnosis(
        self, output: Output, step_time: float, stall: str = "", **more: str
    ) -> DiagnosticArray:
        assert self._supervisor is not None
        facts = status.facts(output, step_time, self._supervisor)
        facts |= output.in_flight | output.findings | more
        level = max(output.level, WARN) if stall else output.level
        message = stall + status.summary(output)
        return status.diagnostics(self._name, output.time, level, message, facts)

    def _beat(self) -> None:
        supervisor = self._supervisor
        self._wiring.look()
        if supervisor is None or self._latest is None:
            reasons = [self._why_no_tick()]
            reasons += [supervisor.intake.state_refusal, self._wiring.fault()] if supervisor else []
            now, message = self._node.get_clock().now(), "; ".join(filter(None, reasons))
            self._diagnostics.publish(
                status.diagnostics(self._name, now.nanoseconds, self._resting_level, message, {})
            )
        else:
            quiet = time.monotonic() - self._last_tick
            stalled = quiet > 2 * supervisor.parameters.period + _STALL
            stall = f"no tick for {quiet:.1f} s ({self._why_no_tick()}); last " if stalled else ""
            self._diagnostics.publish(self._diagnosis(*(self._worst or self._latest), stall))
            self._worst = None
        if supervisor is not None:
            for warning in supervisor.take_warnings():
                self._node.get_logger().warning(warning)
            self._markers.publish(supervisor, self._latest[0] if self._latest else None)
