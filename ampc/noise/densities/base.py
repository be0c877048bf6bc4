"""What samplers need to know of the noise, once outputs have become residuals."""

from abc import ABC, abstractmethod

import numpy as np

from ampc._support.arrays import Array

# Past this many residuals, a noise's unknowns have a normal posterior, and rows are slow to read.
MANY = 1000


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
        """For each row, a draw of the noise's unknowns given those residuals."""
        return np.empty((len(residuals), 0))

    @property
    def costly(self) -> bool:
        """Whether bulk work on long rows should go through `derivatives`."""
        return False

    @property
    def integrates(self) -> bool:
        """Whether each row takes a quadrature of its own, which `near` spares."""
        return False

    def derivatives(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """As `quadratic`, with the true Hessian."""
        return self.quadratic(residual, directions)

    def slopes(self, residual: Array) -> Array | None:
        """The gradient of -log_density, if it may point far from the residual itself."""
        return None

    def near(self, residuals: Array) -> "Density":
        """A quicker density that agrees with this one about these rows, the best of which is first."""
        return self

    def exact_quadratics(self, codes: Array, directions: Array) -> "Density | None":
        """This density of `codes @ directions` as a sum of normal ones, if these codes show it to be."""
        return None

    def draw_levels_near(
        self, residual: Array, steps: Array, directions: Array, rng: np.random.Generator
    ) -> Array:
        """`draw_levels` for the rows residual + steps @ directions, which are too long to make."""
        return self.draw_levels(residual + steps @ directions, rng)

    def behaviour(self, probes: Array) -> Array:
        """Numbers that tell this density from any other."""
        return self.log_density(probes)
