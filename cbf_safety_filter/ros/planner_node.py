"""The planner node: answers each ``state`` with a ``cmd_nominal`` of the same stamp."""

import time
from functools import partial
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
from cbf_safety_filter.supervision.messages import SECOND, State, nanoseconds
from cbf_safety_filter.supervision.notices import Notices

_PATIENCE = 2.0  # s of wall time before it asks again for the site


class PlannerNode(SettingsNode[PlannerSettings]):
    """It has no clock of its own, so it serves in lockstep and in real time alike.

    It has one planner for each craft.
    """

    def __init__(self, arguments: Arguments) -> None:
        super().__init__(PLANNER, PlannerSettings, arguments)
        settings, topics = self._settings, self._settings.state_topics()
        with abandoned_on_signal():
            self._scene = settings.load()
            self._planners = [settings.build(*self._scene, k) for k in range(len(topics))]
        self._notices = Notices(round(10 * settings.period * SECOND))
        self._intakes = [Intake(settings.parameters(), self._notices) for _ in topics]
        self._answers: list[WrenchStamped | None] = [None] * len(topics)
        self._commands_out = [
            self.create_publisher(WrenchStamped, prefix + "cmd_nominal", OUTPUT_QOS)
            for prefix in topics
        ]
        self._opener = _Opener(self) if settings.site_position and settings.open_site else None
        for craft, topic in enumerate(topics.values()):
            self.create_subscription(Odometry, topic, partial(self._on_state, craft), INPUT_QOS)
        self.get_logger().info(f"flying {settings.mode} at {self._scene[0].name}")

    def _on_state(self, craft: int, message: Odometry) -> None:
        state, intake = State.from_message(message), self._intakes[craft]
        intake.receive_state(state, state.stamp)
        for warning in self._notices.take():
            self.get_logger().warning(warning)
        if (fix := intake.fix) is None or fix.stamp != state.stamp:
            return
        if self._opener is not None and not self._opener.opened():
            return
        answer = self._answers[craft]
        answered = None if answer is None else nanoseconds(answer.header.stamp)
        if answered is not None and fix.stamp < answered:  # a new flight
            self._planners[craft] = self._settings.build(*self._scene, craft)
        if fix.stamp != answered:  # a planner has memory, so a repeated state must not reach it
            self._answers[craft] = self._plan(craft, fix)
        self._commands_out[craft].publish(self._answers[craft])

    def _plan(self, craft: int, fix: Fix) -> WrenchStamped:
        settings = self._settings
        fixes = (intake.fix for other, intake in enumerate(self._intakes) if other != craft)
        state = _for_planner(fix, tuple(_for_planner(each) for each in fixes if each))
        thrust = settings.mass * turned(state.attitude, self._planners[craft](state), back=True)
        # Full thrust must not come out a rounding error above the bound, and count as clipped.
        bounded = np.clip(thrust, *limits_of(settings.max_thrust or np.inf))
        thrust = np.where(np.abs(thrust - bounded) < 1e-12 * np.abs(bounded), bounded, thrust)
        command = WrenchStamped()
        command.header.stamp, command.header.frame_id = stamp(fix.stamp), settings.craft_frame
        force = command.wrench.force
        force.x, force.y, force.z = thrust.tolist()
        return command


def _for_planner(fix: Fix, others: tuple[plant.State, ...] = ()) -> plant.State:
    position, velocity, attitude = map(np.array, (fix.position, fix.velocity, fix.attitude))
    return plant.State(fix.stamp / SECOND, position, velocity, attitude, others=others)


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
