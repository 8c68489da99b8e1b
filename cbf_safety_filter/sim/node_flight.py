"""One closed-loop flight through the node's own logic, with no ROS."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.retreat.flying import Phase
from cbf_safety_filter.sim.binary_judge import with_moon_track
from cbf_safety_filter.sim.faults import Navigation
from cbf_safety_filter.sim.flight import closest_in_each
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.planners import Planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import norm, turned
from cbf_safety_filter.supervision.messages import Command
from cbf_safety_filter.supervision.output import LOST, Output
from cbf_safety_filter.supervision.supervisor import Supervisor

_COLUMNS = ["time", "position", "velocity", "attitude", "clearance", "nominal", "command"]
_COLUMNS += ["mode", "certified", "barrier", "fuel", "reserve"]
_LONGEST_RETREAT = 2 * 86_400.0  # s
_LONGEST_ROW = 600.0  # s of the log, while the thrusters are off for good


def fly_node(
    plant: Plant,
    planner: Planner,
    supervisor: Supervisor,
    navigation: Navigation,
    duration: float,
    follow: float = 0.0,
    settings: Mapping[str, Any] | None = None,
    watch: Callable[[float, Output], object] | None = None,
) -> FlightLog:
    """Fly for ``duration`` seconds, or until impact. The log holds the true states.

    With ``follow``, the odometry stops then, if a fault has not ended the flight before. The node
    runs until it has stopped thrusting for good, and the craft coasts on for ``follow`` seconds.
    ``watch`` is shown the time and the output of each tick.
    """
    p, fault = supervisor.parameters, navigation.fault
    rows, arcs, seen, nominal = [], [], None, np.zeros(3)
    ticks = max(1, math.ceil(duration / p.period - 1e-9))
    for tick in range(ticks + math.ceil(_LONGEST_RETREAT / p.period) * (follow > 0)):
        time, now = plant.time, navigation.node_clock(plant.time)
        if tick < ticks:
            report = plant.sense()
            if (state := navigation.odometry(report)) is not None:
                supervisor.receive_state(state, now)
                if seen is None or not (fault.frozen and time >= fault.at):
                    seen = (navigation.navigator and navigation.navigator.latest) or report
            if seen is not None:  # the planner has the same odometry, and the node's clock
                wanted = planner(dataclasses.replace(seen, time=time))
                nominal = turned(seen.attitude, np.array(wanted, dtype=np.float64), back=True)
            x, y, z = (p.mass * nominal).tolist()
            supervisor.receive_command(Command(now, p.craft_frame, (x, y, z)), now)
        output = supervisor.tick(now)
        if watch is not None:
            watch(time, output)
        command = np.array(output.force) / p.mass
        barrier = math.nan if output.result is None else output.result.barrier
        told = output.mode, output.certified, barrier, output.fuel, output.reserve
        rows.append((*_truth(plant), nominal, command, *told))
        gain = fault.gain if time >= fault.gain_at else 1.0
        plant.command(gain * command, np.array(output.torque) / p.mass)
        arcs.append(plant.advance(p.period))
        if time < fault.slew_end:
            plant.turn(fault.turn_rate(time) * p.period)
        done = output.mode == LOST or output.retreat == Phase.COASTING
        if plant.impacted or (follow and done and (tick >= ticks or fault.lasts)):
            break

    end, config = plant.time + follow, plant.config
    while not plant.impacted and plant.time < end - 1e-6:
        told = output.mode, False, math.nan, output.fuel, output.reserve
        rows.append((*_truth(plant), np.zeros(3), np.zeros(3), *told))
        arcs.append(_coast(plant, config, end - plant.time))
    columns: dict[str, Any] = dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True))
    log = FlightLog(
        **columns,
        step_time=np.full(len(rows), math.nan),
        closest=closest_in_each(plant, arcs, p.standoff),
        settings={**p.to_mapping(), **(settings or {})},
        outcome="impact" if plant.impacted else "completed",
    )
    return with_moon_track(log, plant.judge)


def _truth(plant: Plant) -> tuple[float, Array, Array, Array, float]:
    return plant.time, plant.position, plant.velocity, plant.attitude, plant.clearance


def _coast(plant: Plant, config: Any, longest: float) -> Array:
    """Beyond the bounding sphere no force is unmodelled: no burn outruns one that acts for ever."""
    radius = plant.shape.radius if plant.moon is None else plant.moon.reach
    outside = norm(plant.position) - radius - config.standoff
    calm = dataclasses.replace(config, disturbance_bound=0.0, gravity_error=0.0)
    plant.config = calm if outside > 0 else config
    crossing = (abs(outside) + config.standoff) / (norm(plant.velocity) + 1e-300)
    return plant.advance(min(longest, _LONGEST_ROW, crossing if calm != config else math.inf))
