"""Dead reckoning: a state carried on by the thrust that was sent, and how wrong it may be."""

import math
from typing import NamedTuple

from cbf_safety_filter.body.vectors import Vector
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.dynamics import inertial_velocity, reckoned
from cbf_safety_filter.safety.model.world import World
from cbf_safety_filter.safety.retreat.paths import MODEL_ERROR

_MOST_STEPS = 100


class Reckoning(NamedTuple):
    """A state in the body-fixed frame, with an estimate of its errors."""

    position: Vector
    velocity: Vector
    position_error: float
    velocity_error: float
    time: float = 0.0  # s, on a moon's clock

    def inertial_velocity(self, spin: float) -> Vector:
        return inertial_velocity(spin, self.position, self.velocity)

    def after(
        self, world: World, config: FilterConfig, thrust: Vector, duration: float, error: float = 0
    ) -> "Reckoning":
        """With ``thrust`` held in inertial space, and off by ``error`` beyond the bounds."""
        steps = max(1, min(math.ceil(duration / max(config.period, 1.0)), _MOST_STEPS))
        start, size = (self.position, self.velocity), math.hypot(*thrust)
        position, velocity, pull = reckoned(world.at(self.time), *start, thrust, duration, steps)
        unknown = MODEL_ERROR * math.hypot(*pull) + thrust_share(config) * size + error
        if size or math.hypot(*position) < world.radius + config.standoff:
            unknown += config.disturbance_bound + config.gravity_error
        gained = unknown * duration
        return Reckoning(
            position=position,
            velocity=velocity,
            position_error=self.position_error + (self.velocity_error + gained / 2) * duration,
            velocity_error=self.velocity_error + gained,
            time=self.time + duration,
        )


def thrust_share(config: FilterConfig) -> float:
    """How far real thrust is taken to be from the command, as a share of it."""
    return max(config.thrust_scale_error + config.thrust_pointing_error, MODEL_ERROR)
