"""``cbf-safety-filter replay``: run the node's logic over a rosbag."""

import argparse
import sys
import time
from collections.abc import Iterator

from cbf_safety_filter.bags.outcome import Outcome
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay, Step
from cbf_safety_filter.bags.rerecord import rerecord
from cbf_safety_filter.cli.assignments import measured_in, parse_assignments
from cbf_safety_filter.errors import require

_ROLES = {"state": "the odometry", "nominal": "the planner's force", "safe": "the filter's output"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a rosbag2 folder, or an .mcap or .db3 file")
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", help="write a new bag, with the replayed output"
    )
    add_bag_arguments(parser)
    group = parser.add_argument_group("comparison with the recorded output")
    group.add_argument("--check", action="store_true", help="exit 1 if any command differs")
    group.add_argument(
        "--tolerance",
        type=measured_in("--tolerance", "N"),
        metavar="N",
        help="default: a millionth of the thrust bound",
    )
    group.add_argument(
        "--skip",
        type=measured_in("--skip", "s"),
        default=0.0,
        metavar="S",
        help="leave out the first seconds, of a recording begun in mid-flight",
    )


def add_bag_arguments(parser: argparse.ArgumentParser) -> None:
    """What ``report`` needs too, to read a bag."""
    group = parser.add_argument_group("parameters", "By default, those that the record carries.")
    group.add_argument("--config", metavar="FILE", help="the node's parameter file")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one parameter, as in mass=480; may be repeated",
    )
    group.add_argument(
        "--standoff",
        action="append",
        dest="set",
        type="standoff={}".format,
        metavar="M",
        help="short for --set standoff=M",
    )
    group = parser.add_argument_group("topics", 'By default, found by type and name. "" is none.')
    for role, what in _ROLES.items():
        group.add_argument(f"--{role}-topic", metavar="TOPIC", help=what)


def start_replay(bag: BagReader, args: argparse.Namespace, keep_distances: bool = False) -> Replay:
    names = {role: getattr(args, f"{role}_topic") for role in _ROLES}
    topics = {role: name for role, name in names.items() if name is not None}
    return Replay(bag, args.config, parse_assignments(args.set), topics, keep_distances)


def with_progress(replay: Replay, out: str | None = None) -> Iterator[Step]:
    """The replay's steps, with a bar on a terminal if they take a while."""
    total = sum(replay.bag.topics[name].count for name in replay.topics if name)
    tqdm = require("tqdm", "bags").tqdm
    with tqdm(total=total, unit=" messages", disable=None, delay=1, leave=False) as bar:

        def advance(_: object) -> None:
            bar.update()

        yield from replay.steps(advance) if out is None else rerecord(replay, out, advance)


def run(args: argparse.Namespace) -> int:
    with BagReader(args.bag) as bag:
        replay = start_replay(bag, args)
        outcome = Outcome(replay, args.tolerance, args.skip)
        started = time.perf_counter()
        for step in with_progress(replay, args.output):
            outcome.add(step)
        took = time.perf_counter() - started
    print(outcome, flush=True)
    for warning in replay.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    # Not on standard output, which is the same from one run to the next.
    wrote = "" if args.output is None else f" Wrote {args.output}."
    print(f"Replayed {outcome.elapsed:.6g} s in {took:.2f} s.{wrote}", file=sys.stderr)
    if not args.check:
        return 0
    outcome.require_comparison()
    return 0 if outcome.matches else 1
