"""One craft of the simulator node: its plant, its topics, and its part of the log."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.ros.topics import stamp
from cbf_safety_filter.safety.firing import full_thrusts
from cbf_safety_filter.safety.model.layout.thrusters import wrenches_of
from cbf_safety_filter.settings.parameters import NODE_NAME
from cbf_safety_filter.sim.log import CLOSED, UNFILTERED
from cbf_safety_filter.sim.node_settings import SimulatorSettings
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.track import Track
from cbf_safety_filter.sim.vectors import rotation, turned
from cbf_safety_filter.supervision.intake import Intake
from cbf_safety_filter.supervision.messages import Command, nanoseconds
from cbf_safety_filter.supervision.notices import Notices

NOMINAL, SAFE, STEPS = "cmd_nominal", "cmd_safe", f"{NODE_NAME}/steps"


class SimulatedCraft:
    """The log has a row for each command obeyed, joined by its stamp to what the filter said.

    Attributes:
        funnel: that of the site, which the plant has only while the filter says that it is open.
    """

    def __init__(
        self, plant: Plant, settings: SimulatorSettings, name: str, notices: Notices
    ) -> None:
        self.plant, self.funnel, self._settings = plant, plant.site, settings
        self._track = Track(plant, name) if settings.log_file else None
        if settings.filtered:
            plant.site = None
        # The clock here is the truth, so a command acts when it comes, whatever its stamp.
        self._truth = dataclasses.replace(settings.parameters(), use_stamps=False)
        self._intakes = {topic: Intake(self._truth, notices) for topic in (NOMINAL, SAFE)}
        self._notices, self._timed = notices, settings.filtered and settings.modulate
        self._valves = 6 if (layout := self._truth.layout()) is None else len(layout)
        self._impact_velocity: Array | None = None
        self._nominal = np.zeros(3)
        self._nominals: dict[int, Array] = {}
        self._facts: dict[int, dict[str, str]] = {}
        self._stamps: list[int] = []  # of each row's command

    def odometry(self, now: int) -> Odometry:
        sensed, settings = self.plant.sense(), self._settings
        assert sensed.attitude is not None
        state = Odometry(child_frame_id=settings.craft_frame)
        state.header.stamp, state.header.frame_id = stamp(now), settings.body_frame
        pose, twist = state.pose.pose, state.twist.twist
        q = pose.orientation
        q.x, q.y, q.z, q.w = sensed.attitude.tolist()
        velocity = sensed.velocity if self._impact_velocity is None else self._impact_velocity
        # The craft does not turn in inertial space, so in this frame it turns against the spin.
        turn = np.array([0.0, 0.0, -settings.spin_rate])
        for part, vector in (
            (pose.position, sensed.position),
            (twist.linear, turned(sensed.attitude, velocity, back=True)),
            (twist.angular, turned(sensed.attitude, turn, back=True)),
        ):
            part.x, part.y, part.z = vector.tolist()
        return state

    def hear_steps(self, message: Any) -> None:
        facts = {pair.key: pair.value for status in message.status for pair in status.values}
        self.plant.site = None if facts.get("site_state", CLOSED) == CLOSED else self.funnel
        if self._track is not None:
            self._facts[nanoseconds(message.header.stamp)] = facts

    def hear_command(self, topic: str, command: Command, now: int, obeys: bool) -> None:
        """A command that cannot be believed gives no force and no torque."""
        intake = self._intakes[topic]
        intake.receive_command(command, now)
        assert intake.demand is not None
        thrust, torque = (
            self._per_mass(intake, part, now)
            for part in (intake.demand.force, intake.demand.torque)
        )
        if topic == NOMINAL and self._track is not None:
            self._nominal = self._nominals[command.stamp] = thrust
        if obeys and not self._timed:
            self.plant.command(thrust, torque)
        if obeys and self._track is not None:
            self._stamps.append(command.stamp)
            if self._settings.filtered:  # as it was sent, so that thrust beyond the bound shows
                self._track.add_step(nominal=self._nominal, command=thrust, mode="unknown")
            else:
                fired = self.plant.thrusters.saturated(thrust)
                self._track.add_step(nominal=thrust, command=fired, mode=UNFILTERED)

    def hear_on_times(self, on_times: Sequence[float], now: int, obeys: bool) -> None:
        """With ``modulate`` these are fired, and ``cmd_safe`` is only logged."""
        times = np.array(on_times)
        if times.shape != (self._valves,) or not np.isfinite(times).all():
            text = f"dropped on-times that are not {self._valves} finite numbers"
            self._notices.warn("on-times", now, text)
        elif obeys:
            self.plant.command(self._mean_thrust(times), on_times=times)

    def _mean_thrust(self, times: Array) -> Array:
        """From the on-times alone, so that the order in which the topics come changes nothing."""
        truth = self._truth
        shares = times.clip(-truth.period, truth.period) / truth.period
        thrusts = full_thrusts(self.plant.config, shares) * shares
        if (layout := truth.layout()) is None:
            return np.asarray(thrusts[::2] - thrusts[1::2])
        return np.asarray(thrusts @ wrenches_of(layout).each[:, :3])

    def fly_to(self, time: float) -> float:
        """Returns the time at which its path ends, which is earlier after an impact."""
        path = (self._track or self.plant).advance(time - self.plant.time)
        if self.plant.impacted:
            self._impact_velocity = path[-1, 4:]
        return float(path[-1, 0])

    def finished_track(self) -> Track:
        """With what the filter said of each command. Only a simulator with a log_file has one."""
        assert self._track is not None
        for when, row in zip(self._stamps, self._track.rows, strict=True):
            if facts := self._facts.get(when):
                figures = facts.keys() & {"barrier", "step_time", "fuel", "reserve", "drift_time"}
                row |= {key: float(facts[key]) for key in figures}
                row |= {"mode": facts["mode"], "certified": facts["certified"] == "true"}
                row["site_state"] = facts.get("site_state", CLOSED)
                if facts["command_stamp"]:
                    row["nominal"] = self._nominals.get(int(facts["command_stamp"]), row["nominal"])
        return self._track

    def _per_mass(self, intake: Intake, given: tuple[float, float, float], now: int) -> Array:
        """In the craft's axes."""
        # Far beyond any bound, yet safe from overflow.
        force = np.clip(given, -1e100, 1e100)
        if intake.command_frame == self._truth.inertial_frame:
            force = force @ rotation(np.array([0.0, 0.0, intake.spin_angle(now)]))
        if intake.command_frame != self._settings.craft_frame:
            # The sender means the frame that navigation reports in, which may lie askew.
            force = turned(self.plant.sense().attitude, force, back=True)
        return force / self._settings.mass
