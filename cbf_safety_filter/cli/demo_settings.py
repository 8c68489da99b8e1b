"""The one parameter file that the demo's nodes are started with."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from cbf_safety_filter.body.moon import moon_of, with_moon
from cbf_safety_filter.cli.demo_presets import EROS_TANK, scenario_file, with_preset
from cbf_safety_filter.cli.demo_site import with_site
from cbf_safety_filter.cli.options import Settings, read_settings
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.settings.assembly import protected_from
from cbf_safety_filter.settings.checking import from_mapping
from cbf_safety_filter.settings.parameter_file import (
    format_parameter_file,
    read_node_settings,
    read_parameter_file,
)
from cbf_safety_filter.settings.parameters import NODE_NAME, SITE
from cbf_safety_filter.sim import low_pass, scenario
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.node_settings import (
    PLANNER,
    SIMULATOR,
    PlannerSettings,
    SimulatorSettings,
    World,
)
from cbf_safety_filter.sim.planners import HOSTILE_PLANNERS, RAM, SITE_PLANNERS
from cbf_safety_filter.sim.true_moon import TrueMoon

HEADING = "# Written by `cbf-safety-filter demo`, which overwrites it. Edit a copy.\n"
_CHASES = ("chase", "between")
_FAR_STEPS = 500
_BURNS = 0.75  # the flight's length, as a share of the time in which one axis empties the tank
# How the simulator talks, whatever the user's own stack does.
_WIRING = {"autostart": True, "use_stamps": True, "twist_frame": "child", "attitude_error": 0.0}


def settle(args: argparse.Namespace) -> tuple[Settings, str]:
    """The filter's settings, and the text of the file. Raises if a node would refuse it."""
    args, assumed = with_preset(args)
    stock = scenario_file() if args.source.strip().lower() == "eros" and not args.room else None
    usual = read_parameter_file(stock) if stock else {}
    wastes = args.fuel or args.no_reserve
    settings = read_settings(args, **(usual | EROS_TANK if stock and wastes else usual))
    settings = dataclasses.replace(settings, assumed=(*settings.assumed, *assumed))
    has_moon = bool(settings.parameters.moon_shape)
    if args.moon and not has_moon:
        remedy = f"{args.source} has no moon: give --moon-shape and its orbit, or leave it out"
        raise ConfigError("--moon", True, remedy)
    if wastes and settings.parameters.delta_v <= 0:
        raise ConfigError("--fuel", True, "give the tank too, as --delta-v M/S")
    source = stock or settings.config_file
    lockstep = not settings.parameters.others  # several craft need timers
    indoors = bool(settings.parameters.room or settings.parameters.others or settings.config.planar)
    simulator: dict[str, Any] = {"real_time_factor": 0.0 if lockstep else 1.0}
    simulator |= _own(source, SimulatorSettings, SIMULATOR)
    simulator |= _given(duration=args.duration, real_time_factor=args.real_time_factor)
    own = _own(source, PlannerSettings, PLANNER)
    # Thrust at the origin slides the craft along the surface, if the origin lies under it.
    mode = "centre" if Judge(settings.shape).inside((0.0, 0.0, 0.0)) else "hostile"
    planner = {"mode": RAM if indoors else mode} | own
    if has_moon and (stock or "mode" not in own):
        planner["mode"] = "chase"
    if wastes:
        planner["mode"], simulator["low_pass"], planner["low_pass"] = "waste", False, False
        span = settings.parameters.delta_v / settings.config.least_thrust
        simulator["duration"] = simulator.get("duration") or float(f"{_BURNS * span:.3g}")
    asked = args.land or args.site_position is not None
    if asked and planner["mode"] not in SITE_PLANNERS:
        planner["mode"] = "descent"
    planner |= _given(mode=args.planner)

    # Unless a landing is asked for, a file's site stays closed, and is only the filter's to know.
    lands = asked or planner["mode"] in SITE_PLANNERS or bool(own and settings.parameters.site())
    if lands:
        settings = with_site(settings, on_moon=args.moon)
        simulator["low_pass"] = planner["low_pass"] = False
        planner["open_site"] = not args.no_filter
    elif not indoors and not simulator.keys() & {"start_position", "start_velocity"}:
        # The stock craft is not weak, and building a filter to learn that would delay the start.
        far = {} if settings.values in (usual, usual | EROS_TANK) else _far_start(settings)
        # A file that sets up its own planner gets a pass only if it asks for one.
        usual_pass = not (own or settings.config.orbit_rate)
        wanted = simulator.get("low_pass", usual_pass) and planner["mode"] in HOSTILE_PLANNERS
        simulator = far | simulator
        simulator["low_pass"] = planner["low_pass"] = wanted and not far
        attacks = planner["mode"] in (*_CHASES, *HOSTILE_PLANNERS) and own.get("low_pass", True)
        if has_moon and attacks and not far and (start := _crossing(settings)):
            simulator, planner["low_pass"] = start | simulator | {"low_pass": False}, True

    values = {key: _WIRING.get(key, value) for key, value in settings.values.items()}
    values["lockstep"] = lockstep
    if values.get("thrust_pointing_error"):  # the simulator's attitude is exact
        values["attitude_error"] = 0.0
    world = [key for key in World.__dataclass_fields__ if lands or key not in SITE]
    shared = {key: values.pop(key) for key in world if key in values}
    if args.no_reserve:
        simulator["delta_v"], shared["delta_v"] = shared["delta_v"], -1.0
    from_mapping(SimulatorSettings, shared | simulator)
    from_mapping(PlannerSettings, shared | planner)
    sections = {"/**": shared, NODE_NAME: values, SIMULATOR: simulator, PLANNER: planner}
    texts = (format_parameter_file(section, node) for node, section in sections.items())
    return settings, HEADING + "".join(texts)


def settle_mission(args: argparse.Namespace) -> tuple[Settings, str]:
    """As ``settle``, for the one flight that has no nodes."""
    settings = read_settings(with_preset(args)[0])
    if settings.parameters.moon_shape:
        raise ConfigError("--mission", True, "its plan knows of no moon: fly --moon --land")
    settings = with_site(settings)
    return settings, HEADING + format_parameter_file(settings.values)


def _crossing(settings: Settings) -> dict[str, Any]:
    """A coast through the moon's orbit, and the time to chase it. Nothing, if there is none."""
    config, moon = settings.config, moon_of(settings.shape)
    assert moon is not None
    moon = TrueMoon(moon, config.spin_rate).later(-settings.parameters.spin_epoch).moon
    if (coast := low_pass.crossing(with_moon(settings.shape, moon), config)) is None:
        return {}
    return {
        "start_position": coast.position.round(3).tolist(),
        "start_velocity": coast.velocity.round(6).tolist(),
        "duration": coast.duration + scenario.duration(config, 0.7 * moon.orbit_radius),
    }


def _far_start(settings: Settings) -> dict[str, Any]:
    """For a craft too weak to come near: at rest in space, a short dive outside its keep-out."""
    config = settings.config
    try:
        edge = protected_from(SafetyFilter(settings.shape, config))
    except ConfigError:  # the filter's node says why, if there is one
        return {}
    if not edge:
        return {}
    position = np.array([edge + scenario.fall(config, _FAR_STEPS / 5), 0.0, 0.0])
    return {
        "start_position": position.tolist(),
        "start_velocity": scenario.still(config, position).tolist(),
        "duration": _FAR_STEPS * config.period,
    }


def _own(source: str | Path | None, cls: type, node: str) -> dict[str, Any]:
    """What a file gives this node and not the filter, less what the demo decides."""
    if source is None:
        return {}
    given = read_node_settings(source, cls, node, required=False).values
    common = read_node_settings(source).values
    decided = {"filtered", "log_file", "bag", "lockstep", *_WIRING}
    return {k: v for k, v in given.items() if k not in decided and common.get(k) != v}


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
