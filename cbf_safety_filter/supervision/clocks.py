"""Clocks that step. Times are in ns.

*Flight time* is the node's clock with its steps taken out. Each topic's stamps are mapped onto it
by an offset of their own, so a step of one clock moves nothing that is timed by another.
"""

from cbf_safety_filter.supervision.messages import SECOND

_LONGEST_STALL = SECOND // 2  # or half a period: a single tick that is later marks a step
_AT_ONCE = 50  # two readings that are closer than a period over this are of one moment
EXACT = 1000  # ns: times that differ by no more are the same, but for the rounding of a clock
_STEADY = SECOND // 10  # by which a topic's latency may vary


class NodeClock:
    """Flight time is the node's clock less ``shift``."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._longest = period + max(_LONGEST_STALL, period // 2)
        self._last: int | None = None
        self._lagging = False
        self.shift = 0

    def may_have_stepped(self, now: int) -> bool:
        """Since the last tick. The next one tells by how much."""
        return self._last is not None and not 0 <= now - self._last <= self._longest

    def stands_still(self, now: int) -> bool:
        """Whether it reads much the same as at the last tick."""
        return self._last is not None and 0 <= now - self._last < self._period // _AT_ONCE

    def tick(self, now: int, world_moved: bool) -> int:
        """The step that the clock has just taken, or 0."""
        if world_moved and self._last is not None and self.stands_still(now):
            step, self._last, self._lagging = now - self._last - self._period, now, False
            self.shift += step
            return step
        step, off = 0, self.may_have_stepped(now)
        # Ticks that are late again and again come from a slow node, and that time has passed.
        if self._last is not None and off and (now < self._last or not self._lagging):
            step = now - self._last - self._period
        self._lagging = off and step >= 0
        self._last, self.shift = now, self.shift + step
        return step


class Stamps:
    """The clock of one topic. Its stamps, less ``offset``, are flight time."""

    def __init__(self, timeout: float) -> None:
        self._timeout = round(timeout * SECOND)
        self._latency: int | None = None  # when it last agreed with the node's clock
        self._latest = 0
        self._suspect: tuple[int, int] | None = None  # a stamp out of line, and its arrival
        self.offset = 0

    def follow(self, stamp: int, arrival: int, shift: int, lead: int) -> int:
        """The offset for this input, which may ``lead`` its arrival by so much."""
        usual = self._latency
        if usual is None:
            self.offset = shift
        else:
            steady = stamp - arrival + usual  # the offset that would keep the latency as it was
            if abs(steady - shift) <= abs(steady - self.offset):
                self.offset = shift
            in_line = self._latest <= stamp - self.offset <= arrival + lead
            if not (in_line or self._stepped(stamp, arrival, steady, shift)):
                return self.offset
        self._suspect, time = None, stamp - self.offset
        if self.offset == shift and -lead <= arrival - time <= self._timeout:
            self._latency = arrival - time
        self._latest = time
        return self.offset

    def _stepped(self, stamp: int, arrival: int, steady: int, shift: int) -> bool:
        """One stamp out of line is a stray. A second that follows on from it marks a step."""
        suspect, self._suspect = self._suspect, (stamp, arrival)
        if suspect is None:
            return False
        interval = stamp - suspect[0]
        if interval <= 0 or abs(arrival - suspect[1] - interval) > max(_STEADY, interval // 2):
            return False
        # Where the topic keeps a beat, its stamps give the step exactly, and so does a replay.
        on_beat = stamp - self._latest - 2 * interval
        offset = on_beat if abs(on_beat - steady) <= max(_STEADY, interval // 2) else steady
        # No step, if the node's own clock fits as well: inputs that were queued have run ahead.
        self.offset = shift if abs(steady - shift) <= abs(steady - offset) else offset
        return self.offset != shift


class Beat:
    """Measures how far each tick is from when it was due.

    With a ``bound``, ticks are due on a steady beat, which lies ``lead`` seconds after the tick
    that sets it. Without, each is due exactly a period after the last.
    """

    def __init__(self, period: int, bound: float, lead: float = 0.0) -> None:
        self._period, self._steady, self._lead = period, bound > 0, round(lead * SECOND)
        self._bound = round(bound * SECOND) + 1 if bound else EXACT
        self._due: int | None = None
        self._was_off = False
        self.jitter, self.first_jitter = 0, -self._lead

    def loosen(self) -> None:
        """With no bound, let a tick be off by half a period, as earlier releases did."""
        if not self._steady:
            self._bound = self._period // 2

    def tick(self, time: int) -> bool:
        """Whether this tick is within the bound."""
        if self._due is None:
            self._due = time - self.first_jitter * self._steady
        self.jitter = time - self._due
        off = abs(self.jitter) > self._bound
        if not self._steady or (off and self._was_off):
            self._due = time + self._lead  # twice in a row: it is the beat that has moved
        self._due += self._period * (1 + max(round((time - self._due) / self._period), 0) * off)
        self._was_off = off
        return not off

    @property
    def spare(self) -> int:
        """How much later the last tick could have been, within the bound."""
        return self._bound - self.jitter

    @property
    def lateness(self) -> float:
        """Of the last tick, s, as far as the filter's budget covers it."""
        return self.jitter / SECOND if self._steady and not self._was_off else 0.0
