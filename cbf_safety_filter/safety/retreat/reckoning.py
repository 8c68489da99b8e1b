"""Dead reckoning: a state carried on by the thrust that was sent, and how wrong it may be."""

import math
from typing import NamedTuple

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, about_z, along
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.retreat.paths import MODEL_ERROR, World, gravity

_MOST_STEPS = 100


class Reckoning(NamedTuple):
    """A state in the body-fixed frame, with an estimate of its errors."""

    position: Vector
    velocity: Vector
    position_error: float
    velocity_error: float
    time: float = 0.0  # s, on a moon's clock

    def inertial_velocity(self, spin: float) -> Vector:
        (x, y, _), (vx, vy, vz) = self.position, self.velocity
        return vx - spin * y, vy + spin * x, vz

    def after(
        self, world: World, config: FilterConfig, thrust: Vector, duration: float, doubt: float = 0
    ) -> "Reckoning":
        """With ``thrust`` held in inertial space, and off by ``doubt`` beyond the bounds."""
        steps = max(1, min(math.ceil(duration / max(config.period, 1.0)), _MOST_STEPS))
        spin, step, size = config.spin_rate, duration / steps, math.hypot(*thrust)
        world = world.at(self.time)
        position, velocity, pull = self.position, self.inertial_velocity(spin), thrust
        for index in range(steps):
            middle = along(position, velocity, step / 2)
            pull = gravity(*world, middle, (index + 0.5) * step)
            velocity = along(velocity, along(thrust, pull, 1.0), step)
            position = along(middle, velocity, step / 2)
        (x, y, z), (vx, vy, vz) = (about_z(v, -spin * duration) for v in (position, velocity))

        unknown = MODEL_ERROR * math.hypot(*pull) + thrust_share(config) * size + doubt
        if size or math.hypot(x, y, z) < world.radius + config.standoff:
            unknown += config.disturbance_bound + config.gravity_error
        gained = unknown * duration
        return Reckoning(
            position=(x, y, z),
            velocity=(vx + spin * y, vy - spin * x, vz),
            position_error=self.position_error + (self.velocity_error + gained / 2) * duration,
            velocity_error=self.velocity_error + gained,
            time=self.time + duration,
        )


def thrust_share(config: FilterConfig) -> float:
    """How far real thrust is taken to be from the command, as a share of it."""
    return max(config.thrust_scale_error + config.thrust_pointing_error, MODEL_ERROR)


def as_vector(array: Array) -> Vector:
    x, y, z = array.tolist()
    return x, y, z
