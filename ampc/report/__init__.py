"""A result as files to hand on: one HTML page, and CSV tables."""
