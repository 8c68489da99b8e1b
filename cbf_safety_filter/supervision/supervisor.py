"""The filter node's logic with no ROS and no clock, so that offline replay runs the same code."""

import copy
import dataclasses
import math
from collections.abc import Callable
from typing import Any

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.body.vectors import scale
from cbf_safety_filter.errors import ConfigError, SafetyFilterError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import UNLIKE, Controls
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.result import Mode
from cbf_safety_filter.settings.assembly import build_filter, covering, full_config, with_moon_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.changes import Changes, requested
from cbf_safety_filter.supervision.controller import Answer, Controller
from cbf_safety_filter.supervision.firing import Fired, Firing
from cbf_safety_filter.supervision.floors import Floors
from cbf_safety_filter.supervision.frames import IDENTITY, ZERO, Vector, unrotate
from cbf_safety_filter.supervision.fuel import FuelKeeper
from cbf_safety_filter.supervision.handover import LONGEST_HOLD, Handover
from cbf_safety_filter.supervision.intake import Intake
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.neighbours import Neighbours
from cbf_safety_filter.supervision.notices import Faults, Notices
from cbf_safety_filter.supervision.opinions import UNTOUCHED
from cbf_safety_filter.supervision.other_craft import OtherCraft, Sightings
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
from cbf_safety_filter.supervision.spread import Bounds, uncovered, widest
from cbf_safety_filter.supervision.stall import Stall
from cbf_safety_filter.supervision.timeline import Timeline

_WARNING_INTERVAL = 5.0  # s, or ten periods if that is longer
_FAILING = "a thruster has failed and is off: finding the thrust that is left"
_LEVELS = {LOST: ERROR, FAILED: ERROR, Mode.INSIDE.value: ERROR}
_STALL_INTERVALS = 12  # of those, between two warnings of a stall
_PLANNER_IGNORED = (WAITING, DEAD_RECKONING, LOST, FAILED)


class Supervisor:
    """Give it each input as it comes, and call ``tick`` once a period. Times are in ns.

    Whatever the inputs, a tick returns a finite force within the bound, and raises nothing.

    Attributes:
        sized_jitter: the filter's ``max_jitter`` if the parameters have none, s; and else 0.
        failures_wait: whether a failed thruster is only switched off, until ``heed_failures``.
    """

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self.filter, self._controls = safety_filter, Controls(safety_filter)
        self.parameters, self.failures_wait, self._took_failure = parameters, False, False
        self.sized_jitter = 0.0 if parameters.max_jitter else safety_filter.config.max_jitter
        self._period = round(parameters.period * SECOND)
        self._notices = Notices(max(round(_WARNING_INTERVAL * SECOND), 10 * self._period))
        acceleration = self._controls.declared.acceleration
        self.intake = Intake(parameters, self._notices, acceleration)
        self._firing = Firing(safety_filter, parameters)
        self._changes = Changes(safety_filter, parameters)
        self._timeline = Timeline(self.intake, parameters, self._notices)
        self.site = SiteKeeper(safety_filter, parameters)
        self._faults = Faults(self._notices)
        self.others = OtherCraft(parameters, self._notices, acceleration)
        self.wiring = ""  # what is wrong with the node's topics: nothing is certified meanwhile
        self.forgetting = ""  # why a restart would not find the flight as it is
        self._requested, self.fuel = False, FuelKeeper(safety_filter, parameters.mass)
        self._restart: Handover | None = None  # what the next tick goes on from
        self._time = 0  # flight time of the last tick
        self._forget_flight(has_flown=False)

    def _forget_flight(self, has_flown: bool, reason: str = "") -> None:
        self.site.close(reason)
        self.filter.reset()
        self._last: Output | None = None
        self._floors, self._stall = Floors(self._changes), Stall(self.parameters)
        self._neighbours: Neighbours | None = None
        inputs = self.intake, self._timeline
        self._controller = Controller(
            self.filter, self._changes.heeded, *inputs, self.site, self._faults, has_flown
        )

    @property
    def has_flown(self) -> bool:
        """Whether it has ever filtered a command."""
        return self._controller.has_flown

    @property
    def since_epoch(self) -> float:
        """Of the last tick: the seconds from ``spin_epoch`` by which a moon is placed."""
        return self.intake.since_epoch(self._time)

    @property
    def advice(self) -> dict[str, float]:
        """The settings that would cover what the states show now, and the thrust's ``gain``."""
        return self._controller.doubts.advice

    def expect_sim_time(self, simulated: bool) -> None:
        """Simulated time, the default, can arrive a period after an input that bears it."""
        self.intake.clock_lag = self.parameters.period if simulated else 0.0

    def expect_jitter(self, jitter: int) -> None:
        """In a replay: how late the next tick was, for a bag that missed the beat's first tick."""
        self._controller.timing.beat.first_jitter = jitter

    def expect_no_delays(self) -> None:
        """In a replay of a node that did not measure them: judge the beat as loosely as it did."""
        self._controller.timing.beat.loosen()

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
        """Change ``IN_FLIGHT`` parameters together, or raise ``ConfigError`` and change none.

        A ``delta_v`` is a gauge's reading, even if it equals the last.
        """
        parameters = requested(self.parameters, values)
        self.site.check_change(self.parameters, parameters)
        self._changes.take(parameters, "delta_v" in values, self.failures_wait)
        if "delta_v" in values:
            self._restart, self.fuel.overpaid = self._restart and self._restart.gauged(), False
        self._configure(parameters)

    def rehearsal(self, values: dict[str, Any], wait: bool = True) -> Callable[[], object]:
        """That ``change``, of a copy and for any thread. It leaves the real one little to do.

        Unless failures ``wait``, it rehearses ``heed_failures`` too.
        """
        changes, old = copy.copy(self._changes), self.parameters
        changes.filter = copy.copy(self.filter)
        return lambda: changes.take(requested(old, values), False, wait)

    @property
    def failure_is_waiting(self) -> bool:
        return self._changes.waiting

    def heed_failures(self) -> None:
        """Give the filter those that wait. That is quick once ``study_failures`` has been done."""
        if self._changes.waiting:
            self._changes.take(self.parameters, reading=False)
            self._configure(self.parameters)
            self._took_failure = True

    def _configure(self, parameters: Parameters) -> None:
        """Once the filter has taken them."""
        tighter = any(
            getattr(parameters, key) < getattr(self.parameters, key) for key in ERROR_BOUNDS
        )
        self.parameters, self.site.site = parameters, parameters.site()
        self.fuel.mass = parameters.mass
        self._firing = Firing(self.filter, parameters)
        self._timeline.configure(parameters)
        self.others.configure(parameters)
        if moved := self.intake.configure(parameters):
            self._controls.turn_frame()
        self._reconfigured(tighter, moved)

    def _reconfigured(self, tighter: bool, moved: bool = False) -> None:
        self._controller.configure(self._changes.heeded)
        self._neighbours = None
        if moved or (tighter and self._controller.opinions.second is None):
            self._controller.forget_states()

    @property
    def _lack(self) -> str:
        """Why the filter counts on thrust that the craft has lost; empty if it does not."""
        return self._changes.crippled or (_FAILING if self._changes.waiting else "")

    def request_retreat(self, wanted: bool) -> None:
        """While it is wanted, the planner is ignored and the craft leaves the body."""
        self._requested = wanted
        if wanted:
            self.site.close()

    def check_opening(self) -> None:
        """Raises ``SafetyFilterError`` if no site may open now, whatever its terrain."""
        if self.site.site is None:
            raise ConfigError("site_position", [], "there is no site: give its x, y and z")
        if self._lack:
            raise SafetyFilterError(self._lack)
        if self._requested:
            raise SafetyFilterError("a retreat is requested: set ~/retreat to false first")
        if self.fuel.deserted or self.fuel.is_committed:
            raise SafetyFilterError("the craft is leaving, for want of fuel or of a planner")
        if self._controller.opinions.second is not None:
            raise SafetyFilterError("the state is lost or not believed: wait until it is back")
        if self._controller.state_fault and self.filter.site_state != "open":
            raise SafetyFilterError(f"the state is not trusted: {self._controller.state_fault}")

    def open_site(self) -> Funnel:
        """Open the parameters' site, or raise ``SafetyFilterError``. ``site.close`` closes it."""
        self.check_opening()
        return self.site.open(self.parameters)

    def note_flown(self, command: Command | None) -> None:
        """In a replay: what followed the last tick in fact, or None if that is not known."""
        last = self._last
        assert last is not None
        corner = math.hypot(*self._controller.forces.bound)
        if command is None or not math.hypot(*command.force) < math.inf:
            self._controller.record(last.force, last.frame_id, 2 * corner)
        elif (command.force, command.frame_id) != (last.force, last.frame_id):
            self._controller.record(command.force, command.frame_id or last.frame_id)

    def reset(self) -> None:
        """Forget the flight and the inputs, and close the site. A request to retreat stands."""
        self._timeline.reset()
        self._forget_flight(self.has_flown)

    def new_flight(self, parameters: Parameters) -> None:
        """As ``reset``, but with these ``IN_FLIGHT`` parameters, a full tank and no retreat."""
        safety, shape = self.filter, with_moon_of(parameters, self.filter.shape)
        self._controls.renew(shape, covering(full_config(parameters, shape), self.sized_jitter))
        self.site.close()
        self._changes, self.fuel = Changes(safety, parameters), FuelKeeper(safety, parameters.mass)
        self._timeline.reset()
        self._configure(parameters)
        self._forget_flight(has_flown=False)
        self._requested, self._restart = False, Handover()

    def handover(self) -> Handover:
        """What ``take_over`` needs, to go on with this flight."""
        handover, last = self._restart or Handover(), self._last
        if last is not None:
            handover = Handover(last.time, None, self.fuel.burning, False, self._controller.place())
        fuel, asked = self.fuel, self._requested
        impulse = fuel.impulse if last is None else fuel.inherited
        return handover._replace(impulse=impulse, retreat=asked, could_leave=fuel.could_leave)

    def take_over(self, handover: Handover, launch: Parameters | None = None) -> None:
        """Before the first tick, or after ``reset``. Other craft count on the ``launch``."""
        p, self._restart, self._requested = self.parameters, handover, handover.retreat
        if handover.impulse is not None:
            self.fuel.recount(handover.impulse / p.mass)
        self.fuel.overpaid = handover.could_leave
        self.intake.frozen_at = handover.whereabouts and handover.whereabouts.frozen_at
        thrusts = {(each.max_thrust, each.failed_thrusters) for each in (p, launch or p)}
        if p.others and len(thrusts) > 1:
            self._changes.crippled = self._changes.crippled or UNLIKE

    def _go_on(self, now: int, time: int) -> Handover | None:
        """In the first tick after ``take_over``. Returns what a replay needs to do the same."""
        handover, self._restart = self._restart, None
        if handover is None:
            return None
        if handover.time is not None:
            outage = (now - handover.time) / SECOND
            if (left := self.fuel.impulse) is not None:
                held = outage if 0 <= outage < LONGEST_HOLD else LONGEST_HOLD
                self.fuel.recount((left - handover.burning * held) / self.parameters.mass)
            self._controller.go_on(time, handover.whereabouts, outage)
        return handover._replace(impulse=None, burning=0.0)

    def to_body(self, output: Output, force: Vector) -> Vector:
        """A force in the frame of the latest ``output``, in the body-fixed frame."""
        fix = self.intake.fix
        if fix is None:
            return force
        return self._controller.forces.to_body(force, output.frame_id, fix.attitude, fix.time)

    def tick(self, now: int) -> Output:
        """The command to hold from ``now``. A second call for the same time repeats the first."""
        if self._last is not None and now == self._last.time and not self._timeline.world_moved:
            return self._last
        self._faults.texts, opening = [], self.site.opening
        time = self._timeline.tick(now)
        missed, restart = self._check_timing(now, time), self._go_on(now, time)
        p, fix, demand = self.parameters, self.intake.fix, self.intake.demand
        state_age = math.nan if fix is None else max(time - fix.time, 0) / SECOND
        command_age = math.nan if demand is None else max(time - demand.time, 0) / SECOND
        nominal, torque = self._nominal(time, command_age)
        controller, others = self._controller, self.others.sightings(now) if p.others else None
        controller.opinions.slices.refill()
        theirs = self.others.spread(self.filter.config.planar) if others else {}
        self._heed_covariance(theirs, now)
        wanted, apart = (nominal, True) if others is None else self._among(others, theirs, nominal)
        silent, fuel = not command_age <= p.command_timeout, self.fuel
        leaving = fuel.begin(missed, silent and p.on_lost_command == "retreat", self._requested)
        if fuel.deserted and self.site.opening:
            self.site.close("the planner was silent")
        if self._requested:
            self._faults.add("request", time, "an operator has asked for a retreat")
        answer = controller.steer(now, time, wanted, state_age, missed, leaving)
        if wanted != nominal and answer.mode in UNTOUCHED:
            answer = answer._replace(mode=Mode.FILTERED.value)
        if fuel.is_committed and self.site.opening:
            self.site.close()
        mode, gap = answer.mode, controller.doubts.gap
        if wave_off := self.site.take_fault():
            self._faults.add("site", time, wave_off)
        ignored = leaving or mode in _PLANNER_IGNORED or fuel.is_gone
        fired = self._fire(answer, torque, ignored)
        if self.filter.config.delta_v is not None:
            self._pay(answer, fired)
        able = fired.as_asked and not self._lack
        held_back = mode not in UNTOUCHED and not ignored and self.filter.site_state == "closed"
        thrust = math.hypot(*fired.force) / p.mass
        if stall := self._stall.follow(time, fix and fix.position, held_back, thrust):
            self._notices.warn("stall", time // _STALL_INTERVALS, stall)
        if self.wiring:
            self._faults.add("wiring", time, self.wiring, first=not controller.is_exposed)
        if self.forgetting:
            self._faults.add("journal", time, self.forgetting)

        level = _LEVELS.get(mode, OK if answer.certified and not self._faults.texts else WARN)
        exposed = controller.is_exposed or fuel.is_short or self._changes.crippled
        if (mode == WAITING and self.has_flown) or exposed or not fired.as_asked:
            level = ERROR
        heard = self.intake.unfinished or fix
        self._last = Output(
            time=now,
            force=fired.force,
            torque=fired.torque,
            frame_id=self.intake.command_frame,
            mode=mode,
            level=level,
            certified=answer.certified and apart and able and not self.wiring,
            fault="; ".join(self._faults.texts),
            result=answer.result,
            position=None if fix is None else fix.position,
            velocity=None if fix is None else fix.velocity,
            nominal=nominal,
            state_stamp=None if heard is None else heard.stamp,
            command_stamp=None if demand is None else demand.stamp,
            state_age=math.nan if heard is None else max(time - heard.time, 0) / SECOND,
            command_age=command_age,
            parameters=p,
            retreat=controller.retreat or fuel.phase,
            retreat_requested=self._requested,
            position_gap=gap.position if gap else 0.0,
            velocity_gap=gap.velocity if gap else 0.0,
            jitter=self._controller.timing.beat.jitter / SECOND,
            site_state=self.filter.site_state,
            site_opening=opening,
            others=others,
            others_spread=theirs,
            nearest_craft=self._neighbours.nearest if self._neighbours else math.inf,
            stall=stall,
            funnel=self.filter.funnel,
            thruster_forces=fired.thruster_forces,
            on_times=fired.on_times,
            hold=controller.timing.hold / SECOND,
            sized_jitter=self.sized_jitter,
            failure_waits=self._changes.waiting,
            failure_taken=self._took_failure,
            wiring=self.wiring,
            restart=restart,
            arrivals=self._timeline.take_arrivals(),
            sim_time=self.intake.clock_lag > 0,
            **fuel.figures,
        )
        self._took_failure = False
        controller.timing.send(time + controller.timing.hold, fired.on_times)
        return self._last

    def note_sent(self, delay: float) -> Output:
        """The last tick's command went out so many seconds after it. Returns what holds now.

        Without this call, it is taken to have gone out as soon as its ``hold`` allowed.
        """
        last, timing = self._last, self._controller.timing
        assert last is not None
        timing.send(self._time + round(delay * SECOND), last.on_times)
        self._last = dataclasses.replace(last, delay=delay)
        if breach := timing.judge_sending(self._time, round(delay * SECOND)):
            self._faults.add("timing", self._time, breach)
            fault, level = "; ".join(self._faults.texts), max(last.level, WARN)
            self._last = dataclasses.replace(self._last, certified=False, fault=fault, level=level)
        return self._last

    def _pay(self, answer: Answer, fired: Fired) -> None:
        axes_known = answer.mode not in _PLANNER_IGNORED and not self.fuel.is_gone
        self.fuel.end(fired, answer.certified, axes_known)
        if warning := self.fuel.warning:
            self._faults.add("fuel", self._time, warning)

    def _heed_covariance(self, theirs: Bounds, now: int) -> None:
        """Craft count on each other's bounds, so all take the widest that any of them reports."""
        p, fix, controller = self.parameters, self.intake.fix, self._controller
        if fix is not None and not controller.widening:
            asked = widest(theirs, uncovered(fix.state, p, self.filter.config.planar))
            alike = p.others or not controller.has_stepped
            if fix.state.posed and alike and "velocity_error" in asked:
                asked["velocity_error"] = self.intake.pose_bound  # that of a full window
            controller.widening = self._floors.work(asked, fix, p, now)
        slices = controller.opinions.slices
        if controller.widening and (fallen := slices.run(controller.widening)) is not None:
            slices.spend(self._controls.declared.effort)
            self._reconfigured(fallen)

    def _among(self, others: Sightings, spread: Bounds, nominal: Vector) -> tuple[Vector, bool]:
        """The force to ask for, and whether the other craft are as the filter assumes."""
        controller, fix, frame = self._controller, self.intake.fix, self.intake.command_frame
        late, patience = controller.timing.beat.lateness, self._controls.declared.patience
        self._controls.hear([(r, v, age - late) for r, v, age in filter(None, others.values())])
        if breach := self.others.breach(others, patience, spread, self._changes.heeded):
            self._faults.add("others", self._time, breach)
        if fix is None:
            return nominal, not breach
        self._neighbours = self._neighbours or Neighbours(self.filter)
        forces, mass = controller.forces, self.parameters.mass
        wanted = scale(forces.to_body(nominal, frame, fix.attitude, fix.time), 1 / mass)
        thrust, intruder = self._neighbours.manoeuvre(fix.position, fix.velocity, wanted, others)
        if thrust is None or controller.opinions.second is not None:
            return nominal, not breach
        if intruder:
            why = "may be on its way here" if breach else "does not brake"
            self._faults.add("intruder", self._time, f"{intruder} {why}: giving way")
        axes = forces.axes(frame, fix.attitude, fix.time)
        return forces.to_send(unrotate(fix.attitude, thrust), mass, axes), not (breach or intruder)

    def _fire(self, answer: Answer, torque: Vector, ignored: bool) -> Fired:
        attitude = self._controller.attitude if self.parameters.modulate else IDENTITY
        fired = self._firing.fire(answer.force, ZERO if ignored else torque, answer.axes, attitude)
        if not fired.as_asked:
            self._controller.timing.misfired(self._time)
        if self._lack or not fired.as_asked:
            fault = self._lack or "the thrusters cannot fire the command: firing the nearest"
            self._faults.add("thrusters", self._time, fault, first=True)
            self._controller.record(fired.force, self.intake.command_frame)
        elif fired.torque != torque:
            left = "zero" if ignored else f"max_torque, {self._firing.max_torque:g} N·m"
            text = f"a torque of {math.hypot(*torque):.3g} N·m was cut to {left}"
            self._faults.add("torque", self._time, text)
        return fired

    def _check_timing(self, now: int, time: int) -> int:
        """The filter counts on one call a period. Returns how many were missed."""
        fix = self.intake.fix
        if self._last is not None and time < self._time:
            self.intake.forget_after(time)
            self._start_anew(time)
        elif self._timeline.has_looped() and not (fix and self._controller.doubts.is_stuck(fix)):
            self._start_anew(time)
        gap, self._time = self._period if self._last is None else time - self._time, time
        self._controller.timing.tick(
            time, gap, gap if self._last is None else now - self._last.time
        )
        return max(round(gap / self._period) - 1, 0)

    def _start_anew(self, time: int) -> None:
        self._notices.warn("lap", time, "time went back, as when a bag loops: starting anew")
        self._forget_flight(self.has_flown, "time went back")

    def _nominal(self, now: int, age: float) -> tuple[Vector, Vector]:
        demand = self.intake.demand
        if demand is None:
            self._faults.add("no command", now, "no command yet on cmd_nominal: taking it as zero")
        elif age > self.parameters.command_timeout:
            self._faults.add(
                "stale command", now, f"the command is {age:.3f} s old: taking it as zero"
            )
        elif demand.fault:
            self._faults.texts.append(demand.fault)
        else:
            return demand.force, demand.torque
        return ZERO, ZERO


def build_supervisor(
    parameters: Parameters, jitter: float = 0.0, shape: Shape | None = None
) -> Supervisor:
    """The node's logic. The arguments are those of ``build_filter``."""
    return Supervisor(build_filter(parameters, jitter, shape), parameters)
