"""What the commands that run a node have in common."""

import argparse
import functools
import importlib
from collections.abc import Sequence

from cbf_safety_filter.errors import require


def describe(
    parser: argparse.ArgumentParser,
    topics: str,
    example: str,
    page: str = "docs/guides/simulation.md",
) -> None:
    parser.usage = "%(prog)s [-h] --ros-args [-p NAME:=VALUE] [--params-file FILE] [-r FROM:=TO]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        f"{topics} For example:\n\n"
        f"  %(prog)s --ros-args -p mass:=500 -p max_thrust:=25 {example}\n\n"
        f"{page} lists the topics and the parameters."
    )


def run_named_node(module: str, name: str, ros_args: Sequence[str], **options: object) -> int:
    """Run the class ``name`` of ``ros/<module>.py``, which imports only where ROS does."""
    try:
        require("rclpy", "ros")
        from cbf_safety_filter.ros.running import run_node

        nodes = importlib.import_module(f"cbf_safety_filter.ros.{module}")
        return run_node(functools.partial(getattr(nodes, name), **options), ros_args)
    except KeyboardInterrupt:  # during the imports
        return 0
