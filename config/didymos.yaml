# A craft the size of Hera at Didymos, which has a moon. The figures are plausible, and are not the
# mission's own. docs/guides/moon.md explains the moon's settings. SI units.
#   cbf-safety-filter check config/didymos.yaml
#   cbf-safety-filter demo --moon
/**:
  ros__parameters:
    format_version: 2

    shape: "ellipsoid:410,400,305"  # m, half of each length
    gm: 35.0  # m^3/s^2, of the body alone
    spin_rate: 0.00077227  # rad/s: one turn in 2.26 h

    moon_shape: "ellipsoid:85,85,57.5"
    moon_gm: 0.3  # m^3/s^2
    moon_orbit_radius: 1180.0  # m
    moon_orbit_period: 42840.0  # s: 11.9 h, in inertial space
    moon_position_error: 10.0  # m: as for an eccentricity of 0.004
    # The moon's angle from the body's +x axis at spin_epoch. Simulated time starts at 0. On a wall
    # clock, set spin_epoch to a recent time, or the craft is kept out of the moon's whole orbit.
    moon_phase: 0.0  # rad
    # spin_epoch: 0.0  # s

    mass: 1000.0  # kg
    max_thrust: 10.0  # N on each axis: 0.01 m/s^2
    delta_v: -1.0  # an endless tank; give m/s for a real one
    standoff: 30.0  # m, from both bodies
    period: 2.0  # s

    thrust_scale_error: 0.02
    thrust_pointing_error: 0.01745  # rad
    attitude_error: 0.0001  # rad, of the star tracker, which turns the odometry's twist
    position_error: 5.0  # m
    velocity_error: 0.005  # m/s
    max_state_age: 2.0  # s

# For simulation.launch.py. Add lockstep:=true real_time_factor:=0 to fly it as fast as it can go.
/**/planner:
  ros__parameters:
    mode: chase  # full thrust at the moon
