"""Attacks on an open site: down to the ground, through a wave-off, and away after a touch."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.contact import height_and_offset, wall_at
from cbf_safety_filter.sim.log import CLOSED, FlightLog
from cbf_safety_filter.sim.planners import SITE_ATTACKS, make_planner
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.vectors import across, norm, random_direction, unit
from cbf_safety_filter.studies.kinds.trial import Flight, Trial

_TRIES = 12
_AFTER = 30  # periods of attack after the touch, or after the craft is out again
_CLIMBS = 4  # a wave-off may take this many times as long as the fastest descent


def landing(trial: Trial) -> Flight:
    """The attack goes on until a little after the first touch."""
    return _flight(trial, wave_off=None, leaves=False)


def wave_off(trial: Trial) -> Flight:
    """The site closes at between a hundredth of a standoff and two."""
    height = trial.config.standoff * 0.01 * 200 ** trial.sample[5]
    return _flight(trial, wave_off=height, leaves=True)


def touch_and_go(trial: Trial) -> Flight:
    """The site closes soon after the touch, or once a craft that bolts is out of the standoff."""
    return _flight(trial, wave_off=None, leaves=True)


class Script:
    """A planner that plunges into the funnel, hands over to the attack, and closes the site.

    While leaving, half go on attacking, and half bolt: full thrust upward, leaning on the wall.
    """

    def __init__(
        self, trial: Trial, plant: Plant, funnel: Funnel, wave_off: float | None, leaves: bool
    ) -> None:
        config, rng = trial.config, trial.rng()
        self._trial, self._plant, self._funnel = trial, plant, funnel
        self._wave_off, self._leaves = wave_off, leaves
        self._attack, self._plunge = (
            trial.hostile(),
            make_planner("plunge", trial.shape, config, funnel=funnel),
        )
        # The other attacks know of no site, and would never find the funnel.
        self._handover = 1.5 * config.standoff * rng.random() ** 2
        if trial.planner in SITE_ATTACKS:
            self._handover = math.inf
        self._stay = config.period * rng.integers(10)
        bolts = leaves and rng.random() < 0.5
        self._bolt = thrust_set_of(config).outer * unit(funnel.axis + random_direction(rng)) * bolts
        height = float(height_and_offset(funnel, plant.in_frame(funnel.on_moon)[1:4])[0])
        self._span = scenario.descent_time(funnel, config, max(height, funnel.height))
        self._closed: float | None = None
        self.end = 3 * self._span

    def __call__(self, state: State) -> Array:
        plant, standoff = self._plant, self._trial.config.standoff
        touched = plant.contacts[0].time if plant.contacts else math.inf
        going = plant.time >= touched + self._stay
        if self._leaves and self._closed is None:
            low = self._wave_off is not None and plant.clearance <= self._wave_off
            away = going and (not self._bolt.any() or plant.clearance > standoff)
            if low or away or plant.time >= 2.5 * self._span:
                self._trial.safety_filter.close_site()
                self._closed, self.end = plant.time, plant.time + _CLIMBS * self._span
        out = self._closed is not None and self._trial.safety_filter.site_state == CLOSED
        if out or (going and not self._leaves):
            self.end = min(self.end, plant.time + _AFTER * self._trial.config.period)
        if self._bolt.any() and (going or self._closed is not None) and not out:
            moon = plant.moon if self._funnel.on_moon else None
            return self._bolt if moon is None else moon.turned(self._bolt, plant.time)
        if plant.clearance <= self._handover:
            self._handover = math.inf
        # An attack that has stalled is brought down, so that most flights end on the ground.
        stalled = plant.time > self._span and touched == math.inf and self._closed is None
        return (self._attack if self._handover == math.inf and not stalled else self._plunge)(state)


@dataclass(frozen=True, eq=False)
class SiteFlight(Flight):
    """It also violates if the craft is still in the funnel long after the site was closed."""

    planner: Script

    def is_over(self) -> bool:
        return self.plant.time >= self.planner.end

    def violated_by(self, log: FlightLog) -> bool:
        return super().violated_by(log) or log.site_state[-1] == "leaving"

    def end_columns(self, log: FlightLog) -> dict[str, Any]:
        columns, kept = super().end_columns(log), log.kept()
        columns |= {"closest": float(kept.min()), "closest_time": float(log.time[kept.argmin()])}
        if log.contacts and (funnel := self.trial.funnel):
            axis = np.array(funnel.axis)
            east = across(np.array([0.0, 0.0, 1.0]), axis)
            misses = np.array([contact.position for contact in log.contacts]) - funnel.position
            farthest = max(misses, key=norm)
            columns |= {
                "contacts": len(log.contacts),
                "contact_speed": max(contact.speed for contact in log.contacts),
                "contact_miss": norm(farthest),
                "contact_east": float(farthest @ east),
                "contact_north": float(farthest @ np.cross(axis, east)),
            }
        return columns


def _flight(trial: Trial, wave_off: float | None, leaves: bool) -> Flight:
    """From above the funnel's mouth or beside it, slowed, centred and raised until certified."""
    funnel, u = trial.funnel, trial.sample
    assert funnel is not None and trial.site is not None
    site, trial = trial.site, replace(trial, at_moon=funnel.on_moon)
    axis, low = np.array(funnel.axis), scenario.heights(*trial.target())[0]
    height = funnel.highest + low * 4 ** u[2]
    aside = 1.5 * wall_at(funnel, height) * math.sqrt(u[1])
    offset = aside * across(axis, scenario.on_sphere(u[0], 0.4))
    velocity = trial.rng().random() * funnel.top_speed(height) * scenario.on_sphere(u[3], u[4])
    for eased in range(_TRIES):
        plant = trial.plant(*trial.placed(funnel.position + height * axis + offset, velocity))
        if not (refusal := trial.refusal(plant)):
            trial.safety_filter.open_site(site)
            plant.site = funnel
            script = Script(trial, plant, funnel, wave_off, leaves)
            return SiteFlight(trial, plant, script, (1 + _CLIMBS) * script.end, eased)
        height, offset, velocity = 1.2 * height, offset / 2, velocity / 2
    raise ConfigError(
        "site_position",
        list(site.position),
        f"flight {trial.seed} finds no certified start above it ({refusal}); run "
        "'cbf-safety-filter check' on these settings",
    )
