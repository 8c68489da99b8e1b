"""``cbf-safety-filter campaign``: seeded hostile flights, and a verdict on them."""

import argparse
import contextlib
import math
import os
import shlex
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path

from cbf_safety_filter.body.entries import is_built_in
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.cli.options import add_setting_arguments, read_settings
from cbf_safety_filter.errors import ConfigError, FileError, require
from cbf_safety_filter.files import claim
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FLIGHT_LOG
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS, SITE_ATTACKS
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.kinds import (
    BUILT_IN_ROOMS,
    DEFAULT_KINDS,
    FAULT_KINDS,
    MOON_KINDS,
    SITE_KINDS,
)
from cbf_safety_filter.studies.laboratories import laboratory
from cbf_safety_filter.studies.results import (
    DISTANCES,
    ROWS_FILE,
    Results,
    Row,
    folder_of,
    is_campaign,
    read_results,
    recording,
)
from cbf_safety_filter.studies.workers import cores, fly_here, fly_on_cluster

_FLIGHTS = 100
_SHOWN = 3  # contacts of a replay, besides its last
_PROGRESS_LINE_EVERY = 10.0  # s, where stderr is not a terminal
_INDOORS = ("indoors", "flights", "seed", "kinds", "no_filter", "error_scale")
_HOW_TO_RUN = ("output", "jobs", "scheduler", "replay", "force")
_WORST_FILE = "worst.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_setting_arguments(parser)
    group = parser.add_argument_group("campaign")
    add = group.add_argument
    add("--flights", type=int, metavar="N", help=f"how many flights (default {_FLIGHTS})")
    add("--seed", type=int, metavar="N", help="decides every start and planner (default 0)")
    add(
        "--planners",
        metavar="A,B",
        help=f"which attack, in turn (default {','.join(HOSTILE_PLANNERS)}; with a site, "
        f"also {','.join(SITE_ATTACKS)})",
    )
    kinds = group.add_mutually_exclusive_group().add_argument
    kinds(
        "--kinds",
        metavar="A,B",
        help=f"which kinds of flight, in turn (default {','.join(DEFAULT_KINDS)}; with a "
        f"moon, also {','.join(MOON_KINDS)}; with a "
        f"site, {','.join(SITE_KINDS)}; with a room, indoors). With thrusters, failure loses "
        "one in flight. With --delta-v, fuel runs the tank down, and no-reserve does so with the "
        "reserve off",
    )
    kinds(
        "--faults",
        action="store_true",
        help="fly through the node's logic while navigation, a clock or the thrust fails, and "
        f"follow each flight for 12 h: short for --kinds {','.join(FAULT_KINDS)}",
    )
    add("--indoors", action="store_true", help="fly built-in craft in rooms, two to six at once")
    add("--no-filter", action="store_true", help="fly unprotected, to see the campaign fail")
    add(
        "--error-scale",
        type=float,
        default=1.0,
        metavar="X",
        help="as a control, make the true errors and delay X times those declared (default 1)",
    )
    add("--output", metavar="FOLDER", help="where the results go (default ./campaign)")
    add("--force", action="store_true", help="replace a file that has a log's name but is no log")
    add("--replay", type=int, metavar="SEED", help="fly only that flight, and save its log")
    where = group.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="how many processes (default: one a core)")
    where("--scheduler", metavar="ADDRESS", help="fly on this Dask scheduler's workers")
    parser.epilog = (
        "Run the same command again to resume. A results folder also stands for its settings: "
        "'campaign FOLDER' resumes it, and 'campaign FOLDER --replay SEED' replays one flight. "
        "Exits 0 with no violation, 1 with any, and 2 on bad input."
    )
    parser.set_defaults(default_of=parser.get_default)


def run(args: argparse.Namespace) -> int:
    if args.jobs is not None and args.jobs < 1:
        raise ConfigError("jobs", args.jobs, "give at least 1")
    folder = Path(args.output or "campaign")
    kinds = FAULT_KINDS if args.faults else _names(args.kinds)
    if args.indoors:
        _refuse_others(args, _INDOORS, "--indoors has settings of its own")
        if not set(kinds or ()) <= set(BUILT_IN_ROOMS):
            raise ConfigError("--kinds", args.kinds, f"choose among {','.join(BUILT_IN_ROOMS)}")
        campaign = _planned(args, laboratory(0), None, kinds or BUILT_IN_ROOMS)
    elif is_campaign(args.source) and not is_built_in(args.source):
        campaign, folder = _stored(args), Path(args.output or folder_of(args.source))
    else:
        (settings := read_settings(args)).announce()
        campaign = _planned(args, settings.parameters, settings.shape, kinds)
    if args.replay is not None:
        return _replay(campaign, args.replay, folder, args.force)
    campaign.check()
    results = _fly(campaign, folder, args)
    _print_verdict(campaign, results, folder, args.force)
    return 1 if results.violations else 0


def _planned(
    args: argparse.Namespace,
    parameters: Parameters,
    shape: Shape | None,
    kinds: Sequence[str] | None,
) -> Campaign:
    flights = _FLIGHTS if args.flights is None else args.flights
    chosen = args.seed or 0, _names(args.planners), not args.no_filter
    return Campaign.build(parameters, flights, *chosen, shape, kinds, args.error_scale)


def _refuse_others(args: argparse.Namespace, allowed: Sequence[str], remedy: str) -> None:
    for name, value in vars(args).items():
        if name not in (*allowed, *_HOW_TO_RUN) and value != args.default_of(name):
            flag = name if name == "source" else "--" + name.replace("_", "-")
            raise ConfigError(flag, value, remedy)


def _names(text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(text.replace(",", " ").split())


def _stored(args: argparse.Namespace) -> Campaign:
    remedy = f"{args.source} keeps its own settings; to change them, start a new campaign"
    _refuse_others(args, ["source"], remedy)
    plan = read_results(args.source).plan
    chosen = plan.flights, plan.seed, plan.planners, plan.filtered
    campaign = Campaign.build(plan.parameters(), *chosen, None, plan.kinds, plan.error_scale)
    if campaign.plan.body != plan.body:
        raise FileError(args.source, "was flown before its shape or gravity file changed; fly anew")
    return campaign


def _fly(campaign: Campaign, folder: Path, args: argparse.Namespace) -> Results:
    with recording(folder, campaign.plan) as (rows, add):
        claim(folder / _WORST_FILE, FLIGHT_LOG, force=args.force)
        done = {row.seed for row in rows}
        if strangers := [seed for seed in done if seed not in campaign.seeds]:
            raise FileError(folder / ROWS_FILE, f"seed {strangers[0]} is not of this campaign")
        seeds = [seed for seed in campaign.seeds if seed not in done]
        if done:
            _tell(f"Resuming {folder}: {len(done)} of {campaign.plan.flights} flights are done.")
        if args.scheduler is not None and seeds:
            flights = fly_on_cluster(campaign, seeds, args.scheduler, _tell)
        else:
            flights = fly_here(campaign, seeds, args.jobs or cores())
        violations = sum(row.violation for row in rows)
        progress = require("tqdm", "sim").tqdm(
            total=campaign.plan.flights,
            initial=len(done),
            unit="flight",
            smoothing=0.02,
            mininterval=0.2 if os.isatty(2) else _PROGRESS_LINE_EVERY,
            disable=not seeds,
        )
        try:
            with progress, contextlib.closing(flights):
                for row in flights:
                    add(row)
                    violations += row.violation
                    progress.set_postfix(violations=violations, refresh=False)
                    progress.update()
        except KeyboardInterrupt:
            _tell(f"Stopped with {len(rows)} flights kept. Resume: {_command('campaign', folder)}")
            raise
    return Results(campaign.plan, tuple(rows))


def _print_verdict(campaign: Campaign, results: Results, folder: Path, force: bool) -> None:
    rows, standoff = results.rows, campaign.config.standoff
    flown = [row for row in rows if row.outcome != "error"]
    built_in = set(campaign.plan.kinds) <= set(BUILT_IN_ROOMS)
    place = "in the built-in rooms" if built_in else f"at {campaign.shape.name}"
    lines = [("Flights", f"{len(rows)} {place}, {sum(r.steps for r in rows)} steps")]
    if campaign.plan.parameters().room:
        lines.append(("Craft in a flight", results.craft))
    if (scale := campaign.plan.error_scale) != 1:
        lines.append(("True errors", f"{scale:g} times their declared bounds"))
    if flown:
        worst = min(flown, key=lambda row: (not row.violation, row.tightest))
        campaign.replay(worst.seed).save(folder / _WORST_FILE, force)
        closest = min(flown, key=lambda row: (not row.violation, row.closest))
        lines += [
            ("Closest approach", f"{_height(closest.closest, standoff)}, seed {closest.seed}"),
            ("Peak thrust", f"{max(row.thrust_share for row in flown):.1%} of the bound"),
            ("Impacts", str(sum(row.outcome == "impact" for row in rows))),
        ]
    for column, thing in DISTANCES.items():
        if least := results.least(column):
            distance = _height(getattr(least, column), standoff)
            lines.append((f"Closest to {thing}", f"{distance}, seed {least.seed}"))
    if fastest := max(row.speed_share for row in rows):
        lines.append(("Top speed", f"{fastest:.2%} of max_speed"))
    if set(campaign.plan.kinds) & set(SITE_KINDS) and (funnel := campaign.funnel):
        parameters = campaign.plan.parameters()
        place = ", ".join(f"{x:.6g}" for x in funnel.position)
        moved = math.dist(funnel.position, parameters.site_position)
        ground = "the moon's surface" if funnel.on_moon else "the surface"
        lines.append(("Site", f"({place}) m, on {ground} {moved:.4g} m from where it was given"))
        lines.append(("Contacts", _contacts(rows, parameters)))
    if spent := sorted(row.retreat_delta_v for row in flown if row.fault_time):
        text = f"median {statistics.median(spent):.3g} m/s, most {spent[-1]:.3g} m/s"
        lines.append(("Δv of a retreat", f"{text}; {spent.count(0.0)} flights only coasted"))
    if campaign.plan.filtered and len(spent) < len(rows):
        uncovered = [row for row in rows if row.uncertified_steps and not row.fault_time]
        first = f", first at seed {uncovered[0].seed}" if uncovered else ""
        lines.append(("Uncertified steps", f"{sum(r.uncertified_steps for r in uncovered)}{first}"))
    if campaign.plan.filtered and campaign.config.delta_v is not None:
        over = sum(row.overspent for row in rows)
        lines.append(("Overspent", f"{over} flights burnt more than the filter had counted"))
    if errors := len(rows) - len(flown):
        lines.append(("Errors", f"{errors} flights raised one; a replay shows it"))
    lines.append(("Rows", str(folder / ROWS_FILE)))
    lines.append(("Report", _command("report", folder)))
    width = max(18, *(len(name) for name, _ in lines))
    for name, text in lines:
        print(f"{name:<{width}} {text}")
    _print_kinds(results, standoff)
    if violations := results.violations:
        replay = _command("campaign", folder, "--replay", violations[0].seed)
        print(f"FAIL: {len(violations)} of {len(rows)} flights violate. See the first: {replay}")
    else:
        print("PASS: no violation.")


def _contacts(rows: Sequence[Row], parameters: Parameters) -> str:
    if not (landed := [row for row in rows if row.contacts]):
        return "none"
    return (
        f"in {len(landed)} of {len(rows)} flights; fastest "
        f"{max(row.contact_speed for row in landed):.4g} of {parameters.site_speed:g} m/s, "
        f"farthest {max(row.contact_miss for row in landed):.4g} of {parameters.site_radius:g} m"
    )


def _print_kinds(results: Results, standoff: float) -> None:
    heads = "Kind          Flights  As drawn  Fast  Top m/s  Closest, standoffs  Median closest"
    print(f"\n{heads}{'  Between craft' if results.least('separation') else ''}")
    for kind, own in results.by_kind().items():
        drawn, fast = sum(not r.eased for r in own.rows), sum(r.fast for r in own.rows)
        pair = own.least("separation")
        print(
            f"{kind:<12} {len(own.rows):>8} {drawn:>9} {fast:>5} {own.top_speed:>8.4g} "
            f"{own.least_closest / standoff:>19.4f} {own.median_closest / standoff:>15.4f}"
            + (f" {pair.separation / standoff:>14.4f}" if pair else "")
        )
    print()


def _replay(campaign: Campaign, seed: int, folder: Path, force: bool) -> int:
    flight = campaign.flight(seed)
    log = flight.fly()
    path, summary = folder / f"flight-{seed}.npz", log.summary()
    log.save(path, force)
    what = f"{flight.trial.kind} flight, {flight.trial.planner} planner"
    print(f"Seed {seed}: {what}, {summary.steps} steps, {log.outcome}.")
    if log.funnel is None:
        closest = _height(summary.closest, campaign.config.standoff)
        print(f"Closest approach {closest} at {summary.closest_time:g} s.")
    else:
        closest = _height(summary.closest_outside, campaign.config.standoff)
        print(f"Closest approach outside the funnel {closest}.")
        for contact in log.contacts[:_SHOWN] + log.contacts[_SHOWN:][-1:]:
            miss = "" if contact.miss is None else f", {contact.miss:.4g} m from the site's centre"
            what = "Touch" if contact.touch else "Crash"
            what += " on the moon" * contact.on_moon
            print(f"{what} at {contact.time:.1f} s and {contact.speed:.4g} m/s{miss}.")
    if log.others:
        apart = _height(summary.separation, campaign.config.standoff)
        print(f"The {len(log.fleet)} craft came within {apart} of each other.")
    print(f"See it: {_command('report', path)}")
    violation = flight.violated_by(log)
    print("FAIL: it violates." if violation else "PASS: no violation.")
    return int(violation)


def _height(metres: float, standoff: float) -> str:
    if metres == math.inf:
        return "none, as the craft never left the funnel"
    return f"{metres:.6g} m ({metres / standoff:.4f} standoffs)"


def _command(*words: object) -> str:
    # A folder that is called eros, or starts with a dash, must still read as a folder.
    texts = [
        f"./{word}" if isinstance(word, Path) and _misread(str(word)) else str(word)
        for word in words
    ]
    return shlex.join(["cbf-safety-filter", *texts])


def _misread(name: str) -> bool:
    return is_built_in(name) or name.startswith("-")


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
