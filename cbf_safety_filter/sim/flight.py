"""One closed-loop flight, with no ROS: planner, filter, plant and judge."""

import dataclasses
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.sim.log import FlightLog, Recorder
from cbf_safety_filter.sim.planners import Planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import turned


def fly(
    plant: Plant,
    planner: Planner,
    safety_filter: SafetyFilter | None,
    duration: float,
    settings: Mapping[str, Any] | None = None,
) -> FlightLog:
    """Fly for ``duration`` seconds, or until impact. The log holds the true states.

    ``safety_filter`` is reset first; with None, the planner's commands go straight to the plant.
    ``settings`` go into the log, over the shape's name and the config.
    """
    if not 0 < duration < math.inf:
        raise ConfigError("duration", duration, "give a finite time above 0, in s")
    config = plant.config if safety_filter is None else safety_filter.config
    recorder = Recorder(
        {"shape": plant.shape.name, **dataclasses.asdict(config), **(settings or {})}
    )
    if safety_filter is not None:
        safety_filter.reset()
    arcs, box = [], plant.config.box
    for _ in range(max(1, math.ceil(duration / config.period - 1e-9))):
        state = plant.sense()
        nominal = turned(state.attitude, np.asarray(planner(state), dtype=np.float64), back=True)
        if safety_filter is None:
            step: dict[str, Any] = {"command": np.clip(nominal, -box, box)}
        else:
            started = time.perf_counter()
            result = safety_filter.step(
                state.position, state.velocity, nominal, state.attitude, state.age
            )
            step = {
                "step_time": time.perf_counter() - started,
                "command": result.command,
                "mode": result.mode,
                "certified": result.certified,
                "barrier": result.barrier,
            }
        recorder.add(
            time=plant.time,
            position=plant.position,
            velocity=plant.velocity,
            attitude=plant.attitude if state.age and state.attitude is not None else state.attitude,
            clearance=plant.clearance,
            nominal=nominal,
            **step,
        )
        plant.command(step["command"])
        arcs.append(plant.advance(config.period))
        if plant.impacted:
            break
    closest = np.zeros(len(arcs))
    path = np.concatenate([arcs[0][:1], *(arc[1:] for arc in arcs)])
    if len(path) > 1:
        firsts = np.cumsum([0, *(len(arc) - 1 for arc in arcs[:-1])])
        closest = np.minimum.reduceat(plant.judge.closest_each(path, config.standoff), firsts)
    if plant.impacted:
        closest[-1] = 0.0
    log = recorder.finish("impact" if plant.impacted else "completed")
    return dataclasses.replace(log, closest=closest)
