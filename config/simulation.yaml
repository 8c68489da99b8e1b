# The whole simulation: a craft skims the spinning Eros, and then its planner turns on the body.
# `cbf-safety-filter demo` and simulation.launch.py both fly it.
# docs/guides/simulation.md has every parameter of the simulator and the planner.
# A line that is commented out shows the default. SI units.

# What all three nodes share. To make the truth differ from what the filter is told, repeat a line
# under the simulator, with another value.
/**:
  ros__parameters:
    format_version: 2
    shape: eros  # brings its own gravity and spin; for another body, also set gm and spin_rate
    mass: 500.0  # kg
    max_thrust: 25.0  # N on each axis
    delta_v: -1.0  # an endless tank; give m/s for a real one
    standoff: 100.0  # m from the surface
    period: 4.0  # s for which each command is held
    disturbance_bound: 0.002  # m/s^2; the simulator pushes this hard at the surface
    lockstep: true  # time waits for the filter, so a slow machine changes no result

/**/cbf_safety_filter:
  ros__parameters:
    barrier_decay: 0.5  # less brakes earlier and more gently

/**/simulator:
  ros__parameters:
    real_time_factor: 0.0  # as fast as the nodes can go; 1.0 is real time
    low_pass: true  # start on a coast that skims the body; false starts at rest above it
    # start_position: []  # m in the body-fixed frame, in place of either
    # start_velocity: [0.0, 0.0, 0.0]  # m/s relative to that frame
    # duration: 0.0  # s; by default, time for the pass and the attack
    # error_aim: surface  # or random

/**/planner:
  ros__parameters:
    low_pass: true  # coast until the pass is over, and only then attack
    # Full thrust at the body's centre. The other attacks: hostile (at the nearest surface),
    # grazing, bang-bang and run-up. waypoints flies straight from point to point, and clf
    # tours the body with the paper's tracker.
    mode: centre
    # waypoints: []  # m: x, y and z of each in turn
