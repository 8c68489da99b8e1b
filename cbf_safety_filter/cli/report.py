"""``cbf-safety-filter report``: one HTML page from a flight log, a bag or a campaign."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cbf_safety_filter.bags.flight_log import flight_log
from cbf_safety_filter.bags.reader import BagReader, is_bag
from cbf_safety_filter.bags.replay import relocated
from cbf_safety_filter.bags.steps import TOPIC
from cbf_safety_filter.bags.topics import STATES
from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.body.moon import Moon, with_moon
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.cli.assignments import parse_assignments
from cbf_safety_filter.cli.replay import add_bag_arguments, start_replay, with_progress
from cbf_safety_filter.errors import ConfigError, FileError
from cbf_safety_filter.files import claim
from cbf_safety_filter.report.campaign_page import write_campaign_page
from cbf_safety_filter.report.facts import require_drawable
from cbf_safety_filter.report.markup import REPORT
from cbf_safety_filter.report.page import write_flight_page
from cbf_safety_filter.settings.assembly import load_scene
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import MOON
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.indoors_csv import indoors_file, read_indoors
from cbf_safety_filter.studies.kinds import BUILT_IN_ROOMS
from cbf_safety_filter.studies.results import is_campaign, read_results

_BODY = ("shape", "room", "moon_shape", "shape_units")
_WANTED = "give a flight log (.npz), a rosbag2 folder, .mcap or .db3 file, or a campaign's folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="RECORD", help="a flight log (.npz), a rosbag or a campaign's folder"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="the page to write; default: RECORD's name with .html",
    )
    parser.add_argument("--force", action="store_true", help="replace a file that is not a report")
    add_bag_arguments(parser)


def run(args: argparse.Namespace) -> int:
    source = Path(args.source)
    if not source.exists():
        raise FileError(source, f"no such file or folder; {_WANTED}")
    out = _page_path(source, args.output)
    claim(out, REPORT, force=args.force)
    if is_campaign(source):
        _report_campaign(source if source.is_dir() else source.parent, out, args)
    elif stored := indoors_file(source):
        _report_indoors(stored, out, args)
    elif is_bag(source):
        with BagReader(source) as bag:
            _choose_a_craft(bag, args)
            replay = start_replay(bag, args, keep_distances=True)
            log, notes = flight_log(replay, with_progress(replay))
        shape = replay.supervisor.filter.shape
        write_flight_page(log, shape, out, source.resolve().name, notes, args.force)
    else:
        file = _only_log(source) if source.is_dir() else source
        log = FlightLog.load(file)
        require_drawable(log, file)
        notes = [str(log.settings["migrated"])] if "migrated" in log.settings else []
        write_flight_page(log, _body(log.settings, file, args), out, file.name, notes, args.force)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB). It opens in any browser, offline.")
    return 0


def _page_path(source: Path, given: str | None) -> Path:
    named = source if source.name not in ("", "..") else source.resolve()
    name = f"{named.name if source.is_dir() else named.stem}.html"
    out = named.with_name(name) if given is None else Path(given)
    if out.is_dir():
        out /= name
    if out.exists() and out.samefile(source):
        raise FileError(out, "is the record itself, so it is kept; give --output a .html file")
    return out


def _choose_a_craft(bag: BagReader, args: argparse.Namespace) -> None:
    """The page shows all the craft that the parameters list, so none needs to be named."""
    if args.state_topic is None:
        values = read_parameter_file(args.config) if args.config else bag.parameters() or {}
        listed = {**values, **parse_assignments(args.set)}.get("others")
        odometry = [name for name, topic in bag.topics.items() if topic.kind in STATES]
        if (
            isinstance(listed, list)
            and len(odometry) > 1
            and set(odometry) <= set(map(str, listed))
        ):
            # Only a craft whose filter was recorded can be replayed as it flew.
            filtered = [name for name in odometry if name.rpartition("/")[0] + TOPIC in bag.topics]
            args.state_topic = min(filtered or odometry)


def _only_log(folder: Path) -> Path:
    logs = sorted(folder.glob("*.npz"))
    if len(logs) != 1:
        found = ", ".join(log.name for log in logs[:5])
        problem = f"holds several logs ({found})" if logs else "holds no log, bag or campaign"
        raise FileError(folder, f"{problem}; {_WANTED}")
    return logs[0]


def _report_campaign(folder: Path, out: Path, args: argparse.Namespace) -> None:
    results, worst, notes = read_results(folder), None, []
    if not results.rows:
        raise FileError(folder, "has no flights yet; run the campaign again to resume it")
    if (folder / "worst.npz").exists():
        try:
            log = FlightLog.load(folder / "worst.npz")
            require_drawable(log, folder / "worst.npz")
            # A flight in a built-in room has a scene of its own.
            built_in = log.settings.get("kind") in BUILT_IN_ROOMS
            worst = log, _body(log.settings if built_in else results.plan.settings, folder, args)
        except FileError as error:
            notes.append(f"The worst flight is not drawn. {error}")
            print(notes[-1])
    write_campaign_page(results, str(folder), worst, out, notes, args.force)


def _report_indoors(file: Path, out: Path, args: argparse.Namespace) -> None:
    if not (results := read_indoors(file)).rows:
        raise FileError(file, "has no flights; fly the campaign again")
    note = f"{file.name} keeps no settings and no flight. Its distances are in standoffs."
    write_campaign_page(results, str(file), None, out, [note], args.force)


def _body(settings: Mapping[str, Any], record: Path, args: argparse.Namespace) -> Shape:
    """The shape that a log or a campaign names. Nothing else of what was flown can be changed."""
    overrides = parse_assignments(args.set)
    for name in overrides.keys() - _BODY:
        raise ConfigError(name, overrides[name], f"only {', '.join(_BODY)} apply to {record}")
    if args.config:
        given = read_parameter_file(args.config)
        overrides = {"shape": "" if given.get("room") else "eros", **given, **overrides}
    body = {name: settings[name] for name in _BODY if name in settings}
    body = {**relocated(body, record, overrides), **overrides}
    if "shape" not in body:
        raise FileError(record, "does not name its body; give --set shape=PATH")
    units = body.get("shape_units") or None
    shape = load_scene(body["shape"], body.get("room", ""), units)
    if not body.get("moon_shape"):
        return shape
    orbit = (settings.get(name, 0.0) for name in MOON)
    return with_moon(shape, Moon(load_shape(body["moon_shape"], units), *orbit))
