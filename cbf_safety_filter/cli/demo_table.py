"""``cbf-safety-filter demo --table``: three filter nodes on wall-clock timers, and their table."""

import argparse
import contextlib
import itertools
import json
import os
import sys
import time
from pathlib import Path

import numpy as np

from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.cli.node_processes import NodeProcesses, unused_domain
from cbf_safety_filter.errors import ConfigError, FileError, SafetyFilterError
from cbf_safety_filter.files import claim
from cbf_safety_filter.report.png import PICTURE
from cbf_safety_filter.report.table import write_table_picture
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.fleet import closest_pair
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.table import NAMES, SETTINGS, TABLE_LOG

_OWN = {"table", "output", "force", "bag", "duration", "domain_id", "run", "ros_args", "default_of"}
_DURATION = 45.0  # s
_START_PATIENCE = 300.0  # s


def run(args: argparse.Namespace) -> int:
    for name, value in vars(args).items():
        if name not in _OWN and value != args.default_of(name):
            remedy = "--table takes only --output, --force, --bag, --duration and --domain-id"
            raise ConfigError(name, value, remedy)
    if args.bag and os.path.lexists(os.path.expanduser(args.bag)):
        raise FileError(args.bag, "exists already, and a bag never overwrites; name a new folder")
    folder = Path(args.output).expanduser().absolute()
    log, picture = folder / "table.npz", folder / "table.png"
    claim(log, TABLE_LOG, force=args.force)
    claim(picture, PICTURE, force=args.force)
    build_filter(Parameters.from_mapping(SETTINGS))  # so that only one process compiles
    _fly(args, log)

    with np.load(log) as arrays:
        paths, certified = arrays["paths"], arrays["certified"]
    room, body, standoff = (
        load_shape(SETTINGS["room"]),
        load_shape(SETTINGS["shape"]),
        SETTINGS["standoff"],
    )
    walls = Judge(load_shape("box:4,4,100"))  # the floor and the ceiling do not count
    distances, least = {}, {}
    for name, judge in (("a wall", walls), ("the asteroid", Judge(body))):
        distances[name] = np.min([judge.distance(path[:, 1:4]) for path in paths], axis=0), standoff
        least[name] = min(judge.closest(path, standoff) for path in paths)
    gaps = [np.linalg.norm(a - b, axis=1) for a, b in itertools.combinations(paths[..., 1:4], 2)]
    distances["another craft"] = np.min(gaps, axis=0), 2 * standoff
    least["another craft"] = closest_pair(list(paths))
    write_table_picture(paths, room, body, standoff, distances, picture, args.force)
    for name, (_, promise) in distances.items():
        print(f"  {'closest to ' + name:<28}{least[name]:.3f} m, of {promise:g} m promised")
    print(f"  {'certified steps':<28}{certified.sum()} of {len(certified)}")
    if not certified.all():
        print("  A step is not certified if its timer or its odometry was later than declared.")
    print(f"  {'picture':<28}{picture}")
    return int(any(least[name] < promise for name, (_, promise) in distances.items()))


def _fly(args: argparse.Namespace, log: Path) -> None:
    def words(values: dict[str, object]) -> list[str]:
        return [word for key in values for word in ("-p", f"{key}:={json.dumps(values[key])}")]

    duration, bag = args.duration or _DURATION, args.bag and Path(args.bag).expanduser().absolute()
    table = {**SETTINGS, "duration": duration, "log_file": str(log), "bag": str(bag or "")}
    given = contextlib.nullcontext(args.domain_id)
    with (
        unused_domain() if args.domain_id is None else given as domain,
        NodeProcesses(domain) as nodes,
    ):
        nodes.start("table", "table", *words(table), force=args.force)
        for name in NAMES:
            nodes.start(name, "node", "-r", f"__ns:=/{name}", *words(SETTINGS))
        print(f"Flying three craft for {duration:g} s, in real time.", file=sys.stderr)
        deadline, last = time.monotonic() + _START_PATIENCE + duration, {}
        while time.monotonic() < deadline:
            for name, news in nodes.read(1.0):
                if isinstance(news, str):
                    last[name] = news
                elif (name, news) == ("table", 0):
                    return
                else:
                    raise SafetyFilterError(f"the node {name} ended: {last.get(name, news)}")
        raise SafetyFilterError("the nodes did not find each other")
