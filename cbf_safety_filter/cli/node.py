"""``cbf-safety-filter node``: the filter node."""

import argparse

from cbf_safety_filter.errors import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] --ros-args [-p NAME:=VALUE] [--params-file FILE] [-r FROM:=TO]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        "It reads state and cmd_nominal, and publishes cmd_safe. For example:\n\n"
        "  cbf-safety-filter node --ros-args -p mass:=500 -p max_thrust:=25 -r state:=/odom\n\n"
        "docs/reference.md lists the topics and the parameters."
    )


def run(args: argparse.Namespace) -> int:
    try:
        require("rclpy", "ros")
        from cbf_safety_filter.ros.filter_node import FilterNode
        from cbf_safety_filter.ros.running import run_node

        return run_node(FilterNode, args.ros_args)
    except KeyboardInterrupt:  # during the imports
        return 0
