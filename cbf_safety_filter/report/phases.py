"""The phases of a mission, or of a flight that opens with a coast past a body or its moon."""

from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.report.facts import duration, length
from cbf_safety_filter.report.thinning import least_clearance
from cbf_safety_filter.sim.log import UNFILTERED, FlightLog
from cbf_safety_filter.sim.vectors import turned

_FEWEST = 10  # steps of coasting that make a pass
_LEVEL = 0.05  # of the orbit's radius: farther from its plane, a coast goes over it


@dataclass(frozen=True)
class Phase:
    """The steps from ``first`` up to ``end``. ``lowest`` is the nearest to the surface or orbit."""

    name: str
    first: int
    end: int
    lowest: int
    words: str


def phases(log: FlightLog) -> list[Phase]:
    """A mission's legs; or the coast, and any rest. Nothing, if it opens in another way."""
    least = least_clearance(log)
    if legs := _legs(log, least):
        return legs
    turn = int(np.append(log.nominal.any(axis=1), True).argmax())
    if turn < _FEWEST or log.funnel or log.others or not np.isfinite(least).all():
        return []
    if lowest := _crossing(log, turn):
        name, plan = "Crossing", "coasts through the moon's orbit"
    elif 0 < (lowest := int(least[:turn].argmin())) < turn - 1:
        speed = np.linalg.norm(log.velocity[lowest])
        name, plan = "Pass", f"coasts by {length(least[lowest], 3)} up at {speed:.3g} m/s"
    else:
        return []
    told = [Phase(name, 0, turn, lowest, f"{plan}; {_response(log, slice(turn))}")]
    if turn < len(log):
        name, plan = "Then", "thrusts"
        if log.has_moon and _attacks(log, turn, log.position - log.moon_position):
            name, plan = "Chase", "thrusts at the moon"
        elif _attacks(log, turn, log.position):
            name, plan = "Attack", "thrusts at the body"
        lowest = turn + int(least[turn:].argmin())
        words = f"{plan}; {_response(log, slice(turn, None))}"
        told.append(Phase(name, turn, len(log), lowest, words))
    return told


def _legs(log: FlightLog, least: Array) -> list[Phase]:
    try:
        began = {str(name): float(time) for name, time in log.settings["legs"].items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        return []
    edges, told = [*np.searchsorted(log.time, list(began.values())).tolist(), len(log)], []
    for name, first, end in zip(began, edges, edges[1:], strict=False):
        if first < end:
            last = min(end, len(log) - 1)
            time, burnt = log.time[last] - log.time[first], log.burnt[last] - log.burnt[first]
            words = f"{duration(time)}, {burnt:.2f} m/s; {_response(log, slice(first, end))}"
            told.append(Phase(name, first, end, first + int(least[first:end].argmin()), words))
    return told


def _crossing(log: FlightLog, turn: int) -> int:
    """The first step before ``turn`` that has just crossed the moon's orbit, or 0 for none."""
    (x, y, z), radius = log.position[:turn].T, np.linalg.norm(log.moon_position[:turn], axis=1)
    outside = np.hypot(x, y) > radius
    return int(np.append(False, np.diff(outside) & (np.abs(z) < _LEVEL * radius)[1:]).argmax())


def _attacks(log: FlightLog, turn: int, away: Array) -> bool:
    """Whether the planner's thrust leans against ``away`` nine times in ten."""
    steps = np.linspace(turn, len(log) - 1, 100).astype(int)
    outward = [turned(log.attitude[k], log.nominal[k]) @ away[k] for k in steps]
    return bool(np.percentile(outward, 90) < 0)


def _response(log: FlightLog, steps: slice) -> str:
    if (log.mode[steps] == UNFILTERED).all():
        return "no filter"
    changed = (log.command[steps] != log.nominal[steps]).any(axis=1)
    if not changed.any():
        return f"all {len(changed):,} commands passed untouched"
    return f"the filter changed {changed.sum():,} of {len(changed):,} commands"
