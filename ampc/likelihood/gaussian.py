"""Normal and log-normal noise."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg

from ampc._arrays import Array
from ampc.likelihood.base import Likelihood
from ampc.likelihood.levels import Levels
from ampc.likelihood.misfit import against_known_noise, against_unknown_noise
from ampc.likelihood.squares import GroupSquares, UnitSquares
from ampc.space import LOG_SQRT_2PI


@frozen(eq=False)
class AdditiveLikelihood(Likelihood):
    """Independent noise that is added to the outputs, at known or unknown levels."""

    levels: Levels

    @property
    def level_names(self) -> tuple[str, ...]:
        return self.levels.names

    def _residuals(self, outputs: Array) -> Array:
        return (outputs - self.observations) / self.levels.units

    def _outputs(self, residuals: Array) -> Array:
        return self.observations + residuals * self.levels.units


@frozen(eq=False)
class GaussianLikelihood(AdditiveLikelihood):
    """Independent normal noise."""

    @classmethod
    def of(cls, data: Array, levels: Levels) -> Self:
        log_units = np.log(levels.units) + cls._log_slopes(data[~np.isnan(data)])
        constant = -float((log_units + LOG_SQRT_2PI).sum())
        return cls(
            data, GroupSquares.of(constant, levels) if levels.priors else UnitSquares(constant), levels
        )

    def misfit(self, residual: Array) -> str | None:
        if not self.levels.priors:
            return against_known_noise(residual)
        # Any constant output gives the data's spread on the residuals' scale.
        return against_unknown_noise(residual, self._residuals(self.observations[:1]), self.levels)

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        sds = self.levels.sds(levels)
        scores = self._residuals(outputs) * (self.levels.units / sds)
        return -0.5 * scores**2 - np.log(sds) - LOG_SQRT_2PI - self._log_slopes(self.observations)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + self.levels.sds(levels) * rng.standard_normal(outputs.shape)

    @staticmethod
    def _log_slopes(observations: Array) -> Array:
        """The log derivative of each observation by the quantity that is normal."""
        return np.zeros(len(observations))


@frozen(eq=False)
class LogNormalLikelihood(GaussianLikelihood):
    """Independent normal noise in the logs."""

    def _residuals(self, outputs: Array) -> Array:
        return np.log(outputs / self.observations) / self.levels.units

    def _outputs(self, residuals: Array) -> Array:
        return self.observations * np.exp(residuals * self.levels.units)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs * np.exp(self.levels.sds(levels) * rng.standard_normal(outputs.shape))

    @staticmethod
    def _log_slopes(observations: Array) -> Array:
        return np.log(observations)


@frozen(eq=False)
class CorrelatedLikelihood(Likelihood):
    """Normal noise with a known covariance, whose Cholesky factor is `root`."""

    root: Array

    @classmethod
    def of(cls, data: Array, root: Array) -> Self:
        return cls(data, UnitSquares(-float((np.log(root.diagonal()) + LOG_SQRT_2PI).sum())), root)

    def misfit(self, residual: Array) -> str | None:
        return against_known_noise(residual)

    def _residuals(self, outputs: Array) -> Array:
        return self._whiten((outputs - self.observations).T).T

    def _outputs(self, residuals: Array) -> Array:
        return self.observations + residuals @ self.root.T

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        # Each observation given all the others, which is what leave-one-out validation needs.
        inverse = self._whiten(np.eye(self.size))
        precisions = np.square(inverse).sum(axis=0)
        pulls = self._residuals(outputs) @ inverse
        return 0.5 * (np.log(precisions) - pulls**2 / precisions) - LOG_SQRT_2PI

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + rng.standard_normal(outputs.shape) @ self.root.T

    def _whiten(self, columns: Array) -> Array:
        return linalg.solve_triangular(self.root, columns, lower=True, check_finite=False)
