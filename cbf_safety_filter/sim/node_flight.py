"""A craft that is flown through the node's own logic, with no ROS."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cbf_safety_filter.safety.retreat.flying import Phase
from cbf_safety_filter.sim.faults import Navigation
from cbf_safety_filter.sim.flight import Craft, run
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import Planner
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.track import Track, log_of
from cbf_safety_filter.sim.vectors import norm
from cbf_safety_filter.supervision.messages import Command
from cbf_safety_filter.supervision.output import LOST, Output
from cbf_safety_filter.supervision.supervisor import Supervisor

_LONGEST_RETREAT = 2 * 86_400.0  # s
_LONGEST_ROW = 600.0  # s of the log, while the thrusters are off for good
OTHER = "/other/state"  # the topic of a second craft
Watch = Callable[[float, Output], object]


class NodeCraft(Craft):
    """Its filter is a ``Supervisor``, which gets odometry and commands as messages.

    The odometry of a second craft is ``heard`` through a navigation of its own.

    Attributes:
        silent: whether the odometry and the planner have stopped.
        has_left: whether the node has stopped thrusting for good, as of its last tick.
    """

    def __init__(
        self,
        plant: Plant,
        planner: Planner,
        supervisor: Supervisor,
        navigation: Navigation,
        heard: Navigation | None = None,
        watch: Watch | None = None,
    ) -> None:
        super().__init__(plant, planner)
        self._heard = heard
        self._supervisor, self._navigation, self._watch = supervisor, navigation, watch
        self._parameters, self.period = supervisor.parameters, supervisor.parameters.period
        self._seen: State | None = None
        self._nominal = np.zeros(3)
        self.silent = self.has_left = False

    def step(self, others: tuple[State, ...]) -> None:
        plant, fault, mass = self.plant, self._navigation.fault, self._parameters.mass
        time, now = plant.time, self._navigation.node_clock(plant.time)
        if not self.silent:
            self._send_inputs(now, others)
        output = self._supervisor.tick(now)
        if self._watch is not None:
            self._watch(time, output)
        command = np.array(output.force) / mass
        self.track.add_step(
            nominal=self._nominal,
            command=command,
            mode=output.mode,
            certified=output.certified,
            barrier=math.nan if output.result is None else output.result.barrier,
            fuel=output.fuel,
            reserve=output.reserve,
        )
        gain = fault.gain if time >= fault.gain_at else 1.0
        on_times = gain * np.array(output.on_times) if output.on_times else None
        plant.command(gain * command, np.array(output.torque) / mass, on_times)
        self.track.advance(self.period)
        if time < fault.slew_end:
            plant.turn(fault.turn_rate(time) * self.period)
        self.has_left = output.mode == LOST or output.retreat == Phase.COASTING

    def _send_inputs(self, now: int, others: tuple[State, ...]) -> None:
        p, navigation, report = self._parameters, self._navigation, self.plant.sense()
        if others and self._heard is not None:
            other, fault = others[0], navigation.fault
            if fault.swapped and fault.at <= report.time < fault.end:
                report, other = other, report
            if (state := self._heard.odometry(other)) is not None:
                self._supervisor.others.receive(OTHER, state, now)
        if (state := navigation.odometry(report)) is not None:
            self._supervisor.receive_state(state, now)
            frozen = navigation.fault.frozen and report.time >= navigation.fault.at
            if self._seen is None or not frozen:
                self._seen = (navigation.navigator and navigation.navigator.latest) or report
        if self._seen is not None:  # the planner has the same odometry, and the node's clock
            self._nominal = self.nominal(dataclasses.replace(self._seen, time=report.time))
        x, y, z = (p.mass * self._nominal).tolist()
        self._supervisor.receive_command(Command(now, p.craft_frame, (x, y, z)), now)


def fly_node(
    plant: Plant,
    planner: Planner,
    supervisor: Supervisor,
    navigation: Navigation,
    duration: float,
    follow: float = 0.0,
    settings: Mapping[str, Any] | None = None,
    watch: Watch | None = None,
    other: tuple[Craft, Navigation] | None = None,
    until: Callable[[], bool] = lambda: False,
) -> FlightLog:
    """Fly for ``duration`` seconds, to an impact, or ``until`` it says. The log holds true states.

    With ``follow``, the odometry stops then, if a fault has not ended the flight before. The node
    runs until it has stopped thrusting for good, and the craft coasts on for ``follow`` seconds.
    ``watch`` is shown the time and the output of each tick. The ``other`` craft comes with the
    navigation through which this one hears it, and does not go with ``follow``.
    """
    flown = {**supervisor.parameters.to_mapping(), **(settings or {})}
    craft = NodeCraft(plant, planner, supervisor, navigation, other and other[1], watch)
    fleet = [craft, other[0]] if other else [craft]

    def is_over() -> bool:
        return bool(follow) and craft.has_left and (craft.silent or navigation.fault.lasts)

    run(fleet, duration, lambda: is_over() or until())
    if follow and not (plant.impacted or is_over()):
        craft.silent = True
        run([craft], _LONGEST_RETREAT, is_over)
    _follow(craft.track, follow)
    return log_of([each.track for each in fleet], flown)


def _follow(track: Track, duration: float) -> None:
    """Beyond the bounding sphere no force is unmodelled: no burn outruns one that acts for ever."""
    plant = track.plant
    end, config = plant.time + duration, plant.config
    calm = dataclasses.replace(config, disturbance_bound=0.0, gravity_error=0.0)
    radius = plant.shape.radius if plant.moon is None else plant.moon.reach
    while not plant.impacted and plant.time < end - 1e-6:
        outside = norm(plant.position) - radius - config.standoff
        plant.config = calm if outside > 0 else config
        crossing = (abs(outside) + config.standoff) / (norm(plant.velocity) + 1e-300)
        longest = min(_LONGEST_ROW, crossing if calm != config else math.inf)
        track.coast(min(end - plant.time, longest), certified=False)
