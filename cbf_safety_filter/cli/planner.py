"""``cbf-safety-filter planner``: the planner node."""

import argparse

from cbf_safety_filter.cli.ros_command import describe, run_named_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    describe(parser, "It reads state, and publishes cmd_nominal.", "-p mode:=hostile")


def run(args: argparse.Namespace) -> int:
    return run_named_node("planner_node", "PlannerNode", args.ros_args)
