"""The craft as dead reckoning has it, while the reported state is lost or not believed."""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, scale
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Opinion, Reckoning, Retreat, Slew
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import Quaternion
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.margins import Margins
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.thrusts import Thrusts

_MARGIN = 5.0  # times the reckoning's error, that must be left after braking
_UNSURE = 0.1  # rad of uncertainty in the attitude, from which there is no time to lose


def attitude_at(fix: Fix, time: int, spin: float) -> tuple[Quaternion, Slew]:
    """The likeliest attitude at a later ``time``, and how unsure it is.

    A craft that holds still, in inertial space or over the ground, is taken to go on so. A slew
    may end at once or go on, so it is taken to go on at half its rate.
    """
    age = max(time - fix.time, 0) / SECOND
    inertial = along(fix.turn_rate, frames.unrotate(fix.attitude, (0.0, 0.0, spin)), 1.0)
    rate, frame = min((fix.turn_rate, 0.0), (inertial, spin), key=lambda way: math.hypot(*way[0]))
    rate = scale(rate, 0.5)
    attitude = frames.compose(frames.about_z(-frame * age), frames.turned(fix.attitude, rate, age))
    return attitude, Slew(frames.rotate(attitude, rate) if math.hypot(*rate) > 1e-9 else ZERO, age)


class SecondOpinion:
    """It has flight data of its own, on the margins' model. Times are flight time, in ns.

    Attributes:
        state: for the moment at which the present tick's command takes effect.
        since: when it began to matter, or None.
        retreat: the one that has been asked for since, if any.
    """

    def __init__(
        self, safety_filter: SafetyFilter, margins: Margins, guess: tuple[Reckoning, int]
    ) -> None:
        self._filter, self._margins = safety_filter, margins
        self._opinion = Opinion(safety_filter, margins.assumed)
        self.start_from(guess)
        self.since: int | None = None
        self.retreat: Retreat | None = None

    @property
    def has_plan(self) -> bool:
        return self.retreat is not None and self.retreat.plan is not None

    @property
    def ground_velocity(self) -> Vector:
        return self._opinion.ground_velocity(self.state)

    def start_from(self, guess: tuple[Reckoning, int]) -> None:
        self.state, self._time = guess
        self._first_error = self.state.position_error

    def propagate(self, time: int, thrusts: Thrusts) -> None:
        """Call it first in each tick."""
        if self._opinion.assumed != self._margins.assumed:
            self._opinion = Opinion(self._filter, self._margins.assumed)
        self.state, self._time = reckoned(self._margins, self.state, self._time, time, thrusts)

    def is_astray(self, share: float) -> bool:
        """Whether the reckoning has added this share of the standoff to its error."""
        standoff = self._opinion.assumed.config.standoff
        return self.state.position_error - self._first_error > share * standoff

    def waited(self, time: int) -> float:
        """For how long it has mattered, s."""
        return 0.0 if self.since is None else (time - self.since) / SECOND

    def step(
        self, time: int, attitude: Quaternion, slew: Slew, nominal: Vector, may_leave: bool
    ) -> FilterResult:
        """Guard ``nominal``, and once that has mattered for long enough, retreat if it ``may``."""
        opinion, state = self._opinion, self.state
        if self.since is None and opinion.in_funnel:
            self.since = time
        if self.since is not None:
            opinion.close_site()
            if may_leave:
                self.retreat = retreat = self.retreat or Retreat(self._margins.thrust_error)
                return opinion.retreat(retreat, self.waited(time), state, attitude, slew, nominal)
        result = opinion.guard(state, attitude, nominal)
        stopping = math.hypot(*self.ground_velocity) / opinion.assumed.budget.braking
        astray = state.position_error + state.velocity_error * stopping
        if self.since is None and (
            result.mode not in (Mode.PASS, Mode.SATURATED)
            or result.barrier < _MARGIN * astray
            or slew.time_until(_UNSURE) < 0
        ):
            self.since = time
        return result


def reckoned(
    margins: Margins, state: Reckoning, start: int, tick: int, thrusts: Thrusts
) -> tuple[Reckoning, int]:
    """A state of the time ``start``, when the command of ``tick`` takes effect; and that time."""
    end = tick + thrusts.delay
    state = thrusts.reckon(margins.assumed, margins.gain, state, start, end)
    return state, max(start, end)
