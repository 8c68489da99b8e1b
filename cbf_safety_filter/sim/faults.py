"""A craft's navigation and clocks, with the faults that may befall them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.sim.plant import State as Report
from cbf_safety_filter.sim.vectors import cross, rotation, turned
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.messages import SECOND, State


@dataclass(frozen=True)
class Fault:
    """What goes wrong, from ``at`` seconds into the flight. The default is nothing.

    Attributes:
        frozen: the odometry repeats, under new stamps.
        jitter: a frozen position still jumps about by this much, m.
        place: where the craft is reported instead, at rest and unturned, until ``end``.
        offset: by how much its position is off until then, m.
        swapped: until then, it and the other craft are each reported as the other.
        silent: for how many seconds no odometry comes.
        twisted: the twist is in the other axes than ``twist_frame`` says.
        node_step, navigation_step: by how many seconds each clock steps.
        slew: a turn rate in the craft's axes, rad/s, that the craft has until ``slew_end``.
        no_velocity: the twist's linear part is left at zero.
        no_rate: its angular part is, from the start.
        drift: the velocity at which the reported position leaves the true one, m/s.
        askew: a turn of the reported attitude from the true one, in the craft's axes, until
            ``end``, rad.
        gain: the share of the thrust sent that acts, from ``gain_at`` seconds.
    """

    at: float = math.inf
    frozen: bool = False
    silent: float = 0.0
    twisted: bool = False
    node_step: float = 0.0
    navigation_step: float = 0.0
    slew: tuple[float, float, float] = (0.0, 0.0, 0.0)
    slew_end: float = 0.0
    no_velocity: bool = False
    no_rate: bool = False
    drift: tuple[float, float, float] = (0.0, 0.0, 0.0)
    askew: tuple[float, float, float] = (0.0, 0.0, 0.0)
    gain: float = 1.0
    gain_at: float = 0.0
    jitter: float = 0.0
    place: tuple[float, float, float] | None = None
    offset: tuple[float, float, float] = (0.0, 0.0, 0.0)
    end: float = math.inf
    swapped: bool = False

    @property
    def lasts(self) -> bool:
        """Whether good states never come again."""
        return self.frozen or self.silent == math.inf

    def turn_rate(self, time: float) -> Array:
        return np.array(self.slew) * (time < self.slew_end)


@dataclass
class Navigation:
    """Turns the plant's reports into odometry.

    Attributes:
        start: what both clocks read when the flight begins, s. The body's phase is zero then.
        inertial: whether the odometry is in the inertial frame.
        navigator: what adds honest errors to the reports, and decides when one is published.
        posed: whether it publishes poses, with no twist.
        sigmas: what its covariance tells of position, velocity and attitude.
    """

    parameters: Parameters
    fault: Fault
    start: float = 1000.0
    inertial: bool = False
    navigator: Navigator | None = None
    posed: bool = False
    sigmas: tuple[float, float, float] = (0.0, 0.0, 0.0)
    _held: State | None = None
    _rng: np.random.Generator = dataclasses.field(default_factory=lambda: np.random.default_rng(0))

    def node_clock(self, time: float) -> int:
        """In ns, at ``time`` seconds into the flight."""
        return self._clock(time, self.fault.node_step)

    def odometry(self, report: Report) -> State | None:
        """What is published for this report, if anything."""
        fault = self.fault
        if fault.at <= report.time < fault.at + fault.silent:
            return None
        if self.navigator is not None:
            if (estimated := self.navigator.estimate(report)) is None:
                return None
            report = estimated
        if report.time > fault.at and any(fault.drift):
            way = np.array(fault.drift) * (report.time - fault.at)
            report = dataclasses.replace(report, position=report.position + way)
        if fault.at <= report.time < fault.end:
            report = dataclasses.replace(report, position=report.position + fault.offset)
        stamp = self._clock(report.time, fault.navigation_step) - round(report.age * SECOND)
        if self._held is None or not (fault.frozen and report.time >= fault.at):
            self._held = self._message(report)
        state = self._held._replace(stamp=stamp)
        if fault.jitter and report.time >= fault.at:
            x, y, z = self._rng.uniform(-fault.jitter, fault.jitter, 3) + state.position
            return state._replace(position=(float(x), float(y), float(z)))
        if fault.place is not None and fault.at <= report.time < fault.end:
            return State(stamp, state.frame_id, state.child_frame_id, fault.place, posed=self.posed)
        return state

    def _clock(self, time: float, step: float) -> int:
        return round(self.start * SECOND) + round((time + step * (time >= self.fault.at)) * SECOND)

    def _message(self, report: Report) -> State:
        p, time = self.parameters, report.time - report.age
        position, velocity, spin = report.position, report.velocity, np.array([0, 0, p.spin_rate])
        axes = np.array(frames.IDENTITY) if report.attitude is None else report.attitude
        # A craft with no attitude of its own keeps the frame's axes.
        rate = np.zeros(3)
        if report.attitude is not None:
            rate = turned(axes, self.fault.turn_rate(time)) - spin
        if self.inertial:
            turn = rotation(spin * time)
            position, velocity = turn @ position, turn @ (velocity + cross(spin, position))
            rate = turn @ (rate + spin)
            axes = np.array(frames.compose(frames.about_z(p.spin_rate * time), tuple(axes)))
        if (p.twist_frame == "child") != (self.fault.twisted and report.time >= self.fault.at):
            velocity, rate = turned(axes, velocity, back=True), turned(axes, rate, back=True)
        if report.time >= self.fault.at:
            velocity = velocity * (not self.fault.no_velocity)
        if self.fault.at <= report.time < self.fault.end:
            axes = np.array(frames.turned(tuple(axes), self.fault.askew, 1.0))
        numbers = position, axes, velocity, rate * (not self.fault.no_rate)
        if self.navigator is not None:
            numbers = self.navigator.written(*numbers)
        r, q, v, w = (tuple(part.tolist()) for part in numbers)
        frame = p.inertial_frame if self.inertial else p.body_frame
        if self.posed:
            return State(0, frame, "", r, q, posed=True)
        return State(0, frame, p.craft_frame, r, q, v, w, self.sigmas, self.sigmas)
