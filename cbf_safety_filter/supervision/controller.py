"""Choosing each tick's force: from the reported state, from the reckoned one, or from neither."""

import math
from typing import NamedTuple

from cbf_safety_filter.body.vectors import along, scale
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls, Phase, Reckoning, Retreat, Slew, Work
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import assumptions, causes, frames
from cbf_safety_filter.supervision.actions import Action, Belief, action_for
from cbf_safety_filter.supervision.assumptions import Cadence, Timing
from cbf_safety_filter.supervision.doubts import Doubts
from cbf_safety_filter.supervision.estimator import Estimate
from cbf_safety_filter.supervision.forces import Forces
from cbf_safety_filter.supervision.frames import IDENTITY, ZERO, Quaternion, Vector
from cbf_safety_filter.supervision.handover import LONGEST_OUTAGE, Whereabouts
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import SECOND, State
from cbf_safety_filter.supervision.notices import Faults
from cbf_safety_filter.supervision.opinions import UNTOUCHED, Opinions
from cbf_safety_filter.supervision.output import DEAD_RECKONING, FAILED, LOST, WAITING
from cbf_safety_filter.supervision.residuals import Ground, Physics
from cbf_safety_filter.supervision.site_keeper import SiteKeeper
from cbf_safety_filter.supervision.spread import uncovered
from cbf_safety_filter.supervision.thrusts import Thrusts
from cbf_safety_filter.supervision.timeline import Timeline

_MOST_CATCH_UP = 20  # periods in one tick
_PATIENCE = 1.5  # times the interval between states, for which the next is waited for
_LONGEST_CHECKED = 60.5  # s between two states: the thrust is remembered for no longer
_STATE_FAULTS = ("physics", "thrust", "covariance", "epoch", "clock")


class Answer(NamedTuple):
    mode: str
    result: FilterResult | None = None
    force: Vector = ZERO
    certified: bool = False
    axes: Quaternion = IDENTITY  # from the craft's to those of the force


class Controller:
    """All that is remembered of one flight. Times are flight time in ns, and ``now`` the node's.

    Attributes:
        state_fault: why the last filtered state may not be the truth; empty if it is trusted.
        has_flown: whether this or an earlier flight has filtered a command.
        widening: the work of taking a new covariance as the bound, for the few ticks that it lasts.
    """

    def __init__(
        self,
        safety_filter: SafetyFilter,
        parameters: Parameters,
        intake: Intake,
        timeline: Timeline,
        site: SiteKeeper,
        faults: Faults,
        has_flown: bool,
    ) -> None:
        self._filter, self._parameters, self._site = safety_filter, parameters, site
        self._controls = Controls(safety_filter)
        self._intake, self._timeline, self._faults = intake, timeline, faults
        self.forces, self._thrusts = Forces(parameters, intake), Thrusts(parameters)
        self.doubts = Doubts(Physics(safety_filter, parameters))
        self.timing = Timing(parameters, safety_filter.config.max_jitter)
        self.opinions, self.cadence = Opinions(safety_filter, self._thrusts), Cadence()
        self.state_fault, self.has_flown, self._danger = "", has_flown, ""
        self.widening: Work[bool] | None = None
        self._departure: tuple[Retreat, int] | None = None  # an operator's, and its start
        self._stepped: tuple[Fix, int] | None = None  # the state and time of the last full step
        self._checked: Fix | None = None
        self._inherited: tuple[Whereabouts, float] | None = None  # until the first tick
        self._time, self._requested = 0, False  # of the present tick
        self._due = 0.0  # s from spin_epoch to when that was due

    @property
    def retreat(self) -> str:
        """The phase of the retreat under way; empty if there is none."""
        opinions = self.opinions
        retreat = opinions.retreat if opinions.second else self._departure and self._departure[0]
        return retreat.phase.value if retreat else ""

    @property
    def has_stepped(self) -> bool:
        """Whether the filter has had a state, since it was last reset."""
        return self._stepped is not None

    @property
    def is_exposed(self) -> bool:
        """Whether the measured thrust, a retreat or a moon with no time may not keep it clear."""
        retreat, blind = self.opinions.retreat, self._controls.lacks_time or self.opinions.too_weak
        return bool(self._danger or blind or (retreat and not retreat.protects))

    @property
    def attitude(self) -> Quaternion:
        """The likeliest at this tick."""
        known = self.doubts.attitude_fix
        return _attitude_at(known, self._time, self._parameters.spin_rate)[0] if known else IDENTITY

    def configure(self, parameters: Parameters) -> None:
        """Once the filter has taken the new parameters."""
        self._parameters, self.forces = parameters, Forces(parameters, self._intake)
        self.widening = None
        self.doubts.configure(Physics(self._filter, parameters))

    def place(self) -> Whereabouts | None:
        """After a tick: what a restart would reckon from, if anything."""
        known, dispute, opinions = self.doubts.attitude_fix, self.doubts.dispute, self.opinions
        if known is None or not (opinions.second or self._stepped):
            return None
        state = opinions.state if opinions.second else self._best_guess()
        estimate, frozen = self.doubts.estimate, dispute.place if dispute else None
        return Whereabouts(
            *state[:4],
            known.attitude,
            known.turn_rate,
            (self._time - known.time) / SECOND,
            self._thrusts.last,
            estimate.gain,
            estimate.gain_error,
            opinions.waited(self._time),
            frozen[0] if frozen else self._intake.frozen_at,
        )

    def go_on(self, time: int, place: Whereabouts | None, outage: float) -> None:
        """Before the first tick, which comes ``outage`` seconds after the last one before."""
        self.timing.restarted(time)
        if place is not None and 0 <= outage <= LONGEST_OUTAGE:
            self._inherited, self.has_flown = (place, outage), True
        else:
            self._intake.frozen_at = None

    def _reckon_from(self, place: Whereabouts, outage: float) -> None:
        """Until a state comes, the second opinion is the only one."""
        time, due = self._time, self._time + self._thrusts.delay
        state = place.after(self._controls.declared, outage, self._intake.since_epoch(due))
        seen = time - round((place.attitude_age + outage) * SECOND)
        pose = state.position, state.velocity, place.attitude, place.turn_rate
        unreported = State(seen, "", "", state.position)
        self.doubts.attitude_fix = Fix(seen, seen, seen, *pose, unreported, False, ZERO, 0)
        self.doubts.estimate = Estimate(gain=place.gain, gain_error=place.gain_error)
        self.opinions.reckon(time, (state, due))
        self.opinions.since = time - round((place.waited and place.waited + outage) * SECOND)

    def forget_states(self) -> None:
        """Those so far had another frame or wider bounds, so no later one is held against them."""
        self.doubts, self._checked = Doubts(Physics(self._filter, self._parameters)), None
        self.opinions.drop_second()

    def steer(
        self, now: int, time: int, nominal: Vector, age: float, missed: int, retreat: bool
    ) -> Answer:
        """For a state of this ``age``, in s, after ``missed`` ticks. It raises nothing."""
        if missed and self._parameters.modulate:  # on-times are not held through a missed tick
            self._thrusts.add(self._time + round(self._parameters.period * SECOND), ZERO, 0.0)
        self._time, self._requested, self._danger = time, retreat, ""
        try:
            self._place_moon(now)
            inherited, self._inherited = self._inherited, None
            if inherited is not None:
                self._reckon_from(*inherited)
            answer = self._choose(now, nominal, age, missed)
        except Exception as error:  # thrusters must get an answer even from a broken filter
            self._faults.add("error", time, f"the filter failed: {error!r}")
            self._departure = None
            self.opinions.drop_second()
            self._site.close("the filter failed")
            result, force, axes = self._brake(missed)
            answer = Answer(FAILED, result, force, False, axes)
        self.record(answer.force, self._intake.command_frame)
        return answer

    def _place_moon(self, now: int) -> None:
        self._due = self._intake.since_epoch(self._time) - self.timing.beat.lateness
        if self._filter.moon is not None:
            self._controls.set_time(self._due, not assumptions.has_no_epoch(now, self._parameters))

    def _choose(self, now: int, nominal: Vector, age: float, missed: int) -> Answer:
        action = action_for(self._believe(age), self._requested, self._parameters.on_lost_state)
        if action is not Action.DEPART:
            self._departure = None
        if action in (Action.FILTER, Action.DEPART):
            return self._filtered(now, nominal, age, action is Action.DEPART)
        if action is Action.BRAKE:
            result, force, axes = self._brake(missed)
            if result is None:
                return self._stateless(LOST, age, "commanding zero")
            doing = "braking on dead reckoning"
            return self._stateless(DEAD_RECKONING, age, doing, result, force)._replace(axes=axes)
        return self._reckoned(now, ZERO if self._requested else nominal, age, action)

    def _take_in(self, fix: Fix) -> None:
        p, cadence = self._parameters, self.cadence
        usual = min(_PATIENCE * cadence.interval, _LONGEST_CHECKED)
        funnel, moon, touched = self._filter.funnel, self._filter.moon, None
        if funnel and self._controls.may_touch:
            sweep = moon.mean_motion - p.spin_rate if moon and funnel.on_moon else 0.0
            touched = Ground(funnel.in_body_frame(moon, fix.since_epoch, p.spin_rate).axis, sweep)
        self.doubts.add(fix, self._thrusts, touched, max(usual, p.state_timeout))
        if p.check_states:
            cadence.add(fix, p.state_timeout)
        self._checked = fix

    def _believe(self, age: float) -> Belief:
        """Take in the latest state, and keep a second opinion while it is not the only one."""
        p, fix, doubts, opinions = self._parameters, self._intake.fix, self.doubts, self.opinions
        if (news := fix is not self._checked) and fix is not None:
            self._take_in(fix)
        told = uncovered(fix.state, p, self._filter.config.planar) if fix else {}
        opinions.follow(doubts.estimate if self.widening else doubts.estimate.covering(told))
        fresh = fix is not None and age <= p.state_timeout
        if fresh and not doubts.rival:
            opinions.drop_second()
            return Belief.TRUSTED
        if self._stepped is None and opinions.second is None:
            return Belief.NONE
        if self._controls.in_funnel:
            self._site.close("the state was not believed" if fresh else "the state was lost")
        # News may be too old to filter, but is better than the reckoning.
        opinions.reckon(self._time, doubts.best_guess() if news or not opinions.second else None)
        if not self._requested and p.on_lost_state != "retreat":
            opinions.retreat = None
        stale = Belief.LOST if age > _PATIENCE * self.cadence.interval else Belief.AWAITED
        stale = stale if self._stepped else Belief.REJECTED
        return opinions.belief(self._time, doubts.rival, None if fresh else stale, self._requested)

    def _filtered(self, now: int, nominal: Vector, age: float, depart: bool = False) -> Answer:
        """The filter's answer for the reported state."""
        fix = self._intake.fix
        assert fix is not None
        axes = self.forces.axes(self._intake.command_frame, fix.attitude, fix.time)
        mass, doing, opinions = self._parameters.mass, "", self.opinions
        margin = opinions.margin
        if depart and self._controls.can_depart(margin.wide):  # the filter flies it
            nominal, self._departure, doing = ZERO, None, "leaving"
        elif depart:
            self._departure = self._departure or (opinions.new_retreat(), self._time)
            retreat, time = self._departure[0], (self._time - self._departure[1]) / SECOND
            thrust, doing = self._controls.lead(retreat, margin.wide, time, self._best_guess)
            thrust = scale(thrust, 1 / margin.gain)
            nominal = self.forces.to_send(frames.unrotate(fix.attitude, thrust), mass, axes)
            self._faults.add("lead", self._time, doing)
        if probing := self.doubts.probing and not (depart or self._controls.in_funnel):
            push = frames.unrotate(fix.attitude, self._controls.push_away())
            nominal = self.forces.to_send(push, mass, axes)
            self._faults.add("probe", self._time, "the state stands still: pushing, to test it")
        x, y, z = self.forces.in_craft(nominal, axes)
        age = max(age - self.timing.beat.lateness, -self._filter.config.max_jitter)
        state = self.doubts.substitute or fix
        inputs = state.position, state.velocity, (x / mass, y / mass, z / mass), fix.attitude
        if self._stepped is None:
            self._site.begin_flight(lambda trial: trial.step(*inputs, age, time=self._due))
        sound = self._assumptions_hold(fix, now)
        if self.state_fault and self._controls.in_funnel:
            self._site.close("the state was not trusted")
        result = opinions.step_first(inputs, age, self._due)
        if danger := opinions.danger(result):
            self._danger = danger
            self._faults.add("danger", self._time, danger, first=True)
        if result.fault or (sound and not result.certified):
            self._faults.add("filter", self._time, result.fault or "the command is not certified")
        self._stepped, self.has_flown = (fix, self._time), True
        # Dividing by the mass and multiplying again would not give the same bits.
        if not (result.mode is Mode.PASS and self.forces.within((x, y, z))):
            nominal = self.forces.to_send(result.command.tolist(), self._parameters.mass, axes)
        mode = result.mode
        if mode in UNTOUCHED and (doing or probing):
            mode = Mode.BRAKING if doing else Mode.FILTERED
        return Answer(mode.value, result, nominal, sound and result.certified, axes)

    def _assumptions_hold(self, fix: Fix, now: int) -> bool:
        """Those that the filter makes of its caller."""
        p, time, doubts = self._parameters, self._time, self.doubts
        if turn := doubts.estimator.turn:  # the guarantee needs no rate, but dead reckoning does
            self._faults.add("rate", time, causes.unreported(turn))
        inertial = fix.inertial or self._intake.command_frame == p.inertial_frame
        wide = assumptions.too_wide_a_covariance(fix, p, self._filter.config.planar)
        breaches = {
            "outlier" if doubts.is_stray else "physics": doubts.fault,
            "turning": assumptions.too_fast_a_turn(fix, p, turn),
            "widening" if self.widening else "covariance": wide,
            "thrust": causes.of_thrust(doubts.estimate) if doubts.is_sound else "",
            "askew": assumptions.too_askew_a_twist(fix, p),
            "epoch": assumptions.unsure_epoch(now, self._timeline.slip, p, inertial),
            "clock": assumptions.stepped_clock(self._timeline.skew(fix)),
            "timing": self.timing.breach(fix, time),
        }
        for kind, breach in breaches.items():
            if breach:
                self._faults.add(kind, time, breach)
        self.state_fault = next(filter(None, map(breaches.get, _STATE_FAULTS)), "")
        return not any(breaches.values())

    def _reckoned(self, now: int, nominal: Vector, age: float, action: Action) -> Answer:
        """The second opinion's answer. Until it matters, that is the first one's."""
        p, time, opinions = self._parameters, self._time, self.opinions
        second, known = opinions.second, self.doubts.attitude_fix
        guarding = action in (Action.GUARD, Action.GUARD_OR_RETREAT)
        if not guarding:
            self._filter.idle()
        if second is None or known is None:
            return self._stateless(LOST if self._intake.fix else WAITING, age, "commanding zero")
        if action is Action.WAIT:
            self._faults.add("cadence", time, self.cadence.advice())
        elif not guarding and age <= p.state_timeout:
            self._faults.add("physics", time, self.doubts.fault)
        braking = action is Action.BRAKE_SECOND
        if action is Action.ZERO or (braking and opinions.waited(time) > p.brake_time):
            return self._stateless(LOST, age, "commanding zero")

        attitude, slew = _attitude_at(known, time, p.spin_rate)
        axes = self.forces.axes(self._intake.command_frame, attitude, time)
        if self._intake.command_frame != p.craft_frame:  # the receiver turns the force itself
            slew = slew._replace(rate=ZERO)
        first, wanted = self._filtered(now, nominal, age) if guarding else None, ZERO
        gain = opinions.margin.gain
        if first is not None or action is Action.WAIT:
            force = self.forces.in_craft(first.force if first else nominal, axes)
            wanted = scale(force, gain / p.mass)
        elif braking:
            velocity = second.ground_velocity(opinions.state)
            wanted = frames.unrotate(attitude, scale(velocity, -1 / p.period))
        may_leave = action in (Action.RETREAT, Action.GUARD_OR_RETREAT)
        result = opinions.step_second(time, attitude, slew, wanted, may_leave)
        if first is not None and not opinions.has_plan and result.mode in UNTOUCHED:
            return first._replace(certified=False)
        force = self.forces.to_send(result.command.tolist(), p.mass / gain, axes)
        if first is not None or any(force):
            self.timing.overridden(time)
        mode = LOST if self.retreat == Phase.ADRIFT else DEAD_RECKONING
        doing = result.fault if opinions.retreat else "keeping the reckoned state safe"
        return self._stateless(mode, age, doing, result, force)._replace(axes=axes)

    def _best_guess(self) -> Reckoning:
        """For when this tick's command takes effect."""
        return self.opinions.reckoned(*self.doubts.best_guess(), self._time)

    def _brake(self, missed: int) -> tuple[FilterResult | None, Vector, Quaternion]:
        """Brake on the filter's own reckoning where that is possible and recent, else send zero."""
        time = self._time
        if self._stepped is not None:
            fix, since = self._stepped
            if time - since <= self._parameters.brake_time * SECOND:
                try:
                    # Each call reckons one period on.
                    behind, known = min(missed, _MOST_CATCH_UP), not self._controls.lacks_time
                    self._controls.set_time(self._due - behind * self._parameters.period, known)
                    for _ in range(behind):
                        (self._filter.idle if self._parameters.modulate else self._filter.brake)()
                    result = self._filter.brake()
                    attitude = frames.turned(
                        fix.attitude, fix.turn_rate, (time - fix.time) / SECOND
                    )
                    x, y, z = result.command.tolist()
                    command = frames.unrotate(attitude, frames.rotate(fix.attitude, (x, y, z)))
                    axes = self.forces.axes(self._intake.command_frame, attitude, time)
                    return result, self.forces.to_send(command, self._parameters.mass, axes), axes
                except Exception as error:
                    self._faults.add("error", time, f"braking failed: {error!r}")
                    self._filter.reset()
                    self._stepped = None
        self._filter.idle()
        return None, ZERO, IDENTITY

    def _stateless(
        self,
        mode: str,
        age: float,
        doing: str,
        result: FilterResult | None = None,
        force: Vector = ZERO,
    ) -> Answer:
        """An answer that does not rest on the reported state. That is the first fault to tell."""
        if math.isnan(age):
            why = "no state since the restart" if self.has_flown else "no state yet"
        elif age > self._parameters.state_timeout:
            why = f"the state is {age:.3f} s old"
        else:
            why = "the state is not believed"
        exposed = mode == LOST or (mode == WAITING and self.has_flown)
        self._faults.add(
            mode, self._time, f"{why}: {doing}" + ", unprotected" * exposed, first=True
        )
        if self._intake.state_refusal:
            self._faults.texts.insert(1, self._intake.state_refusal)
        return Answer(mode, result, force)

    def record(self, force: Vector, frame: str, error: float = 0.0) -> None:
        """Keep the thrust that follows this tick, for the check of later states."""
        p, time, known = self._parameters, self._time, self.doubts.attitude_fix
        if known is not None:
            attitude = known.attitude
            if frame == p.craft_frame and time - known.time > p.state_timeout * SECOND:
                attitude, slew = _attitude_at(known, time, p.spin_rate)
                error += min(math.hypot(*slew.rate) * slew.age, 2.0) * math.hypot(*force)
            force = self.forces.to_body(force, frame, attitude, time)
            self._thrusts.add(time, scale(force, 1 / p.mass), error / p.mass)


def _attitude_at(fix: Fix, time: int, spin: float) -> tuple[Quaternion, Slew]:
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
