"""A noise's formula: the density of residuals at given values of its unknowns."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ampc._support.arrays import Array
from ampc.noise.unknowns.binning import Summary

# So many terms at a time stay in the processor's cache.
_TERMS_AT_ONCE = 2**15
# A residual is weighted as the noise expects up to about this many sds, and beyond by its own slope.
_EXPECTED = 2.0
# The step of the differences that give curvatures, in units of the noise.
_STEP = 1e-3


class Conditional(ABC):
    """All that a noise must say for its unknowns to be integrated out. A `value` has an entry for each."""

    # Whether `slopes_at` costs about as little as the density itself.
    quick_slopes: ClassVar[bool] = True

    @abstractmethod
    def log_density_at(self, residuals: Array, values: Array) -> Array:
        """Shaped (row, node), for residuals shaped (row, entry) and values (row or 1, node, unknown)."""

    @abstractmethod
    def scales_at(self, residual: Array, value: Array) -> Array:
        """The noise's size in each residual."""

    @abstractmethod
    def slopes_at(self, residuals: Array, values: Array) -> Array:
        """The gradient of minus the log density. The leading axes of residuals and values broadcast."""

    def quadratic_at(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of minus the log density along directions."""
        slopes = self.slopes_at(residual, value)
        precisions = secant_precisions(residual, slopes, self.scales_at(residual, value) ** 2)
        return directions @ slopes, (directions * precisions) @ directions.T

    def derivatives_at(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        """The same gradient, and the true Hessian. Each direction is about as long as the noise."""
        slopes = self.slopes_at(residual, value)
        hessian = (self.slopes_at(residual + _STEP * directions, value) - slopes) @ directions.T / _STEP
        return directions @ slopes, (hessian + hessian.T) / 2

    def summary(self, residuals: Array) -> Summary | None:
        """The log density of these long, finite rows at a cost that does not grow with them, if it can be."""
        return None

    def log_densities(self, residuals: Array, values: Array) -> Array:
        """`log_density_at` in pieces, with -inf for whatever is not a number."""
        nodes = max(1, min(values.shape[1], _TERMS_AT_ONCE // residuals.shape[1]))
        rows = max(1, _TERMS_AT_ONCE // (nodes * residuals.shape[1]))
        logs = np.empty((len(residuals), values.shape[1]))
        with np.errstate(all="ignore"):
            for row in range(0, len(residuals), rows):
                own = values if len(values) == 1 else values[row : row + rows]
                for node in range(0, values.shape[1], nodes):
                    piece = self.log_density_at(residuals[row : row + rows], own[:, node : node + nodes])
                    logs[row : row + rows, node : node + nodes] = piece
        return np.where(np.isfinite(logs), logs, -np.inf)


def secant_precisions(residual: Array, slopes: Array, variances: Array) -> Array:
    """Weights with which one least-squares step undoes a large residual, whatever the density's tails."""
    pulls = np.maximum(slopes * residual, 0)
    return (pulls + _EXPECTED**2) / (residual**2 + _EXPECTED**2 * variances)
