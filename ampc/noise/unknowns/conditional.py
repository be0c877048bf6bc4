"""A density of residuals given the noise's unknowns, and the priors of those."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from attrs import frozen
from scipy.interpolate import PchipInterpolator

from ampc._support.arrays import Array, Indices
from ampc.priors.distributions import Distribution

# The cost of the integral grows with the square of this, and its accuracy falls.
MOST_UNKNOWNS = 8
# SciPy's quantiles take a tenth of a millisecond a call, so they are interpolated between these scores.
_SCORES = np.r_[np.arange(-30, -8, 0.25), np.linspace(-8, 8, 801), np.arange(8.25, 30.1, 0.25)]
# A residual is weighted as the noise expects up to about this many sds, and beyond by its own slope.
_EXPECTED = 2.0


@frozen(eq=False)
class Summary:
    """A few sums of each row, and a function of the unknowns that gives their factors in its log density."""

    sums: Array
    factors: Callable[[Array], Array]

    @classmethod
    def constant(cls, logs: Array) -> Self:
        return cls(logs[:, None], lambda values: np.ones((*values.shape[:-1], 1)))

    def log_density(self, rows: Indices, values: Array) -> Array:
        return (self.sums[rows, None] * self.factors(values)).sum(axis=-1)


class Conditional(ABC):
    """All that a noise must say for its unknowns to be integrated out. A `value` has one entry for each."""

    @abstractmethod
    def log_density(self, residuals: Array, values: Array) -> Array:
        """Shaped (row, node), for residuals shaped (row, entry) and values (row or 1, node, unknown)."""

    @abstractmethod
    def scales(self, residual: Array, value: Array) -> Array:
        """The noise's size in each residual."""

    @abstractmethod
    def quadratic(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(residual + c @ directions)."""

    @abstractmethod
    def derivatives(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        """The same gradient, and the true Hessian. Each direction is about as long as the noise."""

    def slopes(self, residual: Array, value: Array) -> Array | None:
        """The gradient of -log_density by every residual, if that is cheap."""
        return None

    def summaries(self, residuals: Array) -> list[Summary] | None:
        """Terms that add up to the log density of these long, finite rows, if it has such."""
        return None

    def thinned(self, count: int) -> tuple[Indices, "Conditional"] | None:
        """About this many entries and their density, if the noise can leave the others out."""
        return None


def secant_precisions(residual: Array, slopes: Array, variances: Array) -> Array:
    """Weights with which one least-squares step undoes a large residual, whatever the density's tails."""
    pulls = np.maximum(slopes * residual, 0)
    return (pulls + _EXPECTED**2) / (residual**2 + _EXPECTED**2 * variances)


@frozen(eq=False)
class Unknowns:
    """Named priors, as a map from normal scores to values."""

    names: tuple[str, ...]
    _quantiles: tuple[PchipInterpolator, ...]

    @classmethod
    def of(cls, quantiles: Mapping[str, Array]) -> Self:
        """From what `quantiles_of` gives for each."""
        if len(quantiles) > MOST_UNKNOWNS:
            raise ValueError(
                f"the noise has the {len(quantiles)} unknowns {list(quantiles)}, and the limit is "
                f"{MOST_UNKNOWNS}: fix some, or split the data into sets that each have their own noise"
            )
        with np.errstate(all="ignore"):
            return cls(
                tuple(quantiles), tuple(PchipInterpolator(_SCORES, each) for each in quantiles.values())
            )

    def __len__(self) -> int:
        return len(self.names)

    def values(self, scores: Array) -> Array:
        values, scores = np.empty(scores.shape), scores.clip(_SCORES[0], _SCORES[-1])
        for column, quantiles in enumerate(self._quantiles):
            values[..., column] = quantiles(scores[..., column])
        return values


def quantiles_of(distribution: Distribution, low: float = -1e100, high: float = 1e100) -> Array:
    return np.maximum.accumulate(distribution.from_scores(_SCORES).clip(low, high))
