"""The demo's presets: the file of config/ that each flag flies, and what it changes in that."""

import argparse
from pathlib import Path
from typing import Any

from cbf_safety_filter.cli.assignments import parse_assignments
from cbf_safety_filter.errors import ConfigError, FileError
from cbf_safety_filter.settings.parameters import NODE_NAME

# The example's errors would need a site that is too wide for its moon.
_MOON_LANDING = {"position_error": 1, "moon_position_error": 1}
_MOON_TANK = {"delta_v": 20}
# The stock disturbance is a third of the gravity, and to outrun it for a day takes the whole tank.
EROS_TANK: dict[str, Any] = {"delta_v": 130.0, "disturbance_bound": 1e-5}
_NOT_OF_A_MISSION = (
    *("table", "moon", "orbit", "land", "fuel", "no_reserve"),
    *("planner", "bag", "real_time_factor", "domain_id"),
)


def scenario_file(name: str = "simulation.yaml") -> Path:
    """A file of config/: in a checkout, or under share/ after pip or colcon installed it."""
    package, file = Path(__file__).parents[1], Path("config", name)
    places = [package.parent, *(folder / "share" / NODE_NAME for folder in package.parents)]
    for place in places:
        if (place / file).is_file():
            return place / file
    raise FileError(file, f"is not installed with {package}: reinstall cbf_safety_filter")


def with_preset(args: argparse.Namespace) -> tuple[argparse.Namespace, tuple[str, ...]]:
    """The arguments with their preset's file, and what it sets beyond that. Flags still win."""
    more: dict[str, Any] = {}
    if args.mission:
        _refuse_with_mission(args)
        if args.source != "eros":
            return args, ()
        file = scenario_file("campaign_sampler_site.yaml")
    elif args.orbit and not args.orbit_rate:
        if args.source != "eros" or args.moon or args.table:
            remedy = "it flies config/inspection.yaml: leave out the flag, or else the other scene"
            other = "--moon" if args.moon else "--table" if args.table else args.source
            raise ConfigError("--orbit", other, remedy)
        file = scenario_file("inspection.yaml")
    elif args.table:
        if args.source != "eros" or args.moon:
            remedy = "it flies config/table.yaml: leave out the flag, or else the other scene"
            raise ConfigError("--table", "--moon" if args.moon else args.source, remedy)
        file = scenario_file("table.yaml")
    elif args.moon and args.source == "eros" and not args.moon_shape:
        file = scenario_file("didymos.yaml")
        more |= _MOON_LANDING if args.land or args.site_position is not None else {}
        more |= _MOON_TANK if args.fuel or args.no_reserve else {}
    else:
        return args, ()
    given = {*parse_assignments(args.set), *(k for k, v in vars(args).items() if v is not None)}
    pairs = [f"{name}={value}" for name, value in more.items() if name not in given]
    changes = {"source": str(file), "set": [*pairs, *args.set]}
    return argparse.Namespace(**vars(args) | changes), tuple(f"--set {pair}" for pair in pairs)


def _refuse_with_mission(args: argparse.Namespace) -> None:
    for name in _NOT_OF_A_MISSION:
        if (value := getattr(args, name)) is not None and value is not False:
            remedy = "--mission flies a plan of its own, with no nodes: leave out one of the two"
            raise ConfigError("--" + name.replace("_", "-"), value, remedy)


def file_stem(args: argparse.Namespace) -> str:
    """Of the demo's files, so that a flight and its counterpart can lie side by side."""
    if stem := next((name for name in ("table", "mission", "orbit") if getattr(args, name)), ""):
        return f"{stem}-unfiltered" if args.no_filter else stem
    return "unfiltered" if args.no_filter else "no-reserve" if args.no_reserve else "demo"
