"""``cbf-safety-filter table``: the node that simulates the table demo's three craft."""

import argparse

from cbf_safety_filter.cli.ros_command import add_force, run_named_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] --ros-args --params-file config/table.yaml [-p duration:=S]"
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    return run_named_node("table_node", "TableNode", args.ros_args, force=args.force)
