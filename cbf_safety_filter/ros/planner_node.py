"""The planner node: answers each ``state`` with a ``cmd_nominal`` of the same stamp."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import SetBool

from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.signals import abandoned_on_signal
from cbf_safety_filter.ros.topics import INPUT_QOS, OUTPUT_QOS, stamp
from cbf_safety_filter.safety.model.config import limits_of
from cbf_safety_filter.settings.parameters import NODE_NAME
from cbf_safety_filter.sim import plant
from cbf_safety_filter.sim.node_settings import PLANNER, PlannerSettings
from cbf_safety_filter.sim.vectors import turned
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import SECOND, State
from cbf_safety_filter.supervision.notices import Notices

_PATIENCE = 2.0  # s of wall time before it asks again for the site


class PlannerNode(SettingsNode[PlannerSettings]):
    """It has no clock of its own, so it serves in lockstep and in real time alike."""

    def __init__(self, arguments: Arguments) -> None:
        super().__init__(PLANNER, PlannerSettings, arguments)
        settings = self._settings
        with abandoned_on_signal():
            self._shape, self._config = settings.load()
            self._planner = settings.build(self._shape, self._config)
        self._notices = Notices(round(10 * settings.period * SECOND))
        self._intake = Intake(settings.parameters(), self._notices)
        self._answered: int | None = None
        self._command = WrenchStamped()
        self._command.header.frame_id = settings.craft_frame
        self._publisher = self.create_publisher(WrenchStamped, "cmd_nominal", OUTPUT_QOS)
        self._opener = None
        if settings.site_position and settings.open_site:
            self._opener = _Opener(self)
        self.create_subscription(Odometry, "state", self._on_state, INPUT_QOS)
        self.get_logger().info(f"flying {settings.mode} at {self._shape.name}")

    def _on_state(self, message: Odometry) -> None:
        state = State.from_message(message)
        self._intake.receive_state(state, state.stamp)
        for warning in self._notices.take():
            self.get_logger().warning(warning)
        fix = self._intake.fix
        if fix is None or fix.stamp != state.stamp:
            return
        if self._opener is not None and not self._opener.opened():
            return
        # A planner has memory, so a repeated state must not reach it.
        if fix.stamp != self._answered:
            self._plan(fix)
        self._publisher.publish(self._command)

    def _plan(self, fix: Fix) -> None:
        settings = self._settings
        if self._answered is not None and fix.stamp < self._answered:
            self._planner = settings.build(self._shape, self._config)  # a new flight
        self._answered = fix.stamp
        position, velocity, attitude = map(np.array, (fix.position, fix.velocity, fix.attitude))
        wanted = self._planner(plant.State(fix.stamp / SECOND, position, velocity, attitude))
        thrust = settings.mass * turned(attitude, wanted, back=True)
        # Full thrust must not come out a rounding error above the bound, and count as clipped.
        bounded = np.clip(thrust, *limits_of(settings.max_thrust or np.inf))
        thrust = np.where(np.abs(thrust - bounded) < 1e-12 * np.abs(bounded), bounded, thrust)
        force = self._command.wrench.force
        force.x, force.y, force.z = thrust.tolist()
        self._command.header.stamp = stamp(fix.stamp)


class _Opener:
    """Asks the filter to open its site, until it has."""

    def __init__(self, node: PlannerNode) -> None:
        self._client: Any = node.create_client(SetBool, f"{NODE_NAME}/open_site")
        self._logger, self._asked = node.get_logger(), -_PATIENCE
        self._answer: Any = None

    def opened(self) -> bool:
        client, answer = self._client, self._answer and self._answer.result()
        if answer and answer.success:
            return True
        if not client.service_is_ready():
            text = f"waiting for {client.srv_name}; with no filter, set open_site to false"
            self._logger.info(text, throttle_duration_sec=10.0)
        elif time.monotonic() - self._asked >= _PATIENCE:
            if answer:
                self._logger.warning(f"the filter did not open the site: {answer.message}")
            self._asked = time.monotonic()
            self._answer = client.call_async(SetBool.Request(data=True))
        return False
