"""Proposals for Metropolis–Hastings."""
