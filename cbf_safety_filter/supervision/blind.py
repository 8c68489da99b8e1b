"""Flying with no state to trust: what is still known of the craft, and when to take over."""

import copy
import math

from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.pilot import Pilot
from cbf_safety_filter.safety.retreat.planning import Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning, about_z, moved
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import ZERO, Quaternion, Vector
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.thrusts import Thrusts

_ROOM = 5.0  # times the reckoning's error, that must be left after braking
_UNSURE = 0.1  # rad of doubt in the attitude, from which there is no time to lose


def attitude_at(fix: Fix, time: int, spin: float) -> tuple[Quaternion, Slew]:
    """The likeliest attitude at a later ``time``, and how unsure it is.

    A craft that holds still, in inertial space or over the ground, is taken to go on so. A slew
    may end at once or go on, so it is taken to go on at half its rate.
    """
    age = max(time - fix.time, 0) / SECOND
    inertial = moved(fix.turn_rate, frames.unrotate(fix.attitude, (0.0, 0.0, spin)), 1.0)
    rate, frame = min((fix.turn_rate, 0.0), (inertial, spin), key=lambda way: math.hypot(*way[0]))
    rate = moved(ZERO, rate, 0.5)
    attitude = frames.compose(frames.about_z(-frame * age), frames.turned(fix.attitude, rate, age))
    return attitude, Slew(frames.rotate(attitude, rate) if math.hypot(*rate) > 1e-9 else ZERO, age)


class Blind:
    """The second opinion of the state, with a filter of its own. Times are flight time, in ns.

    Attributes:
        state: for the moment at which the present tick's command takes effect.
        since: when it began to matter, or None.
        leaving: whether the pilot has been asked since.
    """

    def __init__(self, safety_filter: SafetyFilter, guess: tuple[Reckoning, int]) -> None:
        self._filter, self._guard = safety_filter, copy.copy(safety_filter)
        self.state, self._time = guess
        self.pilot = Pilot(safety_filter.world, safety_filter.twin)
        self.since: int | None = None
        self.leaving = False

    def start_from(self, guess: tuple[Reckoning, int]) -> None:
        self.state, self._time = guess

    def stay(self) -> None:
        """Call off any retreat."""
        if self.leaving:
            self.pilot, self.leaving = Pilot(self._filter.world, self._filter.twin), False

    def carry(self, time: int, thrusts: Thrusts) -> None:
        """Call it first in each tick."""
        if self._guard.config is not self._filter.config:
            self._guard = copy.copy(self._filter)
            self.pilot.reconfigure(self._filter.world, self._filter.twin)
        self.state, self._time = carried(self._filter, self.state, self._time, time, thrusts)

    def step(
        self, time: int, attitude: Quaternion, slew: Slew, nominal: Vector, may_leave: bool
    ) -> FilterResult:
        """Guard ``nominal``, and once that has mattered for long enough, retreat if it ``may``."""
        guard, state = self._guard.step_carried, self.state
        if self.since is None and (self._filter.in_funnel or self._guard.in_funnel):
            self.since = time
        if self.since is not None:
            self._guard.close_site()
            self.pilot.funnel = self._guard.funnel
        if self.since is not None and may_leave:
            elapsed, self.leaving = (time - self.since) / SECOND, True
            return self.pilot.step(elapsed, state, attitude, slew, guard, nominal)
        result = guard(state.position, state.velocity, nominal, attitude)
        stopping = math.hypot(*state.velocity) / self._guard.budget.braking
        astray = state.position_error + state.velocity_error * stopping
        if self.since is None and (
            result.mode not in (Mode.PASS, Mode.SATURATED)
            or result.barrier < _ROOM * astray
            or slew.time_until(_UNSURE) < 0
        ):
            self.since = time
        return result


def carried(
    safety_filter: SafetyFilter, state: Reckoning, start: int, tick: int, thrusts: Thrusts
) -> tuple[Reckoning, int]:
    """A state of the time ``start``, when the command of ``tick`` takes effect; and that time."""
    config = safety_filter.twin
    end = tick + round(config.command_delay * SECOND)
    for begin, until, piece in thrusts.between(start, end):
        thrust = about_z(piece.thrust, -config.spin_rate * (begin - piece.start) / SECOND)
        held = (until - begin) / SECOND
        state = state.after(safety_filter.world, config, thrust, held, piece.doubt)
    return state, max(start, end)
