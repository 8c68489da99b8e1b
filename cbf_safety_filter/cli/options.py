"""The arguments that ``check``, ``demo`` and ``campaign`` share: a config, or a shape and flags."""

import argparse
import math
import os
import re
import sys
from dataclasses import dataclass
from typing import Any

from cbf_safety_filter.body.density import TYPICAL_DENSITY, gm_from_density
from cbf_safety_filter.body.entries import absolute
from cbf_safety_filter.body.moon import Moon, moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.cli.assignments import measured_in, parse_assignments
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.settings.assembly import full_config, scene_of, warnings_of
from cbf_safety_filter.settings.checking import spin_rate
from cbf_safety_filter.settings.migration import migrated
from cbf_safety_filter.settings.parameter_file import NodeSettings, read_node_settings
from cbf_safety_filter.settings.parameters import SHAPES, SITE, Parameters
from cbf_safety_filter.settings.required import MissingSettings, assumptions
from cbf_safety_filter.settings.thruster_file import TABLE
from cbf_safety_filter.studies import sizing

_FLAGS = {  # parameter: its flag's value, and help
    "shape_units": ("UNIT", "of shape files that do not state it, as km, m or mm"),
    "room": ("SHAPE", "a space to stay inside, as box:5,4,2 or a file; repeat it to list several"),
    "mass": ("KG", "mass of the craft"),
    "max_thrust": ("N", "thrust bound on each axis: one number, three as 25,20,10, or six"),
    "thrusters": ("FILE", "a YAML or CSV file of each thruster, in place of --max-thrust"),
    "max_torque": ("NM", "torque that the thrusters keep in reserve, in N·m (default: sized)"),
    "delta_v": ("M/S", "fuel in the tank; the craft then leaves while it still can. -1: endless"),
    "standoff": ("M", "least distance to keep from the surface"),
    "craft_radius": ("M", "farthest point of the craft from its origin; it adds to the standoff"),
    "period": ("S", "time for which each command is held"),
    "disturbance_bound": ("M/S2", "largest acceleration that nothing models"),
    "gm": ("M3/S2", "gravitational parameter; 0 for no gravity"),
    "spin_rate": ("RAD/S", "spin about +z; 0 for none"),
    "orbit_rate": ("RAD/S", "mean motion of the body round a planet; it is the spin too"),
    "orbit_radius": ("M", "semi-major axis of that orbit"),
    "orbit_eccentricity": ("E", "most eccentricity of that orbit"),
    "passive_time": ("TIME", "for how long the standoff must hold if the thrusters stop, as 95min"),
    "gravity_file": ("FILE", "gravity coefficients: a PDS table, SHADR or ICGEM"),
    "gravity_radius": ("M", "reference radius, where the gravity file's own is wrong"),
    "moon_shape": ("SHAPE", "a moon, given as the body is, with its +x toward the body"),
    "moon_gm": ("M3/S2", "the moon's own gravitational parameter"),
    "moon_orbit_radius": ("M", "from the body's origin to the moon's"),
    "moon_orbit_period": ("TIME", "in inertial space, as 11.9h"),
    "moon_phase": ("RAD", "the moon's angle from the body's +x axis at time 0"),
    "moon_position_error": ("M", "how far the moon may be from where its circle puts it"),
    "site_position": ("X,Y,Z", "a landing site, in the body-fixed frame; moved onto the surface"),
    "site_radius": ("M", "radius of that site (default 10)"),
    "site_speed": ("M/S", "most speed at which to touch it (default 0.1)"),
}
_SWITCHES = {
    "modulate": "the filter gives each on/off thruster its on-time, in place of the driver",
    "site_on_moon": "the site is on the moon, and in the moon's own frame",
    "gravity_drop_degree_one": "ignore the gravity file's degree-1 terms",
}
_CONFIG_NAME = re.compile(r"\.ya?ml(\.txt|\.gz)?$", re.IGNORECASE)  # Notepad adds .txt
_THRUST = {"max_thrust", "thrusters"}
_FASTEST_SPIN = 2 * math.pi / 120  # rad/s; beyond it, hours were probably given as seconds


@dataclass(frozen=True)
class Settings:
    """What the arguments come to.

    Attributes:
        values: the parameters that were given or sized, with absolute paths.
        config: the filter's config, with the gravity file taken into account.
        config_file: the parameter file, if one was named.
        assumed: what was chosen for the user.
        guessed: the facts of the body that were not given, and are taken as zero.
        warnings: what is probably missing or wrong.
    """

    values: dict[str, Any]
    parameters: Parameters
    shape: Shape
    config: FilterConfig
    config_file: str | None
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    guessed: tuple[str, ...] = ()

    def announce(self) -> None:
        """Show the body's size, the assumptions and the warnings, on standard error."""
        lines = [f"{self.shape.name}: {len(self.shape.plates):,} plates, {size_of(self.shape)}"]
        if moon := moon_of(self.shape):
            lines.append(f"Its moon {moon.shape.name}: {size_of(moon.shape)}, {orbit_of(moon)}")
        lines += [f"Assumed {', '.join(self.assumed)}."] if self.assumed else []
        lines += [f"Warning: {warning}." for warning in self.warnings]
        print("\n".join(lines), file=sys.stderr)


def size_of(shape: Shape) -> str:
    """The sides of the bounding box, in the unit that reads best."""
    sides = shape.vertices.max(axis=0) - shape.vertices.min(axis=0)
    scale, unit = (1000.0, "km") if sides.max() >= 2000 else (1.0, "m")
    return " x ".join(f"{side / scale:.4g}" for side in sides) + f" {unit}"


def orbit_of(moon: Moon) -> str:
    hours, way = abs(moon.orbit_period) / 3600, " about -z" * (moon.orbit_period < 0)
    return f"{moon.orbit_radius:.6g} m from the centre, one orbit in {hours:.4g} h{way}"


def add_setting_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        default="eros",
        metavar="CONFIG_OR_SHAPE",
        help="a parameter file (.yaml), a shape file, sphere:R, ellipsoid:A,B,C, eros (default), "
        "or a list such as '[rock.obj, sphere:5@90,0,0]'",
    )
    group = parser.add_argument_group(
        "settings",
        "These override a parameter file. With a shape, omitted ones are sized to it. A number may "
        "have a unit, as 1.5km.",
    )
    gravity, spin = group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    for name, (metavar, text) in _FLAGS.items():
        flag = "--" + name.removeprefix("shape_").removesuffix("_position").replace("_", "-")
        owner = {"gm": gravity, "spin_rate": spin}.get(name, group)
        action = "append" if name == "room" else "store"
        owner.add_argument(flag, action=action, dest=name, metavar=metavar, help=text)
        if name == "gm":
            density = measured_in("--density", "kg/m³")
            gravity.add_argument(
                "--density", type=density, metavar="KG/M3", help="in place of --gm"
            )
        elif name == "spin_rate":
            spin.add_argument("--spin-period", metavar="TIME", help="or as 4.3h, 258min or 15480s")
    for name, text in _SWITCHES.items():
        group.add_argument("--" + name.replace("_", "-"), action="store_true", help=text)
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other parameter of the node; may be repeated",
    )


def read_settings(args: argparse.Namespace, **defaults: Any) -> Settings:
    """Load the shape and settle every parameter. ``defaults`` yield to the file and the flags."""
    config_file = args.source if _CONFIG_NAME.search(args.source) else None
    if config_file:
        given = read_node_settings(config_file)
    else:
        no_body = args.source == "eros" and "room" in _flags(args)
        given = NodeSettings({} if no_body else {"shape": args.source}, [], [])
    values: dict[str, Any] = {}
    for layer in (defaults, given.values, _flags(args)):
        if layer.keys() & _THRUST:  # either replaces the other
            values = {name: value for name, value in values.items() if name not in _THRUST}
        values |= layer
    notes = list(given.warnings)
    values, layout = migrated(values, notes.append), values.get("thrusters")
    # A parameter file means here just what it means to the node, so nothing in it is sized.
    omitted = [] if config_file else ["mass", "max_thrust", "standoff", "period"]
    omitted = [name for name in omitted if name not in values and not (layout and name in _THRUST)]
    draft = dict.fromkeys(omitted, 1.0)
    if args.density is not None:
        values["gm"] = 1.0  # until the shape is loaded
    guesses = {} if config_file else assumptions(values)
    values |= guesses
    try:
        parameters = Parameters.from_mapping({**draft, **values})
    except MissingSettings:
        for note in notes:  # a section that was ignored may hold them
            print(f"Warning: {note}.", file=sys.stderr)
        raise
    shape = scene_of(parameters)
    for name in values.keys() & {*SHAPES, "gravity_file"}:
        values[name] = absolute(getattr(parameters, name))
    if args.density is not None:
        values["gm"] = float(f"{gm_from_density(body_of(shape) or shape, args.density):.9g}")

    assumed = [f"for other nodes: {', '.join(given.others)}"] if given.others else []
    for name in omitted:
        values[name] = _sized(name, Parameters.from_mapping({**draft, **values}), shape)
        unit = Parameters.__dataclass_fields__[name].metadata["unit"]
        assumed.append(f"--{name.replace('_', '-')} {values[name]:g} ({unit})")
    if guesses.pop("delta_v", None):
        assumed.append("--delta-v -1 (an endless tank)")
    parameters = Parameters.from_mapping(values)
    config = full_config(parameters, shape)
    values = {name: value for name, value in parameters.to_mapping().items() if name in values}
    if layout and not layout.startswith(TABLE):  # a file that is written from these names it too
        values["thrusters"] = os.path.abspath(os.path.expanduser(layout))
    notes += _warnings({key: values[key] for key in values.keys() - guesses}, shape, config)
    told = tuple(assumed), tuple(notes), tuple(guesses)
    return Settings(values, parameters, shape, config, config_file, *told)


def _flags(args: argparse.Namespace) -> dict[str, Any]:
    values = parse_assignments(args.set)
    values |= {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    values |= {name: True for name in _SWITCHES if getattr(args, name)}
    if args.spin_period is not None:
        values["spin_rate"] = spin_rate("--spin-period", args.spin_period)
    return values


def _sized(name: str, parameters: Parameters, shape: Shape) -> float:
    if room_of(shape):
        return sizing.INDOORS[name] * (parameters.mass if name == "max_thrust" else 1)
    if name == "mass":
        return sizing.MASS
    if name == "standoff":
        return sizing.standoff(shape)
    config = full_config(parameters, shape)
    if name == "period":
        return sizing.period(config)
    return float(f"{parameters.mass * sizing.acceleration(shape, config):.3g}")


def _warnings(values: dict[str, Any], shape: Shape, config: FilterConfig) -> list[str]:
    warnings = warnings_of(shape, config)
    idle = [
        name
        for name in SITE
        if name in values and values[name] not in ([], getattr(Parameters, name))
    ]
    if not values.get("site_position") and idle:
        warnings.append(f"there is no site for {' and '.join(idle)}: give --site X,Y,Z")
    if room_of(shape) or config.planar:
        return warnings
    if config.gm == 0 and "gm" not in values:
        if shape.closed:
            typical = gm_from_density(shape, TYPICAL_DENSITY)
            remedy = f"give --gm or --density ({TYPICAL_DENSITY:g} kg/m³ makes gm {typical:.3g})"
        else:
            remedy = "count its surface gravity in --disturbance-bound"
        warnings.append(f"no gravity is set, so {shape.name} counts as massless: {remedy}")
    if config.spin_rate == 0 and "spin_rate" not in values:
        warnings.append(f"no spin is set, so {shape.name} counts as still: give --spin-period")
    if abs(config.spin_rate) > _FASTEST_SPIN:
        seconds = 2 * math.pi / abs(config.spin_rate)
        warnings.append(f"the body turns once in {seconds:.3g} s: for hours, write {seconds:.3g}h")
    moon = moon_of(shape)
    if moon and config.gm and "moon_gm" not in values:
        alike = config.gm * moon.shape.volume / shape.volume
        warnings.append(
            f"no moon_gm is set, so {moon.shape.name} counts as massless: give --moon-gm (the "
            f"body's density makes it {alike:.3g})"
        )
    if moon and "moon_position_error" not in values:
        each = 0.02 * (moon.orbit_radius + moon.shape.radius)
        warnings.append(
            "no moon_position_error is set, so the moon counts as exactly on its circle: give "
            f"--moon-position-error (an eccentricity of 0.01 alone makes it {each:.3g})"
        )
    return warnings
