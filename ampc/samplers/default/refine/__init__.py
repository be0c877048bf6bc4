"""Training and testing a surrogate at each mode."""
