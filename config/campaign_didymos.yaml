# A craft the size of Hera at Didymos and its moon, with no error at all.
#   cbf-safety-filter campaign config/campaign_didymos.yaml --flights 1000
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
    moon_position_error: 0.0  # m
    mass: 1000.0  # kg
    max_thrust: 10.0  # N on each axis: 0.01 m/s²
    delta_v: -1.0  # an endless tank
    standoff: 30.0  # m
    period: 2.0  # s
