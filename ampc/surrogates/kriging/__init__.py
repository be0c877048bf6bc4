"""Kriging: a linear polynomial plus a kernel correction."""
