"""Normal and log-normal noise."""

from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen
from scipy import linalg

from ampc._support.arrays import Array
from ampc._support.inputs import as_floats, refuse_entries
from ampc._support.labels import Labels
from ampc._support.limits import refuse_beyond_memory
from ampc.noise.arguments import check_level, levels_of
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.levels import Levels
from ampc.noise.densities.misfit import against_known_noise, against_unknown_noise
from ampc.noise.densities.squares import GroupSquares, UnitSquares
from ampc.noise.likelihood import Likelihood
from ampc.priors.space import LOG_SQRT_2PI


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


# Correlations that differ from their mirror images by less than this differ by rounding.
_ASYMMETRY = 1e-8


@frozen(eq=False)
class GaussianNoise(ShippedNoise):
    """Additive normal noise. Give one of `sd`, `variance` and `covariance`.

    Args:
        sd: A number, an array with one for each observation, or a distribution if it is unknown.
            With `groups`, it may also be a dict with a distribution for each label.
        variance: The same for σ², on which the paper puts its prior. Results still report σ.
        covariance: A positive definite matrix over the flattened data.
        groups: A label for each observation, for one unknown level per label.
    """

    sd: Any = None
    variance: Any = field(default=None, kw_only=True)
    covariance: Any = field(default=None, kw_only=True)
    groups: Any = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        given = [name for name in ("sd", "variance", "covariance") if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(
                f"GaussianNoise was given {' and '.join(given) or 'nothing'}: give one of sd, variance "
                "and covariance, with a distribution such as sd=stats.halfnorm(scale=1) if it is unknown"
            )
        if self.covariance is None:
            check_level(getattr(self, given[0]), given[0], self.groups)
        elif self.groups is not None:
            raise ValueError("groups label unknown noise levels, and a covariance is known: drop groups")
        else:
            _cholesky(as_floats(self.covariance, "covariance"))

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        if self.covariance is None:
            argument = "sd" if self.variance is None else "variance"
            return GaussianLikelihood.of(
                data, levels_of(getattr(self, argument), argument, self.groups, data, labels)
            )
        covariance, observed = labels.squared.read(self.covariance, "covariance", 2), ~np.isnan(data).ravel()
        if len(covariance) != data.size:
            raise ValueError(
                f"covariance has shape {covariance.shape}, but data has {data.size} entries: "
                "give a row and a column for each, missing ones included"
            )
        return CorrelatedLikelihood.of(data, _cholesky(covariance[np.ix_(observed, observed)]))


@frozen(eq=False)
class LogNormalNoise(ShippedNoise):
    """Multiplicative noise: the data's logs are normal about the outputs' logs.

    Args:
        sd: The standard deviation of the logs, in any form that `GaussianNoise` takes.
        groups: A label for each observation, for one unknown level per label.
    """

    sd: Any
    groups: Any = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_level(self.sd, "sd", self.groups)

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        remedy = "LogNormalNoise needs positive data, so mark it missing with NaN or use GaussianNoise"
        refuse_entries(data <= 0, data, "data", remedy)
        return LogNormalLikelihood.of(
            data, levels_of(self.sd, "sd", self.groups, data, evolve(labels, unit=""))
        )


def _cholesky(covariance: Array) -> Array:
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1]:
        raise ValueError(
            f"covariance has shape {covariance.shape}: give a square matrix, or variance= for its diagonal"
        )
    refuse_beyond_memory("covariance", covariance.size, "whiten the data and the outputs, and give sd=1")
    refuse_entries(~np.isfinite(covariance), covariance, "covariance", "every entry must be finite")
    sds = np.sqrt(abs(covariance.diagonal()))
    lopsided = abs(covariance - covariance.T) > _ASYMMETRY * np.outer(sds, sds)
    refuse_entries(lopsided, covariance, "covariance", "it must equal its mirror image across the diagonal")
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"covariance is not positive definite, as its least eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.3g}: add independent noise to its diagonal"
        ) from None
