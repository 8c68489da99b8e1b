"""The flight that outlives a supervisor: through cleanup and configure, and through a restart."""

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping
from typing import Any

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.jitter import sized_jitter
from cbf_safety_filter.settings.parameters import EPOCH, IN_FLIGHT, Parameters
from cbf_safety_filter.supervision.changes import requested
from cbf_safety_filter.supervision.handover import LONGEST_OUTAGE, Handover
from cbf_safety_filter.supervision.journal import Entry, Journal
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.supervisor import Supervisor, build_supervisor

_INTERVAL = SECOND // 4  # of the node's clock, between two entries
# The journal's fuel is short of the count by full thrust for two periods and this many seconds.
# That pays for the commands until the next entry is on the disk, and for a driver's timeout.
_AHEAD = 2.0
_PATIENCE = 0.2  # s for which a request waits for the disk, while ticks wait for the request
_LONG_PATIENCE = 10.0  # s, where nothing else waits
_PLACE = ("shape", "room", "spin_rate")  # with another of these, the last state means nothing
_AFRESH = "the parameters and the tank are as at the launch"
_UNFIT = "not resumed, as it does not fit this launch: "
_LAST_STATE = f"the last state, if it is under {LONGEST_OUTAGE / 60:g} min old"


class FlightMemory:
    """Every change of the node's flight goes through it. ``tell`` is the node's log.

    Attributes:
        parameters: those in force.
        supervisor: while the node is configured.
    """

    def __init__(self, launch: Parameters, journal: Journal, tell: Callable[[str], object]) -> None:
        self._launch, self._journal, self._tell = launch, journal, tell
        self._launched = _plain(launch.to_mapping(), (*IN_FLIGHT, *_PLACE))
        self.parameters = self._preflight = launch  # the second are a new flight's
        self.supervisor: Supervisor | None = None
        self._handover, self._simulated = Handover(), False
        self._active = self._has_ticked = False
        # What was asked since the last tick, which a simulator's next run may turn out to own.
        self._recent: dict[tuple[str, ...], Callable[[], None]] = {}
        self._began: int | None = None  # the first tick since the node was activated
        if journal.written is not None:
            self._resume(journal.written)
        elif journal.was_empty:
            tell(f"{journal.path} is empty, so nothing is resumed: {_AFRESH}")

    def configure(self) -> Supervisor:
        """Raises as ``build_supervisor`` does, but never for what was changed in flight."""
        changes, shape = {}, scene_of(self._preflight)
        jitter = sized_jitter(self._preflight, shape)  # other craft count on the same
        try:
            supervisor = build_supervisor(self.parameters, jitter, shape)
        except ConfigError:
            if not (changes := _differences(self.parameters, self._preflight)):
                raise
            supervisor = build_supervisor(self._preflight, jitter, shape)
        for names in dict.fromkeys(EPOCH if name in EPOCH else (name,) for name in changes):
            values = {name: getattr(self.parameters, name) for name in names}
            self._attempt(functools.partial(supervisor.change, **values))
        supervisor.take_over(self._handover, self._preflight)
        self.supervisor, self.parameters = supervisor, supervisor.parameters
        return supervisor

    def clean_up(self) -> None:
        self._note()
        self.supervisor = None

    def activate(self) -> None:
        self._active, self._began = True, None
        self._save(_LONG_PATIENCE)

    def deactivate(self) -> None:
        """Once a zero command has been sent."""
        assert self.supervisor is not None
        self._active, handover = False, self.supervisor.handover().stopped()
        self.supervisor.reset()
        self.supervisor.take_over(handover, self._preflight)
        self._save(_LONG_PATIENCE)

    def change(self, values: Mapping[str, Any]) -> None:
        """Or raise ``ConfigError``, and change nothing. Any ``delta_v`` is a gauge's reading."""
        if self.supervisor is not None:
            self.supervisor.change(**values)
            self.parameters = self.supervisor.parameters
        else:
            self.parameters = requested(self.parameters, values)
            if "delta_v" in values:
                self._handover = self._handover.gauged()
            if self._handover.time is None and not self._has_ticked:
                self._preflight = _with_each(self._preflight, values)[0]
        self._note_request(tuple(values), functools.partial(self.change, values))
        # The tick that switches a thruster off must not wait for the disk.
        urgent = self.supervisor is not None and self.supervisor.failure_is_waiting
        self._save(0.0 if urgent else _PATIENCE)

    def request_retreat(self, wanted: bool) -> None:
        if self.supervisor is not None:
            self.supervisor.request_retreat(wanted)
        self._handover = self._handover._replace(retreat=wanted)
        self._note_request((), functools.partial(self.request_retreat, wanted))
        self._save(_PATIENCE)

    def new_flight(self, why: str) -> None:
        """With the parameters that the node was first configured with, and a full tank."""
        if self.supervisor is not None:
            self.supervisor.new_flight(self._preflight)
        self.parameters, self._handover, self._began = self._preflight, Handover(), None
        self._recent = {}
        self._save(_PATIENCE)
        self._tell(f"a new flight, as {why}: {_AFRESH}")

    def before_tick(self, now: int, simulated: bool) -> None:
        """Only a simulator's time goes back to begin again. A wall clock is merely set."""
        assert self.supervisor is not None
        last, p, recent = self._handover.time, self.parameters, self._recent
        if last is not None and simulated != self._simulated:
            self.new_flight("the node is on another clock")
        elif last is not None and simulated and now < last:
            start = now if self._began is None or p.lockstep else self._began
            if now <= start + p.state_timeout * SECOND:
                self.new_flight("time went back")
        for request in recent.values() if recent is not self._recent else ():
            self._attempt(request)
        self._recent.clear()
        self._simulated, self._has_ticked = simulated, True
        self._began = now if self._began is None else self._began
        self.supervisor.forgetting = self._forgetting()

    def after_tick(self, now: int) -> None:
        last = self._handover.time
        if last is None or not 0 <= now - last < _INTERVAL:
            # In lockstep time waits for the node, and else it would outrun the fuel paid ahead.
            waits = self.parameters.lockstep and self.parameters.delta_v >= 0
            self._save(_LONG_PATIENCE if waits else 0.0)

    def _note_request(self, names: tuple[str, ...], request: Callable[[], None]) -> None:
        self._recent.pop(names, None)  # so that they stay in order
        self._recent[names] = request

    def _attempt(self, request: Callable[[], None]) -> None:
        try:
            request()
        except ConfigError as refusal:
            self._tell(f"{_UNFIT}{refusal}")

    def _forgetting(self) -> str:
        assert self.supervisor is not None
        journal, left = self._journal, self.supervisor.fuel.impulse
        if journal.failure:
            return f"a restart would forget this flight: {journal.failure}"
        paid = journal.written and journal.written.handover.impulse
        if left is not None and paid is not None and left < paid:
            return f"a restart would count too much fuel, as {journal.path} is slow to write"
        return ""

    def _note(self) -> None:
        if self.supervisor is not None:
            self._handover = self.supervisor.handover()

    def _save(self, patience: float) -> None:
        self._note()
        handover = self._handover
        if self._active and self.supervisor is not None and handover.impulse is not None:
            ahead = self.supervisor.fuel.most_in(2 * self.parameters.period + _AHEAD)
            handover = handover._replace(impulse=max(handover.impulse - ahead, 0.0))
        changes = _differences(self.parameters, self._launch)
        self._journal.write(Entry(self._launched, changes, self._simulated, handover), patience)

    def _resume(self, entry: Entry) -> None:
        """A launch value that differs from the last launch's wins. All else goes on."""
        new = {name for name, value in self._launched.items() if entry.launch.get(name) != value}
        new |= set(EPOCH) if new.intersection(EPOCH) else set()  # they mean nothing apart
        changes = {name: v for name, v in entry.changes.items() if name in set(IN_FLIGHT) - new}
        old = entry.launch | entry.changes
        if "failed_thrusters" in new and (failed := self._launch.failed_thrusters):
            before = old.get("failed_thrusters")
            changes["failed_thrusters"] = [*failed, *(before if isinstance(before, list) else ())]
        self.parameters, refusals = _with_each(self._launch, changes)
        handover, p = entry.handover, self.parameters
        if "delta_v" in new or p.delta_v < 0:
            handover = handover.gauged()
        elif handover.impulse and isinstance(mass := old.get("mass"), float) and p.mass < mass:
            # It may be another craft, so a lighter one gets no more Δv than the last had.
            handover = handover._replace(impulse=handover.impulse * p.mass / mass)
        if new.intersection(_PLACE):
            handover = handover._replace(whereabouts=None)
        self._handover, self._simulated = handover, entry.simulated

        kept = changes.keys() - refusals.keys() - {"delta_v"}
        resumed = [f"{name} {p.to_mapping()[name]}" for name in sorted(kept)]
        if handover.impulse is not None:
            resumed.append(f"{handover.impulse / p.mass:.4g} m/s of fuel")
        resumed += ["the operator's retreat"] if handover.retreat else []
        resumed += [_LAST_STATE] if handover.whereabouts else []
        if resumed:
            where = f"resumed from {self._journal.path}"
            self._tell(f"{where}: {', '.join(resumed)}. Call ~/new_flight to start afresh")
        if won := sorted(new.intersection({*entry.changes, "delta_v"})):
            self._tell(f"not resumed, as the launch has changed: {', '.join(won)}")
        for refusal in refusals.values():
            self._tell(f"{_UNFIT}{refusal}")


def _differences(parameters: Parameters, launch: Parameters) -> dict[str, Any]:
    values = {name: getattr(parameters, name) for name in IN_FLIGHT}
    return {name: value for name, value in values.items() if value != getattr(launch, name)}


def _with_each(
    parameters: Parameters, values: Mapping[str, Any]
) -> tuple[Parameters, dict[str, ConfigError]]:
    """With all the values that fit, and why each of the others does not."""
    try:
        return dataclasses.replace(parameters, **values), {}
    except ConfigError:
        refusals = {}
        for name, value in values.items():
            try:
                parameters = dataclasses.replace(parameters, **{name: value})
            except ConfigError as refusal:
                refusals[name] = refusal
        return parameters, refusals


def _plain(values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """As they would come back from the file."""
    return dict(json.loads(json.dumps({name: values[name] for name in names})))
