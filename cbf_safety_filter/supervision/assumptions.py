"""What the guarantee assumes of the node's timing and of each state."""

import math
from collections.abc import Sequence

from cbf_safety_filter.settings.assembly import LEAD
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.clocks import EXACT, Beat
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.spread import in_words, uncovered

_TURN_SLACK = 1e-9  # rad/s, for rounding
_SURE = 0.8  # of a turn rate that was measured from attitudes
_WALL_CLOCK = 1e9  # s: Unix time passed this in 2001


class Timing:
    """Whether thrust was held as the filter thinks, since the state's time. Times are in ns."""

    def __init__(self, parameters: Parameters, bound: float) -> None:
        """``bound`` is the filter's ``max_jitter``, which was sized if the parameters have none."""
        self._parameters, self._bound = parameters, bound
        self._period = round(parameters.period * SECOND)
        self.beat = Beat(self._period, bound, 0.0 if parameters.max_jitter else LEAD * bound)
        self._doubt: tuple[int, str] | None = None  # until when it was not, and why
        self._busy = -math.inf  # when the last on-times end
        self.hold = 0  # for how long after its tick a command must wait for that

    def tick(self, time: int, gap: int, seen: int) -> None:
        """The last tick was ``gap`` ago in flight time, and ``seen`` ago on the node's clock."""
        p, on_beat = self._parameters, self.beat.tick(time)
        self._plan_hold(time)
        # A stall of the node looks like a step of its clock, so neither is certified.
        if seen < gap:
            self._doubt = time, f"the node's clock went back {(gap - seen) / SECOND:.4g} s"
        elif seen != gap or (not self._bound and abs(self.beat.jitter) > self._period // 2):
            why = f"a tick came {seen / SECOND:.4g} s after the one before, with a period of "
            why += f"{p.period:g} s: lengthen the period, or give the node more processor time"
            self._doubt = time, why
        elif not on_beat:
            self._doubt = time, self._off_beat("a tick was", self.beat.jitter)

    def _off_beat(self, what: str, jitter: int) -> str:
        remedy = "raise that" if self._parameters.max_jitter else "declare more"
        return (
            f"{what} {jitter / SECOND:+.3g} s off its beat, beyond max_jitter = {self._bound:g}: "
            f"{remedy}, lengthen the period, or give the node priority"
        )

    def _plan_hold(self, time: int) -> None:
        """New on-times would cut the last ones short, so they wait for those to end.

        Where that would take them beyond the bound they go at once, to be back on the beat.
        """
        wait = round(max(self._busy - time, 0))
        self.hold = wait if EXACT < wait <= self.beat.spare else 0
        if wait > max(self.beat.spare, EXACT):
            self._doubt = time, "late pulses were cut short, to be back on the beat"

    def send(self, time: int, on_times: Sequence[float]) -> None:
        """This tick's go out then. A second call takes the place of the first."""
        self._busy = time + max(map(abs, on_times), default=-math.inf) * SECOND

    def judge_sending(self, time: int, delay: int) -> str:
        """Why a command that went out so long after its tick is not covered, if the tick was."""
        if not 0 <= self.beat.spare < delay:
            return ""
        why = self._off_beat("a command went out", self.beat.jitter + delay)
        self._doubt = max((time + delay, why), self._doubt or (time, why))
        return why

    def overridden(self, time: int) -> None:
        """The thrust of this tick is not the filter's."""
        self._doubt = time + self._period - 1, "the state dates from the time of dead reckoning"

    def misfired(self, time: int) -> None:
        """The thrusters could not give this tick's command."""
        self._doubt = time + self._period - 1, "the state dates from a command that was not fired"

    def restarted(self, time: int) -> None:
        """The thrust before this tick is not known."""
        self._doubt = time - 1, "the state dates from before the restart"

    def breach(self, fix: Fix, time: int) -> str:
        if self._doubt is not None:
            until, why = self._doubt
            if time == until or fix.time < until + round(self._parameters.command_delay * SECOND):
                return why
            self._doubt = None
        return ""


class Cadence:
    """How far apart the states come, where that is longer than ``state_timeout``."""

    def __init__(self) -> None:
        self.interval = 0.0  # s; 0 while they come in time
        self._last: int | None = None
        self._silence, self._ended = 0.0, 0  # the last one, s, and when it ended, ns

    def add(self, fix: Fix, timeout: float) -> None:
        """One silence is an outage as soon as states come in time again. A second makes bursts."""
        last, self._last = self._last, fix.time
        if last is None:
            return
        gap, run = (fix.time - last) / SECOND, (last - self._ended) / SECOND
        if gap > timeout:
            self.interval = gap
            self._bursts = run < self._silence and gap < 2 * self._silence
            self._silence, self._ended = gap, fix.time
        elif self.interval and not (self._bursts and run < self._silence):
            self.interval = 0.0

    def advice(self) -> str:
        return (
            f"states come every {self.interval:.3g} s: raise max_state_age and state_timeout to "
            "cover that, or send them faster"
        )


def askew_velocity(fix: Fix, p: Parameters) -> float:
    """What the attitude's error does to a twist in the craft's axes, if that is not covered."""
    error = p.attitude_error * math.hypot(*fix.state.linear)
    return (
        error if p.check_states and p.twist_frame == "child" and error > p.velocity_error else 0.0
    )


def too_askew_a_twist(fix: Fix, p: Parameters) -> str:
    if not (askew := askew_velocity(fix, p)):
        return ""
    return (
        f"attitude_error = {p.attitude_error:g} turns the twist by up to {askew:.2g} m/s, "
        f"beyond velocity_error = {p.velocity_error:g}: slow down, or send a parent twist"
    )


def stepped_clock(skew: float) -> str:
    remedy = "so the state's age is a guess; synchronise the clocks"
    return (
        f"a clock has stepped: the state's is {skew:+.3f} s from the node's, {remedy}"
        if skew
        else ""
    )


def too_fast_a_turn(fix: Fix, p: Parameters, seen: frames.Vector | None) -> str:
    """In the body-fixed frame or in inertial space, whichever is less: the budget has both."""
    if seen and _SURE * math.hypot(*seen) > p.max_turn_rate:
        fix = fix._replace(turn_rate=seen)
    rate = math.hypot(*fix.turn_rate)
    if rate > p.max_turn_rate:
        x, y, z = frames.rotate(fix.attitude, fix.turn_rate)
        rate = min(rate, math.hypot(x, y, z + p.spin_rate))
    if rate <= p.max_turn_rate + _TURN_SLACK:
        return ""
    return f"the craft turns at {rate:.3g} rad/s, above max_turn_rate = {p.max_turn_rate:.3g}"


def too_wide_a_covariance(fix: Fix, p: Parameters, planar: bool) -> str:
    """For the bounds that the filter has been able to take."""
    if not (asked := uncovered(fix.state, p, planar)):
        return ""
    source = "poses' spacing gives" if fix.state.posed else "odometry's covariance gives 3σ ="
    return f"the {source} {in_words(asked, p)}"


def has_no_epoch(now: int, p: Parameters) -> bool:
    """Whether ``spin_epoch`` was left at zero, though the node runs on a wall clock."""
    return p.spin_epoch == 0 and now / SECOND > _WALL_CLOCK


def unsure_epoch(now: int, slip: float, p: Parameters, inertial: bool) -> str:
    """At ``now``, on a clock that has stepped by ``slip`` seconds. A moon always needs the time."""
    moon = p.moon_shape and _unsure_moon(now, slip, p)
    return moon or (_unsure_spin_phase(now, slip, p) if inertial else "")


def _unsure_moon(now: int, slip: float, p: Parameters) -> str:
    if has_no_epoch(now, p):
        return (
            "the moon's place is unknown, so the craft is kept out of its whole orbit: spin_epoch "
            f"is 0 on a wall clock. Set it to a recent time (now {now / SECOND:.0f} s), and "
            "moon_phase to the moon's angle at that time"
        )
    if slip:
        return (
            f"the moon's place is unsure: the clocks have stepped {slip:+.3f} s, and it is taken "
            "to have moved steadily on. Restart with a spin_epoch on the new clock"
        )
    if p.max_epoch_age and (age := abs(now / SECOND - p.spin_epoch)) > p.max_epoch_age:
        return (
            f"the moon's phase is too old: spin_epoch is {age:.6g} s away, beyond max_epoch_age = "
            f"{p.max_epoch_age:g}. Give a newer spin_epoch and moon_phase"
        )
    return ""


def _unsure_spin_phase(now: int, slip: float, p: Parameters) -> str:
    if slip and p.spin_rate:
        return (
            f"the spin phase is unsure: the clocks have stepped {slip:+.3f} s, and the body is "
            "taken to have spun steadily on. Restart with a spin_epoch on the new clock"
        )
    age = abs(now / SECOND - p.spin_epoch)
    if p.check_states and p.spin_rate and has_no_epoch(now, p):
        return (
            "the spin phase is unknown: inputs are inertial and on a wall clock, but spin_epoch "
            f"is 0. Set spin_epoch to a recent time on that clock (now {now / SECOND:.0f} s), and "
            "spin_phase to the body's angle at that time"
        )
    if p.spin_rate_error and age > p.max_epoch_age:
        return (
            f"the spin phase is too old: spin_epoch is {age:.6g} s away, beyond max_epoch_age = "
            f"{p.max_epoch_age:g}. Give a newer spin_epoch and spin_phase"
        )
    return ""
