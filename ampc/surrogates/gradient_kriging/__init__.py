"""Kriging that learns from Jacobians too, and scales to hundreds of parameters."""
