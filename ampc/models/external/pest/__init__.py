"""PEST's template and instruction files."""
