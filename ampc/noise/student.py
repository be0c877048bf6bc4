"""Student's t noise."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import field, frozen
from scipy import special

from ampc._support.arrays import Array, Indices, own_arithmetic
from ampc._support.data.labels import Labels
from ampc._support.jit import kernel
from ampc.noise.arguments import check_level, levels_of
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.base import Density
from ampc.noise.densities.misfit import against_known_noise, against_priors, explains_little
from ampc.noise.likelihood import Likelihood, MarginalLikelihood
from ampc.noise.unknowns.binning import Summary, binned
from ampc.noise.unknowns.priors import Unknowns


@kernel
def _log_products(residuals: Array, rates: Array) -> Array:
    """Σ log(1 + rate · r²) for each row and each of its rates, with one logarithm for many factors."""
    sums = np.empty((len(residuals), rates.shape[1]))
    for row in range(len(residuals)):
        for node, rate in enumerate(rates[row if len(rates) > 1 else 0]):
            product, logs = 1.0, 0.0
            for residual in residuals[row]:
                factor = 1 + rate * residual * residual
                if not product * factor < 1e300:
                    logs, product = logs + np.log(product), 1.0
                product *= factor
            sums[row, node] = logs + np.log(product)
    return sums


@frozen(eq=False)
class StudentLikelihood(MarginalLikelihood):
    """Residuals r = (output − datum) / unit with the density t_ν(r / σ) / σ. A known σ is the unit."""

    df: float
    units: Array
    groups: Indices

    @property
    def single_peaked(self) -> bool:
        return False

    def log_density_at(self, residuals: Array, values: Array) -> Array:
        sds = values[..., 0] if self.unknowns else np.ones(values.shape[:2])
        shapes = _log_products(np.require(residuals, requirements=["C", "W"]), 1 / (self.df * sds * sds))
        return self._constant - self.size * np.log(sds) - (self.df + 1) / 2 * shapes

    def summary(self, residuals: Array) -> Summary:
        shapes = binned(
            residuals**2, [np.ones(1)], lambda squares, sd: [np.log1p(squares / (self.df * sd * sd))]
        )
        return lambda rows, sd: (
            self._constant - self.size * np.log(sd[..., 0]) - (self.df + 1) / 2 * shapes(rows, sd)
        )

    def scales_at(self, residual: Array, value: Array) -> Array:
        return self._sds(value)

    def slopes_at(self, residuals: Array, values: Array) -> Array:
        return residuals * self._precisions(residuals, values)

    def quadratic_at(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        weighted = directions * self._precisions(residual, value)
        return weighted @ residual, weighted @ directions.T

    def whiten(self, residuals: Array, fit: Array) -> Array:
        return residuals * np.sqrt(self._precisions(fit, self.density.typical(fit)))

    def misfit(self, residual: Array) -> str | None:
        # Outliers are expected here, so each counts only as much as its normal score.
        value = self.density.typical(residual)
        scores = self._scores(residual, value)
        if not self.unknowns:
            return against_known_noise(scores, np.median(abs(residual)) / special.stdtrit(self.df, 0.75))
        tamed = scores * self._sds(value)
        return against_priors(self.unknowns.scores(value), scores, self.groups, tamed) or explains_little(
            tamed, self.observations, self.groups
        )

    def independent_scores(self, residual: Array) -> Array:
        return residual / self.scales(residual)

    def _density(self) -> Density:
        return self._by_group(self.groups)

    def _residuals(self, outputs: Array) -> Array:
        return (outputs - self.observations) / self.units

    def _outputs(self, residuals: Array) -> Array:
        return self.observations + residuals * self.units

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        sds = self._sds(levels) * self.units
        shapes = np.log1p(((outputs - self.observations) / sds) ** 2 / self.df)
        return _log_constant(self.df) - np.log(sds) - (self.df + 1) / 2 * shapes

    def _normal_scores(self, outputs: Array, levels: Array) -> Array:
        return -self._scores(self._residuals(outputs), levels)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + self._sds(levels) * self.units * rng.standard_t(self.df, outputs.shape)

    def _sds(self, values: Array) -> Array:
        return values[..., self.groups] if self.unknowns else np.ones((*values.shape[:-1], self.size))

    def _precisions(self, residual: Array, values: Array) -> Array:
        return (self.df + 1) / (self.df * self._sds(values) ** 2 + residual**2)

    def _scores(self, residuals: Array, values: Array) -> Array:
        tails = special.stdtr(self.df, -abs(residuals) / self._sds(values))
        return -np.sign(residuals) * special.ndtri(tails.clip(1e-300))

    @cached_property
    def _constant(self) -> float:
        return float((_log_constant(self.df) - np.log(self.units)).sum())


def _log_constant(df: float) -> float:
    return float(-special.betaln(df / 2, 0.5) - np.log(df) / 2)


@frozen(eq=False)
class StudentTNoise(ShippedNoise):
    """Additive noise with heavy tails, for data with outliers.

    Args:
        df: The degrees of freedom ν. About 4 is usual, and 1 is Cauchy noise.
        sd: The scale that multiplies a standard t variable, in any form that `GaussianNoise` takes.
            The noise's standard deviation is √(ν / (ν - 2)) times this.
        groups: A label for each observation, for one unknown level per label.

    Examples:
        A datum that is ten sds off costs far less than the 50 that it would under normal noise:

        >>> import ampc
        >>> ampc.StudentTNoise(df=4, sd=1).log_likelihood([[0.0], [10.0]], [0.0]).round(1)
        array([-1. , -9.1])
    """

    df: float
    sd: Any
    groups: Any = field(default=None, kw_only=True)

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        if not isinstance(self.df, int | float | np.number) or not 0 < self.df < np.inf:
            raise ValueError(f"df is {self.df!r}: give a positive, finite number, such as 4")
        check_level(self.sd, "sd", self.groups)

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        sds, groups, priors = levels_of(self.sd, "sd", self.groups, data, labels)
        units = np.ones(len(sds)) if priors else sds
        return StudentLikelihood(data, float(self.df), units, groups, unknowns=Unknowns(priors))
