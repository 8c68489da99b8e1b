"""``cbf-safety-filter node``: the filter node."""

import argparse

from cbf_safety_filter.cli.ros_command import describe, run_named_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    topics = "It reads state and cmd_nominal, and publishes cmd_safe."
    describe(parser, topics, "-r state:=/odom", page="docs/reference/node.md")


def run(args: argparse.Namespace) -> int:
    return run_named_node("filter_node", "FilterNode", args.ros_args)
