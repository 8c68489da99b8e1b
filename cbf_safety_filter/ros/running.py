"""Starting a node, spinning it, and ending it cleanly."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.ros.arguments import Arguments

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SIGNAL_POLL = 0.2  # s: Python handles a signal only when the executor wakes


def run_node(factory: Callable[[Arguments], Node], ros_args: Sequence[str]) -> int:
    """Spin ``factory(arguments)`` until Ctrl-C, SIGTERM or a true ``node.finished``.

    Then call the node's ``stop()``, if it has one, while it can still publish.
    """
    arguments = Arguments(ros_args)
    signals: list[int] = []
    for number in _SIGNALS:
        # rclpy's own handlers would shut the context down before the last message is sent.
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        rclpy.init(args=arguments.others, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = " ".join(str(error).split(", at ")[0].split())
        raise ConfigError("--ros-args", arguments.others[1:], f"ROS refused: {reason}") from None
    try:
        node = factory(arguments)
        executor = SingleThreadedExecutor()
        try:
            node.create_timer(_SIGNAL_POLL, lambda: None, clock=wall_clock())
            executor.add_node(node)
            while not signals and not getattr(node, "finished", False):
                executor.spin_once()
        finally:
            if hasattr(node, "stop"):
                node.stop()
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # a terminal and ros2 launch each send one
    return 0


def wall_clock() -> Clock:
    """For a timer that must go on while simulated time stands still."""
    return Clock(clock_type=ClockType.STEADY_TIME)


@contextmanager
def abandoned_on_signal() -> Iterator[None]:
    """Exit at once on Ctrl-C during long work that has commanded nothing yet.

    Raising would not do: LLVM's callbacks print a ``KeyboardInterrupt`` and carry on.
    """
    before = [signal.signal(number, lambda *_: os._exit(0)) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_SIGNALS, before, strict=True):
            signal.signal(number, handler)
