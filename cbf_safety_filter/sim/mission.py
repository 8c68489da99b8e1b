"""A sampler's whole visit, under one filter: it arrives, hovers, touches its site, and leaves."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.landing.site import LandingSite
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.contact import height_and_offset
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.landers import STAY, Descent
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import Waypoints
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.steering import Pilot
from cbf_safety_filter.sim.torques import no_torque
from cbf_safety_filter.sim.vectors import across, norm, unit

_HOVER, _COAST = 300, 400  # periods
_APPROACH = 10.0  # standoffs, from the start to the hover
_CRUISE = 500  # periods that the approach takes at its top speed
_PACE = 0.75  # of the funnel's top speed
_ESCAPE = 2.0  # times the escape speed, at which it leaves


class Leg(Enum):
    """In the order in which they are flown."""

    ARRIVAL = "Arrival"
    HOVER = "Hover"
    DESCENT = "Descent"
    DEPARTURE = "Departure"


class Mission:
    """The planner. It opens the site for the descent, and closes it once it has climbed out.

    Attributes:
        start: on the way in, at its cruising speed. The duration is an upper bound.
        began: when each leg so far did, s.
    """

    def __init__(self, safety: SafetyFilter, site: LandingSite) -> None:
        shape, config = safety.shape, safety.config
        self._safety, self._site, self._config = safety, site, config
        self.funnel = safety.open_site(site)
        safety.close_site()
        over, self._up = scenario.over_site(self.funnel, config), np.array(self.funnel.axis)
        aside = across(self._up, np.eye(3)[2])
        way, self._away = (
            _APPROACH * config.standoff * unit(self._up + 2 * aside),
            unit(self._up - aside),
        )
        self._cruise = norm(way) / (_CRUISE * config.period)
        longest = over.duration + 2 * (_CRUISE + _HOVER + _COAST) * config.period
        self.start = scenario.Scenario(over.position + way, -self._cruise * unit(way), longest)
        self._approach = Waypoints(shape, config, over.position, self._cruise)
        self._descent, self._pilot = (
            Descent(shape, config, self.funnel, pace=_PACE),
            Pilot(shape, config),
        )
        self.began = {Leg.ARRIVAL: 0.0}
        self._is_out, self._burnt_out, self._time = False, math.inf, 0.0

    def __call__(self, state: State) -> Array:
        self._time, leg = state.time, next(reversed(self.began))
        is_still = norm(state.velocity) < self._cruise / 100 + 2 * self._config.velocity_error
        if leg is Leg.ARRIVAL and self._approach.reached and is_still:
            self.began[Leg.HOVER] = state.time
        elif leg is Leg.HOVER and state.time >= self.began[leg] + _HOVER * self._config.period:
            self.began[Leg.DESCENT] = state.time
            self._safety.open_site(self._site)
        elif leg is Leg.DESCENT and state.time >= self._descent.touched + STAY:
            self.began[Leg.DEPARTURE] = state.time
        if Leg.DEPARTURE in self.began:
            return self._leave(state)
        return self._descent(state) if Leg.DESCENT in self.began else self._approach(state)

    def is_over(self) -> bool:
        return self._time >= self._burnt_out + _COAST * self._config.period

    def _leave(self, state: State) -> Array:
        """It climbs the funnel, gathers the speed to escape, and coasts."""
        config = self._config
        speed = max(_ESCAPE * math.sqrt(2 * config.gm / norm(state.position)), self._cruise)
        height = float(height_and_offset(self.funnel, state.position)[0])
        if not self._is_out and height > self.funnel.highest + 2 * config.standoff:
            self._is_out = True
            self._safety.close_site()
        if self._is_out and state.velocity @ self._away >= 0.95 * speed:
            self._burnt_out = min(self._burnt_out, state.time)
        if state.time >= self._burnt_out:
            return np.zeros(3)
        return self._pilot.steer(
            state, speed * (self._away if self._is_out else self._up), effort=0.25
        )


def fly_mission(
    safety: SafetyFilter,
    site: LandingSite,
    filtered: bool = True,
    settings: Mapping[str, Any] | None = None,
    duration: float | None = None,
) -> FlightLog:
    """With every error at its bound, and wheels to hold the attitude.

    It flies a copy of the filter. The log's settings have ``legs``: the time at which each began.
    """
    safety = copy.copy(safety)
    safety.reset()
    mission = Mission(safety, site)
    start, guard = mission.start, safety if filtered else None
    state = start.position, start.velocity, (0.0, 0.0, 0.0, 1.0)
    plant = Plant(safety.shape, safety.config, *state, site=None if filtered else mission.funnel)
    duration = start.duration if duration is None else duration
    log = fly(plant, mission, guard, duration, settings, mission.is_over, no_torque)
    legs = {leg.value: time for leg, time in mission.began.items()}
    return dataclasses.replace(log, settings={**log.settings, "legs": legs})
