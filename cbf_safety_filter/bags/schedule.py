"""When the node ticked, or would have: from its recorded output, else from a timer."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from cbf_safety_filter.bags.steps import Account
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, Command

_LONGEST_WAIT = 10_000  # messages for which a tick waits to learn of the next one
_UNKNOWN = Command(0, "", (math.nan,) * 3)


class Tick(NamedTuple):
    """One firing of the node's timer.

    Attributes:
        time, received: on the node's clock, and on the recorder's, in ns.
        recorded: the command that the node sent.
        account: what it said of that.
        stop: whether this is no tick, but the zero that the node sends when it stops.
    """

    time: int
    received: int
    recorded: Command | None = None
    account: Account | None = None
    stop: bool = False

    @property
    def flown(self) -> Command | None:
        """The thrust that the later states answer to. None if that is the node's, unrecorded."""
        if self.account is None:
            return self.recorded or _UNKNOWN
        return self.account.flown or self.recorded


class Schedule:
    """Holds each tick back until every message that could belong to it has been read."""

    def __init__(self, parameters: Parameters) -> None:
        self._period = round(parameters.period * SECOND)
        self.window = round((1 + parameters.state_timeout + parameters.period) * SECOND)
        self._ticks: deque[Tick] = deque()
        self._accounts: dict[int, Account] = {}
        self._last_added: int | None = None
        self._last_given: Tick | None = None
        self._waited = 0

    def __bool__(self) -> bool:
        return bool(self._ticks)

    def add(self, tick: Tick) -> None:
        # In lockstep, the node answers a repeated state again without a second step.
        if tick.time != self._last_added:
            self._ticks.append(tick)
            self._last_added = tick.time

    def add_account(self, time: int, account: Account) -> None:
        """For the tick at ``time``, whose command may come before or after."""
        for place in range(len(self._ticks) - 1, max(len(self._ticks) - 1000, -1), -1):
            if self._ticks[place].time == time and self._ticks[place].account is None:
                self._ticks[place] = self._ticks[place]._replace(account=account)
                return
        self._accounts[time] = account
        if len(self._accounts) > _LONGEST_WAIT:
            del self._accounts[next(iter(self._accounts))]

    def due(self, now: int | None) -> Iterator[Tick]:
        """The ticks that are complete at the recorder's time ``now``; with None, all."""
        ticks = self._ticks
        self._waited += 1
        while ticks and (
            now is None
            or self._waited > 10 * _LONGEST_WAIT
            or (
                abs(now - ticks[0].received) > self.window
                and (len(ticks) > 1 or self._waited > _LONGEST_WAIT)
            )
        ):
            tick = ticks.popleft()
            tick = tick._replace(account=tick.account or self._accounts.pop(tick.time, None))
            tick = tick._replace(stop=self._is_stop(tick))
            if now is None and not ticks and self._is_cut_off(tick):
                return
            self._last_given, self._waited = tick, 0
            yield tick

    def _is_cut_off(self, last: Tick) -> bool:
        """Whether the recording ended between this command and its account."""
        before = self._last_given
        return before is not None and before.account is not None and not (last.account or last.stop)

    def _is_stop(self, tick: Tick) -> bool:
        sent = tick.recorded
        if tick.account or sent is None or any(sent.force) or any(sent.torque):
            return False
        followed = self._ticks and self._ticks[0].time - tick.time <= 1.5 * self._period
        before = self._last_given
        return not followed or (before is not None and before.time == tick.time - 1)


class Timer:
    """Takes the place of the node's timer where the bag has no output of the node."""

    def __init__(self, parameters: Parameters) -> None:
        self._period = round(parameters.period * SECOND)
        self._timeout = round(parameters.state_timeout * SECOND)
        self._patience = self._timeout + round(parameters.brake_time * SECOND) + 2 * self._period
        self._now: int | None = None
        self._next = 0

    def advance(self, now: int) -> Iterator[int]:
        """The ticks that the clock has passed on reaching ``now``."""
        if self._now is None or now < self._now - self._timeout:
            self._now = self._next = now
        # In a long silence the node ends up sending zeros, and more of those tell nothing.
        while self._next < min(now, self._now + self._patience):
            yield self._next
            self._next += self._period
        if self._next < now:
            self._next = now
        self._now = max(self._now, now)

    def last(self) -> int | None:
        """A tick that falls on the very end of the recording."""
        return self._next if self._next == self._now else None
