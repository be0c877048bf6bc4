"""What samplers need to know of the noise, once outputs have become residuals."""

from abc import ABC, abstractmethod

import numpy as np

from ampc._support.arrays import Array


class Density(ABC):
    """The log likelihood as a function of residuals, with unknown noise levels integrated out."""

    @abstractmethod
    def log_density(self, residuals: Array) -> Array:
        """The normalised log likelihood of each row: -inf, and never NaN, if the row is not finite."""

    @abstractmethod
    def precisions(self, residual: Array) -> Array:
        """Each residual's weight in the least-squares problem that stands in for this fit."""

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(residual + c @ directions)."""
        weighted = directions * self.precisions(residual)
        return weighted @ residual, weighted @ directions.T

    def scales(self, residual: Array) -> Array:
        """The noise's size in each residual, near this fit."""
        return 1 / np.sqrt(self.precisions(residual))

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        """For each row, a draw of the unknown standard deviations given those residuals."""
        return np.empty((len(residuals), 0))
