"""Priors, and the standard coordinates that they define."""
