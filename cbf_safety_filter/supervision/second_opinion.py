"""The craft as dead reckoning has it, while the reported state is lost or not believed."""

import copy
import math

from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, along, scale
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.landing import state as site
from cbf_safety_filter.safety.moon.clock import set_time
from cbf_safety_filter.safety.neighbours import share
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.flying import Retreat, guard
from cbf_safety_filter.safety.retreat.planning import Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import Quaternion
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.margins import Margins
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
        self._model, self._data = margins.model, copy.copy(safety_filter.data)
        self.start_from(guess)
        self.since: int | None = None
        self.retreat: Retreat | None = None

    @property
    def has_plan(self) -> bool:
        return self.retreat is not None and self.retreat.plan is not None

    @property
    def ground_velocity(self) -> Vector:
        """Over the moon while its frame is in use, and else over the body. In the body's axes."""
        model, state = self._model, self.state
        if model.moon is None or not self._data.in_orbit:
            return state.velocity
        return state.inertial_velocity(model.config.spin_rate - model.moon.mean_motion)

    def start_from(self, guess: tuple[Reckoning, int]) -> None:
        self.state, self._time = guess
        self._first_error = self.state.position_error

    def propagate(self, time: int, thrusts: Thrusts) -> None:
        """Call it first in each tick."""
        if self._model is not self._margins.model:
            self._model, self._data = self._margins.model, copy.copy(self._filter.data)
        share(self._filter.data, self._data)
        self.state, self._time = reckoned(self._margins, self.state, self._time, time, thrusts)

    def is_astray(self, share: float) -> bool:
        """Whether the reckoning has added this share of the standoff to its error."""
        return self.state.position_error - self._first_error > share * self._model.config.standoff

    def waited(self, time: int) -> float:
        """For how long it has mattered, s."""
        return 0.0 if self.since is None else (time - self.since) / SECOND

    def step(
        self, time: int, attitude: Quaternion, slew: Slew, nominal: Vector, may_leave: bool
    ) -> FilterResult:
        """Guard ``nominal``, and once that has mattered for long enough, retreat if it ``may``."""
        model, data, state = self._model, self._data, self.state
        set_time(model, data, state.time - model.config.command_delay)
        if data.tank is not None and (own := self._filter.data.tank) is not None:
            data.tank.left, data.tank.requested = own.left, own.requested
        if self.since is None and (site.in_funnel(self._filter.data) or site.in_funnel(data)):
            self.since = time
        if self.since is not None:
            site.close_site(data)
            if may_leave:
                self.retreat = retreat = self.retreat or Retreat(self._margins.thrust_error)
                return retreat.reckon(
                    model, data, self.waited(time), state, attitude, slew, nominal
                )
        result = guard(model, data, state, attitude, nominal)
        stopping = math.hypot(*self.ground_velocity) / model.budget.braking
        astray = state.position_error + state.velocity_error * stopping
        if self.since is None and (
            result.mode not in (Mode.PASS, Mode.SATURATED)
            or result.barrier < _ROOM * astray
            or slew.time_until(_UNSURE) < 0
        ):
            self.since = time
        return result


def reckoned(
    margins: Margins, state: Reckoning, start: int, tick: int, thrusts: Thrusts
) -> tuple[Reckoning, int]:
    """A state of the time ``start``, when the command of ``tick`` takes effect; and that time."""
    model, config = margins.model, margins.model.twin.config
    end = tick + thrusts.delay
    for begin, until, piece in thrusts.between(start, end):
        thrust = about_z(piece.thrust, -config.spin_rate * (begin - piece.start) / SECOND)
        held = (until - begin) / SECOND
        state = state.after(model.world, config, scale(thrust, margins.gain), held, piece.doubt)
    return state, max(start, end)
