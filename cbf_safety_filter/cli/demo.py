"""``cbf-safety-filter demo``: fly the real nodes, then judge and draw the flight."""

import argparse
import contextlib
import json
import os
import re
import signal
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from cbf_safety_filter.cli.assignments import measured_in
from cbf_safety_filter.cli.demo_presets import file_stem
from cbf_safety_filter.cli.demo_settings import HEADING, settle, settle_mission
from cbf_safety_filter.cli.node_processes import NodeProcesses, unused_domain
from cbf_safety_filter.cli.options import Settings, add_setting_arguments
from cbf_safety_filter.errors import ConfigError, FileError, SafetyFilterError, require
from cbf_safety_filter.files import Kind, claim, replacing
from cbf_safety_filter.report.facts import GOOD, Facts, drift_story, fuel_story, landing_figures
from cbf_safety_filter.report.markup import REPORT
from cbf_safety_filter.report.page import write_flight_page
from cbf_safety_filter.report.phases import phases
from cbf_safety_filter.report.picture import write_picture
from cbf_safety_filter.report.png import PICTURE
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of, within
from cbf_safety_filter.sim.log import FLIGHT_LOG, FlightLog
from cbf_safety_filter.sim.mission import fly_mission
from cbf_safety_filter.sim.node_settings import PLANNER, SIMULATOR, PlannerSettings
from cbf_safety_filter.supervision.supervisor import Supervisor

_SETTINGS = Kind.starting_with("an earlier demo's", HEADING)
_FILES = {
    "picture": (".png", PICTURE),
    "report": (".html", REPORT),
    "flight log": (".npz", FLIGHT_LOG),
    "settings": (".yaml", _SETTINGS),
}
_PROGRESS = re.compile(r"flown (\d+) of (\d+) s, (.*)")
_NUMBER = re.compile(r"\d[\d.e+-]*")
_NOT_YET = re.compile(r"no \w+ yet")
_START_PATIENCE = 600.0  # s with no news: compiling, or loading millions of plates
_FLIGHT_PATIENCE = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    modes = PlannerSettings.__dataclass_fields__["mode"].metadata["choices"]
    add = parser.add_argument
    add("--no-filter", action="store_true", help="obey the planner, and show the crash")
    add("--land", action="store_true", help="open a landing site, and fly a touch-and-go")
    add("--fuel", action="store_true", help="waste a finite tank, until the craft must leave")
    add("--no-reserve", action="store_true", help="as --fuel, but the filter keeps no reserve")
    add("--moon", action="store_true", help="at Didymos: cross the moon's orbit, then chase it")
    add("--table", action="store_true", help="fly three planar craft on an air-bearing table")
    add("--mission", action="store_true", help="at Bennu: arrive, hover, touch a site and leave")
    add("--orbit", action="store_true", help="in Earth orbit: pass a satellite, passively safe")
    add("--output", default="demo-output", metavar="DIR", help="for the results (%(default)s)")
    add("--force", action="store_true", help="replace files that are not an earlier demo's")
    add("--bag", metavar="DIR", help="record the topics as a rosbag, in this new folder")
    add("--planner", choices=modes, metavar="MODE", help=f"one of: {', '.join(modes)}")
    seconds = measured_in("--duration", "s")
    add("--duration", metavar="S", type=seconds, help="simulated seconds; by default, sized to fit")
    add("--real-time-factor", metavar="X", type=float, help="slow the flight down, to watch it")
    add("--domain-id", metavar="N", type=int, help="ROS domain; by default, an unused one")
    add_setting_arguments(parser)


def run(args: argparse.Namespace) -> int:
    for module in ("igl", "matplotlib", "plotly", "tqdm", *["rclpy"] * (not args.mission)):
        require(module, "sim" if args.mission else "ros")
    if args.domain_id is not None and not 0 <= args.domain_id <= 232:
        raise ConfigError("--domain-id", args.domain_id, "give a number from 0 to 232")
    settings, text = settle_mission(args) if args.mission else settle(args)
    files = _claim_files(args, settings)
    with replacing(files["settings"], _SETTINGS, force=args.force) as draft:
        draft.write_text(text, encoding="utf-8")
    settings.announce()

    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    more = {}
    if args.mission:
        more = _fly_mission(args, settings, files)
    else:
        _fly(args, settings, files)

    log = FlightLog.load(files["flight log"])
    if log.outcome == "interrupted":
        raise SafetyFilterError("the simulator node was stopped before the flight ended")
    held = _print_figures(log, settings, not args.no_filter, more)
    write_picture(log, settings.shape, files["picture"], args.force)
    write_flight_page(log, settings.shape, files["report"], force=args.force)
    print()
    for name, path in (files | ({"bag": args.bag} if args.bag else {})).items():
        print(f"  {name:<20}{path}")
    return 0 if held or args.no_filter or args.no_reserve else 1


def _claim_files(args: argparse.Namespace, settings: Settings) -> dict[str, Path]:
    """The files to write. Of those that exist, only an earlier demo's are given up."""
    folder = Path(args.output).expanduser()
    stem = folder / file_stem(args)
    files = {name: stem.with_suffix(suffix) for name, (suffix, _) in _FILES.items()}
    written, source = files["settings"], settings.config_file
    if source and written.exists() and written.samefile(source):
        raise FileError(written, "would be overwritten: copy it, or give another --output")
    if args.bag and os.path.lexists(bag := os.path.expanduser(args.bag)):
        raise FileError(bag, "exists already, and a bag never overwrites; name a new folder")
    if args.bag and folder.absolute().is_relative_to(Path(bag).absolute()):
        raise ConfigError("--bag", args.bag, "give a folder of its own, apart from --output")
    for name, (_, kind) in _FILES.items():
        claim(files[name], kind, force=args.force)
    return files


def _fly_mission(
    args: argparse.Namespace, settings: Settings, files: dict[str, Path]
) -> dict[str, str]:
    """Returns the figure that compares it with the same plan, flown with no filter."""
    safety, site = SafetyFilter(settings.shape, settings.config), settings.parameters.site()
    assert site is not None
    told = settings.parameters.to_mapping()
    log = fly_mission(safety, site, not args.no_filter, told, args.duration)
    log.save(files["flight log"], args.force)
    burnt = f"{log.burnt[-1]:.3g} m/s"
    if not args.no_filter and (
        plan := fly_mission(safety, site, False, told, args.duration).burnt[-1]
    ):
        burnt += f", which is {log.burnt[-1] / plan:.1%} of the {plan:.3g} m/s with no filter"
    return {"burnt": burnt}


def _fly(args: argparse.Namespace, settings: Settings, files: dict[str, Path]) -> None:
    shared = ["--params-file", str(files["settings"].absolute())]
    own = {"filtered": not args.no_filter, "log_file": str(files["flight log"].absolute())}
    if args.bag:
        own["bag"] = str(Path(args.bag).expanduser().absolute())
    pairs = [f"{name}:={json.dumps(value, ensure_ascii=False)}" for name, value in own.items()]
    words = [word for pair in pairs for word in ("-p", pair)]
    filters = _filter_nodes(settings) if not args.no_filter else {}
    if len(filters) > 1:  # so that only one process compiles
        with settings.parameters.own_words():
            Supervisor(SafetyFilter(settings.shape, settings.config), settings.parameters)
    chosen = contextlib.nullcontext(args.domain_id)
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}{postfix}"
    tqdm = require("tqdm", "ros").tqdm
    with (
        tqdm(desc="starting", total=1.0, bar_format=layout, disable=None, leave=False) as bar,
        unused_domain() if args.domain_id is None else chosen as domain,
        NodeProcesses(domain) as nodes,
    ):
        nodes.start(SIMULATOR, "simulator", *shared, *words, force=args.force)
        nodes.start(PLANNER, "planner", *shared)
        for name, own_words in filters.items():
            nodes.start(name, "node", *shared, *own_words)
        names = "simulator, planner and filter" if filters else "simulator and planner"
        bar.write(
            f"Starting the {names} nodes in ROS domain {domain}. The first start ever compiles.",
            file=sys.stderr,
        )
        _follow(nodes, bar)


def _filter_nodes(settings: Settings) -> dict[str, list[str]]:
    """Each filter's name in messages, and its own arguments."""
    if not settings.parameters.others:
        return {"filter": []}
    nodes = {}
    for topic in settings.parameters.others:
        space = "/" + topic.rpartition("/")[0].strip("/")
        remapped = "-r", f"__ns:={space}", "-r", f"state:=/{topic.lstrip('/')}"
        nodes[f"{space} filter"] = ["-p", "use_sim_time:=true", *remapped]
    return nodes


def _follow(nodes: NodeProcesses, bar: Any) -> None:
    """Show progress, and each kind of warning once, until the simulator ends.

    Raises if a node fails or stalls.
    """
    last_words: dict[str, str] = {}
    warned: set[tuple[str, str]] = set()
    deadline, patience = time.monotonic() + _START_PATIENCE, _START_PATIENCE
    shown = 0.0
    while True:
        for name, news in nodes.read(timeout=0.5):
            if isinstance(news, int):
                if name == SIMULATOR and news == 0:
                    return
                raise SafetyFilterError(_obituary(name, news, last_words.get(name, "")))
            severity, _, text = news.partition(" ")
            last_words[name] = news
            if severity == "WARN":
                # A filter on a timer starts before its inputs do.
                early = patience == _START_PATIENCE and _NOT_YET.match(text)
                if not early and (kind := (name, _NUMBER.sub("", text))) not in warned:
                    warned.add(kind)
                    bar.write(f"{name}: {text}", file=sys.stderr)
            elif severity != "INFO" and not news.startswith("cbf-safety-filter: "):
                bar.write(f"{name}: {news}", file=sys.stderr)
            if progress := _PROGRESS.fullmatch(text):
                patience = _FLIGHT_PATIENCE
                share = min(int(progress[1]) / max(int(progress[2]), 1), 1.0)
                if not bar.disable:
                    bar.n, bar.desc, bar.postfix = share, "flying", progress[3]
                elif share >= shown + 0.1:
                    shown = share
                    print(text, file=sys.stderr)
            if not text.startswith("waiting for"):
                deadline = time.monotonic() + patience
        bar.refresh()
        if time.monotonic() > deadline:
            said = last_words.get(SIMULATOR, "nothing").removeprefix("INFO ")
            raise SafetyFilterError(
                f"the flight made no progress for {patience:g} s; the simulator last said: "
                f"{said}. The nodes need the loopback interface, open to UDP."
            )


def _obituary(name: str, code: int, last_words: str) -> str:
    if last_words.startswith("cbf-safety-filter: "):
        return f"the {name} node stopped: {last_words.partition(' ')[2]}"
    how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
    return f"the {name} node {how} before the flight was over"


def _print_figures(
    log: FlightLog, settings: Settings, filtered: bool, more: dict[str, str]
) -> bool:
    """Returns whether every craft kept its distances, a site's limits and the thrust bound."""
    summary, facts, standoff = log.summary(), Facts.of(log), settings.parameters.standoff
    mass, limits = log.settings["mass"], np.abs(settings.config.axis_limits).max(axis=0)
    bounded = within(thrust_set_of(settings.config), log.of_all("command"))
    if log.outcome == "impact":
        crash = next(each for craft in log.fleet for each in craft.contacts if not each.touch)
        ground = "the moon" if crash.on_moon else settings.shape.name
        verdict = f"CRASHED into {ground} at about {crash.speed:.3g} m/s"
    elif summary.closest_outside < standoff:
        verdict = f"ENTERED the {standoff:g} m standoff"
    else:
        verdict = facts.verdict if bounded else "EXCEEDED the thrust bound"
    bound = ", ".join(f"{axis:.6g}" for axis in dict.fromkeys(mass * limits) if axis)
    closest = {"closest approach": f"{summary.closest:.6g} m, between samples too"}
    figures = {
        **{phase.name.lower(): phase.words for phase in phases(log)},
        **(landing_figures(log) or closest),
        "peak thrust": f"{mass * summary.peak_thrust:.6g} N on one axis (bound {bound} N)",
    }
    if log.others:
        figures["between craft"] = f"{summary.separation:.6g} m, of {2 * standoff:g} m promised"
    if np.isfinite(log.fuel).any():
        figures["fuel"] = fuel_story(log)
    if log.has_drift:
        figures["passive safety"] = drift_story(log)
    figures |= more
    if filtered:
        figures |= {
            "steps changed": f"{summary.changed_share:.1%} of {summary.steps}",
            "steps certified": f"{summary.steps - summary.uncertified_steps} of {summary.steps}",
            "step time": f"median {summary.step_time_median * 1e6:.0f} µs, "
            f"p99 {summary.step_time_p99 * 1e6:.0f} µs" + ("" if more else ", in the node"),
        }
    print(f"\n{verdict}{'' if filtered else ', with no filter'}.\n")
    print("\n".join(f"  {name:<20}{figure}" for name, figure in figures.items()), flush=True)
    return bounded and facts.colour == GOOD
