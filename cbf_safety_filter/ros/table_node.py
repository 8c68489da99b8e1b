"""An air-bearing table on the wall clock: the plant and the hostile planner of three craft."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.files import claim, replacing
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.recording import Bag
from cbf_safety_filter.ros.topics import OUTPUT_QOS, stamp
from cbf_safety_filter.safety.model.config import FilterConfig, setting
from cbf_safety_filter.settings.parameters import NODE_NAME, Parameters
from cbf_safety_filter.sim.fleet import FreeCraft
from cbf_safety_filter.sim.table import NAMES, STARTS, TABLE_LOG, heading
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds

_REPORTS = 2  # in a period


@dataclass(frozen=True, kw_only=True)
class TableSettings(Parameters):
    """The filters' own, which a bag carries, and the table's."""

    duration: float = setting("Time to fly, once all three filters answer.", "s", 45.0)
    log_file: str = setting("File for each craft's true path, as NumPy arrays.", "", "")
    bag: str = setting("New folder in which to record the topics.", "", "")


class TableNode(SettingsNode[TableSettings]):
    """Each craft has ``state``, ``cmd_nominal`` and ``cmd_safe`` in a namespace of its name."""

    def __init__(self, arguments: Arguments, force: bool = False) -> None:
        super().__init__("table", TableSettings, arguments)
        p, self.finished, self._force = self._settings, False, force
        if not (config := p.filter_config()).planar:
            raise ConfigError("max_thrust", p.max_thrust, "the table is for planar craft")
        if p.log_file:
            claim(p.log_file, TABLE_LOG, force=force)
        exact, rng = FilterConfig(1, config.max_acceleration, p.period), np.random.default_rng(0)
        self._craft = [FreeCraft(exact, np.array(start), 0.0, rng) for start in STARTS]
        self._thrusts, self._answers = np.zeros((len(NAMES), 3)), [0] * len(NAMES)
        self._origin, self._begun = self._now(), math.inf
        own = {k: v for k, v in p.to_mapping().items() if k in Parameters.__dataclass_fields__}
        self._bag = Bag(p.bag, own) if p.bag else None
        self._halves: dict[tuple[int, int], list[tuple[str, Any]]] = {}
        self._senders = {}
        for index, name in enumerate(NAMES):
            for kind, topic in (
                (Odometry, f"/{name}/state"),
                (WrenchStamped, f"/{name}/cmd_nominal"),
            ):
                self._senders[topic] = self.create_publisher(kind, topic, OUTPUT_QOS)
            obey = functools.partial(self._obey, index)
            self.create_subscription(WrenchStamped, f"/{name}/cmd_safe", obey, OUTPUT_QOS)
            note = functools.partial(self._note, index)
            self.create_subscription(
                DiagnosticArray, f"/{name}/{NODE_NAME}/steps", note, OUTPUT_QOS
            )
        self._certified: list[bool] = []
        self.create_timer(p.period / _REPORTS, self._report)

    def _now(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _advance(self) -> tuple[int, float]:
        time = ((now := self._now()) - self._origin) / SECOND
        for craft, thrust in zip(self._craft, self._thrusts, strict=True):
            craft.fire(thrust, time)
        return now, time

    def _record(self, topic: str, message: Any) -> None:
        if self._bag is not None:
            self._bag.add(topic, message, self._now())

    def _record_tick(self, index: int, topic: str, message: Any) -> None:
        """A command only with its account, so that the bag does not end between the two."""
        key = index, nanoseconds(message.header.stamp)
        self._halves.setdefault(key, []).append((f"/{NAMES[index]}/{topic}", message))
        if len(self._halves[key]) == 2:
            for half in self._halves.pop(key):
                self._record(*half)

    def _obey(self, index: int, message: WrenchStamped) -> None:
        self._advance()
        force = message.wrench.force
        self._thrusts[index] = np.array([force.x, force.y, force.z]) / self._settings.mass
        self._answers[index] += 1
        self._record_tick(index, "cmd_safe", message)

    def _note(self, index: int, message: DiagnosticArray) -> None:
        self._record_tick(index, f"{NODE_NAME}/steps", message)
        if self._begun < math.inf:
            facts = {pair.key: pair.value for pair in message.status[0].values}
            self._certified.append(facts["certified"] == "true")

    def _report(self) -> None:
        p, (now, time) = self._settings, self._advance()
        if min(self._answers) < 5:  # so that the bag holds all that each filter has flown on
            return
        if self._begun == math.inf:
            self._begun = time
            self.get_logger().info(f"flying for {p.duration:g} s")
        states = np.array([craft.state(time) for craft in self._craft])
        for index, name in enumerate(NAMES):
            odometry, wish = Odometry(child_frame_id=p.craft_frame), WrenchStamped()
            odometry.header.stamp = wish.header.stamp = stamp(now)
            odometry.header.frame_id, wish.header.frame_id = p.body_frame, p.craft_frame
            place, speed = odometry.pose.pose.position, odometry.twist.twist.linear
            place.x, place.y, place.z, speed.x, speed.y, speed.z = states[index].tolist()
            if (flown := time - self._begun) > 1.0:  # by when each has heard the others
                force = p.strongest() * heading(index, flown / p.duration, states)
                wish.wrench.force.x, wish.wrench.force.y = force[:2].tolist()
            for topic, message in ((f"/{name}/state", odometry), (f"/{name}/cmd_nominal", wish)):
                self._senders[topic].publish(message)
                self._record(topic, message)
        self.finished = time - self._begun >= p.duration

    def stop(self) -> None:
        if self._bag is not None:
            self._bag.close()
        if path := self._settings.log_file:
            paths = np.array([craft.knots for craft in self._craft])
            paths[..., 0] -= self._begun
            with replacing(path, TABLE_LOG, force=self._force) as draft, draft.open("wb") as file:
                np.savez(file, paths=paths[:, paths[0, :, 0] >= 0], certified=self._certified)
