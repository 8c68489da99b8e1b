"""The last step's estimate in the body-fixed frame, whichever frame it was made in."""

from typing import NamedTuple

from cbf_safety_filter.body.vectors import Vector, about_z
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.estimate import Quaternion, turned_attitude
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.motion import inertial_velocity
from cbf_safety_filter.safety.retreat.reckoning import as_vector


class LastState(NamedTuple):
    position: Vector
    velocity: Vector
    attitude: Quaternion
    time: float  # s, on the moon's clock


def last_state(model: Model, data: Data) -> LastState:
    now = data.now
    position, velocity = as_vector(now.position), as_vector(now.velocity)
    x, y, z, w = now.attitude.tolist()
    attitude = x, y, z, w
    if data.in_orbit:
        velocity = inertial_velocity(
            -float(model.holding(data).constants[0].sweep), position, velocity
        )
        position, velocity = (about_z(each, -now.angle) for each in (position, velocity))
        attitude = turned_attitude(attitude, -now.state_angle)
    time = model.time_of(data, int(now.clock) - 1 - data.idle_periods)
    return LastState(position, velocity, attitude, time)
