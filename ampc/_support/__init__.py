"""Small helpers that know nothing of calibration."""
