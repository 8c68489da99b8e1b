"""Deciding which states and commands to believe. Only the latest of each is kept."""

import contextlib
import math
from typing import NamedTuple

from cbf_safety_filter.safety.model.dynamics import relative_velocity
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.frames import ZERO, Quaternion, Vector
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.notices import Notices
from cbf_safety_filter.supervision.poses import Poses

_LARGEST = 1e15  # m, m/s or rad/s: beyond any flight, and far from overflow when squared
_QUATERNION_SLACK = 0.01
_CLOCK_SKEW = 0.1  # s that a stamp may lead the clock by
_OTHER_CLOCK = 60.0  # s beyond the timeout: no transport is that slow


class Fix(NamedTuple):
    """A believed state, in the body-fixed frame."""

    stamp: int  # as in the header
    time: int  # when it held: the stamp, or the arrival where stamps are not used
    arrival: int
    position: Vector
    velocity: Vector
    attitude: Quaternion
    turn_rate: Vector  # relative to the body-fixed frame, in the craft's axes
    state: State  # as it came
    inertial: bool  # whether it came in the inertial frame
    twist_gap: Vector  # what reading its twist in the other axes would add to the velocity
    offset: int  # of its stamp's clock from the caller's
    since_epoch: float = 0.0  # s from spin_epoch to when it held


class Demand(NamedTuple):
    """The latest nominal command. A refused one has a ``fault``, and asks for nothing."""

    stamp: int
    time: int
    arrival: int
    force: Vector
    torque: Vector
    fault: str = ""


class _RefusedError(Exception):
    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(reason)
        self.kind = kind


class Intake:
    """Checks each input's numbers, frames and stamp, and counts those that it drops.

    A pose becomes the ``fix`` only through ``take_pose``, so that its velocity rests on those that
    ticks have used. That velocity is bounded by the most ``acceleration`` that the craft can have.
    """

    def __init__(
        self, parameters: Parameters, notices: Notices, acceleration: float = math.inf
    ) -> None:
        self._parameters = p = parameters
        self._acceleration, self._poses = acceleration, Poses(parameters, acceleration)
        self.pose: Fix | None = None  # the latest, if it has not been taken
        self.unfinished: Fix | None = None  # the last that was, if it gave no velocity
        self._notices = notices
        ids = {"craft": p.craft_frame, "body": p.body_frame, "inertial": p.inertial_frame}
        self._default_state_frame = ids[p.default_state_frame]
        self._default_command_frame = ids[p.default_command_frame]
        self._state_frames = {p.body_frame: "body_frame", p.inertial_frame: "inertial_frame"}
        self._child_frames = {p.craft_frame: "craft_frame"}
        self._command_frames = self._child_frames | self._state_frames
        self._epoch = round(p.spin_epoch * SECOND)
        self.spin_offset = 0  # of the clock that spin_epoch is on from the caller's
        self.clock_lag = p.period  # s that the clock may be behind, as /clock comes in steps
        self.fix: Fix | None = None
        self.demand: Demand | None = None
        self.command_frame = self._default_command_frame  # of the last command believed
        self.state_refusal = ""  # why the last state was dropped, if it was
        self.frozen_at: Vector | None = None  # where the odometry stuck before a restart
        self.dropped_states = 0
        self.dropped_commands = 0

    def configure(self, parameters: Parameters) -> bool:
        """Returns whether a state that was in use now lies elsewhere in the body-fixed frame."""
        fix, old, self._parameters = self.fix, self._parameters, parameters
        self._epoch = round(parameters.spin_epoch * SECOND)
        if parameters.position_error != old.position_error:
            self._poses = Poses(parameters, self._acceleration)
        moon = parameters.moon_shape and old.spin_epoch != parameters.spin_epoch
        if fix is None or not (fix.inertial or moon):
            return False
        new = self._fix(fix.state, fix.time, fix.arrival, fix.offset)
        same = math.dist(new.position, fix.position) <= 1e-12 * math.hypot(*fix.position)
        if same and not moon:
            return False
        self.fix = new
        return True

    def spin_angle(self, time: int) -> float:
        """The body-fixed frame's angle from the inertial frame, rad."""
        p = self._parameters
        return p.spin_phase + p.spin_rate * self.since_epoch(time)

    def since_epoch(self, time: int) -> float:
        """Seconds from ``spin_epoch``, by which the body has spun and a moon has moved on."""
        return (time + self.spin_offset - self._epoch) / SECOND

    @property
    def lead(self) -> float:
        """By how much a stamp may be ahead of the clock, s."""
        return self.clock_lag + _CLOCK_SKEW

    def forget(self) -> None:
        self.fix = self.pose = self.unfinished = self.demand = self.frozen_at = None
        self._poses = Poses(self._parameters, self._acceleration)

    def forget_after(self, now: int) -> None:
        """Drop what arrived later than ``now``: the clock has gone back."""
        if self.fix is not None and self.fix.arrival > now:
            self.fix = None
        if self.demand is not None and self.demand.arrival > now:
            self.demand = None

    def receive_state(self, state: State, now: int, offset: int = 0) -> None:
        """Its stamp, less ``offset``, is on the clock of ``now``."""
        held = self.pose or self.unfinished or self.fix
        held = held if held is not None and held.arrival <= now else None
        if state.posed:
            state = state._replace(child_frame_id=self._parameters.craft_frame)
        try:
            time = self._time("state", state.stamp, offset, now, self._parameters.state_timeout)
            if held is not None and time <= held.time:
                _check_order(time, held.time)
                return
            if state.position == self.frozen_at:
                raise _RefusedError("frozen", "it is still frozen, as it was before the restart")
            fix = self._fix(state, time, now, offset)
            if state.posed:
                self.pose = fix
            else:
                self.fix, self.pose, self.unfinished = fix, None, None
            self.state_refusal, self.frozen_at = "", None
        except _RefusedError as refusal:
            self.dropped_states += 1
            self.state_refusal = f"dropped a state: {refusal}"
            text = f"{self.state_refusal} ({self.dropped_states} dropped so far)"
            self._notices.warn(f"state {refusal.kind}", now, text)

    @property
    def pose_bound(self) -> float:
        """On the error of a velocity that is derived from poses, m/s."""
        return self._poses.bound

    def take_pose(self) -> None:
        pose, self.pose = self.pose, None
        self.unfinished = pose or self.unfinished
        if pose and (state := self._poses.as_odometry(pose.state, pose.time)):
            with contextlib.suppress(_RefusedError):  # an absurd velocity: the last state stays
                self.fix = self._fix(state, pose.time, pose.arrival, pose.offset)
                self.unfinished = None

    def receive_command(self, command: Command, now: int, offset: int = 0) -> None:
        held, timeout = self.demand, self._parameters.command_timeout
        try:
            time = self._time("command", command.stamp, offset, now, timeout)
            if held is not None and held.arrival <= now and not held.fault:
                _check_order(time, held.time)
            if not all(map(math.isfinite, command.force + command.torque)):
                raise _RefusedError(
                    "numbers", f"force {command.force} or torque {command.torque} is not finite"
                )
            self.command_frame = self._frame(
                "command frame_id",
                command.frame_id,
                self._command_frames,
                self._default_command_frame,
            )
            self.demand = Demand(command.stamp, time, now, command.force, command.torque)
        except _RefusedError as refusal:
            self.dropped_commands += 1
            fault = f"dropped a command: {refusal}"
            if refusal.kind != "order":
                self.demand = Demand(command.stamp, now, now, ZERO, ZERO, fault)
            text = f"{fault} ({self.dropped_commands} dropped so far)"
            self._notices.warn(f"command {refusal.kind}", now, text)

    def _time(self, what: str, stamp: int, offset: int, now: int, timeout: float) -> int:
        """When an input held, on the node's clock."""
        if not self._parameters.use_stamps:
            return now
        age = (now + offset - stamp) / SECOND
        if stamp == 0 and age > timeout:
            self._notices.once(f"{what} unstamped", f"the {what} has no stamp: using its arrival")
            return now
        if abs(age) > timeout + _OTHER_CLOCK:
            raise _RefusedError(
                "clock",
                f"its stamp, {stamp / SECOND:.3f} s, is from another clock than the node's, which "
                f"reads {(now + offset) / SECOND:.3f} s; give every node the same use_sim_time, "
                "or set use_stamps to false",
            )
        if -age > self.lead:
            raise _RefusedError(
                "future",
                f"its stamp is {-age:.3f} s in the future, so from another clock; synchronise the "
                "clocks, or set use_stamps to false",
            )
        return stamp - offset

    def _frame(self, field: str, given: str, known: dict[str, str], default: str) -> str:
        frame = given.lstrip("/")
        if frame in known:
            return frame
        if not frame:
            self._notices.once(field, f"the {field} is empty: taking it as '{default}'")
            return default
        wanted = " or ".join(f"'{name}' ({parameter})" for name, parameter in known.items())
        raise _RefusedError(
            field, f"unknown {field} {given[:80]!r}; send {wanted}, or change that parameter"
        )

    def _fix(self, state: State, time: int, now: int, offset: int) -> Fix:
        p = self._parameters
        position, velocity, rate = state.position, state.linear, state.angular
        if not math.hypot(*position, *velocity, *rate) < _LARGEST:
            raise _RefusedError(
                "numbers",
                f"position {position} or twist {velocity}, {rate} is not finite, or is absurd",
            )
        norm = math.hypot(*state.orientation)
        if not abs(norm - 1) <= _QUATERNION_SLACK:
            raise _RefusedError("quaternion", f"its quaternion has length {norm:.4g}, not 1")
        attitude = frames.normalised(state.orientation)
        frame = self._frame(
            "state frame_id", state.frame_id, self._state_frames, self._default_state_frame
        )
        self._frame("state child_frame_id", state.child_frame_id, self._child_frames, p.craft_frame)

        other = frames.rotate(attitude, velocity)
        if p.twist_frame == "child":
            velocity, other = other, velocity
        else:
            rate = frames.unrotate(attitude, rate)
        gap = (other[0] - velocity[0], other[1] - velocity[1], other[2] - velocity[2])
        if frame == p.inertial_frame:
            to_body = frames.about_z(-self.spin_angle(time))
            position, gap = frames.rotate(to_body, position), frames.rotate(to_body, gap)
            vx, vy, vz = frames.rotate(to_body, velocity)
            velocity = relative_velocity(p.spin_rate, position, (vx, vy, vz))
            attitude = frames.compose(to_body, attitude)
            sx, sy, sz = frames.unrotate(attitude, (0.0, 0.0, p.spin_rate))
            rate = (rate[0] - sx, rate[1] - sy, rate[2] - sz)
        source = state, frame == p.inertial_frame, gap, offset, self.since_epoch(time)
        return Fix(state.stamp, time, now, position, velocity, attitude, rate, *source)


def _check_order(time: int, held: int) -> None:
    if time < held:
        gap = (held - time) / SECOND
        raise _RefusedError("order", f"it is out of order, {gap:.3f} s older than the one before")
