"""One record that holds a filter's constants and its working state.

Handing Numba one array costs far less than handing it forty numbers. Kernels take the record as
``m``; Python holds it as an array of one.
"""

from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.safety.budget import Bounds
from cbf_safety_filter.safety.config import FilterConfig

MAX_ROWS = 24
_COVER_SIZE = 192

_NUMBERS = """
    standoff path_standoff row_standoff period horizon decay gm spin thrust authority speed_limit
    reach disturbance position_gain velocity_gain closing_rate tube_radius tube_slide position_noise
    velocity_noise sphere_radius sphere_disturbance sphere_position_noise sphere_velocity_noise
    braking clearance barrier aimed_standoff known_radius sphere_change
"""
_VECTORS = """
    box position velocity drift away nominal command stop known_point
    reference_position reference_velocity plane sphere_command
"""
_COUNTS = "max_work work nearest worst covered row_count limiting_count held sent"
_FLAGS = "closed near inside known_inside rough"

MEMORY = np.dtype(
    [(name, np.float64) for name in _NUMBERS.split()]
    + [(name, np.int64) for name in _COUNTS.split()]
    + [(name, np.bool_) for name in _FLAGS.split()]
    + [(name, np.float64, 3) for name in _VECTORS.split()]  # type: ignore[misc]
    + [
        ("rotation", np.float64, (3, 3)),  # craft axes to the body-fixed frame
        ("rows", np.float64, (MAX_ROWS, 4)),  # normal · command ≥ demand, in the craft's axes
        ("cover", np.float64, (_COVER_SIZE, 2)),  # of the position; see body.queries
        ("row_slots", np.int64, MAX_ROWS),
        ("limiting", np.int64, 3),  # slots of the rows that held the last command
    ],  # type: ignore[operator]
    align=True,
)


def set_constants(memory: Any, shape: Shape, config: FilterConfig, bounds: Bounds) -> None:
    budget, tube = bounds.budget, bounds.tube
    constants = {
        "standoff": config.standoff,
        # The second term is for rounding, in the searches and in checking a held certificate.
        "path_standoff": config.standoff + tube.radius + 1e-9 * (shape.radius + config.standoff),
        "row_standoff": config.standoff + budget.margin,
        "period": config.period,
        "horizon": bounds.horizon,
        "decay": config.barrier_decay,
        "gm": config.gm,
        "spin": config.spin_rate,
        "box": config.box,
        "max_work": config.max_work,
        "closed": shape.closed,
        "thrust": budget.thrust,
        "authority": budget.braking,
        "speed_limit": budget.speed_limit,
        "reach": budget.reach,
        "disturbance": tube.disturbance,
        "position_gain": tube.position_gain,
        "velocity_gain": tube.velocity_gain,
        "closing_rate": tube.closing_rate,
        "tube_radius": tube.radius,
        "tube_slide": tube.slide,
        "position_noise": tube.position_noise,
        "velocity_noise": tube.velocity_noise,
        "sphere_radius": shape.radius,
        "sphere_disturbance": bounds.sphere_disturbance,
        "sphere_position_noise": bounds.sphere_position_noise,
        "sphere_velocity_noise": bounds.sphere_velocity_noise,
    }
    for name, value in constants.items():
        memory[name] = value
