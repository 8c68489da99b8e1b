"""``cbf-safety-filter simulator``: the simulator node."""

import argparse

from cbf_safety_filter.cli.ros_command import add_force, describe, run_named_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    describe(
        parser, "It publishes state and /clock, and obeys cmd_safe.", "-p real_time_factor:=10"
    )
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    return run_named_node("simulator_node", "SimulatorNode", args.ros_args, force=args.force)
