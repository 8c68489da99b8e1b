"""What a replay found: what the filter changed, and where that differs from the recording."""

import math
from collections import Counter

import numpy as np

from cbf_safety_filter.bags.bounds import Bounds
from cbf_safety_filter.bags.replay import Replay, Step
from cbf_safety_filter.bags.steps import Account
from cbf_safety_filter.errors import ConfigError, FileError
from cbf_safety_filter.supervision.messages import SECOND, Command
from cbf_safety_filter.supervision.output import Output

# Another processor or Numba release may round differently. No thruster resolves this.
_TOLERANCE = 1e-6  # share of the thrust bound
_LISTED = 5
_ALL_IN_FUNNEL = "the craft never left the funnel"


class Outcome:
    """Running totals over a replay's steps.

    Args:
        tolerance: the largest gap from a recorded force, in N, that is no difference.
        skip: seconds from the first tick that are not compared.
    """

    def __init__(self, replay: Replay, tolerance: float | None = None, skip: float = 0.0) -> None:
        if tolerance is None:
            tolerance = _TOLERANCE * replay.parameters.strongest()
        for name, value, unit in (("tolerance", tolerance, "N"), ("skip", skip, "s")):
            if not 0 <= value < math.inf:
                raise ConfigError(name, value, f"give a finite number of at least 0, in {unit}")
        self._replay, self.tolerance, self._skip = replay, tolerance, skip
        self.bounds = Bounds(replay.parameters)
        self.modes: Counter[str] = Counter()
        self.ticks = self.certified = self.changed = self.compared = self.differing = 0
        self.largest_change = self.largest_gap = self.elapsed = 0.0
        self._time: int | None = None
        self._changing = False
        self._stretches: list[list[float]] = []  # first time, last time, largest change
        self._stretch_count = self._unaccounted = 0
        self._first_difference = ""

    def add(self, step: Step) -> None:
        output = step.output
        if output is None:
            return
        if self._time is not None:
            self.elapsed += max(output.time - self._time, 0) / SECOND
        self._time = output.time
        self.ticks += 1
        self.modes[output.mode] += 1
        self.certified += output.certified
        self._unaccounted += step.tick.account is None
        self._add_change(output.change)
        # With no record of the thrust, the states cannot be held against the physics.
        known = self._replay.topics.safe or self._replay.topics.nominal
        self.bounds.add(output, self._replay.supervisor.advice if known else {})
        if step.tick.recorded is not None and self.elapsed >= self._skip:
            self._compare(output, step.tick.recorded, step.tick.account)

    def require_comparison(self) -> None:
        """A check that compared nothing must not pass."""
        bag = self._replay.bag
        if not self._replay.topics.safe:
            problem = f"has no recorded output (cmd_safe) to check. It has: {bag.listing()}"
            raise FileError(bag.path, problem)
        if not self.compared and self._replay.timed_by_node:
            raise FileError(bag.path, f"has no tick to check after the first {self._skip:g} s")

    @property
    def matches(self) -> bool:
        return self.compared > 0 and not self.differing

    def lines(self) -> list[tuple[str, str]]:
        """The findings, as headings and texts."""
        replay, p = self._replay, self._replay.parameters
        topics, counts = replay.topics, replay.bag.topics
        thrust = "/".join(f"{axis:g}" for axis in np.atleast_1d(p.max_thrust)) + " N"
        if (layout := p.layout()) is not None:
            thrust = f"{len(layout)} thrusters"
        craft = f"{p.mass:g} kg, {thrust}, standoff {p.standoff:g} m, period {p.period:g} s"
        bodies = replay.supervisor.filter.shape.name
        if moon := replay.supervisor.filter.moon:
            bodies += f" and its moon {moon.shape.name}"
        lines = [
            ("parameters", replay.origin),
            ("", f"{bodies}, {craft}"),
            ("states", f"{replay.states_read} on {topics.state}"),
            *self._audit(),
        ]
        if topics.nominal:
            lines.append(("commands", f"{counts[topics.nominal].count} on {topics.nominal}"))
        else:
            lines.append(("commands", "none: no WrenchStamped topic, so the states are audited"))
            lines.append(("", f"the bag has {replay.bag.listing()}"))
        modes = ", ".join(f"{count} {mode}" for mode, count in self.modes.most_common())
        lines.append(("ticks", f"{self.ticks} over {self.elapsed:.6g} s: {modes or 'none'}"))
        lines.append(("certified", f"{self.certified} of {self.ticks}"))
        return [*lines, *self._changes(), *self._comparison(), *self.bounds.lines()]

    def __str__(self) -> str:
        return "\n".join(f"{heading:<12}{text}" for heading, text in self.lines())

    def _add_change(self, change: float) -> None:
        begins, self._changing = not self._changing, change > 0
        if not self._changing:
            return
        self.changed += 1
        self.largest_change = max(self.largest_change, change)
        self._stretch_count += begins
        if self._stretch_count <= _LISTED:
            if begins:
                self._stretches.append([self.elapsed, 0.0, 0.0])
            self._stretches[-1][1:] = self.elapsed, max(self._stretches[-1][2], change)

    def _compare(self, output: Output, sent: Command, account: Account | None) -> None:
        self.compared += 1
        gap = math.dist(output.force + output.torque, sent.force + sent.torque)
        if math.isnan(gap) or (sent.frame_id != output.frame_id and any(sent.force + sent.torque)):
            gap = math.inf
        pulses = account.on_times if account else output.on_times
        largest = max(gap, self._gap_of(pulses, output.on_times))
        self.largest_gap = max(self.largest_gap, largest)
        if largest > self.tolerance:
            self.differing += 1
            then, now = _wrench(sent), _wrench(output)
            if gap <= self.tolerance:
                then, now = _on_times(pulses), _on_times(output.on_times)
            self._first_difference = self._first_difference or (
                f"first at +{self.elapsed:.6g} s: recorded {then}, now {now} ({output.mode})"
            )

    def _gap_of(self, recorded: tuple[float, ...], on_times: tuple[float, ...]) -> float:
        """As a mean force over the period, at the thrust bound, N."""
        if recorded == on_times:
            return 0.0
        if len(recorded) != len(on_times) or not math.isfinite(sum(recorded)):
            return math.inf
        p = self._replay.parameters
        return math.dist(recorded, on_times) / p.period * p.strongest()

    def _audit(self) -> list[tuple[str, str]]:
        audit, lines = self._replay.audit, []
        if audit.dropped:
            lines.append(("", f"{audit.dropped} dropped. The first: {audit.refusal}"))
        if audit.judged:
            surface, solid = ("moon", "moon") if audit.closest_to_moon else ("surface", "body")
            where = f"{audit.closest:.6g} m from the {surface}"
            where = where if audit.closest else f"in the {solid}"
            verdict = f"{audit.within} states inside the standoff" if audit.within else "held"
            stamp = f"{audit.closest_time / SECOND:.3f} s"
            where += " outside the funnel" if audit.funnel else ""
            text = f"{where}, at stamp {stamp}" if audit.closest < math.inf else _ALL_IN_FUNNEL
            lines.append(("closest", f"{text}: {verdict}"))
        contacts = sorted(audit.contacts.values(), key=lambda contact: contact.touch)
        for index, contact in enumerate(contacts[:_LISTED]):
            how = f"at {contact.speed:.3g} m/s, {contact.miss:.2f} m from the site's centre"
            verdict = "a touch" if contact.touch else "a CRASH"
            lines.append(
                ("" if index else "contact", f"{how}, at stamp {contact.time:.3f} s: {verdict}")
            )
        if len(contacts) > _LISTED:
            lines.append(("", f"and more: {len(contacts)} in all"))
        return lines

    def _changes(self) -> list[tuple[str, str]]:
        if not self.changed:
            return [("changed", "nothing")]
        share = f"{self.changed} of {self.ticks} commands, by up to {self.largest_change:.4g} N"
        lines = [("changed", share)]
        for first, last, size in self._stretches:
            lines.append(("", f"from +{first:.6g} s to +{last:.6g} s, by up to {size:.4g} N"))
        if self._stretch_count > _LISTED:
            lines.append(("", f"and later: {self._stretch_count} stretches in all"))
        return lines

    def _comparison(self) -> list[tuple[str, str]]:
        topic = self._replay.topics.safe
        if not self.compared:
            return [("recorded", f"{topic} was not compared" if topic else "no output to compare")]
        if not self.differing:
            how = f"within {self.largest_gap:.2g} N" if self.largest_gap else "identical"
            lines = [("recorded", f"{how} on all {self.compared} ticks of {topic}")]
            if self._unaccounted and self._replay.parameters.modulate:
                unchecked = "had no ~/steps message, so their on-times were not compared"
                lines.append(("", f"{self._unaccounted} ticks {unchecked}"))
            return lines
        share = f"{self.differing} of {self.compared} ticks of {topic}"
        lines = [
            ("recorded", f"DIFFERS on {share}, by up to {self.largest_gap:.4g} N"),
            ("", self._first_difference),
        ]
        if self._unaccounted and not self._replay.parameters.lockstep:
            caveat = "had no ~/steps message, so their inputs are a guess; record that topic too"
            lines.append(("", f"{self._unaccounted} ticks {caveat}"))
        return lines


def _on_times(times: tuple[float, ...]) -> str:
    return f"on-times ({', '.join(f'{time:.6g}' for time in times)}) s" if times else "no on-times"


def _wrench(command: Command | Output) -> str:
    force, torque = (", ".join(f"{x:.6g}" for x in v) for v in (command.force, command.torque))
    turning = f" and ({torque}) N·m" if any(command.torque) else ""
    return f"({force}) N{turning} in {command.frame_id!r}"
