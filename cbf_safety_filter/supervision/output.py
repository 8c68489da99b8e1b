"""What one tick of the supervisor returns."""

import functools
import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.settings.parameters import IN_FLIGHT, Parameters
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.handover import Handover
from cbf_safety_filter.supervision.messages import Command, State, checksum
from cbf_safety_filter.supervision.other_craft import Sightings

OK, WARN, ERROR = 0, 1, 2  # as in diagnostic_msgs/DiagnosticStatus

# The modes beyond the filter's own.
WAITING = "waiting"  # no state yet: zero thrust
DEAD_RECKONING = "dead_reckoning"  # no state to trust: waiting, retreating or braking without it
LOST = "lost"  # no state to trust, and no protection: zero thrust
FAILED = "error"  # the filter raised an error: braking if it can, else zero thrust

_FINDINGS = ("retreat", "retreat_requested", "position_gap", "velocity_gap", "site_state")
_OF_TIMING = ("jitter", "delay", "sized_jitter")
_OF_A_FAILURE = ("failure_waits", "failure_taken")
_OF_A_TANK = ("fuel", "reserve", "fuel_before")
# These seldom change, and are told at every tick.
_as_json = functools.lru_cache(32, typed=True)(functools.partial(json.dumps, default=asdict))


@dataclass(frozen=True, slots=True)
class Output:
    """The command to send, and why.

    Attributes:
        time: of the tick, ns.
        force, torque: to send, in ``frame_id``; N and N·m.
        mode: one of the filter's modes, or of those above.
        level: ``OK``, ``WARN`` or ``ERROR``.
        certified: whether the guarantee covers this command.
        fault: everything that is wrong, in words; empty if nothing is.
        result: the filter's answer, where it was asked.
        position, velocity: of the latest state, in the body-fixed frame.
        nominal: the force asked for, in ``frame_id``; zero if it was stale or refused.
        state_stamp, command_stamp: header stamps of the latest inputs, ns.
        state_age, command_age: in seconds; NaN where there is no input yet.
        parameters: those in force at the tick.
        retreat: the phase of a retreat; empty if there is none.
        retreat_requested: whether an operator has asked for one.
        position_gap, velocity_gap: how far the states are off the physics, m and m/s, where that
            is beyond the bounds; otherwise 0.
        jitter: how late the tick was, s.
        site_state, funnel: the filter's, after the tick.
        others: what the tick knew of each other craft.
        others_spread: the bounds that their covariances ask for, where those are not declared.
        nearest_craft: the distance to the nearest of them, m.
        stall: in words, if the filter has long held the craft in one place.
        site_opening: ``SiteKeeper.opening``, before the tick.
        thruster_forces: what each thruster of a layout must give for the force and torque, N.
        on_times: with ``modulate``, for how long each thruster fires, s; negative in reverse.
        hold: how long after the tick to send it, s, so that the last on-times have ended.
        delay: how long after the tick it was sent, s, once ``note_sent`` has been told.
        sized_jitter: the bound that stands in for a ``max_jitter`` of 0, s; or 0.
        failure_waits: whether the filter has yet to take a failure of thrusters.
        failure_taken: whether it has taken one that waited, since the last tick.
        wiring: what was wrong with the node's topics; it is part of ``fault`` too.
        fuel, reserve: the filter's ``delta_v`` and ``reserve``, m/s; NaN with no tank.
        fuel_before: the count as the tick found it, after any reading or restart.
        restart: at the first tick after a restart or of a new flight, what it began with.
        arrivals: the inputs since the last tick, each with the clock when it came, ns.
        sim_time: whether that clock is simulated, so that it may lag behind the stamps.
    """

    time: int
    force: Vector
    torque: Vector
    frame_id: str
    mode: str
    level: int
    certified: bool
    fault: str
    result: FilterResult | None
    position: Vector | None
    velocity: Vector | None
    nominal: Vector
    state_stamp: int | None
    command_stamp: int | None
    state_age: float
    command_age: float
    parameters: Parameters
    retreat: str = ""
    retreat_requested: bool = False
    position_gap: float = 0.0
    velocity_gap: float = 0.0
    jitter: float = 0.0
    site_state: str = "closed"
    site_opening: dict[str, Any] | None = None
    funnel: Funnel | None = None
    thruster_forces: tuple[float, ...] = ()
    on_times: tuple[float, ...] = ()
    hold: float = 0.0
    delay: float = 0.0
    sized_jitter: float = 0.0
    failure_waits: bool = False
    failure_taken: bool = False
    wiring: str = ""
    fuel: float = math.nan
    reserve: float = math.nan
    others: Sightings | None = None
    others_spread: dict[str, float] | None = None
    nearest_craft: float = math.inf
    stall: str = ""
    fuel_before: float = math.nan
    restart: Handover | None = None
    arrivals: tuple[tuple[State | Command, int], ...] = ()
    sim_time: bool = True

    @property
    def mass(self) -> float:
        return self.parameters.mass

    @property
    def drift_time(self) -> float:
        """The result's, s. Nothing is proved of a tick that is not certified."""
        return self.result.drift_time if self.result and self.certified else 0.0

    @property
    def in_flight(self) -> dict[str, str]:
        """The parameters that can change in flight, each as JSON, which ``~/steps`` carries."""
        return {name: _as_json(getattr(self.parameters, name)) for name in IN_FLIGHT}

    @property
    def findings(self) -> dict[str, str]:
        """What diagnostics tell beyond the fields of ``FilterStatus``."""
        findings = {name: str(getattr(self, name)).lower() for name in (*_FINDINGS, *_OF_TIMING)}
        if not math.isnan(self.fuel):
            findings |= {name: str(getattr(self, name)) for name in _OF_A_TANK}
        findings |= {name: "true" for name in _OF_A_FAILURE if getattr(self, name)}
        if self.parameters.passive_time:
            findings["drift_time"] = str(self.drift_time)
        if self.on_times:
            findings["on_times"] = json.dumps(self.on_times)
        if self.restart is not None:
            findings["restart"] = json.dumps(self.restart.to_mapping())
        if self.site_opening:
            findings["site_opening"] = json.dumps(self.site_opening)
        if self.others:
            findings["others"] = json.dumps(self.others)
        if self.others_spread:
            findings["others_spread"] = json.dumps(self.others_spread)
        if self.nearest_craft < math.inf:
            findings["nearest_craft"] = str(self.nearest_craft)
        if self.stall:
            findings["stall"] = self.stall
        if self.funnel:
            findings["funnel"] = _as_json(self.funnel)
        if self.wiring:
            findings["wiring"] = self.wiring
        return findings

    @property
    def receipts(self) -> dict[str, str]:
        """What only ``~/steps`` tells, so that a replay can deliver the inputs as they came."""
        arrivals = [
            ("state" if isinstance(each, State) else "command", checksum(each), self.time - when)
            for each, when in self.arrivals
        ]
        return {"arrivals": json.dumps(arrivals), "sim_time": str(self.sim_time).lower()}

    @property
    def change(self) -> float:
        """Size of the change to the nominal force, N."""
        return math.dist(self.force, self.nominal)
