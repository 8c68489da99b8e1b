"""The flight loop, for any number of craft and with no ROS: planner, filter and plant."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import Enclosure
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Fuel, Phase
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.settings.parameters import MOON
from cbf_safety_filter.sim.log import CLOSED, FlightLog
from cbf_safety_filter.sim.planners import Planner
from cbf_safety_filter.sim.plant import Plant, State
from cbf_safety_filter.sim.torques import Torque
from cbf_safety_filter.sim.track import Track, log_of
from cbf_safety_filter.sim.vectors import turned


class Craft:
    """A plant, and the planner and the filter that fly it. The filter is reset.

    Args:
        safety_filter: with None, the planner's commands go straight to the plant. The plant follows
            the filter's site, which the planner may open and close.
        phase: by how many seconds its steps come after the start, less than a period.
        name: for the log.
        torque: what attitude control asks of a layout, within its reserve. Without it, the filter's
            tank pays for the whole reserve.

    Attributes:
        early: by how many seconds each step runs before it is due, so that jitter can go both ways.
    """

    def __init__(
        self,
        plant: Plant,
        planner: Planner,
        safety_filter: SafetyFilter | None = None,
        phase: float = 0.0,
        name: str = "",
        torque: Torque | None = None,
    ) -> None:
        self.plant, self.planner, self.safety_filter = plant, planner, safety_filter
        self.config = plant.config if safety_filter is None else safety_filter.config
        self.period, self.phase, self.track = self.config.period, phase, Track(plant, name)
        self.torque, self.early = torque, plant.earliest
        if not 0 <= phase < self.period:
            raise ConfigError("phase", phase, f"give from 0 to less than {self.period:g} s")
        if safety_filter is not None:
            safety_filter.reset()

    def step(self, others: tuple[State, ...]) -> None:
        """Choose a command, knowing these reports of the other craft, and fly it for a period."""
        plant = self.plant
        state = plant.sense(plant.config.max_state_age - self.early)
        if others:
            state = dataclasses.replace(state, others=others)
        nominal = self.nominal(state)
        torque = None if self.torque is None else self.torque(state)
        if self.safety_filter is None:
            answer = {"command": plant.thrusters.saturated(nominal)}
        else:
            answer = self._filtered(self.safety_filter, state, nominal, torque)
        if torque is not None:
            answer["torque"] = torque
        on_times = answer.pop("on_times", None)
        self.track.add_step(nominal=nominal, **answer)
        plant.command(answer["command"], self._per_mass(torque), on_times, self.early)
        self.track.advance(self.period)

    def nominal(self, state: State) -> Array:
        """What the planner wants, in the craft's axes."""
        return turned(state.attitude, np.array(self.planner(state), dtype=np.float64), back=True)

    def _per_mass(self, torque: Array | None) -> Array | None:
        """As the plant takes it. No thruster may fire once the craft has left for good."""
        layout = self.plant.config.max_acceleration
        if torque is None or not isinstance(layout, Accelerations):
            return None
        if self.safety_filter is not None and Fuel(self.safety_filter).phase is Phase.COASTING:
            return np.zeros(3)
        return torque / layout.mass

    def _age(self, report: State) -> float:
        """As the filter counts it, from when the step is due."""
        if not self.early:
            return report.age
        return min(report.age + self.early, self.plant.config.max_state_age)

    def _filtered(
        self, safety: SafetyFilter, state: State, nominal: Array, torque: Array | None
    ) -> dict[str, Any]:
        """The filter's columns of the log. Any object that has config, reset and step can serve."""
        more: dict[str, Any] = {} if self.plant.moon is None else {"time": state.time + self.early}
        if state.others:
            more["others"] = [
                (each.position, each.velocity, self._age(each)) for each in state.others
            ]
        if torque is not None:
            more["torque"] = torque
        started = time.perf_counter()
        result = safety.step(
            state.position, state.velocity, nominal, state.attitude, self._age(state), **more
        )
        answer = {
            "step_time": time.perf_counter() - started,
            "command": result.command,
            "on_times": getattr(result, "on_times", None),
            "mode": result.mode.value,
            "certified": result.certified,
            "barrier": result.barrier,
            "site_state": getattr(safety, "site_state", CLOSED),
        }
        if safety.config.passive_time:
            answer["drift_time"] = result.drift_time
        self.plant.site = getattr(safety, "funnel", None)
        fuel = getattr(safety, "delta_v", None)
        if fuel is not None and fuel <= self.plant.thrusters.tank:  # else it knows of no such tank
            answer |= {"fuel": fuel, "reserve": safety.reserve}
        return answer


def fly(
    plant: Plant,
    planner: Planner,
    safety_filter: SafetyFilter | None,
    duration: float,
    settings: Mapping[str, Any] | None = None,
    until: Callable[[], bool] | None = None,
    torque: Torque | None = None,
) -> FlightLog:
    """As ``fly_together``, for one ``Craft``."""
    craft = Craft(plant, planner, safety_filter, torque=torque)
    return fly_together([craft], duration, settings, until)


def fly_together(
    fleet: Sequence[Craft],
    duration: float,
    settings: Mapping[str, Any] | None = None,
    until: Callable[[], bool] | None = None,
) -> FlightLog:
    """Fly for ``duration`` seconds, to an impact, or ``until`` it says. The log holds true states.

    ``settings`` go into the log, over the shape's name and the first craft's config.
    """
    run(fleet, duration, until)
    own = {**_described(fleet[0].plant.shape), **dataclasses.asdict(fleet[0].config)}
    return log_of([craft.track for craft in fleet], {**own, **(settings or {})})


def run(fleet: Sequence[Craft], duration: float, until: Callable[[], bool] | None = None) -> None:
    """Step each craft once a period, in the order of their phases.

    A plant flies its whole period at once. So when a craft steps, every other has been flown to
    that time or beyond, and can say where it was.
    """
    if not 0 < duration < math.inf:
        raise ConfigError("duration", duration, "give a finite time above 0, in s")
    if len(periods := {craft.period for craft in fleet}) != 1:
        raise ConfigError("fleet", sorted(periods), "give one craft or more, all of one period")
    in_turn = sorted(fleet, key=lambda craft: craft.phase)
    for craft in in_turn:
        if craft.phase and not craft.track.rows:
            craft.track.advance(craft.phase)
    for _ in range(max(1, math.ceil(duration / fleet[0].period - 1e-9))):
        for craft in in_turn:
            others = [each.plant for each in fleet if each is not craft]
            craft.step(craft.plant.observe(others, craft.early))
        if any(craft.plant.impacted for craft in fleet) or (until is not None and until()):
            break


def _described(shape: Shape) -> dict[str, Any]:
    """Under the names of the node's parameters."""
    if isinstance(shape, Enclosure):
        return {"shape": shape.body.name if shape.body else "", "room": shape.room.name}
    if (moon := moon_of(shape)) is None:
        return {"shape": shape.name}
    numbers = {name: getattr(moon, name.removeprefix("moon_")) for name in MOON}
    return {"shape": shape.name, "moon_shape": moon.shape.name, **numbers}
