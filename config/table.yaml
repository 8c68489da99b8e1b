# Three air-bearing craft on a 4 m table. docs/guides/laboratory.md tells how to adapt it.
/**:
  ros__parameters:
    format_version: 2

    # The craft stay inside the room, and outside the shape. Leave the shape out if there is none.
    room: "box:4,4,1"
    shape: "ellipsoid:0.45,0.3,0.3"

    mass: 17.8  # kg
    thrusters: valves.yaml  # eight 1.5 N valves. With no thrust along z, the craft is planar.
    max_torque: 0.05  # N·m, kept for attitude control
    modulate: true  # the filter times each valve, and the driver fires cmd_on_times
    min_pulse: 0.005  # s, their shortest firing
    standoff: 0.25  # m: the craft's radius, and the error of the room's model
    period: 0.1  # s

    # The guarantee covers only the errors that are declared. These suit the simulated table.
    max_state_age: 0.15  # s
    max_jitter: 0.002  # s
    position_error: 0.002  # m
    velocity_error: 0.002  # m/s

    # Every craft's odometry. Each node skips its own, so all can share this file, and they must
    # all have the same settings.
    others: [/a/state, /b/state, /c/state]

    # For real hardware:
    # thrust_scale_error: 0.02
    # thrust_pointing_error: 0.0175  # rad
    # disturbance_bound: 0.002  # m/s²: a table that slopes by 0.2 mrad
    # max_turn_rate: 0.2  # rad/s
    # max_speed: 0.5  # m/s
    # body_frame: map  # the frame of the odometry, and of the room

# Only for `cbf-safety-filter demo` and table.launch.py.
/**/simulator:
  ros__parameters:
    # x, y and z of each craft in turn. Without this line, the simulator finds places.
    start_position: [-1.3, -1.0, 0.0, 1.3, -1.0, 0.0, 0.0, 1.4, 0.0]
