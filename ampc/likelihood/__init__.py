"""Noise models joined to the data: residuals, their density, and unknown noise levels."""
