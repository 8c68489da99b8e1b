# The filter node, for an example craft at Eros. Copy it, and enter your own craft and body.
# A line that is commented out shows the default. docs/reference/node.md has every parameter, and
# `cbf-safety-filter check FILE` tells whether the settings leave thrust to brake with. SI units.
/**/cbf_safety_filter:  # in any namespace
  ros__parameters:
    format_version: 2

    # The craft.
    mass: 500.0  # kg; it can change in flight
    max_thrust: 25.0  # N on each axis, or three: [25.0, 25.0, 10.0]
    # thrusters: ""  # a file such as thrusters.yaml, in place of max_thrust
    # max_torque: -1.0  # N m that those keep in reserve; -1 sizes it to them
    delta_v: 200.0  # m/s in the tank, so that the craft leaves while it can; -1 is endless

    # What to keep to.
    standoff: 100.0  # m from the surface
    # craft_radius: 0.0  # m, which the standoff is kept from
    period: 0.1  # s between commands

    # The body: eros, sphere:R, ellipsoid:A,B,C or a file, whose path may be relative to this one.
    # Eros brings its own gravity and spin. For any other body, set both.
    shape: eros
    # shape_units: ""  # km, m, mm or another, for a file that does not say
    # gm: 446176.546159  # m^3/s^2
    # spin_rate: 0.00033116585  # rad/s about +z
    # gravity_file: ""  # measured coefficients, to bound the error of constant density

    # A moon, on a circle in the body's equator. It needs all of these; see didymos.yaml.
    # moon_shape: ""  # given as shape is, with its +x toward the body
    # moon_gm: 0.0  # m^3/s^2
    # moon_orbit_radius: 0.0  # m
    # moon_orbit_period: 0.0  # s, in inertial space
    # moon_phase: 0.0  # rad from the body's +x axis, at spin_epoch
    # moon_position_error: 0.0  # m: all that the circle leaves out

    # How wrong things may be. The guarantee holds within these bounds, and each costs braking.
    # disturbance_bound: 0.0  # m/s^2
    # gravity_error: 0.0  # m/s^2
    # thrust_scale_error: 0.0  # share of the command
    # thrust_pointing_error: 0.0  # rad
    # position_error: 0.0  # m
    # velocity_error: 0.0  # m/s
    # max_state_age: 0.6  # s; by default, period + 0.5
    # command_delay: 0.0  # s from a tick until its thrust acts
    # max_jitter: 0.0  # s by which a command may be off its beat; 0 lets the node size it
    # min_pulse: 0.0  # s, the shortest firing of on/off thrusters; 0 if they throttle
    # modulate: false  # true if the driver fires the on-times of cmd_on_times
    # orientation_error: 0.0  # rad, of the pole plus the spin phase; for inertial states
    # spin_rate_error: 0.0  # rad/s; for inertial states
    # max_epoch_age: 0.0  # s from spin_epoch for which spin_rate_error is covered

    # Frames.
    # body_frame: asteroid
    # inertial_frame: inertial
    # craft_frame: base_link
    # twist_frame: child  # or parent
    # attitude_error: 0.0  # rad that a child twist may be turned by; default: thrust_pointing_error
    # spin_phase: 0.0  # rad from the inertial frame to the body's, at spin_epoch
    # spin_epoch: 0.0  # s

    # Watchdogs.
    # state_timeout: 0.7  # s, then the state is lost; by default, 2 * period + 0.5
    # command_timeout: 0.7  # s, then the nominal command is zero; likewise
    # on_lost_state: retreat  # coast if that is safe, else burn once to leave; or brake, or zero
    # brake_time: 300.0  # s of braking under `brake`, then zero thrust
    # check_states: true  # against the physics, their covariance and their clock
    # journal: ""  # where the flight is kept for a restart; by default, under $ROS_HOME
    # use_stamps: true  # false if the drivers stamp with another clock
