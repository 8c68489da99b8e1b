"""``cbf-safety-filter check``: can this craft be protected at this body?"""

import argparse
import dataclasses
import json
import math
from typing import Any

import numpy as np

from cbf_safety_filter.body import loading
from cbf_safety_filter.body.density import density
from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape, centroid, corners
from cbf_safety_filter.body.winding import pieces
from cbf_safety_filter.cli.check_text import starter_file, summary
from cbf_safety_filter.cli.options import Settings, add_setting_arguments, read_settings
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.files import claim, replacing
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of
from cbf_safety_filter.settings.assembly import measured_gravity
from cbf_safety_filter.studies.preflight import Assessment, assess

FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_setting_arguments(parser)
    parser.add_argument("--write", metavar="FILE", help="write a starter parameter file (.yaml)")
    parser.add_argument("--force", action="store_true", help="let --write replace a file")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--strict", action="store_true", help="exit 1 on a warning too")
    parser.epilog = (
        "Exits 0 if the craft can be protected and any site served, 1 if not, and 2 on bad input."
    )


def run(args: argparse.Namespace) -> int:
    if args.write is not None and not args.write.lower().endswith((".yaml", ".yml")):
        raise FileError(args.write, "a parameter file's name must end in .yaml")
    settings = read_settings(args)
    if args.write:
        claim(args.write, force=args.force)
    assessment = assess(settings.shape, settings.values)
    results = _results(settings, assessment)
    if args.write:
        # A starter file is there to be edited, so even an earlier one counts as the user's.
        with replacing(args.write, force=args.force) as draft:
            draft.write_text(starter_file(settings), encoding="utf-8")
        results["written"] = args.write
    if args.json:
        print(json.dumps(results, indent=2, allow_nan=False))
    else:
        print(summary(results, settings, assessment))
    refused = assessment.site and assessment.site.refusal
    return int(bool(results["problems"] or refused or (args.strict and results["warnings"])))


def _results(settings: Settings, assessment: Assessment) -> dict[str, Any]:
    """Everything that is shown, in SI units. docs/guides/check.md lists the keys."""
    shape, budget, times = settings.shape, assessment.budget, assessment.times
    warnings = [*settings.warnings, *assessment.warnings]
    if not shape.closed:
        warnings.append(f"{shape.name} {loading.OPEN_MESH}")
    gravity, site = measured_gravity(settings.parameters, shape), assessment.site
    return {
        "format_version": FORMAT_VERSION,
        "protected": not assessment.problems,
        "protected_from": assessment.protected_from,
        "problems": assessment.problems,
        "changes": assessment.changes,
        "warnings": warnings,
        "assumed": list(settings.assumed),
        "parameters": settings.parameters.to_mapping(),
        "room": (room := room_of(shape)) and _body(room, 0.0),
        "planar": settings.config.planar,
        "apart": assessment.apart if settings.parameters.others else None,
        "start": dataclasses.asdict(assessment.start),
        "passive_from": assessment.passive_from,
        "levels": [dataclasses.asdict(level) for level in assessment.levels],
        "body": _body(body_of(shape) or room or shape, settings.config.gm)
        | {"spin_rate": settings.config.spin_rate},
        "gravity_file": gravity
        and {
            "outside_error": gravity.outside_error,
            "inside_error": gravity.inside_error,
            "notes": list(gravity.notes),
        },
        "moon": _moon(settings, assessment),
        "budget": budget and _budget(budget),
        "thrusters": _thrusters(settings, assessment),
        "fuel": assessment.fuel and dataclasses.asdict(assessment.fuel),
        "approach_speeds": _by_height(assessment.speeds),
        "site": site
        and {
            "served": not site.refusal,
            "refusal": site.refusal or None,
            "funnel": site.funnel and dataclasses.asdict(site.funnel),
            "descent_speeds": _by_height(site.speeds),
        },
        "step_time": times and dataclasses.asdict(times),
        "written": None,
    }


def _budget(budget: Budget) -> dict[str, Any]:
    return {
        "thrust": budget.thrust,
        "terms": dict(budget.terms),
        "braking": budget.braking,
        "margin": budget.margin,
        "speed_limit": budget.speed_limit if math.isfinite(budget.speed_limit) else None,
        "reach": budget.reach if math.isfinite(budget.reach) else None,
    }


def _moon(settings: Settings, assessment: Assessment) -> dict[str, Any] | None:
    if (moon := moon_of(settings.shape)) is None:
        return None
    beside = assessment.moon
    return _body(moon.shape, moon.gm) | {
        "orbit_radius": moon.orbit_radius,
        "orbit_period": moon.orbit_period,
        "phase": moon.phase,
        "position_error": moon.position_error,
        "budget": beside and _budget(beside.budget),
        "approach_speeds": _by_height(beside.speeds if beside else {}),
        "fuel": beside and dataclasses.asdict(beside.fuel),
    }


def _thrusters(settings: Settings, assessment: Assessment) -> dict[str, Any] | None:
    if (layout := settings.parameters.layout()) is None:
        return None
    thrust, config = thrust_set_of(settings.config), settings.config
    corners, costs = np.array(thrust.corners), np.array(thrust.costs)
    most_fuel = float((corners @ costs[:, :3].T + costs[:, 3]).max())
    return {
        "count": len(layout),
        "reversible": int(np.count_nonzero(layout.min_force)),
        "max_torque": layout.torque_reserve,
        "least": thrust.inner,
        "most": thrust.outer,
        "axes": [list(thrust.low), list(thrust.high)],
        "mismatch": (config.thrust_scale_error + config.thrust_pointing_error) * most_fuel,
        "failures": [dataclasses.asdict(failure) for failure in assessment.failures],
    }


def _by_height(speeds: dict[float, float]) -> list[dict[str, float]]:
    return [{"height": height, "speed": speed} for height, speed in speeds.items()]


def _body(shape: Shape, gm: float) -> dict[str, Any]:
    solid = shape.closed and shape.volume > 0
    edges = [np.linalg.norm(b - a, axis=1) for a, b, _ in corners(shape.vertices, shape.plates)]
    return {
        "name": shape.name,
        "plates": len(shape.plates),
        "vertices": len(shape.vertices),
        "size": np.ptp(shape.vertices, axis=0).tolist(),
        "radius": shape.radius,
        "median_edge": float(np.median(np.concatenate(edges))),
        "closed": shape.closed,
        "pieces": int(pieces(shape.plates).max()) + 1,
        "volume": shape.volume if solid else None,
        "centre": centroid(shape).tolist() if solid else None,
        "gm": gm,
        "density": density(shape, gm),
        "notes": list(shape.notes),
    }
