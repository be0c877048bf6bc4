"""Bayesian calibration of slow simulators in few runs, with a checked verdict."""
