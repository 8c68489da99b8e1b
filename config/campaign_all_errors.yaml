# The real, spinning Eros, with every error of force and state at once, and two periods of delay.
#   cbf-safety-filter campaign config/campaign_all_errors.yaml --flights 1000
/**/cbf_safety_filter:
  ros__parameters:
    format_version: 2
    shape: eros
    mass: 500.0  # kg
    max_thrust: [25.0, 30.0, 27.5]  # N: the weakest axis gives 0.05 m/s²
    delta_v: -1.0  # an endless tank
    standoff: 100.0  # m
    period: 4.0  # s
    disturbance_bound: 0.002  # m/s²
    gravity_error: 0.0002  # m/s²
    thrust_scale_error: 0.02
    thrust_pointing_error: 0.01  # rad
    max_turn_rate: 0.001  # rad/s
    position_error: 1.0  # m
    velocity_error: 0.01  # m/s
    max_state_age: 2.0  # s
    command_delay: 8.0  # s
