# A craft the size of Hera at Didymos and its moon, with every error of force, state and orbit.
#   cbf-safety-filter campaign config/campaign_didymos_errors.yaml --flights 1000
/**/cbf_safety_filter:
  ros__parameters:
    format_version: 2
    shape: "ellipsoid:410,400,305"  # m
    gm: 35.0  # m³/s²
    spin_rate: 0.00077227  # rad/s: one turn in 2.26 h
    moon_shape: "ellipsoid:85,85,57.5"  # m
    moon_gm: 0.3  # m³/s²
    moon_orbit_radius: 1180.0  # m
    moon_orbit_period: 42840.0  # s: 11.9 h
    mass: 1000.0  # kg
    max_thrust: 10.0  # N on each axis: 0.01 m/s²
    delta_v: -1.0  # an endless tank
    standoff: 30.0  # m
    period: 2.0  # s
    moon_position_error: 25.0  # m: as for an eccentricity of 0.01
    disturbance_bound: 2.0e-5  # m/s²
    gravity_error: 2.0e-5  # m/s²
    thrust_scale_error: 0.02
    thrust_pointing_error: 0.01745  # rad
    max_turn_rate: 0.001  # rad/s
    position_error: 5.0  # m
    velocity_error: 0.005  # m/s
    max_state_age: 2.0  # s
    command_delay: 2.0  # s
    orientation_error: 0.00175  # rad
    spin_rate_error: 1.0e-8  # rad/s
    max_epoch_age: 86400.0  # s
