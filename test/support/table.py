"""The air-bearing craft, whose valves the node times, on its table."""

from support.valved import ROOT

VALVED = {"mass": 17.0, "thrusters": str(ROOT / "test/field/valves.yaml"), "max_torque": 0.05}
VALVED |= {"room": "box:4,3,1", "standoff": 0.2, "period": 0.1, "modulate": True}
VALVED |= {"min_pulse": 0.005, "position_error": 0.002, "velocity_error": 0.005}
VALVED |= {"thrust_scale_error": 0.02, "thrust_pointing_error": 0.0175}
VALVED |= {"disturbance_bound": 0.002}
AIR_BEARING = VALVED | {"max_state_age": 0.1, "max_turn_rate": 0.2}
