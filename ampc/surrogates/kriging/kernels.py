"""The correlation function of `Kriging`."""

import numpy as np

from ampc._support.arrays import Array
from ampc._support.jit import kernel

POWER = 8


def correlation(left: Array, right: Array) -> Array:
    """(1 + r²/16)⁻⁸ between rows: close to exp(-r²/2), and several times cheaper."""
    return _from_products(
        left @ right.T, np.einsum("ij,ij->i", left, left), np.einsum("ij,ij->i", right, right)
    )


def correlation_slope(values: Array) -> Array:
    """-2 d/d(r²) of the correlation, from its values."""
    return values * np.sqrt(np.sqrt(np.sqrt(values)))


@kernel
def _from_products(products: Array, left_squares: Array, right_squares: Array) -> Array:
    for i in range(len(left_squares)):
        for j in range(len(right_squares)):
            square = max(left_squares[i] + right_squares[j] - 2 * products[i, j], 0.0)
            value = 1 / (1 + square / (2 * POWER))
            value *= value
            value *= value
            products[i, j] = value * value
    return products
