"""Coordinates in which a cloud of points is round."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array

# An axis narrower than this share of the widest is rounding error.
_THINNEST = 1e-9


@frozen(eq=False)
class Frame:
    """A centre, principal axes (the columns of ``axes``) and the spread along each."""

    centre: Array
    axes: Array
    spreads: Array

    @classmethod
    def of(cls, points: Array, weights: Array | None = None) -> Self:
        shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
        centre = shares @ points
        size = len(centre)
        # Zero rows give the SVD every axis when there are fewer points than coordinates.
        deviations = np.r_[np.sqrt(shares)[:, None] * (points - centre), np.zeros((size, size))]
        _, spreads, axes = np.linalg.svd(deviations, full_matrices=False)
        return cls(centre, axes.T, np.maximum(spreads, _THINNEST * spreads[0] or 1.0))

    @property
    def marginal_spreads(self) -> Array:
        """The spread along each coordinate."""
        return np.linalg.norm(self.axes * self.spreads, axis=1)

    def whiten(self, points: Array) -> Array:
        return (points - self.centre) @ (self.axes / self.spreads)

    def colour(self, whitened: Array) -> Array:
        return self.centre + whitened @ (self.axes * self.spreads).T

    def distance(self, points: Array) -> Array:
        whitened = self.whiten(points)
        return np.sqrt(np.einsum("...i,...i", whitened, whitened))
