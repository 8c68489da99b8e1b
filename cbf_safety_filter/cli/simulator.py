"""``cbf-safety-filter simulator``: the simulator node."""

import argparse

from cbf_safety_filter.cli.ros_command import describe, run_named_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    describe(
        parser, "It publishes state and /clock, and obeys cmd_safe.", "-p real_time_factor:=10"
    )
    parser.usage = str(parser.usage).replace("[-h]", "[-h] [--force]")
    parser.add_argument("--force", action="store_true", help="let log_file replace any file")


def run(args: argparse.Namespace) -> int:
    return run_named_node("simulator_node", "SimulatorNode", args.ros_args, force=args.force)
