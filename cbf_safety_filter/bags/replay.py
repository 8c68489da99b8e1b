"""Running the node's own ``Supervisor`` over a recording, as fast as it can be read."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from cbf_safety_filter.bags.audit import Audit
from cbf_safety_filter.bags.inbox import Inbox, Input
from cbf_safety_filter.bags.reader import BagReader, Record
from cbf_safety_filter.bags.schedule import Schedule, Tick, Timer
from cbf_safety_filter.bags.steps import Account, read_account
from cbf_safety_filter.bags.topics import find_topics
from cbf_safety_filter.body.entries import with_files
from cbf_safety_filter.errors import ConfigError, FileError, SafetyFilterError
from cbf_safety_filter.settings.parameter_file import read_node_settings
from cbf_safety_filter.settings.parameters import EPOCH, SHAPES, SITE, Parameters
from cbf_safety_filter.settings.required import assumptions
from cbf_safety_filter.supervision.messages import SECOND, Command, State, nanoseconds
from cbf_safety_filter.supervision.output import Output
from cbf_safety_filter.supervision.supervisor import build_supervisor

_AUDIT_CRAFT = {"mass": 500.0, "max_thrust": 25.0}
_THRUST = {"max_thrust", "thrusters"}
_MAX_WARNINGS = 12
_OTHER_CLOCK = SECOND  # between a state's stamp and its receive time


class Step(NamedTuple):
    """One replayed tick, with the latest sound state. ``output`` is None where the node stopped."""

    tick: Tick
    output: Output | None
    state: Input | None


class Replay:
    """A pass over an open bag. Iterate over ``steps()`` once.

    Args:
        bag: the recording.
        config: a parameter file, in place of the parameters that the bag carries.
        overrides: single parameters, over either.
        topics: names for the roles ``state``, ``nominal`` and ``safe``, where they are not plain.
        keep_distances: fill ``audit.each``, which takes memory in step with the bag's length.
    """

    def __init__(
        self,
        bag: BagReader,
        config: str | PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
        topics: Mapping[str, str] | None = None,
        keep_distances: bool = False,
    ) -> None:
        self.bag = bag
        self.topics = find_topics(bag, topics or {})
        self._warnings: dict[str, str] = {}
        self.parameters, self.origin, same_period = self._parameters(config, overrides or {})
        # A site is often set once the node runs. Unless the replay has its own, it takes that one.
        # A thruster may have failed before the recording began.
        self._as_told = {*(() if self.parameters.site_position else SITE), "failed_thrusters"}
        self._as_told -= set(overrides or ())
        # So is a moon's epoch, which a file cannot know beforehand.
        self._lacks_epoch = bool(self.parameters.moon_shape) and not (
            self.parameters.spin_epoch or set(EPOCH) & set(overrides or ())
        )
        self.timed_by_node = same_period and bool(self.topics.safe or self.topics.steps)
        self.supervisor = build_supervisor(self.parameters)
        self.audit = Audit(self.supervisor.filter.shape, self.parameters, keep_distances)
        self.states_read = 0
        self._states, self._commands = Inbox(self.parameters), Inbox(self.parameters)
        self._schedule, self._timer = Schedule(self.parameters), Timer(self.parameters)
        self._clock_topic: str | None = None  # what drives the timer; "" for the recorder's clock
        self._state: Input | None = None
        self._had_state, self._sized = False, 0.0
        self._told: dict[str, Any] = {}  # the in-flight parameters, as the node last told them
        self._flown = self.parameters  # with the changes read so far
        self._opening: dict[str, Any] | None = None  # of the site, as the node last told it

    @property
    def warnings(self) -> list[str]:
        """The bag's damage, then the first warning of each kind from the replay and the node."""
        return [*self.bag.warnings, *self._warnings.values()]

    def steps(self, on_record: Callable[[Record], object] | None = None) -> Iterator[Step]:
        """Each tick in turn. ``on_record`` is shown each message as it is read."""
        received = 0
        for record in self.bag.read(set(filter(None, self.topics))):
            received = record.time
            if on_record is not None:
                on_record(record)
            self._file(record)
            yield from map(self._run, self._schedule.due(received))
            if not self._schedule:
                for inbox in (self._states, self._commands):
                    inbox.trim(received - self._schedule.window)
        if (time := self._timer.last()) is not None:
            self._schedule.add(Tick(time, received))
        yield from map(self._run, self._schedule.due(None))
        self.audit.finish()
        if self.parameters.site_position and not self._told:
            self._warn("only ~/steps tells when the site was open, so it is taken as closed")
        if self.parameters.others and not self._told:
            self._warn("only ~/steps tells where the other craft were, so they are left out")
        if self.audit.moonless:
            self._warn(
                f"{self.audit.moonless} states are not judged against the moon, as spin_epoch was "
                "0 on a wall clock: set it and moon_phase"
            )
        if missing := self._states.missing + self._commands.missing:
            self._warn(f"the bag lacks {missing} of the inputs that the node used")

    def _parameters(
        self, config: str | PathLike[str] | None, overrides: Mapping[str, Any]
    ) -> tuple[Parameters, str, bool]:
        try:
            carried = self.bag.parameters()
        except FileError:
            if config is None:
                raise
            carried = None
        if config is not None:
            (values, _, warnings), origin = read_node_settings(config), f"from {config}"
            for warning in warnings:
                self._warn(warning)
        elif carried is not None:
            values, origin = relocated(carried, self.bag.path, overrides), "from the bag"
        elif self.topics.nominal and not ("mass" in overrides and _THRUST & overrides.keys()):
            raise FileError(
                self.bag.path,
                "carries no parameters; give the node's parameter file with --config, "
                "or at least --set mass=KG --set max_thrust=N",
            )
        else:
            values = _AUDIT_CRAFT | assumptions(overrides)
            origin = "assumed, as the bag carries none (see --config, --set)"
        if _THRUST & overrides.keys():  # either replaces the other
            values = {key: value for key, value in values.items() if key not in _THRUST}
        if overrides:
            origin += ", with " + ", ".join(f"{key}={value}" for key, value in overrides.items())
        parameters = Parameters.from_mapping(
            {**values, **overrides}, self._warn if config else None
        )
        period = (carried or {}).get("period", parameters.period)
        if period != parameters.period and self.topics.safe:
            self._warn(f"recorded with a period of {period} s: the output cannot be compared")
        return parameters, origin, period == parameters.period

    def _file(self, record: Record) -> None:
        """Put a message where it belongs, and note any tick that it implies."""
        topics, message = self.topics, record.message
        stamp = nanoseconds(message.clock if record.topic == topics.clock else message.header.stamp)
        if record.topic == topics.state:
            state = State.from_message(message)
            fix = self.audit.add(state, record.time)
            self._states.add(Input(state, record.time, self.audit.judged - 1, fix))
            self.states_read += 1
        elif record.topic == topics.nominal:
            self._commands.add(Input(Command.from_message(message), record.time))

        if not self.timed_by_node:
            self._keep_time(record, stamp)
        elif record.topic == topics.safe:
            self._schedule.add(Tick(stamp, record.time, Command.from_message(message)))
        elif record.topic == topics.steps and (account := read_account(message)):
            if not topics.safe:
                self._schedule.add(Tick(stamp, record.time))
            self._schedule.add_account(stamp, self._follow(account))

    def _keep_time(self, record: Record, stamp: int) -> None:
        topics = self.topics
        if self._clock_topic is None:
            # A first stamp of zero may be the start of simulated time, or no stamp at all.
            unsure = not (stamp or topics.clock or self.parameters.lockstep or self.states_read > 1)
            if record.topic != topics.state or unsure:
                return
            # Under simulated time, a recorder's receive times are usually still the wall's.
            foreign = abs(stamp - record.time) > _OTHER_CLOCK and self.parameters.use_stamps
            if self.parameters.lockstep:
                self._clock_topic = topics.state
            else:
                self._clock_topic = topics.clock or (topics.state if foreign and stamp else "")
        if self._clock_topic in ("", record.topic):
            for time in self._timer.advance(stamp if self._clock_topic else record.time):
                self._schedule.add(Tick(time, record.time if self._clock_topic else time))

    def _run(self, tick: Tick) -> Step:
        if (account := tick.account) is not None:
            self._cover(account.sized_jitter)
        supervisor = self.supervisor
        if tick.stop:
            supervisor.reset()
            self._opening = None
            return Step(tick, None, self._state)
        if account is not None:
            # A node forgets a state only when it starts afresh, as after a kill.
            if account.restart is not None or (self._had_state and account.state.stamp is None):
                supervisor.reset()
            self._had_state = account.state.stamp is not None
            supervisor.request_retreat(account.retreat_requested)
            supervisor.wiring = account.wiring
            supervisor.expect_sim_time(account.sim_time)
            supervisor.expect_jitter(account.jitter or 0)
            supervisor.others.recorded = account.others or {}
            supervisor.others.recorded_spread = account.others_spread or {}
            if account.failure_taken:
                supervisor.heed_failures()
            supervisor.failures_wait = account.failure_waits
            self._follow_site(account)
            self._change(account.in_flight)
            if not account.failure_waits:  # the bag may lack the tick that told of it
                supervisor.heed_failures()
            if account.restart is not None:
                supervisor.take_over(account.restart)
            if account.fuel_before is not None:
                supervisor.fuel.recount(account.fuel_before)
        if account is None or account.delay is None:
            supervisor.expect_no_delays()
        states = self._states.take(tick.time, tick.received, account and account.state)
        commands = self._commands.take(tick.time, tick.received, account and account.command)
        for item, arrival, _ in sorted(states + commands, key=lambda each: each.order):
            if isinstance(item.message, State):
                supervisor.receive_state(item.message, arrival)
                self._state = item if item.fix else self._state
            else:
                supervisor.receive_command(item.message, arrival)
        output = supervisor.tick(tick.time)
        if account is not None and account.delay:
            output = supervisor.note_sent(account.delay)
        if tick.flown is not None:
            # The recorded states answer to the thrust that was flown, and not to this one.
            supervisor.note_flown(tick.flown)
        for warning in supervisor.take_warnings():
            if self.topics.nominal or not warning.startswith("no command yet"):
                self._warn(warning, f"at {tick.time / SECOND:.3f} s: ")
        return Step(tick, output, self._state)

    def _cover(self, jitter: float) -> None:
        """Take the bound that the node sized. Only a node that starts can have a new one."""
        if jitter == self._sized or self.parameters.max_jitter:
            return
        self._sized, old = jitter, self.supervisor
        try:
            self.supervisor = build_supervisor(old.parameters, jitter, old.filter.shape)
        except ConfigError:
            self._warn(f"the node covered {jitter:g} s of jitter, which these settings cannot")

    def _follow(self, account: Account) -> Account:
        """With the values to replay: the parameters' own, then each change made in flight."""
        changes = {}
        if not self._told and account.in_flight.get("spin_epoch") and self._lacks_epoch:
            self._as_told |= set(EPOCH)
        for name, value in account.in_flight.items():
            if name not in self._told:
                own = self.parameters.to_mapping()[name]
                if value != own and name in self._as_told:
                    changes[name] = value
                elif value != own:
                    self._warn(f"the node's {name} was {value}; replaying {own}")
            elif value != self._told[name]:
                changes[name] = value
        self._told |= account.in_flight
        if changes:
            try:
                self._flown = dataclasses.replace(self._flown, **changes)
            except ConfigError as error:
                self._warn(f"a change in flight is ignored: {error}")
        self.audit.set_limits(self._flown, account.funnel)
        values = {name: getattr(self._flown, name) for name in self._told}
        opening = account.site_opening and {
            name: values[name] if name in values and value == self._told[name] else value
            for name, value in account.site_opening.items()
        }
        if any(values.get(name) != self._told.get(name) for name in ("delta_v", "mass")):
            account = account._replace(fuel_before=None)  # the replay has a tank of its own
        return account._replace(in_flight=values, site_opening=opening)

    def _follow_site(self, account: Account) -> None:
        """Open the site when the node did, and under the parameters of that moment."""
        before, opening = self._opening, account.site_opening
        self._opening = opening
        if (before or {}).get("number") == (opening or {}).get("number"):
            return
        self.supervisor.site.close()
        if opening:
            self._change({name: opening.get(name, now) for name, now in account.in_flight.items()})
            try:
                self.supervisor.open_site()
            except SafetyFilterError as error:
                self._warn(f"the node opened the site, but here it stays closed: {error}")

    def _change(self, values: Mapping[str, Any]) -> None:
        old = self.supervisor.parameters
        if values := {key: value for key, value in values.items() if value != getattr(old, key)}:
            try:
                if {*old.failed_thrusters} - {
                    *values.get("failed_thrusters", old.failed_thrusters)
                }:
                    self.supervisor.change(failed_thrusters=())  # as was done between two ticks
                if "spin_epoch" in values:
                    values = {"moon_phase": old.moon_phase, **values}
                self.supervisor.change(**values)
            except ConfigError as error:
                self._warn(f"a change in flight is refused until it is safe: {error}")

    def _warn(self, text: str, when: str = "") -> None:
        if len(self._warnings) < _MAX_WARNINGS:
            self._warnings.setdefault(re.sub(r"[-+.\de]*\d", "", text), when + text)


def relocated(
    settings: Mapping[str, Any], record: Path, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Recorded settings, with files that are gone looked for in and beside the ``record``."""

    def locate(key: str, name: str) -> str:
        for place in (Path(name), record / Path(name).name, record.parent / Path(name).name):
            if place.is_file():
                return str(place)
        raise FileError(
            record,
            f"was made with the {key} {name}, which is not here; put that file beside it, "
            f"or give --set {key}=PATH",
        )

    values = dict(settings)
    for key in (*SHAPES, "gravity_file"):
        if values.get(key) and key not in overrides:
            values[key] = with_files(values[key], functools.partial(locate, key), key)
    return values
