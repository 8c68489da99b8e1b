"""Putting ticks and inputs on flight time, whatever the clocks do. Times are in ns."""

import math
from collections import deque

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.clocks import NodeClock, Stamps
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import GROSS, SECOND, Command, State
from cbf_safety_filter.supervision.notices import Notices

_MILLISECOND = SECOND // 1000
_MOST_HELD = 100
_MOST_TOLD = 1000  # of the inputs between two ticks


class Timeline:
    """Stands before an ``Intake``. Without ``check_states``, flight time is the node's clock."""

    def __init__(self, intake: Intake, parameters: Parameters, notices: Notices) -> None:
        self._intake, self._parameters, self._notices = intake, parameters, notices
        self.reset()

    def configure(self, parameters: Parameters) -> None:
        self._parameters = parameters

    def reset(self) -> None:
        p = self._parameters
        self._clock = NodeClock(round(p.period * SECOND))
        self._states, self._commands = Stamps(p.state_timeout), Stamps(p.command_timeout)
        self._held: deque[tuple[State | Command, int]] = deque(maxlen=_MOST_HELD)
        self._arrivals: deque[tuple[State | Command, int]] = deque(maxlen=_MOST_TOLD)
        self._began: int | None = None  # the node's clock at the first tick with a state
        self._before_lap: Fix | None = None  # the last state before the clock went back to then
        self._intake.forget()
        self._intake.spin_offset = self._agreed = 0  # the shift when the clocks last agreed

    def receive(self, message: State | Command, now: int) -> None:
        self._arrivals.append((message, now))
        if self._held or self._clock.may_have_stepped(now) or self._moved_in_no_time(message, now):
            self._held.append((message, now))
        else:
            self._deliver(message, now - self._clock.shift)

    def take_arrivals(self) -> tuple[tuple[State | Command, int], ...]:
        """The inputs since the last call, each with the node's clock when it came."""
        arrivals = tuple(self._arrivals)
        self._arrivals.clear()
        return arrivals

    @property
    def world_moved(self) -> bool:
        """Whether inputs since the last tick show that time has passed, whatever the clock says."""
        return bool(self._held) and not self._parameters.lockstep

    def _moved_in_no_time(self, message: State | Command, now: int) -> bool:
        """As when both clocks have stepped back by just one period."""
        p, fix = self._parameters, self._intake.fix
        if p.lockstep or not (fix and isinstance(message, State) and self._clock.stands_still(now)):
            return False
        same_time = abs(message.stamp - fix.stamp) < _MILLISECOND
        return same_time and message.position != fix.state.position

    def tick(self, now: int) -> int:
        """The flight time of the tick at ``now``."""
        p, clock, intake = self._parameters, self._clock, self._intake
        if not p.check_states:
            intake.take_pose()
            return now
        if step := clock.tick(now, self.world_moved):
            what = "went back" if step < 0 else "stepped on, or the node stalled, by"
            self._notices.warn("jump", now, f"time {what} {abs(step) / SECOND:.3f} s")
        time = now - clock.shift
        at_start = self._began is not None and now <= self._began + p.state_timeout * SECOND
        if step < 0 and (at_start or p.lockstep):
            self._before_lap = intake.fix
        while self._held:
            message, arrival = self._held.popleft()
            self._deliver(message, min(arrival - clock.shift, time))
        intake.take_pose()
        if self._began is None and intake.fix is not None:
            self._began = now
        return time

    def has_looped(self) -> bool:
        """Whether both clocks have gone back to the flight's start. True once for each lap."""
        fix = self._intake.fix
        if self._before_lap is None or fix is None or fix is self._before_lap:
            return False
        self._before_lap = None
        return not self.skew(fix)

    def skew(self, fix: Fix) -> float:
        """How far the state's clock is ahead of the node's, s."""
        return (fix.offset - self._clock.shift) / SECOND

    @property
    def slip(self) -> float:
        """By how much both clocks have stepped while the body spun steadily on, s."""
        return (self._agreed - self._intake.spin_offset) / SECOND

    def _only_clocks_stepped(self, state: State, arrival: int, step: int) -> bool:
        """Or did the world move too, as in a stall or a new lap? The way flown since tells."""
        p, last = self._parameters, self._intake.fix
        if last is None or p.lockstep:
            return False
        stamped = p.use_stamps and state.stamp
        span = ((state.stamp - self._agreed if stamped else arrival) - last.time) / SECOND
        if span > p.state_timeout:  # too long ago to tell by
            return step < 0 and self._before_lap is None
        way = math.dist(state.position, last.state.position)
        speed = (math.hypot(*state.linear) + math.hypot(*last.state.linear)) / 2
        miss = abs(way - speed * span) - 2 * p.position_error
        if step < 0:
            return miss <= speed * p.period + GROSS * p.standoff
        return miss + 4 * p.position_error < abs(way - speed * (span + step / SECOND))

    def _deliver(self, message: State | Command, arrival: int) -> None:
        p, intake, offset = self._parameters, self._intake, self._clock.shift
        if p.check_states and p.use_stamps and message.stamp:
            stamps = self._states if isinstance(message, State) else self._commands
            offset = stamps.follow(message.stamp, arrival, offset, round(intake.lead * SECOND))
        if isinstance(message, State):
            if offset == self._clock.shift != self._agreed:
                step, self._agreed = offset - self._agreed, offset
                if not self._only_clocks_stepped(message, arrival, step):
                    intake.spin_offset = offset if step < 0 else intake.spin_offset + step
            intake.receive_state(message, arrival, offset)
        else:
            intake.receive_command(message, arrival, offset)
