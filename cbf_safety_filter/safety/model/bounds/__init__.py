"""The budget: how the thrust is shared among gravity, errors, feedback and braking."""
