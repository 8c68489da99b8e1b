"""Which recorded inputs had reached the node by each tick.

The recorder is just another subscriber: it hears the same messages at other times and, across
topics, in another order. Its receive times may not even be on the node's clock. So the node lists
its inputs on ``~/steps``. Where a bag lacks that list, the stamps and receive times must do.
"""

from collections import deque
from itertools import chain, islice
from typing import NamedTuple

from cbf_safety_filter.bags.steps import Arrival, Used
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import SECOND, Command, State, checksum

_SAME_CLOCK = 60 * SECOND  # a stamp that leads a tick by more than this is not merely early
_KEPT = 100  # of the inputs that no tick came for


class Input(NamedTuple):
    """A recorded input. A state has its place among the states, and its ``fix`` if it is sound."""

    message: State | Command
    received: int
    place: int = -1
    fix: Fix | None = None


class Delivery(NamedTuple):
    """An input, when it reached the node by the node's clock, and its turn among a tick's."""

    item: Input
    arrival: int
    order: int = -1


class Inbox:
    """The inputs of one topic that are not yet delivered.

    Attributes:
        missing: ticks whose input the node named and the bag lacks.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._waiting: deque[Input] = deque()
        self._used = Used(None, None, 0)
        self._latest: Input | None = None  # that the node listed
        self._last_tick: int | None = None
        self.missing = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, item: Input) -> None:
        self._waiting.append(item)

    def trim(self, before: int) -> None:
        """Bound the memory while the node is not ticking. Only the latest input counts."""
        while len(self._waiting) > _KEPT and self._waiting[0].received < before:
            self._waiting.popleft()

    def take(self, time: int, received: int, used: Used | None) -> list[Delivery]:
        """The inputs due by the tick at ``time``.

        ``received`` is the tick's time on the recorder's clock; ``used`` is the node's own word.
        """
        if used is None or not self._holds_listed(used):
            return [Delivery(*each) for each in self._infer(time, received, used)]
        if not used.arrivals:
            self.trim(received - SECOND)
        found = ((self._take_listed(each), each) for each in used.arrivals or ())
        due = [Delivery(item, time - each.age, each.order) for item, each in found if item]
        self._used, self._last_tick = used, time
        return due

    def _holds_listed(self, used: Used) -> bool:
        """Not if the input in use came before the recording, or another topic is replayed."""
        if not used.arrivals:
            return used.arrivals is not None and used.stamp in (None, self._used.stamp)
        return self._find(used.arrivals[-1]) is not None

    def _find(self, arrival: Arrival) -> int | None:
        """How many waiting inputs lie up to this one. With 0, it repeats the latest."""
        candidates = enumerate(self._waiting, 1)
        for count, item in chain(islice(candidates, 1), [(0, self._latest)], candidates):
            if item is not None and checksum(item.message) == arrival.checksum:
                return count
        return None

    def _take_listed(self, arrival: Arrival) -> Input | None:
        """Those that wait before it never reached the node."""
        if (count := self._find(arrival)) is None:
            return None
        for _ in range(count):
            self._latest = self._waiting.popleft()
        return self._latest

    def _infer(self, time: int, received: int, used: Used | None) -> list[tuple[Input, int]]:
        if self._last_tick is not None and time < self._last_tick:
            self._forget_last_lap(time, received, used)
        count = (
            self._count_by_order(time, received) if used is None else self._count(used, received)
        )
        due = []
        for _ in range(count):
            item = self._waiting.popleft()
            stamp, arrival = item.message.stamp, time - (received - item.received)
            if self._parameters.use_stamps and stamp <= time:
                arrival = max(arrival, stamp)
            if self._last_tick is not None:
                arrival = max(arrival, self._last_tick)
            due.append((item, time if self._parameters.lockstep else min(arrival, time)))
        if due and used and used.age is not None and due[-1][0].message.stamp == used.stamp:
            # Where inputs are aged by arrival, the age tells the arrival exactly.
            aged_by_arrival = not self._parameters.use_stamps or used.stamp == 0
            if aged_by_arrival:
                due = [(due[-1][0], time - used.age)]
        if due or used:
            self._used = used or self._used._replace(stamp=due[-1][0].message.stamp)
        self._last_tick = time
        return due

    def _forget_last_lap(self, time: int, received: int, used: Used | None) -> None:
        horizon = time + round(self._parameters.period * SECOND)
        if used is not None and used.stamp is not None and used.stamp > horizon:
            self._last_tick = None  # no new lap: only the node's clock has gone back
            return
        waiting = self._waiting
        while waiting and waiting[0].message.stamp > horizon and waiting[0].received < received:
            waiting.popleft()
        self._used = self._used._replace(stamp=None)
        self._last_tick = None

    def _count_by_order(self, time: int, received: int) -> int:
        p = self._parameters
        for count, item in enumerate(self._waiting):
            lead = item.message.stamp - time
            if p.lockstep and lead <= 0 and item.message.stamp != self._used.stamp:
                if lead == 0:
                    return count + 1
            elif item.received > received or (p.use_stamps and 0 < lead < _SAME_CLOCK):
                return count
        return len(self._waiting)

    def _count(self, used: Used, received: int) -> int:
        waiting, count = self._waiting, 0
        if used.stamp is None or used.stamp == self._used.stamp:
            # Nothing new was believed, but the node may have heard and dropped some.
            self.trim(received - SECOND)
            dropped = used.dropped - self._used.dropped
            while count < min(dropped, len(waiting)) and waiting[count].received <= received:
                count += 1
            if used.stamp is None:
                return count
        else:
            stamps = (item.message.stamp for item in waiting)
            found = next((n for n, stamp in enumerate(stamps) if stamp == used.stamp), None)
            if found is None:
                self.missing += 1
                while count < len(waiting) and waiting[count].message.stamp < used.stamp:
                    count += 1
                return count
            count = found + 1
        # Repeats of one stamp can be told apart only by when they came.
        while (
            count < len(waiting)
            and waiting[count].message.stamp == used.stamp
            and waiting[count].received <= received
        ):
            count += 1
        return count
