# The real, spinning Eros, whose pole is known to 0.1 degrees and spin rate to 0.01%, a day from the
# epoch. The craft has on/off thrusters and an unsteady timer.
#   cbf-safety-filter campaign config/campaign_real_craft.yaml --flights 300
/**/cbf_safety_filter:
  ros__parameters:
    format_version: 2
    shape: eros
    mass: 500.0  # kg
    max_thrust: 25.0  # N on each axis while it fires: 0.05 m/s²
    delta_v: -1.0  # an endless tank
    standoff: 100.0  # m
    period: 2.0  # s
    disturbance_bound: 0.001  # m/s²
    max_state_age: 0.5  # s
    command_delay: 0.1  # s
    max_jitter: 0.02  # s
    min_pulse: 0.02  # s
    orientation_error: 0.00175  # rad
    spin_rate_error: 3.3e-8  # rad/s
    max_epoch_age: 86400.0  # s
