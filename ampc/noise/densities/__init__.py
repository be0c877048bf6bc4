"""Densities of residuals, with any unknown noise levels integrated out."""
