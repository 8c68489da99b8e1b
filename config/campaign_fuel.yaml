# Flights that run the tank down, for a craft with poor navigation at Eros:
#   cbf-safety-filter campaign config/campaign_fuel.yaml --kinds fuel
/**:
  ros__parameters:
    format_version: 2
    shape: eros
    mass: 500.0
    max_thrust: 25.0
    standoff: 100.0
    period: 4.0
    delta_v: 400.0  # m/s, the most: each flight gets a little more than its start's reserve
    disturbance_bound: 1.0e-5
    thrust_scale_error: 0.02
    thrust_pointing_error: 0.01745
    position_error: 10.0
    velocity_error: 0.02
    max_state_age: 2.0
    max_turn_rate: 0.0
