"""The simulator node: a ``Plant`` that publishes ``state`` and ``/clock``, and obeys thrust."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock

from cbf_safety_filter.body.entries import absolute
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.recording import Bag, Log
from cbf_safety_filter.ros.running import wall_clock
from cbf_safety_filter.ros.signals import abandoned_on_signal
from cbf_safety_filter.ros.topics import INPUT_QOS, OUTPUT_QOS, stamp
from cbf_safety_filter.settings.parameters import NODE_NAME, Parameters
from cbf_safety_filter.settings.required import assumptions
from cbf_safety_filter.sim.log import CLOSED
from cbf_safety_filter.sim.node_settings import SIMULATOR, SimulatorSettings
from cbf_safety_filter.sim.vectors import rotation, turned
from cbf_safety_filter.supervision.intake import Intake
from cbf_safety_filter.supervision.messages import SECOND, Command, nanoseconds
from cbf_safety_filter.supervision.notices import Notices

_NOMINAL, _SAFE, _STEPS = "cmd_nominal", "cmd_safe", f"{NODE_NAME}/steps"
_TICKS = 10  # of the clock in one period, outside lockstep
_REPEAT = 0.05  # s of wall time before lockstep sends an unanswered state again
_PROGRESS = 1.0  # s of wall time between lines
_WAITING = 10.0


class SimulatorNode(SettingsNode[SimulatorSettings]):
    """The clock starts at zero. The craft is held at its start until the first command comes."""

    def __init__(self, arguments: Arguments, force: bool = False) -> None:
        super().__init__(SIMULATOR, SimulatorSettings, arguments)
        settings = self._settings
        with abandoned_on_signal():
            # The funnel depends on the filter's own settings too, such as the age of a state.
            told = self._filter_parameters(arguments) if settings.site_position else None
            self._plant, self._duration = settings.build(told)
        self._funnel = self._plant.site
        if settings.filtered:
            self._plant.site = None  # until the filter says that it is open
        self.finished = False
        self._now = 0
        self._release: int | None = None  # when the plant's own time began
        self._impact_velocity: Array | None = None
        self._obeyed = _SAFE if settings.filtered else _NOMINAL
        self._notices = Notices(round(10 * settings.period * SECOND))
        # The clock here is the truth, so a command acts when it comes, whatever its stamp.
        truth = dataclasses.replace(settings.parameters(), use_stamps=False)
        self._intakes = {topic: Intake(truth, self._notices) for topic in (_NOMINAL, _SAFE)}
        self._inertial_frame = truth.inertial_frame

        self._log: Log | None = None
        self._bag: Bag | None = None
        if settings.log_file:
            recorded = self._filter_parameters(arguments)
            self._log = Log(
                settings.log_file, self._plant, recorded, settings.filtered, self._funnel, force
            )
        if settings.bag:
            self._bag = Bag(settings.bag, self._filter_parameters(arguments))
            self._listen(DiagnosticArray, "/diagnostics", lambda topic, message: None)

        # Lockstep waits for all that it records, so that no record depends on timing either.
        self._awaited = {self._obeyed}
        if settings.filtered and (settings.log_file or settings.bag or self._funnel):
            self._awaited |= {_NOMINAL, _STEPS}
            self._listen(DiagnosticArray, _STEPS, self._on_steps)
        for topic in self._awaited - {_STEPS}:
            self._listen(WrenchStamped, topic, self._on_command)
        self._clock_out = self.create_publisher(Clock, "/clock", OUTPUT_QOS)
        self._state_out = self.create_publisher(Odometry, "state", OUTPUT_QOS)

        self._tick = max(1, round(settings.period * SECOND / (1 if settings.lockstep else _TICKS)))
        if settings.real_time_factor:
            interval = self._tick / SECOND / settings.real_time_factor
            self.create_timer(min(max(interval, 1e-6), 1e9), self._on_due, clock=wall_clock())
        if settings.lockstep:
            self.create_timer(_REPEAT, self._repeat, clock=wall_clock())
        self._told = time.monotonic()
        self._announce()

    def stop(self) -> None:
        """The process is ending: write what was flown."""
        outcome = "completed" if self.finished else "interrupted"
        outcome = "impact" if self._plant.impacted else outcome
        try:
            if self._bag is not None:
                self._bag.close()
        finally:  # the log may be on a disk that is not full
            if self._log is not None:
                self._log.save(outcome)
        self._state_out.wait_for_all_acked(Duration(seconds=1))
        flown = 0 if self._release is None else self._now - self._release
        self.get_logger().info(f"{outcome} after {flown / SECOND:.2f} s")

    def _filter_parameters(self, arguments: Arguments) -> dict[str, Any]:
        """What this node's own arguments would give the filter, for the log and the bag."""
        name = f"{self.get_namespace().rstrip('/')}/{NODE_NAME}"
        try:
            given = arguments.parameters(name, lambda _: None)
        except FileError:  # the files are the simulator's alone
            given = {}
        if "mass" not in given or not given.keys() & {"max_thrust", "thrusters"}:
            given = self._settings.shared()
        known = {key: given[key] for key in given.keys() & Parameters.__dataclass_fields__}
        values = Parameters.from_mapping(known | assumptions(known)).to_mapping()
        for key in ("shape", "moon_shape", "gravity_file"):
            values[key] = absolute(values[key])
        return values

    def _listen(self, kind: Any, topic: str, handle: Callable[[str, Any], None]) -> None:
        name = self.resolve_topic_name(topic)

        def receive(message: Any) -> None:
            if self._settings.lockstep and topic in self._awaited:
                if topic not in self._missing or nanoseconds(message.header.stamp) != self._now:
                    return
                self._missing.remove(topic)
            if self._bag is not None:
                self._bag.add(name, message, self._now)
            handle(topic, message)
            if self._settings.lockstep:
                self._step_if_ready()

        self.create_subscription(kind, topic, receive, OUTPUT_QOS if topic == _STEPS else INPUT_QOS)

    def _on_steps(self, topic: str, message: DiagnosticArray) -> None:
        facts = {pair.key: pair.value for status in message.status for pair in status.values}
        self._plant.site = None if facts.get("site_state", CLOSED) == CLOSED else self._funnel
        if self._log is not None:
            self._log.add_facts(message)

    def _on_command(self, topic: str, message: WrenchStamped) -> None:
        command = Command.from_message(message)
        thrust, torque = self._per_mass(self._intakes[topic], command)
        if self._log is not None and topic == _NOMINAL:
            self._log.add_nominal(command.stamp, thrust)
        if topic == self._obeyed:
            if self._release is None:
                self._release, moon = self._now, self._plant.moon
                # The moon has gone on while the craft was held.
                self._plant.begin_with(moon and moon.later(self._now / SECOND))
            self._plant.command(thrust, torque)
            if self._log is not None:
                self._log.add_command(command.stamp, thrust)
            for warning in self._notices.take():
                self.get_logger().warning(warning)

    def _per_mass(self, intake: Intake, command: Command) -> list[Array]:
        """Force and torque, in the craft's axes. A command that cannot be believed gives none."""
        intake.receive_command(command, self._now)
        assert intake.demand is not None
        return [self._in_axes(intake, part) for part in (intake.demand.force, intake.demand.torque)]

    def _in_axes(self, intake: Intake, given: tuple[float, float, float]) -> Array:
        # Far beyond any bound, yet safe from overflow.
        force = np.clip(given, -1e100, 1e100)
        if intake.command_frame == self._inertial_frame:
            force = force @ rotation(np.array([0.0, 0.0, intake.spin_angle(self._now)]))
        if intake.command_frame != self._settings.craft_frame:
            # The sender means the frame that navigation reports in, which may lie askew.
            force = turned(self._plant.sense().attitude, force, back=True)
        return force / self._settings.mass

    def _on_due(self) -> None:
        self._due = True
        self._step_if_ready()

    def _step_if_ready(self) -> None:
        if not self._due or self._missing:
            return
        plant = self._plant
        self._now += self._tick
        if self._release is not None:
            touched = bool(plant.contacts)
            path = plant.advance((self._now - self._release) / SECOND - plant.time)
            if not touched and plant.contacts and (first := plant.contacts[0]).touch:
                where = f"{first.miss:.2f} m from the site's centre"
                self.get_logger().info(f"touched at {first.speed:.3g} m/s, {where}")
            if self._log is not None:
                self._log.add_path(path)
            if plant.impacted:  # the last state is that of the impact
                self._now = self._release + math.ceil(path[-1, 0] * SECOND)
                self._impact_velocity = path[-1, 4:]
        self.finished = plant.impacted or plant.time >= self._duration * (1 - 1e-12)
        if self._release is None:
            self._tell(_WAITING, f"waiting for {self._obeyed}")
        else:
            flown = f"flown {plant.time:.0f} of {self._duration:.0f} s"
            self._tell(_PROGRESS, f"{flown}, {plant.clearance:.1f} m from the surface")
        self._announce()

    def _announce(self) -> None:
        """Publish the state of this instant, and start to wait for the answers to it."""
        sensed, settings = self._plant.sense(), self._settings
        assert sensed.attitude is not None
        self._state = state = Odometry(child_frame_id=settings.craft_frame)
        state.header.stamp, state.header.frame_id = stamp(self._now), settings.body_frame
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
        self._missing = set(self._awaited) if settings.lockstep else set()
        self._due = not settings.real_time_factor
        self._announced = time.monotonic()
        for publisher, message in self._publish():
            if self._bag is not None:
                self._bag.add(publisher.topic_name, message, self._now)

    def _publish(self) -> list[tuple[Any, Any]]:
        # The clock first, or the state would seem to come from the future.
        sent = [(self._clock_out, Clock(clock=stamp(self._now))), (self._state_out, self._state)]
        for publisher, message in sent:
            publisher.publish(message)
        return sent

    def _repeat(self) -> None:
        """A node that starts late, or a lost message, must not stall the flight."""
        waited = time.monotonic() - self._announced
        if self._missing and waited > _REPEAT:
            self._publish()
            if waited > _WAITING:
                topics = " and ".join(sorted(self._missing))
                self._tell(_WAITING, f"waiting for {topics}, stamped {self._now / SECOND:g} s")

    def _tell(self, interval: float, text: str) -> None:
        if time.monotonic() - self._told >= interval:
            self._told = time.monotonic()
            self.get_logger().info(text)
