# The real, spinning Eros, with a disturbance that always points at the surface.
#   cbf-safety-filter campaign config/campaign_disturbance.yaml --flights 1000
/**/cbf_safety_filter:
  ros__parameters:
    format_version: 2
    shape: eros
    mass: 500.0  # kg
    max_thrust: 25.0  # N on each axis: 0.05 m/s²
    delta_v: -1.0  # an endless tank
    standoff: 100.0  # m
    period: 4.0  # s
    disturbance_bound: 0.002  # m/s²
    max_state_age: 0.0  # s
