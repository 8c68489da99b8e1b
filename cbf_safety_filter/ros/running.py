"""Starting a node, spinning it, and ending it cleanly."""

import os
import signal
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service
from rclpy.signals import SignalHandlerOptions
from rclpy.waitable import Waitable

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.services import Guarded
from cbf_safety_filter.ros.signals import ENDING, SUSPENDING, handled

_QUIET = (Service, Waitable)
_POLL = 0.1  # s between looks at services; Python also handles a signal only when woken


class _Executor(SingleThreadedExecutor):
    """Waits on topics and timers always, but on services and QoS events only once a poll.

    rclpy builds its wait set anew, in Python, for each message. A lifecycle node has some twenty
    of those quiet entities, and adding them costs more than a step of the filter. Services whose
    names end as one of the ``urgent`` do are waited on always.
    """

    def __init__(self, logger: Any, urgent: tuple[str, ...]) -> None:
        super().__init__()
        self._node_logger, self._urgent = logger, urgent
        self._polling = self._polled = False
        self._guards: list[Guarded] = []

    def poll(self) -> None:
        self._polling, self._polled = True, False
        for guard in self._guards:
            guard.resume()

    def can_execute(self, entity: Any) -> bool:
        if isinstance(entity, _QUIET):
            if self._polling:
                self._polled = True
            elif not (isinstance(entity, Service) and entity.srv_name.endswith(self._urgent)):
                return False
            if isinstance(entity, Service) and not isinstance(entity.callback, Guarded):
                self._guards.append(Guarded(entity, self._node_logger))
        return bool(super().can_execute(entity))

    def spin_once(self, timeout_sec: float | None = None) -> None:
        super().spin_once(timeout_sec)
        self._polling = self._polling and not self._polled


class Unattended(MutuallyExclusiveCallbackGroup):
    """For subscriptions that the executor leaves to ``deliver_waiting``."""

    def can_execute(self, entity: Any) -> bool:
        return False


def deliver_waiting(subscription: Any) -> None:
    """Call back with each queued message, but no more than the queue holds."""
    for _ in range(subscription.qos_profile.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        subscription.callback(taken[0])


def run_node(factory: Callable[[Arguments], SettingsNode[Any]], ros_args: Sequence[str]) -> int:
    """Spin ``factory(arguments)`` until a signal that ends a process, or a true ``node.finished``.

    Then call the node's ``stop()``, if it has one, while it can still publish. A node that has
    ``halted()`` is inside that context for as long as the process is suspended.
    """
    arguments = Arguments(ros_args)
    signals: list[int] = []
    for number in ENDING:
        # rclpy's own handlers would shut the context down before the last message is sent.
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        rclpy.init(args=arguments.others, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = " ".join(str(error).split(", at ")[0].split())
        raise ConfigError("--ros-args", arguments.others[1:], f"ROS refused: {reason}") from None
    try:
        node = factory(arguments)
        executor = _Executor(node.get_logger(), getattr(node, "urgent_services", ()))
        try:
            node.tell_unused_overrides()
            node.create_timer(_POLL, executor.poll, clock=wall_clock())
            executor.add_node(node)
            _spin(node, executor, signals)
        finally:
            if hasattr(node, "stop"):
                node.stop()
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
        for number in ENDING:
            signal.signal(number, signal.SIG_IGN)  # a terminal and ros2 launch each send one
    return 0


def _spin(node: Any, executor: _Executor, signals: list[int]) -> None:
    suspensions: list[int] = []
    with handled(SUSPENDING if hasattr(node, "halted") else (), suspensions.append):
        while not signals and not getattr(node, "finished", False):
            executor.spin_once()
            if suspensions:
                with node.halted():
                    os.kill(os.getpid(), signal.SIGSTOP)
                suspensions.clear()
    if signals and signals[0] not in (signal.SIGINT, signal.SIGTERM):
        node.get_logger().warning(f"ending on signal {signals[0]}: {signal.strsignal(signals[0])}")


def wall_clock() -> Clock:
    """For a timer that must go on while simulated time stands still."""
    return Clock(clock_type=ClockType.STEADY_TIME)
