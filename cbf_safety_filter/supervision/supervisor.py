"""The filter node's logic with no ROS and no clock, so that offline replay runs the same code."""

import dataclasses
import math
from typing import Any

import numpy as np

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import IN_FLIGHT, Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import IDENTITY, ZERO, Quaternion, Vector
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

_WARNING_INTERVAL = 5.0  # s, or ten periods if that is longer
_JITTER = 0.5  # share of a period by which a tick may be early or late
_ROUNDING = 1e-12  # share of the bound that is kept back where the receiver must rotate the force
_ABSURD = 1e9  # times the bound: a larger force is scaled down, so that nothing overflows
_MOST_CATCH_UP = 20  # periods in one tick
_TURN_SLACK = 1e-9  # rad/s, for rounding
_LEVELS = {LOST: ERROR, FAILED: ERROR, Mode.INSIDE.value: ERROR}


class Supervisor:
    """Give it each input as it comes, and call ``tick`` once a period. Times are in ns.

    Whatever the inputs, a tick returns a finite force within the bound, and raises nothing.
    """

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self.filter = safety_filter
        self.parameters = parameters
        self._bound: list[float] = np.full(3, parameters.max_thrust).tolist()
        self._period = round(parameters.period * SECOND)
        self._notices = Notices(max(round(_WARNING_INTERVAL * SECOND), 10 * self._period))
        self._intake = Intake(parameters, self._notices)
        self._faults: list[str] = []
        self._last: Output | None = None
        self._stepped: tuple[Fix, int] | None = None  # the state and time of the last full step
        self._off_beat: tuple[int, float] | None = None  # time of the last such tick, and its gap
        self._forget_flight()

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
        self._intake.receive_state(state, now)

    def receive_command(self, command: Command, now: int) -> None:
        """As ``receive_state``."""
        self._intake.receive_command(command, now)

    def take_warnings(self) -> list[str]:
        """The warnings since the last call, already throttled."""
        return self._notices.take()

    def change(self, **values: Any) -> None:
        """Change ``IN_FLIGHT`` parameters together, or raise ``ConfigError`` and change none."""
        for name in values.keys() - IN_FLIGHT:
            raise ConfigError(name, values[name], f"only {', '.join(IN_FLIGHT)} change in flight")
        parameters = dataclasses.replace(self.parameters, **values)
        # Only the differences, as the filter's config also holds what a gravity file gave.
        old, new = vars(self.parameters.filter_config()), vars(parameters.filter_config())
        changes = {name: value for name, value in new.items() if value != old[name]}
        self.filter.reconfigure(dataclasses.replace(self.filter.config, **changes))
        self.parameters = parameters

    def set_mass(self, mass: float) -> None:
        """Short for ``change(mass=mass)``."""
        self.change(mass=mass)

    def reset(self) -> None:
        """Forget the flight and the inputs, but not the counts."""
        self._intake.fix = self._intake.demand = None
        self._forget_flight()

    def to_body(self, output: Output, force: Vector) -> Vector:
        """A force in the frame of the latest ``output``, in the body-fixed frame."""
        fix = self._intake.fix
        if fix is None:
            return force
        axes = self._axes(output.frame_id, fix.attitude, fix.time)
        return frames.rotate(fix.attitude, frames.unrotate(axes, force))

    def tick(self, now: int) -> Output:
        """The command to hold from ``now``. A second call for the same time repeats the first."""
        if self._last is not None and now == self._last.time:
            return self._last
        self._faults = []
        missed = self._check_timing(now)
        p, fix, demand = self.parameters, self._intake.fix, self._intake.demand
        state_age = math.nan if fix is None else max(now - fix.time, 0) / SECOND
        command_age = math.nan if demand is None else max(now - demand.time, 0) / SECOND
        nominal, torque = self._nominal(now, command_age)

        result, certified = None, False
        if fix is not None and state_age <= p.state_timeout:
            try:
                result, force = self._step(fix, nominal, state_age)
                mode, self._stepped = result.mode.value, (fix, now)
                certified = self._covered(fix, result, now)
            except Exception as error:  # thrusters must get an answer even from a broken filter
                self._fault("error", now, f"the filter failed: {error!r}")
                result, force = self._brake(now, missed)
                mode, torque = FAILED, ZERO
        else:
            result, force = self._brake(now, missed)
            mode, torque = self._blind_mode(now, state_age, result is not None), ZERO

        self._last = Output(
            time=now,
            force=force,
            torque=torque,
            frame_id=self._intake.command_frame,
            mode=mode,
            level=_LEVELS.get(mode, OK if certified and not self._faults else WARN),
            certified=certified,
            fault="; ".join(self._faults),
            result=result,
            position=None if fix is None else fix.position,
            velocity=None if fix is None else fix.velocity,
            nominal=nominal,
            state_stamp=None if fix is None else fix.stamp,
            command_stamp=None if demand is None else demand.stamp,
            state_age=state_age,
            command_age=command_age,
            parameters=p,
        )
        return self._last

    def _forget_flight(self) -> None:
        self.filter.reset()
        self._last = self._stepped = self._off_beat = None

    def _fault(self, kind: str, now: int, text: str) -> None:
        self._faults.append(text)
        self._notices.warn(kind, now, text)

    def _check_timing(self, now: int) -> int:
        """The filter counts on one call a period. Returns how many were missed."""
        if self._last is None:
            return 0
        gap = now - self._last.time
        if gap < 0:
            self._notices.warn("jump", now, f"time went back {-gap / SECOND:.3f} s: starting anew")
            self._intake.forget_after(now)
            self._forget_flight()
        elif abs(gap - self._period) > _JITTER * self._period:
            self._off_beat = (now, gap / SECOND)
        return max(round(gap / self._period) - 1, 0)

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

    def _step(self, fix: Fix, nominal: Vector, age: float) -> tuple[FilterResult, Vector]:
        axes = self._axes(self._intake.command_frame, fix.attitude, fix.time)
        x, y, z = nominal
        excess = max(abs(x), abs(y), abs(z)) / (_ABSURD * max(self._bound))
        if excess > 1:
            x, y, z = x / excess, y / excess, z / excess
        x, y, z = frames.unrotate(axes, (x, y, z))
        mass, (bx, by, bz) = self.parameters.mass, self._bound
        result = self.filter.step(
            fix.position, fix.velocity, (x / mass, y / mass, z / mass), fix.attitude, age
        )
        # Dividing by the mass and multiplying again would not give the same bits.
        if result.mode is Mode.PASS and abs(x) <= bx and abs(y) <= by and abs(z) <= bz:
            return result, nominal
        return result, self._force(result.command.tolist(), axes)

    def _covered(self, fix: Fix, result: FilterResult, now: int) -> bool:
        """Whether the filter certified the step, and what it assumes of its caller held."""
        p, covered = self.parameters, result.certified
        if result.fault or not covered:
            self._fault("filter", now, result.fault or "the command is not certified")
        if (rate := self._turn_rate(fix)) > p.max_turn_rate + _TURN_SLACK:
            covered = False
            self._fault(
                "turning",
                now,
                f"the craft turns at {rate:.3g} rad/s, above max_turn_rate = {p.max_turn_rate:.3g}",
            )
        if self._off_beat is not None:
            time, gap = self._off_beat
            # Carrying a state over that tick uses commands that were held for other times.
            if now == time or fix.time < time + round(p.command_delay * SECOND):
                covered = False
                self._fault(
                    "timing",
                    now,
                    f"a tick came {gap:.4g} s after the one before, with a period of "
                    f"{p.period:g} s: lengthen the period, or give the node more processor time",
                )
            else:
                self._off_beat = None
        return covered

    def _turn_rate(self, fix: Fix) -> float:
        """In the body-fixed frame or in inertial space, whichever is less: the budget has both."""
        relative = math.hypot(*fix.turn_rate)
        if relative <= self.parameters.max_turn_rate:
            return relative
        x, y, z = frames.rotate(fix.attitude, fix.turn_rate)
        return min(relative, math.hypot(x, y, z + self.parameters.spin_rate))

    def _brake(self, now: int, missed: int) -> tuple[FilterResult | None, Vector]:
        """Brake on dead reckoning where that is possible and recent, else send zero."""
        if self._stepped is not None:
            fix, since = self._stepped
            if now - since <= self.parameters.brake_time * SECOND:
                try:
                    # Each call reckons one period on.
                    for _ in range(1 + min(missed, _MOST_CATCH_UP)):
                        result = self.filter.brake()
                    attitude = frames.turned(fix.attitude, fix.turn_rate, (now - fix.time) / SECOND)
                    x, y, z = result.command.tolist()
                    command = frames.unrotate(attitude, frames.rotate(fix.attitude, (x, y, z)))
                    axes = self._axes(self._intake.command_frame, attitude, now)
                    return result, self._force(command, axes)
                except Exception as error:
                    self._fault("error", now, f"braking failed: {error!r}")
                    self._forget_flight()
        self.filter.idle()
        return None, ZERO

    def _blind_mode(self, now: int, age: float, braking: bool) -> str:
        if math.isnan(age):
            mode, text = WAITING, "no state yet: commanding zero"
        elif braking:
            mode, text = DEAD_RECKONING, f"the state is {age:.3f} s old: braking on dead reckoning"
        else:
            mode, text = LOST, f"the state is {age:.3f} s old: commanding zero, unprotected"
        self._fault(mode, now, text)
        self._faults.insert(0, self._faults.pop())
        if self._intake.state_refusal:
            self._faults.insert(1, self._intake.state_refusal)
        return mode

    def _axes(self, frame: str, attitude: Quaternion, time: int) -> Quaternion:
        """The rotation from the craft's axes to ``frame``."""
        if frame == self.parameters.craft_frame:
            return IDENTITY
        if frame == self.parameters.body_frame:
            return attitude
        return frames.compose(frames.about_z(self._intake.spin_angle(time)), attitude)

    def _force(self, command: Vector | list[float], axes: Quaternion) -> Vector:
        """An acceleration in the craft's axes as a force within the bound, turned by ``axes``."""
        if not math.isfinite(sum(command)):
            raise ArithmeticError(f"the command {command} is not finite")
        mass = self.parameters.mass
        slack = 0.0 if axes == IDENTITY else _ROUNDING * max(self._bound)
        x, y, z = (
            max(slack - bound, min(bound - slack, mass * part))
            for part, bound in zip(command, self._bound, strict=True)
        )
        return frames.rotate(axes, (x, y, z))


def build_supervisor(parameters: Parameters) -> Supervisor:
    """The node's logic, as the node itself builds it."""
    return Supervisor(build_filter(parameters), parameters)
