"""One closed-loop flight, with no ROS: planner, filter, plant and judge."""

import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.settings.parameters import MOON
from cbf_safety_filter.sim.binary_judge import with_moon_track
from cbf_safety_filter.sim.log import CLOSED, UNFILTERED, FlightLog
from cbf_safety_filter.sim.planners import Planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import turned

_STEP = ["time", "position", "velocity", "attitude", "clearance", "nominal"]
_STEP += ["command", "mode", "certified", "barrier", "step_time", "site_state", "fuel", "reserve"]


def fly(
    plant: Plant,
    planner: Planner,
    safety_filter: SafetyFilter | None,
    duration: float,
    settings: Mapping[str, Any] | None = None,
    until: Callable[[], bool] | None = None,
) -> FlightLog:
    """Fly for ``duration`` seconds, to an impact, or ``until`` it says. The log holds true states.

    ``safety_filter`` is reset first; with None, the planner's commands go straight to the plant.
    The plant follows the filter's site, which the planner may open and close.
    ``settings`` go into the log, over the shape's name and the config.
    """
    if not 0 < duration < math.inf:
        raise ConfigError("duration", duration, "give a finite time above 0, in s")
    config = plant.config if safety_filter is None else safety_filter.config
    if safety_filter is not None:
        safety_filter.reset()
    steps, arcs = [], []
    funnels, site_state = [], CLOSED if plant.site is None else "open"
    for _ in range(max(1, math.ceil(duration / config.period - 1e-9))):
        state = plant.sense()
        nominal = turned(state.attitude, np.array(planner(state), dtype=np.float64), back=True)
        if safety_filter is None:
            answer = plant.thrusters.saturated(nominal), UNFILTERED, False, math.nan, math.nan
        else:
            clock: dict[str, Any] = {} if plant.moon is None else {"time": state.time}
            started = time.perf_counter()
            result = safety_filter.step(
                state.position, state.velocity, nominal, state.attitude, state.age, **clock
            )
            took = time.perf_counter() - started
            answer = result.command, result.mode.value, result.certified, result.barrier, took
            # A stand-in for the filter needs only config, reset and step.
            plant.site = getattr(safety_filter, "funnel", None)
            site_state = getattr(safety_filter, "site_state", CLOSED)
        truth = plant.time, plant.position, plant.velocity, plant.attitude, plant.clearance
        fuel, reserve = (getattr(safety_filter, name, None) for name in ("delta_v", "reserve"))
        if fuel is None or fuel > plant.thrusters.tank:  # the filter does not know of this tank
            fuel, reserve = plant.thrusters.left, math.nan
        steps.append((*truth, nominal, *answer, site_state, fuel, reserve))
        funnels.append(plant.site)
        plant.command(answer[0])
        arcs.append(plant.advance(config.period))
        if plant.impacted or (until is not None and until()):
            break
    columns: dict[str, Any] = dict(zip(_STEP, zip(*steps, strict=True), strict=True))
    log = FlightLog(
        **columns,
        closest=closest_in_each(plant, arcs, config.standoff),
        settings={**_described(plant.shape), **dataclasses.asdict(config), **(settings or {})},
        outcome="impact" if plant.impacted else "completed",
        closest_outside=outside_in_each(plant, arcs, config.standoff, funnels),
        funnel=next(filter(None, reversed(funnels)), None),
        contacts=tuple(plant.contacts),
    )
    return with_moon_track(log, plant.judge)


def _described(shape: Shape) -> dict[str, Any]:
    """Under the names of the node's parameters."""
    if (moon := moon_of(shape)) is None:
        return {"shape": shape.name}
    numbers = {name: getattr(moon, name.removeprefix("moon_")) for name in MOON}
    return {"shape": shape.name, "moon_shape": moon.shape.name, **numbers}


def closest_in_each(plant: Plant, arcs: Sequence[Array], standoff: float) -> Array:
    """The closest approach in each of the paths that ``plant.advance`` has given, in turn."""
    closest = _judged(plant, arcs, standoff, None)
    if plant.impacted:
        closest[-1] = 0.0
    return closest


def outside_in_each(
    plant: Plant, arcs: Sequence[Array], standoff: float, funnels: Sequence[Funnel | None]
) -> Array:
    """The same, outside the funnel that was in force for each path. NaN where none was."""
    closest = np.full(len(arcs), np.nan)
    for funnel, group in itertools.groupby(range(len(arcs)), funnels.__getitem__):
        if funnel is not None:
            steps = list(group)
            closest[steps] = _judged(plant, [arcs[k] for k in steps], standoff, funnel)
    return closest


def _judged(plant: Plant, arcs: Sequence[Array], standoff: float, outside: Funnel | None) -> Array:
    path = np.concatenate([arcs[0][:1], *(arc[1:] for arc in arcs)])
    if len(path) == 1:
        return np.zeros(len(arcs))
    firsts = np.cumsum([0, *(len(arc) - 1 for arc in arcs[:-1])])
    return np.minimum.reduceat(plant.judge.closest_each(path, standoff, outside), firsts)
