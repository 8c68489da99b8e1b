"""A layout of thrusters: the forces that it can give, and how it fires each."""
