"""Simulators outside Python: programs and UM-Bridge servers."""
