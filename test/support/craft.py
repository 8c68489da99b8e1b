"""Craft at Eros: ideal, disturbed, barely able to hover, with every error, and too weak."""

from cbf_safety_filter import FilterConfig
from cbf_safety_filter.body import eros as facts

SPINNING = {"gm": facts.GM, "spin_rate": facts.SPIN_RATE}
CONFIGS = [
    FilterConfig(1000, 40, 1),
    FilterConfig(100, 0.05, 4, disturbance_bound=0.002, **SPINNING),
    FilterConfig(100, 0.012, 4, **SPINNING),
    FilterConfig(
        100,
        (0.05, 0.06, 0.08),
        2,
        disturbance_bound=0.001,
        gravity_error=2e-4,
        thrust_scale_error=0.01,
        thrust_pointing_error=0.01,
        max_turn_rate=1e-3,
        position_error=1.0,
        velocity_error=0.01,
        max_state_age=1.0,
        command_delay=3.0,
        **SPINNING,
    ),
    FilterConfig(100, 0.003, 20, disturbance_bound=1e-4, position_error=5.0, **SPINNING),
]
