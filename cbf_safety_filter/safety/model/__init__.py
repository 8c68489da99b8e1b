"""What never changes in a flight: settings, dynamics, scenes, thrust and the budget."""
