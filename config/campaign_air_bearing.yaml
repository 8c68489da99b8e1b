# Two air-bearing craft on a table that slopes, with valves, a late timer and attitude control.
#   cbf-safety-filter campaign config/campaign_air_bearing.yaml
/**:
  ros__parameters:
    format_version: 2
    room: "box:4,3,1"  # m
    others: [/a/state, /b/state]
    mass: 17.0  # kg
    thrusters: valves.yaml
    max_torque: 0.05  # N·m
    modulate: true
    min_pulse: 0.005  # s
    standoff: 0.2  # m
    period: 0.1  # s
    disturbance_bound: 0.002  # m/s²: the slope
    thrust_scale_error: 0.02
    thrust_pointing_error: 0.017453  # rad
    max_turn_rate: 0.2  # rad/s
    position_error: 0.002  # m
    velocity_error: 0.005  # m/s
    max_state_age: 0.1  # s
    max_jitter: 0.015  # s
