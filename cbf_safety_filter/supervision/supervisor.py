"""The filter node's logic with no ROS and no clock, so that offline replay runs the same code."""

import dataclasses
import math
from typing import Any, NamedTuple

from cbf_safety_filter.errors import ConfigError, SafetyFilterError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.pilot import Phase, short_gap
from cbf_safety_filter.safety.site import Funnel
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import IN_FLIGHT, Parameters
from cbf_safety_filter.supervision import assumptions, frames
from cbf_safety_filter.supervision.agreement import Agreement
from cbf_safety_filter.supervision.assumptions import Timing
from cbf_safety_filter.supervision.blind import Blind, attitude_at
from cbf_safety_filter.supervision.departure import Departure
from cbf_safety_filter.supervision.forces import Forces
from cbf_safety_filter.supervision.frames import ZERO, Vector
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.notices import Notices
from cbf_safety_filter.supervision.output import (
    DEAD_RECKONING,
    ERROR,
    FAILED,
    LOST,
    OK,
    WAITING,
    WARN,
    Output,
)
from cbf_safety_filter.supervision.site_keeper import SiteKeeper
from cbf_safety_filter.supervision.thrusts import Thrusts
from cbf_safety_filter.supervision.timeline import Timeline

_WARNING_INTERVAL = 5.0  # s, or ten periods if that is longer
_MOST_CATCH_UP = 20  # periods in one tick
_LEVELS = {LOST: ERROR, FAILED: ERROR, Mode.INSIDE.value: ERROR}
_PLANNER_IGNORED = (WAITING, DEAD_RECKONING, LOST, FAILED)
_STATE_DOUBTS = ("physics", "covariance", "epoch", "clock")
_UNTOUCHED = (Mode.PASS, Mode.SATURATED)


class _Answer(NamedTuple):
    mode: str
    result: FilterResult | None = None
    force: Vector = ZERO
    certified: bool = False


class Supervisor:
    """Give it each input as it comes, and call ``tick`` once a period. Times are in ns.

    Whatever the inputs, a tick returns a finite force within the bound, and raises nothing.
    """

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self.filter = safety_filter
        self.parameters = parameters
        self._period = round(parameters.period * SECOND)
        self._notices = Notices(max(round(_WARNING_INTERVAL * SECOND), 10 * self._period))
        self._intake = Intake(parameters, self._notices)
        self._forces = Forces(parameters, self._intake)
        self._timeline = Timeline(self._intake, parameters, self._notices)
        self.site = SiteKeeper(safety_filter, parameters)
        self._faults: list[str] = []
        self._requested = False
        self.has_flown = False  # whether it has ever filtered a command
        self._time = 0  # flight time of the present tick
        self._forget_flight()

    def _forget_flight(self, reason: str = "") -> None:
        self.site.close(reason)
        self.filter.reset()
        self._last: Output | None = None
        self._stepped: tuple[Fix, int] | None = None  # the state and time of the last full step
        self._checked: Fix | None = None
        self._state_doubt = ""
        self._blind: Blind | None = None
        self._departure: Departure | None = None
        self._thrusts = Thrusts(self.parameters)
        self._agreement = Agreement(self.filter, self.parameters)
        self._timing = Timing(self.parameters)

    @property
    def dropped_states(self) -> int:
        return self._intake.dropped_states

    @property
    def dropped_commands(self) -> int:
        return self._intake.dropped_commands

    @property
    def state_refusal(self) -> str:
        """Why the last state was dropped; empty if it was not."""
        return self._intake.state_refusal

    def expect_sim_time(self, simulated: bool) -> None:
        """Simulated time, the default, can arrive a period after an input that bears it."""
        self._intake.clock_lag = self.parameters.period if simulated else 0.0

    def receive_state(self, state: State, now: int) -> None:
        """``now`` is the arrival time. It must not go back unless the clock has."""
        self._timeline.receive(state, now)

    def receive_command(self, command: Command, now: int) -> None:
        """As ``receive_state``."""
        self._timeline.receive(command, now)

    def take_warnings(self) -> list[str]:
        """The warnings since the last call, already throttled."""
        return self._notices.take()

    def change(self, **values: Any) -> None:
        """Change ``IN_FLIGHT`` parameters together, or raise ``ConfigError`` and change none."""
        for name in values.keys() - IN_FLIGHT:
            raise ConfigError(name, values[name], f"only {', '.join(IN_FLIGHT)} change in flight")
        parameters = dataclasses.replace(self.parameters, **values)
        site = parameters.site()
        self.site.check_change(self.parameters, parameters)
        # Only the differences, as the filter's config also holds what a gravity file gave.
        old, new = vars(self.parameters.filter_config()), vars(parameters.filter_config())
        changes = {name: value for name, value in new.items() if value != old[name]}
        if changes:
            self.filter.reconfigure(dataclasses.replace(self.filter.config, **changes))
        self.parameters, self.site.site = parameters, site
        self._agreement.configure(self.filter, parameters)

    def set_mass(self, mass: float) -> None:
        """Short for ``change(mass=mass)``."""
        self.change(mass=mass)

    def request_retreat(self, wanted: bool) -> None:
        """While it is wanted, the planner is ignored and the craft leaves the body."""
        self._requested = wanted
        if wanted:
            self.site.close()

    def check_opening(self) -> None:
        """Raises ``SafetyFilterError`` if no site may open now, whatever its terrain."""
        if self.site.site is None:
            raise ConfigError("site_position", [], "there is no site: give its x, y and z")
        if self._requested:
            raise SafetyFilterError("a retreat is requested: set ~/retreat to false first")
        if self._blind is not None:
            raise SafetyFilterError("the state is lost or not believed: wait until it is back")
        if self._state_doubt and self.filter.site_state != "open":
            raise SafetyFilterError(f"the state is in doubt: {self._state_doubt}")

    def open_site(self) -> Funnel:
        """Open the parameters' site, or raise ``SafetyFilterError``. ``site.close`` closes it."""
        self.check_opening()
        return self.site.open(self.parameters)

    def note_flown(self, command: Command | None) -> None:
        """In a replay: what followed the last tick in fact, or None if that is not known."""
        last = self._last
        assert last is not None
        corner = math.hypot(*self._forces.bound)
        if command is None or not math.hypot(*command.force) < math.inf:
            self._record(last.force, last.frame_id, 2 * corner)
        elif (command.force, command.frame_id) != (last.force, last.frame_id):
            self._record(command.force, command.frame_id or last.frame_id)

    def reset(self) -> None:
        """Forget the flight and the inputs, and close the site. A request to retreat stands."""
        self._timeline.reset()
        self._forget_flight()

    def to_body(self, output: Output, force: Vector) -> Vector:
        """A force in the frame of the latest ``output``, in the body-fixed frame."""
        fix = self._intake.fix
        if fix is None:
            return force
        return self._forces.to_body(force, output.frame_id, fix.attitude, fix.time)

    def tick(self, now: int) -> Output:
        """The command to hold from ``now``. A second call for the same time repeats the first."""
        if self._last is not None and now == self._last.time:
            return self._last
        self._faults, opening = [], self.site.opening
        time = self._timeline.tick(now)
        missed = self._check_timing(now, time)
        p, fix, demand = self.parameters, self._intake.fix, self._intake.demand
        state_age = math.nan if fix is None else max(time - fix.time, 0) / SECOND
        command_age = math.nan if demand is None else max(time - demand.time, 0) / SECOND
        nominal, torque = self._nominal(time, command_age)
        try:
            answer = self._answer(now, nominal, state_age, missed)
        except Exception as error:  # thrusters must get an answer even from a broken filter
            self._fault("error", time, f"the filter failed: {error!r}")
            self._blind = self._departure = None
            self.site.close("the filter failed")
            answer = _Answer(FAILED, *self._brake(missed))
        mode, gap = answer.mode, self._agreement.gap
        self._record(answer.force, self._intake.command_frame)
        if wave_off := self.site.take_fault():
            self._fault("site", time, wave_off)

        leaving = self._blind if self._blind and self._blind.leaving else self._departure
        level = _LEVELS.get(mode, OK if answer.certified and not self._faults else WARN)
        if (mode == WAITING and self.has_flown) or (self._blind and not self._blind.pilot.protects):
            level = ERROR
        self._last = Output(
            time=now,
            force=answer.force,
            torque=ZERO if self._requested or mode in _PLANNER_IGNORED else torque,
            frame_id=self._intake.command_frame,
            mode=mode,
            level=level,
            certified=answer.certified,
            fault="; ".join(self._faults),
            result=answer.result,
            position=None if fix is None else fix.position,
            velocity=None if fix is None else fix.velocity,
            nominal=nominal,
            state_stamp=None if fix is None else fix.stamp,
            command_stamp=None if demand is None else demand.stamp,
            state_age=state_age,
            command_age=command_age,
            parameters=p,
            retreat=leaving.pilot.phase.value if leaving else "",
            retreat_requested=self._requested,
            position_gap=gap.position if gap else 0.0,
            velocity_gap=gap.velocity if gap else 0.0,
            jitter=self._timing.beat.jitter / SECOND,
            site_state=self.filter.site_state,
            site_opening=opening,
            funnel=self.filter.funnel,
        )
        return self._last

    def _fault(self, kind: str, now: int, text: str) -> None:
        self._faults.append(text)
        self._notices.warn(kind, now, text)

    def _check_timing(self, now: int, time: int) -> int:
        """The filter counts on one call a period. Returns how many were missed."""
        fix = self._intake.fix
        if self._last is not None and time < self._time:
            self._intake.forget_after(time)
            self._start_anew(time)
        elif self._timeline.has_looped() and not (fix and self._agreement.is_stuck(fix)):
            self._start_anew(time)
        gap, self._time = self._period if self._last is None else time - self._time, time
        self._timing.tick(time, gap, gap if self._last is None else now - self._last.time)
        return max(round(gap / self._period) - 1, 0)

    def _start_anew(self, time: int) -> None:
        self._notices.warn("lap", time, "time went back, as when a bag loops: starting anew")
        self._forget_flight("time went back")

    def _nominal(self, now: int, age: float) -> tuple[Vector, Vector]:
        demand = self._intake.demand
        if demand is None:
            self._fault("no command", now, "no command yet on cmd_nominal: taking it as zero")
        elif age > self.parameters.command_timeout:
            self._fault("stale command", now, f"the command is {age:.3f} s old: taking it as zero")
        elif demand.fault:
            self._faults.append(demand.fault)
        else:
            return demand.force, demand.torque
        return ZERO, ZERO

    def _answer(self, now: int, nominal: Vector, age: float, missed: int) -> _Answer:
        p, fix, agreement = self.parameters, self._intake.fix, self._agreement
        news = fix is not self._checked
        if fix is not None and news:
            self._checked = fix
            funnel = self.filter.funnel if self.filter.may_touch else None
            agreement.add(fix, self._thrusts, funnel.axis if funnel else None)
        fresh = fix is not None and age <= p.state_timeout
        if not self._requested or not (fresh and agreement.trusted):
            self._departure = None
        if fresh and agreement.trusted:
            self._blind = None
            return self._filtered(now, nominal, age)
        if self._stepped is None:
            self.filter.idle()
            return self._stateless(WAITING if fix is None else LOST, age, "commanding zero")

        if self.filter.in_funnel:
            self.site.close("the state was not believed" if fresh else "the state was lost")
        if self._blind is None:
            self._blind = Blind(self.filter, agreement.best_guess())
        elif news and agreement.trusted:  # too old to filter, but better than the reckoning
            self._blind.start_from(agreement.best_guess())
        blind, policy = self._blind, "retreat" if self._requested else p.on_lost_state
        blind.carry(self._time, self._thrusts)
        if blind.since is None and (self._requested or not fresh):
            blind.since = self._time
        if policy != "retreat":
            blind.stay()
        if policy == "brake" and agreement.trusted:
            result, force = self._brake(missed)
            if result is not None:
                return self._stateless(
                    DEAD_RECKONING, age, "braking on dead reckoning", result, force
                )
            return self._stateless(LOST, age, "commanding zero")
        return self._reckoned(now, ZERO if self._requested else nominal, age, policy)

    def _filtered(self, now: int, nominal: Vector, age: float) -> _Answer:
        """The filter's answer for the reported state."""
        fix = self._intake.fix
        assert fix is not None
        axes = self._forces.axes(self._intake.command_frame, fix.attitude, fix.time)
        mass, doing = self.parameters.mass, ""
        if self._requested and self._blind is None:
            self._departure = self._departure or Departure(self.filter, self._time)
            thrust, doing = self._departure.thrust(self._time, self._agreement, self._thrusts)
            nominal = self._forces.to_send(frames.unrotate(fix.attitude, thrust), mass, axes)
            self._fault("request", self._time, f"at the operator's request, {doing}")
        x, y, z = self._forces.in_craft(nominal, axes)
        age = max(age - self._timing.beat.lateness, -self.parameters.max_jitter)
        inputs = fix.position, fix.velocity, (x / mass, y / mass, z / mass), fix.attitude, age
        if self._stepped is None:
            self.site.begin_flight(lambda trial: trial.step(*inputs))
        sound = self._assumptions_hold(fix, now)
        if self._state_doubt and self.filter.in_funnel:
            self.site.close("the state was in doubt")
        result = self.filter.step(*inputs)
        if result.fault or not result.certified:
            self._fault("filter", self._time, result.fault or "the command is not certified")
        self._stepped, self.has_flown = (fix, self._time), True
        # Dividing by the mass and multiplying again would not give the same bits.
        if not (result.mode is Mode.PASS and self._forces.within((x, y, z))):
            nominal = self._forces.to_send(result.command.tolist(), self.parameters.mass, axes)
        mode = Mode.BRAKING if doing and result.mode in _UNTOUCHED else result.mode
        return _Answer(mode.value, result, nominal, sound and result.certified)

    def _assumptions_hold(self, fix: Fix, now: int) -> bool:
        """Those that the filter makes of its caller."""
        p, time = self.parameters, self._time
        doubts = {
            "physics": self._agreement.fault,
            "turning": assumptions.too_fast_a_turn(fix, p),
            "covariance": assumptions.too_wide_a_covariance(fix, p),
        }
        if fix.inertial or self._intake.command_frame == p.inertial_frame:
            doubts["epoch"] = assumptions.unsure_spin_phase(now, p)
        if skew := self._timeline.skew(fix):
            doubts["clock"] = (
                f"a clock has stepped: the state's is {skew:+.3f} s from the node's, so the "
                "state's age is a guess; synchronise the clocks"
            )
        doubts["timing"] = self._timing.doubt(fix, time)
        for kind, doubt in doubts.items():
            if doubt:
                self._fault(kind, time, doubt)
        self._state_doubt = next(filter(None, map(doubts.get, _STATE_DOUBTS)), "")
        return not any(doubts.values())

    def _reckoned(self, now: int, nominal: Vector, age: float, policy: str) -> _Answer:
        """The second opinion's answer. Until it matters, that is the first one's."""
        p, time, blind, known = (
            self.parameters,
            self._time,
            self._blind,
            self._agreement.attitude_fix,
        )
        assert blind is not None and known is not None
        attitude, slew = attitude_at(known, time, p.spin_rate)
        axes = self._forces.axes(self._intake.command_frame, attitude, time)
        if self._intake.command_frame != p.craft_frame:  # the receiver turns the force itself
            slew = slew._replace(rate=ZERO)
        waited = 0.0 if blind.since is None else (time - blind.since) / SECOND
        fresh, first, wanted = age <= p.state_timeout, None, ZERO
        overdue = not fresh or waited > short_gap(p.period)
        if not overdue and blind.pilot.plan is None:
            first = self._filtered(now, nominal, age)
            wanted = _times(1 / p.mass, frames.unrotate(axes, first.force))
        else:
            self.filter.idle()
            if fresh:
                self._fault("physics", time, self._agreement.fault)
            if policy == "zero" or (policy == "brake" and waited > p.brake_time):
                return self._stateless(LOST, age, "commanding zero")
            if policy == "brake":
                wanted = frames.unrotate(attitude, _times(-1 / p.period, blind.state.velocity))

        result = blind.step(time, attitude, slew, wanted, policy == "retreat")
        if first is not None and blind.pilot.plan is None and result.mode in _UNTOUCHED:
            return first._replace(certified=False)
        force = self._forces.to_send(result.command.tolist(), self.parameters.mass, axes)
        if first is not None or any(force):
            self._timing.overridden(time)
        mode = LOST if blind.pilot.phase is Phase.ADRIFT else DEAD_RECKONING
        doing = result.fault if blind.leaving else "keeping the reckoned state safe"
        return self._stateless(mode, age, doing, result, force)

    def _brake(self, missed: int) -> tuple[FilterResult | None, Vector]:
        """Brake on the filter's own reckoning where that is possible and recent, else send zero."""
        time = self._time
        if self._stepped is not None:
            fix, since = self._stepped
            if time - since <= self.parameters.brake_time * SECOND:
                try:
                    # Each call reckons one period on.
                    for _ in range(1 + min(missed, _MOST_CATCH_UP)):
                        result = self.filter.brake()
                    attitude = frames.turned(
                        fix.attitude, fix.turn_rate, (time - fix.time) / SECOND
                    )
                    x, y, z = result.command.tolist()
                    command = frames.unrotate(attitude, frames.rotate(fix.attitude, (x, y, z)))
                    axes = self._forces.axes(self._intake.command_frame, attitude, time)
                    return result, self._forces.to_send(command, self.parameters.mass, axes)
                except Exception as error:
                    self._fault("error", time, f"braking failed: {error!r}")
                    self._forget_flight()
        self.filter.idle()
        return None, ZERO

    def _stateless(
        self,
        mode: str,
        age: float,
        doing: str,
        result: FilterResult | None = None,
        force: Vector = ZERO,
    ) -> _Answer:
        """An answer that does not rest on the reported state. That is the first fault to tell."""
        if math.isnan(age):
            why = "no state since the restart" if self.has_flown else "no state yet"
        elif age > self.parameters.state_timeout:
            why = f"the state is {age:.3f} s old"
        else:
            why = "the state is not believed"
        exposed = mode == LOST or (mode == WAITING and self.has_flown)
        self._fault(mode, self._time, f"{why}: {doing}" + ", unprotected" * exposed)
        self._faults.insert(0, self._faults.pop())
        if self._intake.state_refusal:
            self._faults.insert(1, self._intake.state_refusal)
        return _Answer(mode, result, force)

    def _record(self, force: Vector, frame: str, doubt: float = 0.0) -> None:
        """Keep the thrust that follows this tick, for the check of later states."""
        p, time, known = self.parameters, self._time, self._agreement.attitude_fix
        if known is not None:
            attitude = known.attitude
            if frame == p.craft_frame and time - known.time > p.state_timeout * SECOND:
                attitude, slew = attitude_at(known, time, p.spin_rate)
                doubt += min(math.hypot(*slew.rate) * slew.age, 2.0) * math.hypot(*force)
            force = self._forces.to_body(force, frame, attitude, time)
            self._thrusts.add(time, _times(1 / p.mass, force), doubt / p.mass)


def _times(factor: float, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


def build_supervisor(parameters: Parameters) -> Supervisor:
    """The node's logic, as the node itself builds it."""
    return Supervisor(build_filter(parameters), parameters)
