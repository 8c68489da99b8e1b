# For basilisk_flight.py, and the two nodes that it starts.
/**:
  ros__parameters:
    shape: eros
    mass: 500.0
    max_thrust: 25.0
    delta_v: -1.0
    standoff: 100.0
    period: 4.0
    lockstep: true
    modulate: true  # the filter times six on/off thrusters, one for each of +x, -x and so on
    min_pulse: 0.02

/**/cbf_safety_filter:
  ros__parameters:
    # Thrust that is held in the craft's axes turns with it. The tumble stays under this.
    max_turn_rate: 0.008
    journal: none  # a simulated flight is not one to resume

/**/planner:
  ros__parameters:
    mode: hostile
