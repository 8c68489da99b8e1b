"""The one parameter file that the demo's three nodes are started with."""

import argparse
from pathlib import Path
from typing import Any

from cbf_safety_filter.cli.options import Settings, read_settings
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.settings.checking import from_mapping
from cbf_safety_filter.settings.parameter_file import (
    format_parameter_file,
    read_node_settings,
    read_parameter_file,
)
from cbf_safety_filter.settings.parameters import NODE_NAME
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.node_settings import (
    PLANNER,
    SIMULATOR,
    PlannerSettings,
    SimulatorSettings,
    World,
)

HEADING = "# Written by `cbf-safety-filter demo`, which overwrites it. Edit a copy.\n"
_SCENARIO = Path("config", "simulation.yaml")
# How the simulator talks, whatever the user's own stack does.
_WIRING = {"lockstep": True, "autostart": True, "use_stamps": True, "twist_frame": "child"}


def scenario_file() -> Path:
    """config/simulation.yaml: in a checkout, or under share/ after pip or colcon installed it."""
    package = Path(__file__).parents[1]
    places = [package.parent, *(folder / "share" / NODE_NAME for folder in package.parents)]
    for place in places:
        if (place / _SCENARIO).is_file():
            return place / _SCENARIO
    raise FileError(_SCENARIO, f"is not installed with {package}: reinstall cbf_safety_filter")


def settle(args: argparse.Namespace) -> tuple[Settings, str]:
    """The filter's settings, and the text of the file. Raises if a node would refuse it."""
    stock = scenario_file() if args.source.strip().lower() == "eros" else None
    settings = read_settings(args, **(read_parameter_file(stock) if stock else {}))
    source = stock or settings.config_file
    values = {key: _WIRING.get(key, value) for key, value in settings.values.items()}
    values["lockstep"] = True
    shared = {key: values.pop(key) for key in World.__dataclass_fields__ if key in values}

    simulator = {"real_time_factor": 0.0} | _own(source, SimulatorSettings, SIMULATOR)
    simulator |= _given(duration=args.duration, real_time_factor=args.real_time_factor)
    # Thrust at the origin slides the craft along the surface, if the origin lies under it.
    mode = "centre" if Judge(settings.shape).inside((0.0, 0.0, 0.0)) else "hostile"
    planner = {"mode": mode} | _own(source, PlannerSettings, PLANNER) | _given(mode=args.planner)
    from_mapping(SimulatorSettings, shared | simulator)
    from_mapping(PlannerSettings, shared | planner)
    sections = {"/**": shared, NODE_NAME: values, SIMULATOR: simulator, PLANNER: planner}
    texts = (format_parameter_file(section, node) for node, section in sections.items())
    return settings, HEADING + "".join(texts)


def _own(source: str | Path | None, cls: type, node: str) -> dict[str, Any]:
    """What a file gives this node and not the filter, less what the demo decides."""
    if source is None:
        return {}
    given = read_node_settings(source, cls, node, required=False).values
    common = read_node_settings(source).values
    decided = {"filtered", "log_file", "bag", *_WIRING}
    return {k: v for k, v in given.items() if k not in decided and common.get(k) != v}


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
