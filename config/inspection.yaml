# An inspector beside a satellite, 500 km above the Earth. The figures are plausible, and are no
# mission's own. docs/guides/orbit.md explains the orbit's settings. SI units.
#   cbf-safety-filter check config/inspection.yaml
#   cbf-safety-filter demo --orbit
/**:
  ros__parameters:
    format_version: 2

    shape: "box:4,10,4"  # m. +x points away from the Earth, and +y along the track
    gm: 0.0
    orbit_rate: 0.0011068  # rad/s: one orbit in 94.6 min
    orbit_radius: 6878000.0  # m, from the centre of the Earth
    orbit_eccentricity: 0.0  # the most that it can be

    mass: 100.0  # kg
    max_thrust: 2.0  # N on each axis: 0.02 m/s^2
    delta_v: 30.0  # m/s
    standoff: 50.0  # m
    passive_time: 5700.0  # s: the standoff holds for an orbit, whenever the thrusters stop
    period: 5.0  # s

    disturbance_bound: 1.0e-7  # m/s^2, the difference in drag
    thrust_scale_error: 0.02
    thrust_pointing_error: 0.01745  # rad
    attitude_error: 0.0001  # rad, of the star tracker, which turns the odometry's twist
    position_error: 1.0  # m
    velocity_error: 0.002  # m/s
    max_state_age: 2.0  # s

# For simulation.launch.py. Add lockstep:=true real_time_factor:=0 to fly it as fast as it can go.
/**/simulator:
  ros__parameters:
    start_position: [0.0, -500.0, 0.0]  # m: behind the satellite
    duration: 3000.0  # s
/**/planner:
  ros__parameters:
    mode: waypoints  # straight through the satellite, to hold ahead of it
    waypoints: [0.0, 300.0, 0.0]  # m
    cruise_speed: 0.5  # m/s
