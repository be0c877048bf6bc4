"""A run's Jacobian: reading it, and checking it against differences."""
