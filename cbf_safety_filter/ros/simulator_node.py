"""The simulator node: a ``Plant`` for each craft, which publishes its state and obeys thrust."""

import contextlib
import math
import os
import time
from collections import Counter
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.body.entries import absolute
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.files import claim
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.running import wall_clock
from cbf_safety_filter.ros.signals import abandoned_on_signal
from cbf_safety_filter.ros.simulated_craft import NOMINAL, SAFE, STEPS, SimulatedCraft
from cbf_safety_filter.ros.topics import INPUT_QOS, ON_TIMES, OUTPUT_QOS, stamp, time_of, type_name
from cbf_safety_filter.settings.parameters import NODE_NAME, SHAPES, Parameters
from cbf_safety_filter.settings.required import assumptions
from cbf_safety_filter.sim.log import FLIGHT_LOG
from cbf_safety_filter.sim.node_settings import SIMULATOR, SimulatorSettings
from cbf_safety_filter.sim.track import log_of
from cbf_safety_filter.supervision.messages import SECOND, Command
from cbf_safety_filter.supervision.notices import Notices

_TICKS = 10  # of the clock in one period, outside lockstep
_FLEET_TICKS = 2  # with several craft, as every filter then hears every state
_ANSWERS = 5  # of each filter of several, by when they have all found each other
_REPEAT = 0.05  # s of wall time before lockstep sends an unanswered state again
_PROGRESS = 1.0  # s of wall time between lines
_WAITING = 10.0
_KINDS = {STEPS: (DiagnosticArray, OUTPUT_QOS), ON_TIMES: (Float64MultiArray, OUTPUT_QOS)}


class SimulatorNode(SettingsNode[SimulatorSettings]):
    """The clock starts at zero. The craft are held at their starts until each has a command.

    Several filtered craft get no odometry until then, so that a bag holds all that they flew on.
    """

    def __init__(self, arguments: Arguments, force: bool = False) -> None:
        super().__init__(SIMULATOR, SimulatorSettings, arguments)
        settings, self._force, self.finished = self._settings, force, False
        topics = settings.state_topics()
        self._notices = Notices(round(10 * settings.period * SECOND))
        with abandoned_on_signal():
            # A funnel and a start in a room depend on the filter's own settings too.
            needed = settings.site_position or settings.room or settings.log_file or settings.bag
            self._told = self._filter_parameters(arguments, next(iter(topics))) if needed else {}
            plants, self._duration = settings.build(self._told)
        self._fleet = {
            prefix: SimulatedCraft(plant, settings, prefix.strip("/"), self._notices)
            for prefix, plant in zip(topics, plants, strict=True)
        }
        self._now = 0
        self._release: int | None = None  # when the plants' own time began
        self._obeyed = SAFE if settings.filtered else NOMINAL
        self._gathers = settings.filtered and len(topics) > 1
        self._heard: Counter[str] = Counter()  # messages, by topic

        if settings.log_file:
            claim(os.path.expanduser(settings.log_file), FLIGHT_LOG, force=force)
        self._closing, self._bag = contextlib.ExitStack(), None
        if settings.bag:
            bag = BagWriter(os.path.expanduser(settings.bag), self._told)
            self._bag = self._closing.enter_context(bag)
            self.create_subscription(DiagnosticArray, "/diagnostics", self._on_news, INPUT_QOS)

        # Lockstep waits for all that it records, so that no record depends on timing either.
        self._awaited = {self._obeyed}
        if settings.filtered and settings.modulate:
            self._awaited.add(ON_TIMES)
        if settings.filtered and (settings.log_file or settings.bag or settings.site_position):
            self._awaited |= {NOMINAL, STEPS}
        for prefix in topics:
            for topic in sorted(self._awaited):
                self._listen(prefix, topic)
        self._clock_out = self.create_publisher(Clock, "/clock", OUTPUT_QOS)
        self._states_out = [self.create_publisher(Odometry, t, OUTPUT_QOS) for t in topics.values()]

        ticks = 1 if settings.lockstep else _FLEET_TICKS if len(topics) > 1 else _TICKS
        self._tick = max(1, round(settings.period * SECOND / ticks))
        if settings.real_time_factor:
            interval = self._tick / SECOND / settings.real_time_factor
            self.create_timer(min(max(interval, 1e-6), 1e9), self._on_due, clock=wall_clock())
        if settings.lockstep:
            self.create_timer(_REPEAT, self._repeat, clock=wall_clock())
        self._last_line = time.monotonic()
        self._announce()

    def stop(self) -> None:
        """The process is ending: write what was flown."""
        try:
            self._closing.close()
        finally:  # the log may be on a disk that is not full
            if path := os.path.expanduser(self._settings.log_file):
                tracks = [craft.finished_track() for craft in self._fleet.values()]
                log_of(tracks, self._told, interrupted=not self.finished).save(path, self._force)
        for publisher in self._states_out:
            publisher.wait_for_all_acked(Duration(seconds=1))
        outcome = "impact" if self._impacted() else "completed" if self.finished else "interrupted"
        flown = 0 if self._release is None else self._now - self._release
        self.get_logger().info(f"{outcome} after {flown / SECOND:.2f} s")

    def _filter_parameters(self, arguments: Arguments, prefix: str) -> dict[str, Any]:
        """What this node's own arguments would give the filter, for the log and the bag."""
        try:
            given = arguments.parameters(
                self.resolve_topic_name(prefix + NODE_NAME), lambda _: None
            )
        except FileError:  # the files are the simulator's alone
            given = {}
        if "mass" not in given or not given.keys() & {"max_thrust", "thrusters"}:
            given = self._settings.shared()
        known = {key: given[key] for key in given.keys() & Parameters.__dataclass_fields__}
        values = Parameters.from_mapping(known | assumptions(known)).to_mapping()
        return values | {key: absolute(values[key]) for key in (*SHAPES, "gravity_file")}

    def _listen(self, prefix: str, topic: str) -> None:
        craft, name = self._fleet[prefix], self.resolve_topic_name(prefix + topic)

        def receive(message: Any) -> None:
            if (when := time_of(message)) is None:  # a stranger's on-times
                when = self._now
            if self._settings.lockstep:
                if topic not in self._missing or when != self._now:
                    return
                self._missing.remove(topic)
            self._heard[prefix + topic] += 1
            self._record(name, message)
            if topic == STEPS:
                craft.hear_steps(message)
            else:
                obeys = topic in (self._obeyed, ON_TIMES) and self._released()
                if topic == ON_TIMES:
                    craft.hear_on_times(message.data, self._now, obeys)
                else:
                    craft.hear_command(topic, Command.from_message(message), self._now, obeys)
                for warning in self._notices.take() if obeys else ():
                    self.get_logger().warning(warning)
            if self._settings.lockstep:
                self._step_if_ready()

        kind, qos = _KINDS.get(topic, (WrenchStamped, INPUT_QOS))
        self.create_subscription(kind, prefix + topic, receive, qos)

    def _on_news(self, message: DiagnosticArray) -> None:
        self._record("/diagnostics", message)

    def _record(self, topic: str, message: Any) -> None:
        """As it was on the wire, at the simulated time that it came."""
        if self._bag is not None:
            self._bag.write(topic, type_name(type(message)), self._now, serialize_message(message))

    def _unanswered(self) -> list[str]:
        """The topics for which the craft are held."""
        if not self._gathers:
            return [p + self._obeyed for p in self._fleet if not self._heard[p + self._obeyed]]
        answers = [p + topic for p in self._fleet for topic in sorted(self._awaited - {NOMINAL})]
        planners = [self.resolve_topic_name(prefix + NOMINAL) for prefix in self._fleet]
        unheard = [topic for topic in answers if self._heard[topic] < _ANSWERS]
        return unheard + [topic for topic in planners if not self.count_publishers(topic)]

    def _released(self) -> bool:
        if self._release is None and not self._unanswered():
            self._release = self._now
            for plant in (craft.plant for craft in self._fleet.values()):
                # The moon has gone on while the craft was held.
                plant.begin_with(plant.moon and plant.moon.later(self._now / SECOND))
        return self._release is not None

    def _impacted(self) -> bool:
        return any(craft.plant.impacted for craft in self._fleet.values())

    def _on_due(self) -> None:
        self._due = True
        self._step_if_ready()

    def _step_if_ready(self) -> None:
        if not self._due or self._missing:
            return
        self._now += self._tick
        if self._release is None:
            self._tell(_WAITING, f"waiting for {' and '.join(self._unanswered())}")
        else:
            self._fly(self._release)
        self._announce()

    def _fly(self, release: int) -> None:
        flown = (self._now - release) / SECOND
        plants = [craft.plant for craft in self._fleet.values()]
        for plant in plants:
            plant.observe([other for other in plants if other is not plant])
        for craft in self._fleet.values():
            touched, end = bool(craft.plant.contacts), craft.fly_to(flown)
            if craft.plant.impacted:  # the last state is that of the impact
                self._now = release + math.ceil(end * SECOND)
            elif not touched and craft.plant.contacts:
                first = craft.plant.contacts[0]
                where = f"{first.miss:.2f} m from the site's centre"
                self.get_logger().info(f"touched at {first.speed:.3g} m/s, {where}")
        self.finished = self._impacted() or flown >= self._duration * (1 - 1e-12)
        lowest = min(plant.clearance for plant in plants)
        progress = f"flown {plants[0].time:.0f} of {self._duration:.0f} s"
        self._tell(_PROGRESS, f"{progress}, {lowest:.1f} m from the surface")

    def _announce(self) -> None:
        """Publish the states of this instant, and start to wait for the answers to them."""
        # The clock first, or a state would seem to come from the future.
        self._sending: list[tuple[Any, Any]] = [(self._clock_out, Clock(clock=stamp(self._now)))]
        if self._release is not None or not self._gathers:
            states = (craft.odometry(self._now) for craft in self._fleet.values())
            self._sending += zip(self._states_out, states, strict=True)
        self._missing = set(self._awaited) if self._settings.lockstep else set()
        self._due = not self._settings.real_time_factor
        self._announced = time.monotonic()
        self._publish()
        for publisher, message in self._sending:
            self._record(publisher.topic_name, message)

    def _publish(self) -> None:
        for publisher, message in self._sending:
            publisher.publish(message)

    def _repeat(self) -> None:
        """A node that starts late, or a lost message, must not stall the flight."""
        waited = time.monotonic() - self._announced
        if self._missing and waited > _REPEAT:
            self._publish()
            if waited > _WAITING:
                topics = " and ".join(sorted(self._missing))
                self._tell(_WAITING, f"waiting for {topics}, stamped {self._now / SECOND:g} s")

    def _tell(self, interval: float, text: str) -> None:
        if time.monotonic() - self._last_line >= interval:
            self._last_line = time.monotonic()
            self.get_logger().info(text)
