# A craft at Phobos, in the tide of Mars. The figures are plausible, and are no mission's own.
# docs/guides/orbit.md explains the orbit's settings. SI units.
#   cbf-safety-filter check config/phobos.yaml
#   cbf-safety-filter demo config/phobos.yaml
/**:
  ros__parameters:
    format_version: 2

    shape: "ellipsoid:13000,11400,9100"  # m, half of each length. +x points away from Mars
    gm: 710000.0  # m^3/s^2
    orbit_rate: 0.00022815  # rad/s: one orbit, and one turn, in 7.65 h
    orbit_radius: 9376000.0  # m, from the centre of Mars
    orbit_eccentricity: 0.015

    mass: 2000.0  # kg
    max_thrust: 40.0  # N on each axis: 0.02 m/s^2
    delta_v: 300.0  # m/s
    standoff: 200.0  # m
    period: 4.0  # s

    thrust_scale_error: 0.02
    thrust_pointing_error: 0.01745  # rad
    attitude_error: 0.0001  # rad, of the star tracker, which turns the odometry's twist
    position_error: 10.0  # m
    velocity_error: 0.02  # m/s
    max_state_age: 2.0  # s
