"""A sum of kernels and of their derivatives, centred on the runs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ampc._support.arrays import Array

# The kernel is (1 + r² / 2 POWER)^-POWER: nearly Gaussian, but with better conditioned matrices.
POWER = 8

PullBack = Callable[[Array], Array]


def kernels(points: Array, centres: Array) -> tuple[Array, Array, Array]:
    """The kernel between rows, and the sizes of its first two derivatives by r² / 2."""
    halves = (
        np.square(points).sum(axis=1)[:, None] + np.square(centres).sum(axis=1)
    ) / 2 - points @ centres.T
    base = 1 / (1 + np.maximum(halves, 0) / POWER)
    values = np.square(np.square(np.square(base)))
    return values, values * base, values * base * base * (1 + 1 / POWER)


@frozen(eq=False)
class Expansion:
    """f(x) = Σ k(x, cᵢ) heightsᵢ + k'(x, cᵢ) tiltsᵢ (x - cᵢ), for all outputs at once."""

    centres: Array  # (run, axis)
    heights: Array  # (run, output)
    tilts: NDArray[np.floating] | None = (
        None  # (run, output, axis), whose precision the large products follow
    )

    @cached_property
    def _offsets(self) -> Array:
        assert self.tilts is not None
        return np.einsum("ioa,ia->io", self.tilts, self.centres)

    def linearised(self, points: Array) -> tuple[Array, PullBack]:
        """The values, and a function from a row of weights for each point to the gradients of those sums."""
        kernel, first, second = kernels(points, self.centres)
        values, tilts = kernel @ self.heights, self.tilts
        if tilts is not None:
            flat = tilts.reshape(len(tilts), -1)
            mixed = (first.astype(flat.dtype) @ flat).reshape(len(points), *tilts.shape[1:])
            narrow = points.astype(flat.dtype)
            values += (mixed @ narrow[..., None])[..., 0] - first @ self._offsets

        def pull_back(weights: Array) -> Array:
            pulls, direct = first * (weights @ self.heights.T), np.zeros(1)
            if tilts is not None:
                own = weights.astype(flat.dtype)
                pairs = (own[..., None] * narrow[:, None]).reshape(len(points), -1)
                pulls += second * (pairs @ flat.T - weights @ self._offsets.T)
                direct = (own[:, None] @ mixed)[:, 0]
            return direct + pulls @ self.centres - pulls.sum(axis=1, keepdims=True) * points

        return values, pull_back

    def jacobian(self, point: Array) -> Array:
        """At one point, shaped (output, axis)."""
        _, (first,), (second,) = kernels(point[None], self.centres)
        pulls, direct = first[:, None] * self.heights, np.zeros(1)
        if self.tilts is not None:
            pulls += second[:, None] * (self.tilts @ point - self._offsets)
            direct = np.tensordot(first, self.tilts, 1)
        return direct + pulls.T @ (self.centres - point)
