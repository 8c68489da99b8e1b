# The sampler of campaign_sampler.yaml, with its landing site. `demo --mission` flies it too.
#   cbf-safety-filter campaign config/campaign_sampler_site.yaml
/**:
  ros__parameters:
    format_version: 2
    shape: "ellipsoid:283,268,254"  # m
    gm: 4.892  # m³/s²
    spin_rate: 0.00040627  # rad/s: one turn in 4.296 h
    mass: 1200.0  # kg
    thrusters: thrusters.yaml
    max_torque: 0.5  # N·m
    modulate: true
    min_pulse: 0.02  # s
    delta_v: 40.0  # m/s
    standoff: 25.0  # m
    period: 1.0  # s
    disturbance_bound: 2.0e-7  # m/s²: sunlight
    thrust_scale_error: 0.02
    thrust_pointing_error: 0.017453  # rad
    max_turn_rate: 0.0  # rad/s: it holds its attitude
    position_error: 1.0  # m
    velocity_error: 0.003  # m/s
    max_state_age: 1.0  # s
    command_delay: 0.2  # s
    max_jitter: 0.01  # s
    site_position: [110.0, 100.0, 215.0]  # m
    site_radius: 8.0  # m
    site_speed: 0.1  # m/s
