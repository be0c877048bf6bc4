"""What samplers need to know of the noise, once outputs have become residuals."""

from abc import ABC, abstractmethod

import numpy as np

from ampc._support.arrays import Array


class Density(ABC):
    """The log likelihood as a function of residuals, with the noise's unknowns integrated out.

    The defaults are those of standard normal residuals.
    """

    @abstractmethod
    def log_density(self, residuals: Array) -> Array:
        """The normalised log likelihood of each row: -inf, and never NaN, if the row is not finite."""

    def scales(self, residual: Array) -> Array:
        """The noise's size in each residual, near this fit."""
        return np.ones(residual.shape)

    def gradients(self, residuals: Array) -> Array:
        """The gradient of -log_density at each row."""
        return residuals / self.scales(residuals) ** 2

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(residual + c @ directions)."""
        weighted = directions * self.scales(residual) ** -2
        return weighted @ residual, weighted @ directions.T

    def typical(self, residual: Array) -> Array:
        """The values of the noise's unknowns that suit this residual best."""
        return np.empty(0)

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        """For each row, a draw of the noise's unknowns given those residuals."""
        return np.empty((len(residuals), 0))

    @property
    def integrates(self) -> bool:
        """Whether each row takes a quadrature of its own, which `near` spares."""
        return False

    def near(self, residuals: Array) -> "Density":
        """Quicker `log_density` and `gradients` that hold about these rows, the best of which is first."""
        return self

    def behaviour(self, probes: Array) -> Array:
        """Numbers that tell this density from any other."""
        return self.log_density(probes)
