"""What a simulated craft has flown, and the judged log of one craft or several."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.sim.binary_judge import with_moon_track
from cbf_safety_filter.sim.log import CLOSED, FlightLog
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.separation import separations


class Track:
    """A row for each command, and the path between them. Advance the plant only through this.

    Attributes:
        rows: each step's values, by the names of the log's columns.
        funnel: the last one that was in force.
    """

    def __init__(self, plant: Plant, name: str = "") -> None:
        self.plant, self.name, self.funnel = plant, name, plant.site
        self.rows: list[dict[str, Any]] = []
        self._funnels: list[Funnel | None] = []  # of each row
        self._knots = [np.r_[plant.time, plant.position, plant.velocity][None]]
        self._owners: list[int] = []  # the row of each arc

    @property
    def path(self) -> Array:
        """Every knot so far, as the ``Judge`` takes them."""
        return np.concatenate(self._knots)

    def add_step(self, **facts: Any) -> dict[str, Any]:
        """Begin a row with the plant's truth and these columns. The row may still be amended."""
        plant = self.plant
        truth = {
            "time": plant.time,
            "position": plant.position,
            "velocity": plant.velocity,
            "attitude": plant.attitude,
            "clearance": plant.clearance,
            "fuel": plant.thrusters.left,
            "burnt": plant.thrusters.spent,
            "site_state": CLOSED if plant.site is None else "open",
        }
        self.rows.append(truth | facts)
        self._funnels.append(plant.site)
        self.funnel = plant.site or self.funnel
        return self.rows[-1]

    def advance(self, duration: float) -> Array:
        """As ``Plant.advance``."""
        path = self.plant.advance(duration)
        self._knots.append(path[1:])
        self._owners += [max(len(self.rows) - 1, 0)] * (len(path) - 1)
        return path

    def coast(self, duration: float, **facts: Any) -> None:
        """Add a row of no thrust, in the mode and with the fuel of the last, and fly it."""
        last = self.rows[-1]
        kept = {key: last[key] for key in ("mode", "certified", "fuel", "reserve") if key in last}
        self.add_step(nominal=np.zeros(3), command=np.zeros(3), **kept | facts)
        self.advance(duration)

    def least_in_each_row(self, of_arcs: Array) -> Array:
        """Of one value for each arc of the path. A row that has no arc gets inf."""
        least = np.full(len(self.rows), math.inf)
        if self.rows:
            np.minimum.at(least, np.array(self._owners, dtype=np.int64), of_arcs)
        return least

    def log(self, settings: Mapping[str, Any], outcome: str, standoff: float) -> FlightLog:
        """This craft alone, judged against the surfaces."""
        plant, path = self.plant, self.path
        log = FlightLog.from_rows(
            self.rows,
            settings=settings,
            outcome=outcome,
            funnel=self.funnel,
            contacts=tuple(plant.contacts),
            name=self.name,
        )
        closest = self.least_in_each_row(plant.judge.closest_each(path, standoff))
        closest = np.where(closest < math.inf, closest, log.clearance)
        if plant.impacted:
            closest[-1:] = 0.0
        outside = self._outside_the_funnels(log, path, standoff)
        log = dataclasses.replace(log, closest=closest, closest_outside=outside)
        return with_moon_track(log, plant.judge)

    def _outside_the_funnels(self, log: FlightLog, path: Array, standoff: float) -> Array:
        """Each row's closest approach outside the funnel that was in force. NaN where none was."""
        of_arcs = np.full(len(self._owners), math.inf)
        is_open = log.site_state != CLOSED
        if not is_open.any():
            return np.full(len(log), math.nan)
        in_force = [
            (self._funnels[row] or self.funnel) if is_open[row] else None for row in self._owners
        ]
        for funnel, group in itertools.groupby(range(len(in_force)), in_force.__getitem__):
            if funnel is not None:
                arcs = list(group)
                knots = path[arcs[0] : arcs[-1] + 2]
                of_arcs[arcs] = self.plant.judge.closest_each(knots, standoff, funnel)
        return np.where(is_open, self.least_in_each_row(of_arcs), math.nan)


def log_of(
    tracks: Sequence[Track], settings: Mapping[str, Any], interrupted: bool = False
) -> FlightLog:
    """The log of a flight of these craft. ``settings`` must have the standoff."""
    standoff, outcome = settings["standoff"], "interrupted" if interrupted else "completed"
    if any(track.plant.impacted for track in tracks):
        outcome = "impact"
    logs = [track.log(settings, outcome, standoff) for track in tracks]
    if len(tracks) > 1:
        paths, config = [track.path for track in tracks], tracks[0].plant.config
        apart = separations(paths, 2 * standoff, config.planar, radius=config.craft_radius)
        logs = [
            dataclasses.replace(log, separation=track.least_in_each_row(gaps))
            for log, track, gaps in zip(logs, tracks, apart, strict=True)
        ]
    return FlightLog.together(logs)
