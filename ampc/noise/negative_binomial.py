"""Counts that scatter more than Poisson's."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.data.labels import Labels
from ampc.noise.arguments import setting
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.misfit import against_priors, explains_little
from ampc.noise.likelihood import Likelihood, MarginalLikelihood
from ampc.noise.poisson import SMALL_COUNT_ALLOWANCE, check_counts, count_misfit, count_scores, drawn_counts
from ampc.noise.unknowns.binning import Summary, binned
from ampc.noise.unknowns.priors import Unknown, Unknowns

# Overdispersed counts are noisy by nature, so a fit to them may leave this share of their spread.
_POOR_SHARE = 0.85


@frozen(eq=False)
class NegativeBinomialLikelihood(MarginalLikelihood):
    """p(y) = Γ(y + k) / (Γ(k) y!) · (μ / k)ʸ / (1 + μ / k)^(y + k), for the mean μ and the dispersion k.

    Residuals are on Anscombe's scale for the `usual` dispersion, where the noise has about one size.
    """

    usual: float

    def log_density_at(self, residuals: Array, values: Array) -> Array:
        means, dispersions, counts = self._outputs(residuals), self._dispersions(values), self.observations
        distinct, repeats = self._distinct
        logs = np.log1p(means[:, None] / dispersions)
        return (
            _log_coefficients(distinct, dispersions) @ repeats
            + np.einsum("ij,j", np.log(np.maximum(means, 1e-300)), counts)[:, None]
            - np.einsum("ijk,k", logs, counts)
            - dispersions[..., 0] * logs.sum(axis=-1)
        )

    def summary(self, residuals: Array) -> Summary:
        means, (distinct, repeats) = self._outputs(residuals).clip(1e-300, 1e300), self._distinct
        growths, weights = (
            np.einsum("ij,j", np.log(means), self.observations),
            [np.ones(1), self.observations],
        )
        sums = binned(means, weights, lambda keys, k: [k * np.log1p(keys / k), np.log1p(keys / k)])
        return lambda rows, k: _log_coefficients(distinct, k) @ repeats + growths[rows, None] - sums(rows, k)

    def scales_at(self, residual: Array, value: Array) -> Array:
        means = np.minimum(self._outputs(residual), 1e100)
        return np.sqrt((1 + means / self._dispersions(value)) / (1 + means / self.usual))

    def slopes_at(self, residuals: Array, values: Array) -> Array:
        means, sides = self._outputs(residuals).clip(1e-300, 1e100), np.sign(residuals + self._origins)
        slopes = (means - self.observations) * np.sqrt(1 / means + 1 / self.usual)
        return (
            np.where(self.observations > 0, sides > 0, sides)
            * slopes
            / (1 + means / self._dispersions(values))
        )

    def misfit(self, residual: Array) -> str | None:
        deviances, groups = self.independent_scores(residual), np.zeros(self.size, np.intp)
        if not self.unknowns:
            return count_misfit(deviances)
        # The noise is large where the dispersion is small.
        sizes = {name: -each for name, each in self.unknowns.scores(self.density.typical(residual)).items()}
        sentence = against_priors(sizes, deviances / np.sqrt(SMALL_COUNT_ALLOWANCE), groups)
        return sentence or explains_little(residual, self._origins, groups, _POOR_SHARE)

    @np.errstate(all="ignore")
    def independent_scores(self, residual: Array) -> Array:
        """The deviance residuals."""
        value = self.density.typical(residual)
        gaps = self._pointwise(self.observations, value) - self._pointwise(self._outputs(residual), value)
        return np.sign(residual) * np.sqrt(2 * gaps.clip(0))

    def _residuals(self, outputs: Array) -> Array:
        impossible = (outputs == 0) & (self.observations > 0)
        return np.where(impossible, -np.inf, self._stabilised(outputs) - self._origins)

    def _outputs(self, residuals: Array) -> Array:
        stabilised = residuals + self._origins
        # Only a surrogate can go below zero. For a count of zero that is as good as the same step above.
        stabilised = np.where(self.observations > 0, np.maximum(stabilised, 1e-20), stabilised)
        return self.usual * np.sinh(stabilised / (2 * np.sqrt(self.usual))) ** 2

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        counts, dispersions = self.observations, self._dispersions(levels)
        terms = counts * np.log(np.maximum(outputs, 1e-300)) + _log_coefficients(counts, dispersions)
        return terms - (counts + dispersions) * np.log1p(outputs / dispersions)

    def _normal_scores(self, outputs: Array, levels: Array) -> Array:
        counts, dispersions = self.observations, self._dispersions(levels)
        shares = outputs / (outputs + dispersions)
        fewer = special.betaincc(np.maximum(counts, 1), dispersions, shares) * (counts > 0)
        more = special.betainc(counts + 1, dispersions, shares)
        return count_scores(fewer, np.exp(self._pointwise(outputs, levels)), more)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        dispersions = self._dispersions(levels)
        return drawn_counts(outputs * rng.gamma(dispersions, 1 / dispersions, outputs.shape), rng)

    def _stabilised(self, means: Array) -> Array:
        return 2 * np.sqrt(self.usual) * np.arcsinh(np.sqrt(means / self.usual))

    def _dispersions(self, values: Array) -> Array:
        return values if self.unknowns else np.full((*values.shape[:-1], 1), self.usual)

    @cached_property
    def _origins(self) -> Array:
        return self._stabilised(self.observations)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        distinct, repeats = np.unique(self.observations, return_counts=True)
        return distinct, repeats.astype(float)


def _log_coefficients(counts: Array, dispersions: Array) -> Array:
    """log Γ(y + k) / (Γ(k) y! kʸ), by the beta function, which keeps its digits however large k is."""
    some = np.maximum(counts, 1)
    return np.where(
        counts > 0, -special.betaln(some, dispersions) - np.log(some) - some * np.log(dispersions), 0.0
    )


@frozen(eq=False)
class NegativeBinomialNoise(ShippedNoise):
    """The data are counts whose means are the outputs, with the variance mean + mean² / dispersion.

    Args:
        dispersion: A positive number, or a distribution if it is unknown. A large one is Poisson noise.
    """

    dispersion: Any

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        self._dispersion()

    def _dispersion(self) -> float | Unknown:
        return setting(self.dispersion, "dispersion", 1e-100, 1e100, "above 0", "stats.lognorm(2, scale=10)")

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        check_counts(data, "NegativeBinomialNoise")
        if not isinstance(dispersion := self._dispersion(), Unknown):
            return NegativeBinomialLikelihood(data, dispersion)
        median = float(dispersion.values(np.zeros(1))[0])
        return NegativeBinomialLikelihood(data, median, unknowns=Unknowns({"dispersion": dispersion}))
