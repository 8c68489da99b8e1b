"""What the picture and the page both say of a flight, and the colours they say it in."""

import math
from dataclasses import dataclass
from os import PathLike

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.report.thinning import closest_first, closest_step, least_clearance
from cbf_safety_filter.safety.model.config import FilterConfig, limits_of
from cbf_safety_filter.safety.model.layout.thrusters import Thrusters
from cbf_safety_filter.settings.thruster_file import from_table
from cbf_safety_filter.sim.log import OBSERVED, UNFILTERED, FlightLog, Summary

BACKGROUND, PANEL, GRID = "#0d1320", "#151d2e", "#29344a"
TEXT, FAINT = "#e8edf6", "#93a0b8"
GOOD, WARNING, BAD = "#4fd8a4", "#ffc94d", "#ff5d6c"
LINE, NOMINAL = "#5ab8ff", "#7b879e"

_CRAFT = LINE, "#b992ff", "#8ce3e0", "#ff7ad9", "#c9e265", "#e0b48c"

# Colour and meaning of each mode, from the mildest to the gravest.
MODES = {
    "pass": (LINE, "passed untouched"),
    "saturated": ("#8ce3e0", "clipped to the bound"),
    "unfiltered": ("#ff9d8a", "no filter"),
    OBSERVED: (FAINT, "odometry only"),
    "filtered": (WARNING, "filtered"),
    "braking": ("#ff8a3d", "flying a backup policy"),
    "waiting": (NOMINAL, "waiting for a state"),
    "dead_reckoning": ("#b992ff", "braking on dead reckoning"),
    "recovery": ("#ff7ad9", "recovering"),
    "lost": ("#c94f7c", "state lost"),
    "error": ("#d63a3a", "error"),
    "inside": (BAD, "inside the body"),
}


def require_drawable(log: FlightLog, path: str | PathLike[str]) -> None:
    if not all(map(len, log.fleet)):
        raise FileError(path, "the flight has no steps to draw")
    for name in ("time", "position", "attitude"):
        if not np.isfinite(log.of_all(name)).all():
            raise FileError(path, f"the flight cannot be drawn: its {name} is not always finite")
    if not log.attitude.any(axis=1).all():
        raise FileError(path, "the flight cannot be drawn: an attitude is all zeros")


def mode_style(mode: str) -> tuple[str, str]:
    return MODES.get(mode, (FAINT, mode))


def craft_colour(number: int) -> str:
    return _CRAFT[number % len(_CRAFT)]


def standoff_of(log: FlightLog) -> float:
    return _number(log, "standoff")


def passive_time_of(log: FlightLog) -> float:
    return _number(log, "passive_time")


def modes_present(log: FlightLog) -> list[str]:
    present = set(np.unique(log.of_all("mode")).tolist())
    return [*(mode for mode in MODES if mode in present), *sorted(present - MODES.keys())]


def length(metres: float, digits: int = 6) -> str:
    if not math.isfinite(metres):
        return "unknown"
    if abs(metres) >= 1e4:
        return f"{metres / 1000:,.2f} km"
    return f"{float(f'{metres:.{digits}g}'):g} m"


def duration(seconds: float) -> str:
    scale, unit = time_unit(seconds)
    return f"{seconds / scale:.4g} {unit}"


def time_unit(span: float) -> tuple[float, str]:
    """Seconds in, and name of, a unit that suits a flight this long."""
    return (1.0, "s") if span < 1200 else (60.0, "min") if span < 6 * 3600 else (3600.0, "h")


def length_unit(span: float) -> tuple[float, str]:
    return (1.0, "m") if span < 2000 else (1000.0, "km")


def close_up(least: Array, standoff: float) -> tuple[float, float]:
    """A range of clearance that shows the standoff, the closest approach and any skimming."""
    least = least[np.isfinite(least)]
    if not len(least) or not standoff > 0:
        return 0.0, 2 * float(least.min(initial=1e3))
    closest = float(least.min())
    gap = max(abs(closest - standoff), 1e-4 * standoff)
    if closest < standoff:
        return closest - (closest > 0) * gap / 2, standoff + gap
    skimming = least[least <= standoff + 20 * gap]
    span = max(4 * gap, 1.5 * float(np.percentile(skimming, 80) - standoff))
    return standoff - span / 4, standoff + span


@dataclass(frozen=True)
class Facts:
    """A flight's verdict and limits. What its settings do not give is NaN.

    Thrust is shown in newtons where the mass is known: ``thrust_scale`` converts the log's m/s².
    """

    standoff: float
    bound: Array  # a row of the least and the most for each axis
    thrust_scale: float
    thrust_unit: str
    verdict: str
    colour: str
    closest: str
    figures: dict[str, str]
    unfiltered: bool

    @classmethod
    def of(cls, log: FlightLog) -> "Facts":
        log = closest_first(log)
        summary, standoff, mass = log.summary(), standoff_of(log), _number(log, "mass")
        scale, unit = (mass, "N") if mass > 0 else (1.0, "m/s²")
        bound = _thrust_limits(log, mass)

        verdict, colour = _verdict(log, summary, standoff)
        if log.outcome == "interrupted":
            verdict += " until interrupted"

        share = f"{summary.steps - summary.uncertified_steps:,} of"
        closest = "impact" if log.outcome == "impact" else length(summary.closest)
        figures = {
            **(landing_figures(log) or {"closest approach": closest}),
            **({"between craft": length(summary.separation, 5)} if log.others else {}),
            "peak thrust": f"{summary.peak_thrust * scale:.4g} {unit}",
            "steps changed": f"{summary.changed_share:.1%}".replace("nan%", "unknown"),
            "steps certified": f"{share if summary.uncertified_steps else 'all'} {summary.steps:,}",
            **({"least drift time": duration(np.nanmin(log.drift_time))} if log.has_drift else {}),
            "Δv": f"{summary.delta_v:.4g} m/s",
            "duration": duration(summary.duration),
        }
        if math.isfinite(summary.step_time_median):
            figures["median step"] = f"{summary.step_time_median * 1e6:,.0f} µs"
        unfiltered = bool((log.mode == UNFILTERED).all())
        if log.contacts and log.outcome != "impact":
            closest = "touch"
        elif log.outcome != "impact":  # of the craft that the charts follow
            closest = length(least_clearance(log)[closest_step(log)])
        return cls(standoff, bound, scale, unit, verdict, colour, closest, figures, unfiltered)


def landing_figures(log: FlightLog) -> dict[str, str]:
    """The worst of the contacts beside what the site allows. Nothing, with no site."""
    if log.funnel is None:
        return {}
    figures = {}
    if contacts := [each for each in log.contacts if each.on_moon == log.funnel.on_moon]:
        speed = max(contact.speed for contact in contacts)
        miss = max(math.dist(contact.position, log.funnel.position) for contact in contacts)
        figures["contact speed"] = f"{speed:.3g} of {log.funnel.contact_speed:g} m/s"
        figures["from the centre"] = f"{round(miss, 2):g} of {log.funnel.radius:g} m"
    outside = log.summary().closest_outside
    height = f"{length(outside)} {'away' if log.has_moon else 'up'}"
    return figures | {"outside the funnel": "never" if outside == math.inf else height}


def fuel_story(log: FlightLog) -> str:
    """In a line, for a flight with a tank."""
    time, start = log.time - log.time[0], f"{np.nanmax(log.fuel):.3g} m/s"
    gone, dry = log.reserve == 0.0, log.fuel == 0.0
    if log.settings.get("orbit_rate"):  # where many a path parts from the body by itself
        gone &= log.mode == "braking"
    if gone[-1]:
        first = len(gone) - int(np.r_[gone[::-1], False].argmin())
        when = duration(time[first])
        return f"{start}; on its way out after {when}, with {log.fuel[first]:.3g} m/s to spare"
    if dry.any():
        return f"{start}; ran dry after {duration(time[dry.argmax()])}"
    return f"{start}; {log.fuel[-1]:.3g} m/s left"


def drift_story(log: FlightLog) -> str:
    """In a line, for a flight with ``passive_time``."""
    wanted, proved = passive_time_of(log), log.drift_time[np.isfinite(log.drift_time)]
    if (short := int((proved < wanted).sum())) == 0:
        return f"clear for {duration(wanted)} with the thrusters off, after every step"
    return f"short of {duration(wanted)} after {short:,} steps; {duration(proved.min())} at least"


def _verdict(log: FlightLog, summary: Summary, standoff: float) -> tuple[str, str]:
    kept, apart = summary.closest_outside, summary.separation
    where = "" if log.funnel is None else " outside the funnel"
    both = " from both bodies" * log.has_moon
    if log.outcome == "impact":
        velocity = log.contacts[-1].velocity if log.contacts else log.velocity[closest_step(log)]
        ground = "moon" if log.contacts and log.contacts[-1].on_moon else "surface"
        return f"Hit the {ground} at about {np.linalg.norm(velocity):.3g} m/s", BAD
    if kept <= 0:
        return "Hit the surface", BAD
    if kept < standoff:
        return f"Entered the standoff by {length(standoff - kept)}{where}", BAD
    if apart < 2 * standoff:
        return f"Two craft came {length(2 * standoff - apart, 3)} closer than two standoffs", BAD
    if not kept >= standoff:
        return "Standoff not judged", WARNING
    if log.contacts:
        speed = max(contact.speed for contact in log.contacts)
        site = "on the moon" if log.contacts[-1].on_moon else "in the site"
        return f"Touched down {site} at {speed:.2g} m/s", GOOD
    if log.others and apart == math.inf:
        return "Distance between the craft not judged", WARNING
    if log.others:
        return f"{len(log.fleet)} craft held the {length(standoff)} standoff, and kept apart", GOOD
    return f"Held the {length(standoff)} standoff{where or both}", GOOD


def _thrust_limits(log: FlightLog, mass: float) -> Array:
    """In N if there is a mass, and else in m/s². A layout's are those at the start."""
    settings, scale = log.settings, mass if mass > 0 else 1.0
    try:
        if table := settings.get("thrusters"):
            layout = from_table(table, settings["max_torque"], settings["failed_thrusters"])
        elif isinstance(given := settings.get("max_acceleration"), dict):
            layout, mass = Thrusters(**given["thrusters"]), given["mass"]
        else:
            return np.c_[limits_of(settings["max_thrust" if mass > 0 else "max_acceleration"])]
        return scale * np.c_[FilterConfig(1, layout.accelerations(mass), 1).axis_limits]
    except (KeyError, TypeError, ValueError):
        return np.full((3, 2), math.nan)


def _number(log: FlightLog, name: str) -> float:
    try:
        return float(log.settings[name])
    except (KeyError, TypeError, ValueError):
        return math.nan
