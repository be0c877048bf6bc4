"""Polynomial chaos: bases, kernels, least squares and Sobol indices."""
