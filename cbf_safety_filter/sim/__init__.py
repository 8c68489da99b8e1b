"""Plant, planners, scenarios, campaigns and the flight log."""
